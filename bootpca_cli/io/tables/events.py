"""A run's events, as BIDS lists them, and the kind of trial that each volume shows."""

import re
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.bids import TRIAL_TYPE
from bootpca_cli.io.tables.table import is_missing, read_table
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.paths import Readable

REST = "rest"
_ROUNDING = 1e-4  # seconds


@dataclass(frozen=True)
class Labelled:
    """The volumes' kinds of trial, and what was odd in finding them."""

    kinds: list[str]
    shared: int  # the volumes that two kinds of trial share
    late: int  # the events that start after the run


@dataclass(frozen=True)
class Events:
    """The events of one run that have a kind and an onset, in seconds."""

    onsets: Array
    durations: Array
    kinds: list[str]

    @classmethod
    def read(cls, path: Readable, column: str = TRIAL_TYPE) -> "Events":
        """Read a table of events, whose kinds are in this column.

        BIDS has only n/a for a missing value, so a kind may be called null or NA.
        """
        table = read_table(path, header=True)
        if not table.has(column):
            raise BootpcaError(
                f"{path} has no column named '{column}'. Choose the column of the conditions with "
                f"--event-column: {listing(table.names, 40)}."
            )
        kinds = table.cells(table.find(column))
        onsets = table.cells(table.find("onset"))
        known = [
            row
            for row, (kind, onset) in enumerate(zip(kinds, onsets, strict=True))
            if kind not in (MISSING, "") and not is_missing(onset)
        ]
        if not known:
            raise BootpcaError(
                f"{path}: no event has a {column} and an onset. Fill them in, or give "
                "--event-column."
            )
        table = table.take(known)
        # pandas writes 2 as 2.0 in just those files whose column has a gap.
        kinds = [re.sub(r"^(-?\d+)\.0$", r"\1", kinds[row]) for row in known]
        starts = table.numbers(table.find("onset"))
        durations = np.nan_to_num(table.numbers_with_gaps(table.find("duration")))  # 0 if unknown
        return cls(starts, durations, kinds)

    def label(self, times: Array, tr: float, delay: float) -> Labelled:
        """Label the volumes at these rising times by the events `delay` earlier, or as rest.

        However short an event is, it has the next volume. Where two overlap, the later has it.
        """
        shown = times - delay + _ROUNDING
        steps = np.diff(times, prepend=times[0] - tr)
        labels: Array = np.full(len(times), "", object)
        shared = np.zeros(len(times), bool)
        for row in np.argsort(self.onsets, kind="stable"):
            elapsed = shown - self.onsets[row]
            during = (elapsed >= 0) & (elapsed < np.maximum(self.durations[row], steps))
            shared |= during & (labels != "") & (labels != self.kinds[row])
            labels[during] = self.kinds[row]
        late = int(np.count_nonzero(self.onsets > times[-1] + tr))
        return Labelled([label or REST for label in labels], int(shared.sum()), late)
