"""Files of square matrices, as if they were images whose voxels are edges."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.bids import Fit, RunFileFinder
from bootpca_cli.io.edges import as_edges, as_square
from bootpca_cli.io.images.entries import Entry
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import Name
from bootpca_cli.io.run_files import expanded
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.tables.confounds import DISPLACEMENT, Confounds
from bootpca_cli.io.tables.connectomes import (
    SeveralArraysError,
    edges_of,
    layout_key,
    read_matrices,
)
from bootpca_cli.io.tables.table import is_unnamed
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.io.text import printable
from bootpca_cli.messages import track
from bootpca_cli.paths import Images, InMemory, PathLike, as_list
from bootpca_cli.pipeline.runs.planning import MEAN_DISPLACEMENT
from bootpca_cli.pipeline.runs.tables import shared_names

_WITH_VARIABLE = re.compile(r"(.*\.(?:mat|npz))\[(\w+)\]", re.I)


@dataclass(frozen=True)
class _Loader:
    """Reads the edges of a file's matrices, in the order of the regions of its source."""

    in_memory: InMemory | None
    variable: str | None  # of a file with several arrays
    fisher_z: bool
    log_counts: bool

    def __call__(self, source: Source, volumes: Sequence[int]) -> Iterator[Array]:
        file = source.name.given
        matrices = read_matrices(self.in_memory or source.name.data, self.variable)
        order = _positions(file, matrices.regions, source.space.region_names)
        for volume in volumes:
            label = f"{file}[{volume}]" if source.count > 1 else file
            edges = edges_of(matrices.values[volume], matrices.regions, label)
            edges = self._transformed(edges, matrices.regions, label)
            square = as_square(edges)
            # Pipelines write zeros for a region that they could not measure.
            is_lacking = ~np.nan_to_num(square).any(axis=0)
            if is_lacking.all():
                raise BootpcaError(f"{label}: every edge is zero or missing. Give it to --exclude.")
            if order is not None or is_lacking.any():
                square[is_lacking] = square[:, is_lacking] = np.nan
                if order is not None:
                    square = np.pad(square, (0, 1), constant_values=np.nan)[np.ix_(order, order)]
                edges = as_edges(square)
            yield edges

    def _transformed(self, edges: Array, regions: list[str], label: str) -> Array:
        if self.fisher_z:
            _refuse_edges(np.abs(edges) >= 1, edges, regions, label, "--fisher-z", "correlations")
            return np.asarray(np.arctanh(edges))
        if self.log_counts:
            _refuse_edges(edges < 0, edges, regions, label, "--log-counts", "counts")
            return np.asarray(np.log1p(edges))
        return edges


def _refuse_edges(
    is_bad: Array, edges: Array, regions: list[str], label: str, flag: str, needed: str
) -> None:
    if is_bad.any():
        edge = int(is_bad.argmax())
        name = Space.of_edges(regions).variables[edge]
        raise BootpcaError(
            f"{label}: {name} is {edges[edge]:.6g}, which {flag} cannot take. Leave that out "
            f"unless the matrices hold {needed}."
        )


def _positions(file: str, own: list[str], wanted: list[str]) -> Array | None:
    """Find each wanted region among a file's own, with -1 if it lacks it. None means in order."""
    if own == wanted:
        return None
    if is_unnamed(own) or is_unnamed(wanted):
        raise BootpcaError(
            f"{file}: has other regions ({len(own):,}: {listing(own, 3)}) than the rest "
            f"({len(wanted):,}: {listing(wanted, 3)}). Give matrices of one atlas, named alike."
        )
    if others := sorted(set(own) - set(wanted)):
        raise BootpcaError(
            f"{file}: has other regions than the rest: {listing(others)}. Give matrices of one "
            "atlas."
        )
    position = {name: index for index, name in enumerate(own)}
    return np.array([position.get(name, -1) for name in wanted])


def matrix_entries(patterns: Images, fisher_z: bool, log_counts: bool) -> list[Entry]:
    """Return an entry for each matrix, or one with the problem of a file.

    Of text files that start alike, only the first is read now.
    """
    files = [pair for pattern in as_list(patterns) for pair in _files(pattern)]
    spaces: dict[object, Space] = {}
    entries = []
    for file, variable in track(files, len(files), "Opening connectomes"):
        name = printable(os.fspath(file))
        in_memory = file if isinstance(file, InMemory) else None
        try:
            key = layout_key(in_memory or Path(file))
            count = 1
            if key is None or key not in spaces:
                matrices = read_matrices(in_memory or Path(file), variable)
                count = len(matrices.values)
                regions = tuple(matrices.regions)
                space = spaces.setdefault(regions, Space.of_edges(regions))
                key = key if count == 1 else None  # another stack may be of another height
                spaces[key] = space
        except SeveralArraysError:  # as all the others will have
            raise
        except BootpcaError as error:
            entries.append(Entry(name, name, problem=str(error)))
            continue
        source = Source(
            Name(name, Path(file), Path(file), image=in_memory),
            spaces[key],
            count,
            np.dtype(np.float64),
            loader=_Loader(in_memory, variable, fisher_z, log_counts),
        )
        labels = [f"{name}[{index}]" for index in range(count)] if count > 1 else [name]
        entries += [Entry(name, label, source, index) for index, label in enumerate(labels)]
    return entries


def _files(pattern: PathLike) -> list[tuple[PathLike, str | None]]:
    """List a pattern's files, each with the variable that is named in brackets after it."""
    if found := _WITH_VARIABLE.fullmatch(os.fspath(pattern)):
        return [(file, found[2]) for file in expanded([found[1]])]
    return [(file, None) for file in expanded([pattern])]


def with_same_regions(
    entries: Sequence[Entry], kept: Collection[int], space: Space | None = None
) -> list[Entry]:
    """Put the matrices in one space: that which is given, or of all the kept ones' regions."""
    sources = {id(source): source for row in kept if (source := entries[row].source)}
    if not space and sources:
        space = Space.of_edges(shared_names(list(sources.values())))
    aligned = {key: replace(source, space=space) for key, source in sources.items() if space}
    return [replace(entry, source=aligned.get(id(entry.source), entry.source)) for entry in entries]


def motion_beside(entries: Sequence[Entry]) -> tuple[dict[str, list[str]], list[Path]]:
    """Give the column of mean motion that XCP-D's files beside the matrices hold, and those."""
    finder = RunFileFinder()
    means = {}
    paths = []
    for file in dict.fromkeys(entry.file for entry in entries):
        found = finder.beside(file, "_motion.tsv")
        if found and found.fit is not Fit.LOOSE:
            paths.append(found.path)
            with suppress(BootpcaError):
                if (moved := Confounds.read(found.path).with_gaps(DISPLACEMENT)) is not None:
                    means[file] = repr(float(np.nanmean(moved)))
    cells = [means.get(entry.file, MISSING) for entry in entries]
    return {MEAN_DISPLACEMENT: cells} if means else {}, paths
