"""Many images on one grid. Opening a stack checks every header and reports all faults at once."""

import os
from collections import Counter, defaultdict
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.errors import listing, raise_all, series
from bootpca_cli.io import names
from bootpca_cli.io.files import compression
from bootpca_cli.io.images.entries import Entry, given_entries
from bootpca_cli.io.images.hemispheres import arranged
from bootpca_cli.io.images.sources import Source, release_buffer
from bootpca_cli.io.spaces import GRID_TOLERANCE, Reordering, Space, match
from bootpca_cli.io.text import printable
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import Images, PathLike

_PLAIN_VOLUMES_PER_READ = 16


@dataclass(frozen=True)
class FileRead:
    """One forward pass over a file: which of its volumes become which rows of the stack."""

    source: Source
    reordering: Reordering
    rows: dict[int, list[int]]

    def volumes(self, ahead: bool = False) -> Generator[tuple[int, Array], None, None]:
        """(volume, unscaled flat values in the stack's order); valid until the next is read."""
        wanted = sorted(self.rows)
        read = self.source.read_ahead if ahead and len(wanted) > 1 else self.source.read
        for volume, stored in zip(wanted, read(wanted), strict=True):
            yield volume, self.reordering.apply(stored)

    def values(self) -> Iterator[tuple[int, Array]]:
        """(row, scaled flat values)."""
        for volume, stored in self.volumes():
            values = self.source.scaled(stored, volume)
            for row in self.rows[volume]:
                yield row, values


@dataclass(frozen=True)
class Stack:
    space: Space
    labels: list[str]  # a row each: the file as named, with [volume] where it has several
    files: list[str]  # a row each
    series: Array  # (n,): rows from one 4D file, or from neighbouring 3D files, share a number
    reads: list[FileRead]
    inputs: list[Path]

    @property
    def n(self) -> int:
        return len(self.labels)

    @property
    def volume_bytes(self) -> int:
        return max(read.source.volume_bytes for read in self.reads)

    @property
    def fits_float32(self) -> bool:
        return all(read.source.fits_float32 for read in self.reads)

    @property
    def is_in_memory(self) -> bool:
        """Whether every image was given as an object that holds its values."""
        return all(read.source.name.image is not None for read in self.reads)

    def image(self, row: int) -> Array:
        """One image's values, without reading on through its file."""
        read, volume = next(
            (read, volume)
            for read in self.reads
            for volume, rows in read.rows.items()
            if row in rows
        )
        stored = read.reordering.apply(next(read.source.read([volume])))
        return np.array(read.source.scaled(stored, volume))

    def load(self) -> Array:
        """Every image: (n, size). For masks and a few maps."""
        values = np.empty((self.n, self.space.size))
        for read in self.reads:
            for row, image in read.values():
                values[row] = image
        release_buffer()
        return values


def open_stack(images: Images, reference: tuple[str, Space] | None = None) -> Stack:
    """The images in the order given, on the grid of `reference` (name, space) or of the first."""
    return stack_of(arranged(given_entries(images), reference and reference[1]), reference)


def stack_of(
    entries: Sequence[Entry],
    reference: tuple[str, Space] | None = None,
    also_read: Sequence[PathLike] = (),
    most: int | None = None,
) -> Stack:
    problems = [entry.problem for entry in entries if entry.problem]
    usable = [(entry, entry.source) for entry in entries if entry.source and not entry.problem]
    if len(usable) > (most := most or limits.MAX_IMAGES):
        problems.append(f"{len(usable):,} images were given; the limit is {most:,}.")
    if not usable:
        raise_all(problems)
    first, space = reference or (usable[0][0].file, usable[0][1].space)
    reads: dict[tuple[str, Reordering], FileRead] = {}
    places: dict[int, tuple[str, Reordering | None]] = {}
    keys, misplaced = [], set()
    for row, (entry, source) in enumerate(usable):
        if id(source) not in places:
            files = (os.path.realpath(file.name.data) for file in source.halves or [source])
            places[id(source)] = "\0".join(files), match(source.space, space)
        key, reordering = places[id(source)]
        if reordering:
            read = reads.setdefault((key, reordering), FileRead(source, reordering, {}))
            read.rows.setdefault(entry.volume, []).append(row)
        elif key not in misplaced:
            misplaced.add(key)
            problems.append(_misplaced(entry, source, first, space))
        keys.append(key if source.count > 1 else "")
    raise_all(problems)
    runs = np.cumsum([key != before for key, before in zip(keys, [keys[0], *keys], strict=False)])
    inputs = [path for read in reads.values() for path in read.source.paths]
    stack = Stack(
        space,
        [entry.label for entry in entries],
        [entry.file for entry in entries],
        runs,
        [part for read in reads.values() for part in _shared_out(read)],
        list(dict.fromkeys([*inputs, *map(Path, also_read)])),
    )
    _report(stack, first)
    return stack


def _misplaced(entry: Entry, source: Source, first: str, space: Space) -> str:
    if entry.volume not in source.placements:
        return mismatch(entry.file, source.space, first, space)
    return mismatch(entry.label, source.space, first, space) + (
        "\n    The .mat file beside it places its volumes apart, as SPM's realignment does until "
        "they are resliced."
    )


def mismatch(name: str, space: Space, other_name: str, other: Space) -> str:
    surfaces = [kind for kind in (space.kind, other.kind) if kind != "volume"]
    names = [{part.name for part in own.parted.structures} - {""} for own in (space, other)]
    paired = {bool(own.parted.halves) for own in (space, other)}
    if not surfaces:
        fault = f"(to within {GRID_TOLERANCE} voxels). Resample one of them."
    elif len(surfaces) == 1:
        fault = "as one is a volume and the other is not."
    elif (all(names) and not names[0] & names[1]) or len(paired) > 1:
        fault = "as they are of different hemispheres or structures. Give the same ones for both."
    elif (space.kind == "cifti") != (other.kind == "cifti"):
        fault = "as only one is CIFTI. Convert the other with wb_command."
    else:
        fault = "as their vertices differ. Bring both to the same mesh and structures."
    return (
        f"{name} is not on the grid of {other_name}{',' * bool(surfaces)} {fault}\n    {name}: "
        f"{space.describe()}\n    {other_name}: {other.describe()}"
    )


def _shared_out(read: FileRead) -> list[FileRead]:
    """An uncompressed 4D file can be read by several workers at once."""
    source, volumes = read.source, sorted(read.rows)
    whole = source.loader or source.halves or source.interleaved
    if len(volumes) == 1 or whole or compression(source.name.data):
        return [read]
    starts = range(0, len(volumes), _PLAIN_VOLUMES_PER_READ)
    parts = (volumes[start : start + _PLAIN_VOLUMES_PER_READ] for start in starts)
    return [replace(read, rows={volume: read.rows[volume] for volume in part}) for part in parts]


def note_placement(placed: Sequence[tuple[Source, Reordering]], first: str, space: Space) -> None:
    """Say what was done or assumed to put these files in the space of `first`."""
    if reordered := list(dict.fromkeys(own.name.given for own, order in placed if order.changes)):
        note(f"Reordered exactly to the axes of {first}: {listing(reordered, 3)}.")
    if any({"hemispheres"} < {own.space.kind, space.kind} - {"cifti"} for own, _ in placed):
        note("A file that holds both hemispheres is taken as the left one, then the right.")
    named = [(first, space.template), *((own.name.given, own.space.template) for own, _ in placed)]
    examples = {template: f"{template} for {file}" for file, template in named[::-1] if template}
    if len(examples) > 1:
        warn(
            f"The names give different surfaces: {series(list(examples.values()))}. The same "
            "vertex is another place on each, so bring the files to one surface."
        )


def _report(stack: Stack, first: str) -> None:
    concerned: dict[str, Counter[str]] = defaultdict(Counter)
    for source in (file for read in stack.reads for file in read.source.halves or [read.source]):
        guess = ["Left and right are a guess, as the header gives no orientation"]
        for warning in [*source.warnings, *guess * source.space.guessed]:
            concerned[warning][printable(source.name.given)] += 1
    for warning, files in concerned.items():
        warn(f"{warning}: {listing(list(files), 3)}.")
    note_placement([(read.source, read.reordering) for read in stack.reads], first, stack.space)
    given = {printable(read.source.name.given) for read in stack.reads}
    stems = Counter(names.split_extension(name)[0] for name in given)
    if twins := sorted(name for name in given if stems[names.split_extension(name)[0]] > 1):
        warn(f"These differ only in extension, and may be one image given twice: {listing(twins)}.")
    groups = (rows for read in stack.reads for rows in read.rows.values())
    if repeated := [stack.labels[rows[0]] for rows in groups if len(rows) > 1]:
        warn(f"Given twice or more, and counted each time: {listing(repeated)}.")
