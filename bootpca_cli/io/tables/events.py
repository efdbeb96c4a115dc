"""A run's events, as BIDS lists them, and the kind of trial that each volume shows."""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.tables.table import is_missing, read_table
from bootpca_cli.paths import Readable

TRIAL_TYPE, REST = "trial_type", "rest"
_ROUNDING = 1e-4  # seconds


def trial_types(
    path: Readable, volumes: int, tr: float, delay: float
) -> tuple[list[str], int, int]:
    """Each volume's, the count of volumes that two kinds share, and of events after the run.

    Volume i starts at i TR. An event that is shorter than that still has one volume, and where
    two overlap, the later has it.
    """
    table = read_table(path, header=True)
    kinds = table.cells(table.find(TRIAL_TYPE))
    if all(map(is_missing, kinds)):
        raise BootpcaError(f"{path}: no event has a {TRIAL_TYPE}. Fill them in.")
    table = table.take([row for row, kind in enumerate(kinds) if not is_missing(kind)])
    kinds, onsets = table.cells(table.find(TRIAL_TYPE)), table.numbers(table.find("onset"))
    column, durations = table.find("duration"), np.zeros(len(onsets))
    known = [row for row, cell in enumerate(table.cells(column)) if not is_missing(cell)]
    durations[known] = table.take(known).numbers(column)
    times = np.arange(volumes) * tr - delay + _ROUNDING
    labels: Array = np.full(volumes, "", object)
    shared = np.zeros(volumes, bool)
    for row in np.argsort(onsets, kind="stable"):
        during = (onsets[row] <= times) & (times < onsets[row] + max(durations[row], tr))
        shared |= during & (labels != "") & (labels != kinds[row])
        labels[during] = kinds[row]
    late = int(np.count_nonzero(onsets > volumes * tr))
    return [label or REST for label in labels], int(shared.sum()), late
