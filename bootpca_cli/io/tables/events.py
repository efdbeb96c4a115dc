"""A run's events, as BIDS lists them, and the kind of trial that each volume shows."""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.tables.table import is_missing, read_table
from bootpca_cli.paths import Readable

TRIAL_TYPE = "trial_type"
REST = "rest"
_ROUNDING = 1e-4  # seconds


def trial_types(
    path: Readable, volumes: int, tr: float, delay: float
) -> tuple[list[str], int, int]:
    """Label each volume with its trial type, or as rest.

    Volume i starts at i TR. An event that is shorter than a TR still has one volume, and where two
    overlap, the later has it. Besides the labels, this returns the count of volumes that two trial
    types share, and the count of events that start after the run.
    """
    table = read_table(path, header=True)
    kinds = table.cells(table.find(TRIAL_TYPE))
    if all(map(is_missing, kinds)):
        raise BootpcaError(f"{path}: no event has a {TRIAL_TYPE}. Fill them in.")
    table = table.take([row for row, kind in enumerate(kinds) if not is_missing(kind)])
    kinds = table.cells(table.find(TRIAL_TYPE))
    onsets = table.numbers(table.find("onset"))
    duration_column = table.find("duration")
    timed = [row for row, cell in enumerate(table.cells(duration_column)) if not is_missing(cell)]
    durations = np.zeros(len(onsets))
    durations[timed] = table.take(timed).numbers(duration_column)
    times = np.arange(volumes) * tr - delay + _ROUNDING
    labels: Array = np.full(volumes, "", object)
    shared = np.zeros(volumes, bool)
    for row in np.argsort(onsets, kind="stable"):
        during = (onsets[row] <= times) & (times < onsets[row] + max(durations[row], tr))
        shared |= during & (labels != "") & (labels != kinds[row])
        labels[during] = kinds[row]
    late = int(np.count_nonzero(onsets > volumes * tr))
    return [label or REST for label in labels], int(shared.sum()), late
