"""A run's confounds, a row for each volume, as the pipelines write them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.tables.columns import fitting_columns
from bootpca_cli.io.tables.table import Table, is_missing, is_unnamed, read_table
from bootpca_cli.io.text import printable, read_text
from bootpca_cli.messages import without_notes
from bootpca_cli.paths import Readable

FMRIPREP_ENDINGS = ("confounds_timeseries.tsv", "confounds_regressors.tsv", "bold_confounds.tsv")
MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
DISPLACEMENT = "framewise_displacement"
# The headings of fMRIPrep before 1.2, and of C-PAC, with those that fMRIPrep has now.
_OTHER_NAMES = {
    r"([XYZ])": r"trans_\1",
    r"Rot([XYZ])": r"rot_\1",
    r"CSF|CerebrospinalFluidMean0": "csf",
    r"WhiteMatter(Mean0)?": "white_matter",
    r"GlobalSignal(Mean0)?": "global_signal",
    r"FramewiseDisplacement": DISPLACEMENT,
    r"stdDVARS": "std_dvars",
    r"([at])CompCor(\d+)": r"\1_comp_cor_\2",
    r"NonSteadyStateOutlier(\d+)": r"non_steady_state_outlier\1",
}


@dataclass(frozen=True)
class Confounds:
    """The table of one run's confounds."""

    path: Readable
    table: Table
    has_header: bool = True  # which a comment is not

    @classmethod
    def read(cls, path: Readable) -> "Confounds":
        """Read a file of confounds, or take a table in memory."""
        if table := _as_fmriprep_wrote_it(path):
            return cls(path, table)
        with without_notes():  # every run's file would repeat them
            table = read_table(path)
        if is_unnamed(table.names):
            return cls(path, _named_by_comment(path, table), has_header=False)
        return cls(path, table)

    def __len__(self) -> int:
        return len(self.table.rows)

    @cached_property
    def _renamed(self) -> Table:
        """The headings, as fMRIPrep would spell them now."""
        names = list(self.table.names)
        if not self.table.has(MOTION[0]):
            for pattern, today in _OTHER_NAMES.items():
                names = [re.sub(f"^(?:{pattern})$", today, name) for name in names]
        return Table.headed(names)

    def fitting(self, name: str) -> list[int]:
        """Find the columns that a name or pattern fits, as they are headed or else as renamed.

        A column also goes by its number from 1.
        """
        if (
            name.isdecimal()
            and not self.table.has(name)
            and 1 <= int(name) <= len(self.table.names)
        ):
            return [int(name) - 1]
        return fitting_columns(self.table, name) or fitting_columns(self._renamed, name)

    def has(self, *names: str) -> bool:
        """Say whether each name or pattern fits a column."""
        return all(map(self.fitting, names))

    def named(self, *names: str) -> Array:
        """Return the columns (rows, m) that these names or patterns fit."""
        return self.columns([column for name in names for column in self.fitting(name)])

    def columns(self, chosen: Sequence[int]) -> Array:
        """Return these columns as (rows, m)."""
        return np.column_stack([np.empty((len(self), 0)), *map(self._column, chosen)])

    def _column(self, column: int) -> Array:
        """A derivative has no first value, and takes its second, as in nilearn."""
        table = self.table
        if len(table.rows) > 1 and is_missing(table.rows[0][column]):
            table = table.take([1, *range(1, len(table.rows))])
        return table.numbers(column)

    def with_gaps(self, name: str) -> Array | None:
        """Return a column with NaN for its gaps, or None if there is none or it is empty."""
        columns = self.fitting(name)
        values = self.table.numbers_if_any(columns[0]) if columns else None
        return values if values is not None and np.isfinite(values).any() else None

    @property
    def unsteady(self) -> Array:
        """Whether each row (rows,) is marked as one from before the signal had settled."""
        return np.asarray(self.named("non_steady_state*").any(axis=1))

    @cached_property
    def position(self) -> Array | None:
        """The head's translations in mm and rotations in radians (rows, 6), if they can be told."""
        suffix = Path(self.path).suffix.lower()
        if self.has(*MOTION):
            translations, rotations = np.hsplit(self.named(*MOTION), 2)
            in_degrees = suffix == ".1d" and not self.table.has(MOTION[0])  # C-PAC's are AFNI's
        elif len(self.table.names) != 6 or self.has_header:
            return None
        elif self.path.name.startswith("rp_"):  # SPM's
            translations, rotations = np.hsplit(self.columns(range(6)), 2)
            in_degrees = False
        elif suffix in (".par", ".1d"):
            rotations, translations = np.hsplit(self.columns(range(6)), 2)  # FSL's and AFNI's
            in_degrees = suffix == ".1d"
        else:
            return None
        return np.hstack([translations, np.radians(rotations) if in_degrees else rotations])


def _named_by_comment(path: Readable, table: Table) -> Table:
    """Name unnamed columns by the last comment above them, if it has a name for each."""
    if not (isinstance(path, Path) and table.lines[0] > 1):
        return table
    if check_readable(path).startswith(b"PK"):  # a workbook
        return table
    above = read_text(path).split("\n")[table.lines[0] - 2]
    names = above[1:].strip().split("\t" if "\t" in above else None)
    is_header = above.startswith("#") and len(set(names)) == len(names) == len(table.names)
    return replace(table, names=names) if is_header else table


def _as_fmriprep_wrote_it(path: Readable) -> Table | None:
    """Read an untouched file of fMRIPrep's, or XCP-D's copy, quickly. Anything else gives None.

    These have hundreds of columns, over which `read_table` would take most of the job.
    """
    if not (isinstance(path, Path) and path.name.endswith((*FMRIPREP_ENDINGS, "_motion.tsv"))):
        return None
    text = read_text(path)
    names, *rows = (line.split("\t") for line in text.rstrip("\n").split("\n"))
    is_rectangular = len(names) > 1 and set(map(len, rows)) == {len(names)}
    looks_edited = any(character in text for character in " ,\"'#")
    if not (is_rectangular and names[0][:1].isalpha()) or looks_edited or not rows[-1][0]:
        return None
    lines = list(range(2, len(rows) + 2))
    return Table(printable(str(path)), names, rows, lines, decimal_comma=False)
