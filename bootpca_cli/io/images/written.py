"""Reads back a set of maps that a command wrote."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import raise_all
from bootpca_cli.io import names
from bootpca_cli.io.images.headers import open_source
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.spaces import Space


def _opened(paths: Sequence[Path], index: int) -> tuple[Source, int]:
    found, problems = names.resolve([paths[index if len(paths) > 1 else 0]])
    raise_all(problems)
    return open_source(found[0]), 0 if len(paths) > 1 else index


def written_space(paths: Sequence[Path]) -> Space:
    """`paths` are the files that a record lists for one name."""
    return _opened(paths, 0)[0].space


def written_map(paths: Sequence[Path], index: int = 0) -> Array:
    """Flat values, in the order of `written_space`."""
    source, volume = _opened(paths, index)
    return np.array(next(source.read([volume])))
