"""Many images on one grid. Opening a stack checks every header and reports all faults at once."""

import os
from collections import Counter, defaultdict
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError, listing, raise_all
from bootpca_cli.io import names
from bootpca_cli.io.files import compression
from bootpca_cli.io.images.headers import open_source
from bootpca_cli.io.images.sources import Source, release_buffer
from bootpca_cli.io.spaces import GRID_TOLERANCE, Reordering, Space, match
from bootpca_cli.io.text import printable
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import Images, PathLike, as_list

_PLAIN_VOLUMES_PER_READ = 16


@dataclass(frozen=True)
class FileRead:
    """One forward pass over a file: which of its volumes become which rows of the stack."""

    source: Source
    reordering: Reordering
    rows: dict[int, list[int]]

    def volumes(self) -> Generator[tuple[int, Array], None, None]:
        """(volume, unscaled flat values in the stack's order); valid until the next is read."""
        wanted = sorted(self.rows)
        for volume, stored in zip(wanted, self.source.read(wanted), strict=True):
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

    def first(self) -> Array:
        """The first image's values, without reading on through its file."""
        read = next(read for read in self.reads if any(0 in rows for rows in read.rows.values()))
        volume = next(volume for volume, rows in read.rows.items() if 0 in rows)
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


def open_stack(
    images: Images | None,
    image_list: PathLike | None = None,
    reference: tuple[str, Space] | None = None,
) -> Stack:
    """The images in the order given, on the grid of `reference` (name, space) or of the first."""
    given = as_list(images) + (list(names.read_list(Path(image_list))) if image_list else [])
    if not given:
        raise UsageError("No images were given. Name them, or use --list FILE.")
    if len(given) > 2 * limits.MAX_IMAGES:
        raise BootpcaError(f"{len(given):,} images were given; the limit is {limits.MAX_IMAGES:,}.")
    found, problems = names.resolve(given)
    sources = _open_all(found, problems)
    if not sources:
        raise_all(problems or [f"{given[0]}: not an image."])
    first, space = reference or (sources[0].name.given, sources[0].space)
    reorderings = [match(source.space, space) for source in sources]
    problems += [
        mismatch(source.name.given, source.space, first, space)
        for source, reordering in zip(sources, reorderings, strict=True)
        if reordering is None
    ]
    raise_all(problems)
    stack = _assemble(space, sources, [reordering for reordering in reorderings if reordering])
    _report(stack, first)
    return replace(stack, inputs=stack.inputs + ([Path(image_list)] if image_list else []))


def mismatch(name: str, space: Space, other_name: str, other: Space) -> str:
    return (
        f"{name} is not on the grid of {other_name} (to within {GRID_TOLERANCE} voxels). "
        f"Resample one of them.\n    {name}: {space.describe()}\n    {other_name}: "
        f"{other.describe()}"
    )


def _open_all(found: Sequence[names.Name], problems: list[str]) -> list[Source]:
    opened: dict[Path, Source] = {}
    sources = []
    for name in found:
        try:
            if name.data not in opened:
                opened[name.data] = open_source(name)
        except BootpcaError as error:
            problems.append(str(error))
            continue
        source = replace(opened[name.data], name=name)
        if name.volume is None or name.volume < source.count:
            sources.append(source)
        else:
            problems.append(
                f"{name.given}: has {source.count} volume(s), so there is no "
                f"',{name.volume + 1}' (counting from 1) or '[{name.volume}]' (from 0)."
            )
    total = sum(source.count if source.name.volume is None else 1 for source in sources)
    if total > limits.MAX_IMAGES:
        problems.append(f"{total:,} images were given; the limit is {limits.MAX_IMAGES:,}.")
    return sources


def _assemble(space: Space, sources: Sequence[Source], reorderings: Sequence[Reordering]) -> Stack:
    labels: list[str] = []
    files: list[str] = []
    keys: list[str] = []
    reads: dict[str, FileRead] = {}
    for source, reordering in zip(sources, reorderings, strict=True):
        name, key = source.name, os.path.realpath(source.name.data)
        read = reads.setdefault(key, FileRead(source, reordering, {}))
        for volume in range(source.count) if name.volume is None else [name.volume]:
            read.rows.setdefault(volume, []).append(len(labels))
            files.append(printable(name.given))
            labels.append(files[-1] + (f"[{volume}]" if source.count > 1 else ""))
            keys.append(key if source.count > 1 else "")
    series = np.cumsum([key != before for key, before in zip(keys, [keys[0], *keys], strict=False)])
    inputs = [path for source in sources for path in (source.name.header, source.name.data)]
    shared = [part for read in reads.values() for part in _shared_out(read)]
    return Stack(space, labels, files, series, shared, list(dict.fromkeys(inputs)))


def _shared_out(read: FileRead) -> list[FileRead]:
    """An uncompressed 4D file can be read by several workers at once."""
    source, volumes = read.source, sorted(read.rows)
    if len(volumes) == 1 or source.loader or source.interleaved or compression(source.name.data):
        return [read]
    starts = range(0, len(volumes), _PLAIN_VOLUMES_PER_READ)
    parts = (volumes[start : start + _PLAIN_VOLUMES_PER_READ] for start in starts)
    return [replace(read, rows={volume: read.rows[volume] for volume in part}) for part in parts]


def _report(stack: Stack, first: str) -> None:
    concerned: dict[str, Counter[str]] = defaultdict(Counter)
    for read in stack.reads:
        source = read.source
        guess = ["Left and right are a guess, as the header gives no orientation"]
        for warning in [*source.warnings, *guess * source.space.guessed]:
            concerned[warning][printable(source.name.given)] += 1
    for warning, files in concerned.items():
        warn(f"{warning}: {listing(list(files), 3)}.")
    if reordered := [read.source.name.given for read in stack.reads if read.reordering.changes]:
        note(
            f"Reordered exactly to the axes of {first}: "
            f"{listing(list(dict.fromkeys(reordered)), 3)}."
        )
    given = {printable(read.source.name.given) for read in stack.reads}
    stems = Counter(names.split_extension(name)[0] for name in given)
    if twins := sorted(name for name in given if stems[names.split_extension(name)[0]] > 1):
        warn(f"These differ only in extension, and may be one image given twice: {listing(twins)}.")
    if len({read.source.space.units for read in stack.reads} - {"unknown"}) > 1:
        warn(
            f"The images state different units of length; {stack.space.units} is used, as in "
            f"{first}."
        )
    groups = (rows for read in stack.reads for rows in read.rows.values())
    if repeated := [stack.labels[rows[0]] for rows in groups if len(rows) > 1]:
        warn(f"Given twice or more, and counted each time: {listing(repeated)}.")
