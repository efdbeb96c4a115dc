"""Reads back a set of maps that a command wrote."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.images.headers import open_source
from bootpca_cli.io.images.hemispheres import joined
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.images.writers import MapSet, as_images
from bootpca_cli.io.names import located
from bootpca_cli.io.sides import LEFT, RIGHT, side_of
from bootpca_cli.io.spaces import Space


def _sources(paths: Sequence[Path]) -> Iterator[Source]:
    """Open the files that a record lists for one name, with each left one before its right."""
    sources = (open_source(located(str(path))) for path in paths)
    if side_of(paths[0].name) == LEFT and side_of(paths[-1].name) == RIGHT:
        return (joined(left, next(sources)) for left in sources)
    return sources


def written_space(paths: Sequence[Path]) -> Space:
    """Return the space of the maps in these files."""
    return next(_sources(paths)).space


def written_maps(paths: Sequence[Path]) -> Iterator[Array]:
    """Yield every map in order, flat, with one pass over each file."""
    for source in _sources(paths):
        yield from map(np.array, source.read(range(source.count)))


def written_map(paths: Sequence[Path]) -> Array:
    """Return the first map in these files, flat."""
    return next(written_maps(paths))


def written_images(name: str, paths: Sequence[Path]) -> list[Any]:
    """Return the maps as one nibabel image, or one for each hemisphere, even if they were split."""
    space = written_space(paths)
    if len(paths) == max(len(space.halves), 1):
        return [nib.load(path, mmap=False) for path in paths]
    maps = list(written_maps(paths))
    names = [f"{name}_{number}" for number in range(1, len(maps) + 1)]
    return as_images(space, np.ones(space.size, bool), MapSet(name, names, maps.__getitem__))
