"""A run's confounds, a row for each volume, as fMRIPrep, FSL, SPM and AFNI write them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.tables.columns import named_columns
from bootpca_cli.io.tables.table import Table, is_missing, read_table
from bootpca_cli.io.text import printable, read_text
from bootpca_cli.paths import Readable

FMRIPREP_ENDINGS = ("confounds_timeseries.tsv", "confounds_regressors.tsv", "bold_confounds.tsv")
_DISPLACEMENT = ("framewise_displacement", "FramewiseDisplacement")
_MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]


@dataclass(frozen=True)
class Confounds:
    """The table of one run's confounds."""

    path: Readable
    table: Table

    @classmethod
    def read(cls, path: Readable, run: str, volumes: int) -> "Confounds":
        """Read the confounds of `run`, which must have a row for each of its volumes."""
        table = _as_fmriprep_wrote_it(path) or read_table(path)
        if len(table.rows) != volumes:
            raise BootpcaError(
                f"{path} has {len(table.rows):,} rows, and {run} has {volumes:,} volumes. They "
                "must be the same ones: if volumes were cut from one, cut them from the other."
            )
        return cls(path, table)

    def columns(self, names: Sequence[str]) -> Array:
        """Return the named columns, or all if none is named, as (volumes, m)."""
        chosen = named_columns(self.table, names) if names else range(len(self.table.names))
        return np.column_stack([self._column(column) for column in chosen])

    def _column(self, column: int) -> Array:
        """A derivative has no first value, and takes its second, as in nilearn."""
        table = self.table
        if len(table.rows) > 1 and is_missing(table.rows[0][column]):
            table = table.take([1, *range(1, len(table.rows))])
        return table.numbers(column)

    @property
    def displacement(self) -> Array | None:
        """The framewise displacement, or None if the file has no column of it."""
        name = next(filter(self.table.has, _DISPLACEMENT), None)
        values = self.table.numbers_if_any(self.table.find(name)) if name else None
        return values if values is not None and np.isfinite(values).any() else None

    @property
    def motion(self) -> tuple[Array, Array] | None:
        """Translations in mm and rotations in radians, if the file's kind tells them apart."""
        if all(map(self.table.has, _MOTION)):
            values = self.columns(_MOTION)
            return values[:, :3], values[:, 3:]
        if self.table.names != list("123456"):  # the others write six columns with no header
            return None
        if self.path.name.startswith("rp_"):  # SPM puts the translations first
            values = self.columns(())
            return values[:, :3], values[:, 3:]
        suffix = Path(self.path).suffix.lower()
        if suffix in (".par", ".1d"):  # FSL and AFNI put the rotations first, AFNI in degrees
            values = self.columns(())
            rotations = values[:, :3] if suffix == ".par" else np.radians(values[:, :3])
            return values[:, 3:], rotations
        return None


def _as_fmriprep_wrote_it(path: Readable) -> Table | None:
    """Read an untouched file of fMRIPrep's quickly. Anything else gives None.

    These have hundreds of columns, over which `read_table` would take most of the job.
    """
    if not (isinstance(path, Path) and path.name.endswith(FMRIPREP_ENDINGS)):
        return None
    text = read_text(path)
    names, *rows = (line.split("\t") for line in text.rstrip("\n").split("\n"))
    is_rectangular = len(names) > 1 and set(map(len, rows)) == {len(names)}
    looks_edited = any(character in text for character in " ,\"'#")
    if not is_rectangular or looks_edited or not rows[-1][0]:
        return None
    lines = list(range(2, len(rows) + 2))
    return Table(printable(str(path)), names, rows, lines, decimal_comma=False)
