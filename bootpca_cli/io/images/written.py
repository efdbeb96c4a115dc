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
    """`paths` are the files that a record lists for one name: each left one before its right."""
    opened = (open_source(located(str(path))) for path in paths)
    paired = (side_of(paths[0].name), side_of(paths[-1].name)) == (LEFT, RIGHT)
    return (joined(source, next(opened)) if paired else source for source in opened)


def written_space(paths: Sequence[Path]) -> Space:
    return next(_sources(paths)).space


def written_maps(paths: Sequence[Path]) -> Iterator[Array]:
    """Every map in order, flat, with one pass over each file."""
    for source in _sources(paths):
        yield from map(np.array, source.read(range(source.count)))


def written_map(paths: Sequence[Path]) -> Array:
    return next(written_maps(paths))


def written_images(name: str, paths: Sequence[Path]) -> list[Any]:
    """The maps as one nibabel image, or one for each hemisphere, also if they were split."""
    space = written_space(paths)
    if len(paths) == max(len(space.halves), 1):
        return [nib.load(path, mmap=False) for path in paths]
    maps = list(written_maps(paths))
    names = [f"{name}_{number}" for number in range(1, len(maps) + 1)]
    return as_images(space, np.ones(space.size, bool), MapSet(name, names, maps.__getitem__))
