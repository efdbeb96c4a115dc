"""Reads what a command left in a folder, by its JSON record."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.images.written import written_map, written_space
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.tables.tsv import Columns, read_tsv


@dataclass(frozen=True)
class Results:
    command: str
    folder: Path
    record: dict[str, Any]
    _tables: dict[str, Columns] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.record["settings"])

    @property
    def path(self) -> Path:
        return self.folder / f"{self.command}.json"

    def has(self, file: str) -> bool:
        return file in self.record["files"]

    def table(self, file: str) -> Columns:
        if file not in self._tables:
            self._tables[file] = read_tsv(self.folder / file)
        return Columns(self._tables[file])

    def _files(self, name: str) -> list[Path]:
        return [self.folder / file for file in self.record["maps"][name]]

    def space(self, name: str) -> Space:
        return written_space(self._files(name))

    def values(self, name: str, index: int = 0) -> Array:
        """One map, flat. Outside the mask it is 0, or NaN for a table's variables."""
        if self.record["space"] == "table":
            table = self.table(self.record["maps"][name][0])
            return table.numbers(list(table)[index + 1])
        return written_map(self._files(name), index)


def flagged_images(influence: Columns) -> Array:
    """Whether each image is an outlier or dominates a component."""
    dominant = [bool(cell) for cell in influence["dominates"]]
    return np.asarray(influence.flags("outlier") | dominant)
