"""Reads what a command left in a folder, by its JSON record."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, raise_all
from bootpca_cli.io import names
from bootpca_cli.io.images.headers import open_source
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.records import read_json
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.tables.tsv import Columns, read_tsv
from bootpca_cli.messages import warn

COMMANDS = ("summary", "stability", "coverage", "regress", "pls", "fixed_effects")


@dataclass(frozen=True)
class Results:
    command: str
    folder: Path
    record: dict[str, Any]

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.record["settings"])

    def has(self, file: str) -> bool:
        return file in self.record["files"]

    def table(self, file: str) -> Columns:
        return read_tsv(self.folder / file)

    def _source(self, name: str, index: int) -> tuple[Source, int]:
        files = self.record["maps"][name]
        found, problems = names.resolve([self.folder / files[index if len(files) > 1 else 0]])
        raise_all(problems)
        return open_source(found[0]), 0 if len(files) > 1 else index

    def space(self, name: str) -> Space:
        return self._source(name, 0)[0].space

    def values(self, name: str, index: int = 0) -> Array:
        """One map, flat. Outside the mask it is 0, or NaN for a table's variables."""
        if self.record["space"] == "table":
            table = self.table(self.record["maps"][name][0])
            return table.numbers(list(table)[index + 1])
        source, volume = self._source(name, index)
        return np.array(next(source.read([volume])))

    def volume(self, name: str, index: int = 0) -> Array:
        source, volume = self._source(name, index)
        return np.array(next(source.read([volume]))).reshape(source.space.shape, order="F")


def flagged_images(influence: Columns) -> Array:
    """Whether each image is an outlier or dominates a component."""
    dominant = [bool(cell) for cell in influence["dominates"]]
    return np.asarray(influence.flags("outlier") | dominant)


def find_results(folder: Path) -> list[Results]:
    """Those in the folder, and those of the same decomposition in its subfolders."""
    places = [(folder, command) for command in COMMANDS]
    places += [
        (path.parent, command)
        for command in COMMANDS[1:]
        for path in sorted(folder.glob(f"[!.]*/{command}.json"))
    ]
    found = [
        Results(command, place, read_json(path))
        for place, command in places
        if (path := place / f"{command}.json").exists()
    ]
    if not found:
        raise BootpcaError(
            f"{folder}: has no summary.json, so it is not a finished summary. Run `bootpca "
            "summarize` first."
        )
    content = found[0].record["svd_content_id"]
    for other in found:
        if other.record["svd_content_id"] != content:
            warn(
                f"{other.folder / other.command}.json was made from another svd.h5, and is left "
                "out of the report."
            )
    return [results for results in found if results.record["svd_content_id"] == content]
