"""Many images on one grid. Opening a stack checks every header and reports all faults at once."""

import os
from collections import Counter, defaultdict
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.errors import listing, raise_all, series
from bootpca_cli.io import names
from bootpca_cli.io.files import compression
from bootpca_cli.io.images.entries import Entry, open_entries
from bootpca_cli.io.images.hemispheres import join_hemispheres
from bootpca_cli.io.images.sources import Source, release_buffer
from bootpca_cli.io.spaces import GRID_TOLERANCE, Reordering, Space, match
from bootpca_cli.io.text import printable
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import Images, PathLike

_PLAIN_VOLUMES_PER_READ = 16
_ORIENTATION_GUESSED = "Left and right are a guess, as the header gives no orientation"


@dataclass(frozen=True)
class FileRead:
    """One forward pass over a file: which of its volumes become which rows of the stack."""

    source: Source
    reordering: Reordering
    rows: dict[int, list[int]]  # by volume

    def volumes(self, ahead: bool = False) -> Generator[tuple[int, Array], None, None]:
        """Yield each volume's index and its unscaled flat values, in the stack's order of voxels.

        The values are valid until the next are read. If `ahead`, a second thread reads on.
        """
        volumes = sorted(self.rows)
        read = self.source.read_ahead if ahead and len(volumes) > 1 else self.source.read
        for volume, stored in zip(volumes, read(volumes), strict=True):
            yield volume, self.reordering.apply(stored)

    def values(self) -> Iterator[tuple[int, Array]]:
        """Yield each row's index and its scaled flat values."""
        for volume, stored in self.volumes():
            values = self.source.scaled(stored, volume)
            for row in self.rows[volume]:
                yield row, values


@dataclass(frozen=True)
class Stack:
    """Images in one space, a row each, with the passes over files that will read them."""

    space: Space
    labels: list[str]  # a row each: the file as named, with [volume] where it has several
    files: list[str]  # a row each
    series: Array  # (n,): rows from one 4D file, or from neighbouring 3D files, share a number
    reads: list[FileRead]
    inputs: list[Path]  # every file that the stack depends on

    @property
    def n(self) -> int:
        """The number of images."""
        return len(self.labels)

    @property
    def volume_bytes(self) -> int:
        """The size of the largest volume, in its stored type."""
        return max(read.source.volume_bytes for read in self.reads)

    @property
    def fits_float32(self) -> bool:
        """Whether single precision holds every file's stored numbers exactly."""
        return all(read.source.fits_float32 for read in self.reads)

    @property
    def is_in_memory(self) -> bool:
        """Whether every image was given as an object that holds its values."""
        return all(read.source.name.image is not None for read in self.reads)

    def image(self, row: int) -> Array:
        """Read one image's flat values, without reading on through its file."""
        read, volume = next(
            (read, volume)
            for read in self.reads
            for volume, rows in read.rows.items()
            if row in rows
        )
        stored = read.reordering.apply(next(read.source.read([volume])))
        return np.array(read.source.scaled(stored, volume))

    def load(self) -> Array:
        """Read every image into one array (n, size). This is meant for masks and a few maps."""
        values = np.empty((self.n, self.space.size))
        for read in self.reads:
            for row, image in read.values():
                values[row] = image
        release_buffer()
        return values


def open_stack(images: Images, reference: tuple[str, Space] | None = None) -> Stack:
    """Open images in the order given, on the grid of `reference` (name, space) or of the first."""
    reference_space = reference[1] if reference else None
    return stack_of(join_hemispheres(open_entries(images), reference_space), reference)


def stack_of(
    entries: Sequence[Entry],
    reference: tuple[str, Space] | None = None,
    also_read: Sequence[PathLike] = (),
    most: int | None = None,
) -> Stack:
    """Stack entries on the grid of `reference` (name, space) or of the first, or raise all faults.

    `also_read` are further files to list among the inputs, and `most` is the limit on images.
    """
    most = most or limits.MAX_IMAGES
    problems = [entry.problem for entry in entries if entry.problem]
    usable = [(entry, entry.source) for entry in entries if entry.source and not entry.problem]
    if len(usable) > most:
        problems.append(f"{len(usable):,} images were given; the limit is {most:,}.")
    if not usable:
        raise_all(problems)
    first_entry, first_source = usable[0]
    reference_name, space = reference or (first_entry.file, first_source.space)

    reads: dict[tuple[str, Reordering], FileRead] = {}
    matched: dict[int, tuple[str, Reordering | None]] = {}  # by the source's id
    misplaced_files = set()
    series_keys = []
    for row, (entry, source) in enumerate(usable):
        if id(source) not in matched:
            matched[id(source)] = _file_key(source), match(source.space, space)
        file_key, reordering = matched[id(source)]
        if reordering:
            read = reads.setdefault((file_key, reordering), FileRead(source, reordering, {}))
            read.rows.setdefault(entry.volume, []).append(row)
        elif file_key not in misplaced_files:
            misplaced_files.add(file_key)
            problems.append(_misplaced_problem(entry, source, reference_name, space))
        series_keys.append(file_key if source.count > 1 else "")
    raise_all(problems)

    starts_series = [key != previous for previous, key in pairwise([series_keys[0], *series_keys])]
    inputs = [path for read in reads.values() for path in read.source.paths]
    inputs += map(Path, also_read)
    stack = Stack(
        space,
        labels=[entry.label for entry in entries],
        files=[entry.file for entry in entries],
        series=np.cumsum(starts_series),
        reads=[part for read in reads.values() for part in _split_for_workers(read)],
        inputs=list(dict.fromkeys(inputs)),
    )
    _warn_of_headers(stack)
    note_placement([(read.source, read.reordering) for read in stack.reads], reference_name, space)
    _warn_of_duplicates(stack)
    return stack


def _file_key(source: Source) -> str:
    """Identify a source's data files, whatever path or link names them."""
    return "\0".join(os.path.realpath(half.name.data) for half in source.halves or [source])


def _misplaced_problem(entry: Entry, source: Source, reference_name: str, space: Space) -> str:
    if entry.volume not in source.placements:
        return mismatch(entry.file, source.space, reference_name, space)
    return mismatch(entry.label, source.space, reference_name, space) + (
        "\n    The .mat file beside it places its volumes apart, as SPM's realignment does until "
        "they are resliced."
    )


def mismatch(name: str, space: Space, other_name: str, other: Space) -> str:
    """Say why an image is not on the grid of another, and describe both."""
    if space.kind == other.kind == "volume":
        reason = f" (to within {GRID_TOLERANCE} voxels). Resample one of them."
    elif "volume" in (space.kind, other.kind):
        reason = ", as one is a volume and the other is not."
    elif _differ_in_structures(space.parted, other.parted):
        reason = (
            ", as they are of different hemispheres or structures. Give the same ones for both."
        )
    elif (space.kind == "cifti") != (other.kind == "cifti"):
        reason = ", as only one is CIFTI. Convert the other with wb_command."
    else:
        reason = ", as their vertices differ. Bring both to the same mesh and structures."
    return (
        f"{name} is not on the grid of {other_name}{reason}\n"
        f"    {name}: {space.describe()}\n"
        f"    {other_name}: {other.describe()}"
    )


def _differ_in_structures(space: Space, other: Space) -> bool:
    """Say whether only one space is a pair of hemispheres, or their named structures all differ."""
    if bool(space.halves) != bool(other.halves):
        return True
    structures = {structure.name for structure in space.structures} - {""}
    other_structures = {structure.name for structure in other.structures} - {""}
    return bool(structures and other_structures) and structures.isdisjoint(other_structures)


def _split_for_workers(read: FileRead) -> list[FileRead]:
    """Split the pass over an uncompressed 4D file, which several workers can read at once."""
    source = read.source
    volumes = sorted(read.rows)
    is_read_whole = source.loader or source.halves or source.interleaved
    if len(volumes) == 1 or is_read_whole or compression(source.name.data):
        return [read]
    starts = range(0, len(volumes), _PLAIN_VOLUMES_PER_READ)
    parts = (volumes[start : start + _PLAIN_VOLUMES_PER_READ] for start in starts)
    return [replace(read, rows={volume: read.rows[volume] for volume in part}) for part in parts]


def note_placement(
    placed: Sequence[tuple[Source, Reordering]], reference_name: str, space: Space
) -> None:
    """Say what was done or assumed to put these files in the reference's space."""
    reordered = [source.name.given for source, reordering in placed if reordering.changes]
    if reordered:
        files = list(dict.fromkeys(reordered))
        note(f"Reordered exactly to the axes of {reference_name}: {listing(files, 3)}.")
    if any(_is_pair_and_single_file(source.space, space) for source, _ in placed):
        note("A file that holds both hemispheres is taken as the left one, then the right.")
    templates = [(reference_name, space.template)]
    templates += [(source.name.given, source.space.template) for source, _ in placed]
    # In reverse, so that the first file on each surface is the one that stays as its example.
    examples = {
        template: f"{template} for {file}" for file, template in reversed(templates) if template
    }
    if len(examples) > 1:
        warn(
            f"The names give different surfaces: {series(list(examples.values()))}. The same "
            "vertex is another place on each, so bring the files to one surface."
        )


def _is_pair_and_single_file(space: Space, other: Space) -> bool:
    """Say whether one space is a pair of hemispheres, and the other one file that is not CIFTI."""
    kinds = {space.kind, other.kind}
    return len(kinds) == 2 and "hemispheres" in kinds and "cifti" not in kinds


def _warn_of_headers(stack: Stack) -> None:
    """Give each warning about headers once, with the files that it concerns."""
    files_by_warning: dict[str, list[str]] = defaultdict(list)
    for read in stack.reads:
        for source in read.source.halves or [read.source]:
            for warning in source.warnings:
                files_by_warning[warning].append(printable(source.name.given))
            if source.space.guessed:
                files_by_warning[_ORIENTATION_GUESSED].append(printable(source.name.given))
    for warning, files in files_by_warning.items():
        warn(f"{warning}: {listing(list(dict.fromkeys(files)), 3)}.")


def _warn_of_duplicates(stack: Stack) -> None:
    files = {printable(read.source.name.given) for read in stack.reads}
    stems = Counter(names.split_extension(file)[0] for file in files)
    if twins := sorted(file for file in files if stems[names.split_extension(file)[0]] > 1):
        warn(f"These differ only in extension, and may be one image given twice: {listing(twins)}.")
    rows_of_volumes = (rows for read in stack.reads for rows in read.rows.values())
    if repeated := [stack.labels[rows[0]] for rows in rows_of_volumes if len(rows) > 1]:
        warn(f"Given twice or more, and counted each time: {listing(repeated)}.")
