"""What one command found, as the terminal, the report and the Python API all read it.

`CommandOutput` reads a folder of any release by its JSON record. `OutputInMemory` gives the same
of an analysis that wrote no files.
"""

import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.images.writers import MapSet, as_images
from bootpca_cli.io.images.written import written_images, written_map, written_maps, written_space
from bootpca_cli.io.overwriting import is_intact
from bootpca_cli.io.records import plain, read_json
from bootpca_cli.io.spaces import NAMED_KINDS, Space
from bootpca_cli.io.tables.tsv import Columns, Row, as_text, read_tsv, rows_as
from bootpca_cli.pipeline.inference.procedure import (
    Caveat,
    Coding,
    Dependence,
    Procedure,
    fewest_permutations,
)
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.parcels import PARCELS, Parcels

_IMAGE_TABLES = ("scores.tsv", "predictions.tsv", "latent_scores.tsv", "ellipses.tsv")
_TESTING = ("pls", "regress")
_VERDICT_TABLES = ("components.tsv", "latent.tsv", "comparison.tsv")


@dataclass(frozen=True, eq=False)
class CommandOutput:
    """A command's record, tables and maps. Each file is checked when it is first read."""

    command: str
    folder: Path
    record: dict[str, Any]
    _tables: dict[str, Columns] = field(default_factory=dict)
    _numbers: dict[str, list[Array]] = field(default_factory=dict)
    _open: dict[str, tuple[int, Iterator[Array]]] = field(default_factory=dict)
    _intact: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, folder: Path, command: str) -> Self:
        """Open what a command wrote in a folder."""
        return cls(command, folder, read_json(folder / f"{command}.json"))

    @property
    def settings(self) -> dict[str, Any]:
        """The options that the command was given."""
        return dict(self.record["settings"])

    @property
    def level(self) -> float:
        """The confidence level."""
        return float(self.record["settings"]["level"])

    @property
    def is_table(self) -> bool:
        """Whether the variables are a matrix's columns, so that each map is a table too."""
        return bool(self.record["space"] in NAMED_KINDS)

    @property
    def nouns(self) -> tuple[str, str]:
        """What one of the n is called, and one of the p."""
        special = {
            "table": ("observation", "variable"),
            "edges": ("connectome", "edge"),
            "volume": ("image", "voxel"),
        }
        observation, variable = special.get(self.record["space"], ("image", "location"))
        return "volume" if "runs" in self.record else observation, variable

    @cached_property
    def procedure(self) -> Procedure:
        """What the analysis actually did."""
        if "procedure" in self.record:
            return Procedure.of_fields(self.record["procedure"])
        return _earlier_procedure(self)

    @property
    def dependence(self) -> Dependence | None:
        """What was noticed of images that are not independent."""
        return Dependence.of_record(self.record)

    @property
    def path(self) -> Path:
        """The record's file."""
        return self.folder / f"{self.command}.json"

    def has(self, file: str) -> bool:
        """Whether the command wrote a file of this name."""
        return file in self.record["files"]

    def table(self, file: str) -> Columns:
        """A table's cells as they are written."""
        if file not in self._tables:
            self._tables[file] = read_tsv(self.checked(file))
        return Columns(self._tables[file])

    def some_columns(self, file: str, names: list[str]) -> Columns:
        """The same for a few columns of a table that may have millions of cells."""
        return read_tsv(self.checked(file), names)

    def columns(self, file: str) -> Mapping[str, Any]:
        """A table's columns, each as numbers, truth values or text."""
        return read_tsv(self.checked(file)).typed()

    def rows(self, file: str, kind: type[Row]) -> list[Row]:
        """A table's rows as a dataclass, whose fields name the columns and give their types."""
        return rows_as(kind, self.table(file))

    @property
    def images(self) -> list[str]:
        """Their names, from the table that has a row for each."""
        return next((self.table(file)["image"] for file in _IMAGE_TABLES if self.has(file)), [])

    def _files(self, name: str) -> list[Path]:
        return [self.checked(file) for file in self.record["maps"][name]]

    def checked(self, file: str) -> Path:
        """The path of a file, once it is known to be the one that the command wrote."""
        path = self.folder / file
        check_readable(path)
        if file not in self._intact and not is_intact(self.folder, file, self.record):
            raise BootpcaError(
                f"{path} has changed since {self.path.name} was written, so it may not be this "
                "analysis's. Run its command again."
            )
        self._intact.add(file)
        return path

    def space(self, name: str) -> Space:
        """Where the maps of that name lie."""
        return written_space(self._files(name))

    def as_images(self, name: str) -> list[Any]:
        """The maps of that name as one nibabel image, or as one for each hemisphere."""
        return written_images(name, self._files(name))

    def values(self, name: str, index: int | None = None) -> Array:
        """One map, flat. Outside the mask it is 0, or NaN for a table's variables."""
        if self.is_table:
            return self._table_maps(self.record["maps"][name][0])[index or 0].copy()
        if index is None:
            return written_map(self._files(name))
        # A compressed file is read from its start, so it stays open for the next index.
        position, maps = self._open.get(name, (0, None))
        if maps is None or position > index:
            position, maps = 0, written_maps(self._files(name))
        self._open[name] = index + 1, maps
        return next(islice(maps, index - position, None))

    def _table_maps(self, file: str) -> list[Array]:
        """Read the maps of a table, and keep them as numbers, since edges are too many for text."""
        if file not in self._numbers:
            table = read_tsv(self.checked(file))
            self._numbers[file] = [table.numbers(column) for column in list(table)[1:]]
        return self._numbers[file]

    def finish_reading(self) -> None:
        """Read open files to their ends, where their checksums are."""
        while self._open:
            _, (_, maps) = self._open.popitem()
            deque(maps, maxlen=0)

    def close(self) -> None:
        """Close the files that are still being read, which Windows could not otherwise replace."""
        self._open.clear()


def _earlier_procedure(results: CommandOutput) -> Procedure:
    """Work out what a release did that did not record it, from its settings and its outputs."""
    record, settings = results.record, results.settings
    permutations = settings.get("permutations") or 0
    was_tested = permutations >= fewest_permutations(results.level)
    has_thresholds = any(name.endswith("_fwe_corrp") for name in record["maps"])
    column = settings.get("outcome") or settings.get("groups")
    caveats = [record.get("caveats", ())]
    for table in map(results.table, filter(results.has, _VERDICT_TABLES)):
        cells = table.get("caveats") or [""] * len(table["verdict"])
        caveats = [cell.split("; ") if cell else () for cell in cells]
    return Procedure(
        corrected="corrected" in settings.get("intervals", ["corrected"]),
        test_permutations=permutations if was_tested and results.command in _TESTING else 0,
        map_draws=permutations if has_thresholds else 0,
        tfce=bool(settings.get("tfce")),
        codings=[Coding(str(column), *record["groups"])] if record.get("groups") else [],
        caveats=[[_earlier_caveat(text) for text in row] for row in caveats],
    )


def _earlier_caveat(text: str) -> Caveat:
    """Advice stood in brackets after the clause, and named a command."""
    found = re.fullmatch(r"(.*) \(([^()]*`[^()]*)\)", text, re.S)
    return Caveat(found[1], found[2]) if found else Caveat(text)


class OutputInMemory(CommandOutput):
    """The same of a draft that was never written. It holds arrays alone, so it can be pickled."""

    def __init__(self, draft: Draft) -> None:
        is_table = draft.store.space.is_table
        files = {name: [f"{name}.tsv"] if is_table else [] for name in draft.maps}
        listed = [*draft.tables, *(file for names in files.values() for file in names)]
        record = draft.record.stored() | draft.all_facts() | {"maps": files, "files": listed}
        super().__init__(draft.command, Path(), plain(record))
        self._space = draft.store.space
        self._mask = draft.store.mask
        self._columns = draft.tables
        self._maps = {name: maps.in_memory() for name, maps in draft.maps.items()}

    def maps(self, name: str) -> MapSet:
        """The maps of that name, over the analysed voxels."""
        return self._maps[name]

    def columns(self, file: str) -> Mapping[str, Any]:
        """A table's columns as they were computed. A matrix's maps are tables too."""
        if file in self._columns:
            return self._columns[file]
        name = file.removesuffix(".tsv")
        maps = enumerate(self._maps[name].columns)
        return {"variable": self._space.variables} | {
            column: self.values(name, index) for index, column in maps
        }

    def rows(self, file: str, kind: type[Row]) -> list[Row]:
        """A table's rows, from its values and not from their text."""
        return rows_as(kind, self.columns(file))

    def table(self, file: str) -> Columns:
        """A table's cells as they would be written."""
        if file not in self._tables:
            self._tables[file] = as_text(self.columns(file))
        return Columns(self._tables[file])

    def some_columns(self, file: str, names: Sequence[str]) -> Columns:
        """The same for a few of its columns."""
        columns = self.columns(file)
        return as_text({name: values for name, values in columns.items() if name in names})

    def space(self, name: str) -> Space:
        """Where the maps lie, which is the same for all of them."""
        return self._space

    def as_images(self, name: str) -> list[Any]:
        """The images that the maps of that name would be written as."""
        return as_images(self._space, self._mask, self._maps[name])

    def values(self, name: str, index: int | None = None) -> Array:
        """One map, flat, as it would be read from its file."""
        row = self._maps[name].row(index or 0)
        blank = np.nan if self.is_table and row.dtype.kind == "f" else 0
        values = np.full(self._space.size, blank, row.dtype)
        values[self._mask] = row
        return values


def flagged_images(summary: CommandOutput) -> Array:
    """Whether each image is an outlier or dominates a component."""
    influence = summary.table("influence.tsv")
    if "outliers" in summary.record:
        return np.isin(influence["image"], summary.record["outliers"])
    dominant = [bool(cell) for cell in influence["dominates"]]  # a summary of an earlier release
    return np.asarray(influence.flags("outlier") | dominant)


def kept_parcels(summary: CommandOutput) -> Parcels:
    """Where in a brain the variables of a matrix lie, by the atlas that a summary kept."""
    kept = summary.record["parcels"]
    files = [summary.checked(file) for file in kept["files"]]
    space = replace(written_space(files), template=kept["template"])
    if len(kept["structures"]) == 1 and space.kind == "overlay":  # which does not hold its side
        space = space.on_side(kept["structures"][0].removeprefix("Cortex"))
    parcels = Parcels(space, written_map(files).astype(np.int32))
    table = summary.table(f"{PARCELS}.tsv")
    if "measure" not in table:
        return parcels
    places = list(map(int, table["number"]))
    return replace(parcels, regions=table["region"], measures=table["measure"], places=places)
