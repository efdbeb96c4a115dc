"""Reads what a command left in a folder, by its JSON record."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.images.written import written_map, written_maps, written_space
from bootpca_cli.io.ownership import is_intact
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.tables.tsv import Columns, read_tsv

_IMAGE_TABLES = ("scores.tsv", "predictions.tsv", "latent_scores.tsv", "ellipses.tsv")


@dataclass(frozen=True, eq=False)
class Results:
    command: str
    folder: Path
    record: dict[str, Any]
    _tables: dict[str, Columns] = field(default_factory=dict)
    _open: dict[str, tuple[int, Iterator[Array]]] = field(default_factory=dict)
    _intact: set[str] = field(default_factory=set)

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
            self._tables[file] = read_tsv(self.checked(file))
        return Columns(self._tables[file])

    def some_columns(self, file: str, names: list[str]) -> Columns:
        """Of a table that may have millions of cells."""
        return read_tsv(self.checked(file), names)

    @property
    def images(self) -> list[str]:
        """Their names, from the table that has a row for each."""
        return next((self.table(file)["image"] for file in _IMAGE_TABLES if self.has(file)), [])

    def _files(self, name: str) -> list[Path]:
        return [self.checked(file) for file in self.record["maps"][name]]

    def checked(self, file: str) -> Path:
        check_readable(path := self.folder / file)
        if file not in self._intact and not is_intact(self.folder, file, self.record):
            raise BootpcaError(
                f"{path} has changed since {self.path.name} was written, so it may not be this "
                "analysis's. Run its command again."
            )
        self._intact.add(file)
        return path

    def space(self, name: str) -> Space:
        return written_space(self._files(name))

    def values(self, name: str, index: int | None = None) -> Array:
        """One map, flat. Outside the mask it is 0, or NaN for a table's variables."""
        if self.record["space"] == "table":
            table = self.table(self.record["maps"][name][0])
            return table.numbers(list(table)[1 + (index or 0)])
        if index is None:
            return written_map(self._files(name))
        # A compressed file is read from its start, so it stays open for the next index.
        position, maps = self._open.get(name, (0, None))
        if maps is None or position > index:
            position, maps = 0, written_maps(self._files(name))
        self._open[name] = index + 1, maps
        return next(islice(maps, index - position, None))

    def finish_reading(self) -> None:
        """Read open files to their ends, where their checksums are."""
        while self._open:
            deque(self._open.popitem()[1][1], maxlen=0)

    def close(self) -> None:
        """Let go of files that are partly read, which Windows could otherwise not replace."""
        self._open.clear()


def flagged_images(summary: Results) -> Array:
    """Whether each image is an outlier or dominates a component."""
    influence = summary.table("influence.tsv")
    if "outliers" in summary.record:
        return np.isin(influence["image"], summary.record["outliers"])
    dominant = [bool(cell) for cell in influence["dominates"]]  # a summary of an earlier release
    return np.asarray(influence.flags("outlier") | dominant)
