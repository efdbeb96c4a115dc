"""Reads back a set of maps that a command wrote."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import raise_all
from bootpca_cli.io import names
from bootpca_cli.io.images.headers import open_source
from bootpca_cli.io.images.hemispheres import joined
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.sides import LEFT, RIGHT, side_of
from bootpca_cli.io.spaces import Space


def _opened(paths: Sequence[Path], index: int) -> tuple[Source, int]:
    width = 2 if side_of(paths[-1].name) == RIGHT and side_of(paths[0].name) == LEFT else 1
    split = len(paths) > width
    found, problems = names.resolve(paths[width * index * split :][:width])
    raise_all(problems)
    sources = [open_source(name) for name in found]
    return joined(*sources) if width == 2 else sources[0], 0 if split else index


def written_space(paths: Sequence[Path]) -> Space:
    """`paths` are the files that a record lists for one name."""
    return _opened(paths, 0)[0].space


def written_map(paths: Sequence[Path], index: int = 0) -> Array:
    """Flat values, in the order of `written_space`."""
    source, volume = _opened(paths, index)
    return np.array(next(source.read([volume])))
