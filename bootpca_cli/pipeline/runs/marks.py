"""The confounds of a scan, and the volumes that its pipeline has marked or cut out.

A pipeline's files have a row for each volume that was acquired. Where the scan has fewer, its marks
must account for exactly those that are gone.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.bids import Fit
from bootpca_cli.io.tables.confounds import DISPLACEMENT, FMRIPREP_ENDINGS, Confounds
from bootpca_cli.paths import Readable
from bootpca_cli.pipeline.runs.options import RunOptions
from bootpca_cli.pipeline.runs.scans import Scan
from bootpca_cli.pipeline.runs.side_files import SideFiles

UNSTEADY = "marked as not in a steady state"
CENSORED = "censored by its pipeline"
_AFNI_CENSORS = ("censor_{}_combined_2.1D", "motion_{}_censor.1D")  # the first includes the second


@dataclass
class Marks:
    """Where a scan's volumes lay in the acquisition, and the tables that describe them."""

    scan: Scan
    places: Array  # (length,): each stored volume's number among those acquired
    acquired: int
    cut_at_start: int = 0  # the unsteady volumes that a later program took off
    unusable: dict[int, str] = field(default_factory=dict)  # stored volume: why
    given: Confounds | None = None  # its file of --confound-files
    beside: Confounds | None = None  # the confounds that its pipeline wrote beside it
    motion: Confounds | None = None  # a file of motion alone

    @property
    def tables(self) -> list[Confounds]:
        """The tables that it has, those that count most first."""
        return [table for table in (self.given, self.beside, self.motion) if table is not None]

    def at_volumes(self, rows: Array) -> Array:
        """Keep of a table's rows those of the stored volumes. It may have lost the first too."""
        if len(rows) == self.scan.length:
            return rows
        return np.asarray(rows[self.places - (self.acquired - len(rows))])

    def mark(self, rows: Array, reason: str) -> None:
        """Call the volumes unusable whose rows are true. Each keeps its first reason."""
        for volume in np.flatnonzero(self.at_volumes(rows)).tolist():
            self.unusable.setdefault(volume, reason)


class MarkReader:
    """Reads the confounds and the marks of each scan."""

    def __init__(self, options: RunOptions, side_files: SideFiles) -> None:
        self._options = options
        self._side_files = side_files

    def read(self, scan: Scan, given_file: Readable | None) -> Marks:
        """Read the tables of a scan, with its file of --confound-files, and reconcile them."""
        options = self._options
        marks = Marks(scan, np.arange(scan.length), scan.length)
        self._read_censoring(marks)
        if given_file:
            marks.given = self._reconciled(marks, self._side_files.used(given_file), needed=True)

        found = self._side_files.finder.beside(
            scan.name, *FMRIPREP_ENDINGS, "confounds_timeseries.1D"
        )
        if found and not (given_file and Path(given_file).resolve() == found.path.resolve()):
            # Without --confound-files, this is what the options and the volumes' times rest on.
            needed = not given_file and found.path.suffix == ".tsv" and options.needs_times
            needed |= not given_file and bool(options.denoise or options.confounds)
            path = self._side_files.accept(found, scan.name)
            marks.beside = self._reconciled(marks, path, needed)
        if not any(table.position is not None for table in marks.tables):
            marks.motion = self._read_motion(marks)
        for table in marks.tables:
            marks.mark(table.unsteady, UNSTEADY)
        return marks

    def _own_file(self, scan: Scan, ending: str, *afni_names: str) -> Path | None:
        """Find XCP-D's file with this ending, or that of afni_proc.py beside its residuals."""
        for name in afni_names:
            if path := self._side_files.finder.of_afni_proc(scan.name, name):
                return path
        found = self._side_files.finder.beside(scan.name, ending)
        return found.path if found and found.fit is not Fit.LOOSE else None

    def _read_motion(self, marks: Marks) -> Confounds | None:
        path = self._own_file(marks.scan, "_motion.tsv", "dfile_rall.1D")
        table = self._optional(path) if path else None
        if table is None or (table.position is None and table.with_gaps(DISPLACEMENT) is None):
            return None
        return table if self._fits(marks, table, needed=False) else None

    def _read_censoring(self, marks: Marks) -> None:
        """Mark the volumes that XCP-D or AFNI censored, or find their places if they were cut."""
        scan = marks.scan
        path = self._own_file(scan, "_outliers.tsv", *_AFNI_CENSORS)
        table = self._optional(path) if path else None
        if table is None:
            return
        is_afni = Path(table.path).suffix == ".1D"
        flags = table.with_gaps("1" if is_afni else DISPLACEMENT)
        if flags is None or not np.isin(flags, (0, 1)).all():
            return
        censored = flags != 1 if is_afni else flags == 1
        if len(censored) == scan.length:
            marks.mark(censored, CENSORED)
        elif np.count_nonzero(~censored) == scan.length:
            marks.places = np.flatnonzero(~censored)
            marks.acquired = len(censored)
        else:
            kept = f", of which it keeps {np.count_nonzero(~censored):,}"
            self._disagree(marks, table, self._options.needs_times, kept)

    def _optional(self, path: Readable) -> Confounds | None:
        """Read a file that no option needs. One that cannot be read is a doubt."""
        try:
            table = Confounds.read(self._side_files.used(path))
            _ = table.position, table.unsteady
        except BootpcaError as error:
            self._side_files.doubt("Passed over beside the runs: {}", str(error))
            return None
        return table

    def _reconciled(self, marks: Marks, path: Readable, needed: bool) -> Confounds | None:
        table = Confounds.read(path) if needed else self._optional(path)
        return table if table is not None and self._fits(marks, table, needed) else None

    def _fits(self, marks: Marks, table: Confounds, needed: bool) -> bool:
        """Say whether a table's rows can be set against the volumes.

        It may have more, if it marks just so many at its start as unsteady.
        """
        if len(table) in (marks.scan.length, marks.acquired, marks.acquired - marks.cut_at_start):
            return True
        surplus = len(table) - marks.acquired
        are_unsteady = np.array_equal(np.flatnonzero(table.unsteady), np.arange(surplus))
        if surplus > 0 and are_unsteady and not marks.cut_at_start:
            marks.places = marks.places + surplus
            marks.acquired += surplus
            marks.cut_at_start = surplus
            self._side_files.doubt(
                "These runs are shorter than their confounds by the volumes that are marked as not "
                "in a steady state, which are taken to have been cut: {}.",
                f"{marks.scan.name} ({surplus:,})",
            )
            return True
        self._disagree(marks, table, needed)
        return False

    def _disagree(self, marks: Marks, table: Confounds, needed: bool, kept: str = "") -> None:
        scan = marks.scan
        lengths = (
            f"{table.path} has {len(table):,} rows{kept}, and {scan.name} has "
            f"{scan.length:,} volumes"
        )
        if needed:
            raise BootpcaError(
                f"{lengths}. They must be the same ones: if volumes were cut from one, cut them "
                "from the other."
            )
        self._side_files.doubt("Passed over beside the runs, as their lengths differ: {}.", lengths)
