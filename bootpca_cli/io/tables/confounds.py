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
    path: Readable
    table: Table

    @classmethod
    def read(cls, path: Readable, run: str, volumes: int) -> "Confounds":
        table = (isinstance(path, Path) and _as_fmriprep_wrote_it(path)) or read_table(path)
        if len(table.rows) != volumes:
            raise BootpcaError(
                f"{path} has {len(table.rows):,} rows, and {run} has {volumes:,} volumes. They "
                "must be the same ones: if volumes were cut from one, cut them from the other."
            )
        return cls(path, table)

    def columns(self, names: Sequence[str]) -> Array:
        """(volumes, m): all of them if none is named."""
        every = range(len(self.table.names))
        chosen = named_columns(self.table, names) if names else every
        return np.column_stack([self._column(column) for column in chosen])

    def _column(self, column: int) -> Array:
        """A derivative has no first value, and takes its second, as in nilearn."""
        table = self.table
        if len(table.rows) > 1 and is_missing(table.rows[0][column]):
            table = table.take([1, *range(1, len(table.rows))])
        return table.numbers(column)

    @property
    def displacement(self) -> Array | None:
        """Framewise, where the file has a column of it."""
        name = next(filter(self.table.has, _DISPLACEMENT), None)
        found = self.table.numbers_if_any(self.table.find(name)) if name else None
        return found if found is not None and np.isfinite(found).any() else None

    @property
    def motion(self) -> tuple[Array, Array] | None:
        """Translations in mm and rotations in radians, if the file's kind tells them apart."""
        if all(map(self.table.has, _MOTION)) or (self._six and self.path.name.startswith("rp_")):
            values = self.columns(() if self._six else _MOTION)
            return values[:, :3], values[:, 3:]
        if self._six and (suffix := Path(self.path).suffix.lower()) in (".par", ".1d"):
            values = self.columns(())
            turns = values[:, :3]
            return values[:, 3:], turns if suffix == ".par" else np.radians(turns)
        return None

    @property
    def _six(self) -> bool:
        return self.table.names == list("123456")


def _as_fmriprep_wrote_it(path: Path) -> Table | None:
    """Its files have hundreds of columns, over which `read_table` would take most of the job."""
    if not path.name.endswith(FMRIPREP_ENDINGS):
        return None
    text = read_text(path)
    names, *rows = (line.split("\t") for line in text.rstrip("\n").split("\n"))
    plain = len(names) > 1 and {*map(len, rows)} == {len(names)} and not {*" ,\"'#"} & {*text}
    lines = list(range(2, len(rows) + 2))
    return Table(printable(str(path)), names, rows, lines, False) if plain and rows[-1][0] else None
