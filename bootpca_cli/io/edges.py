"""Edges are the upper triangle of a matrix of regions, row by row. These go between the two."""

import math

import numpy as np

from bootpca_cli.arrays import Array


def region_count(edges: int) -> int:
    """Return the number of regions that have so many edges."""
    return (1 + math.isqrt(1 + 8 * edges)) // 2


def as_square(edges: Array, diagonal: float = np.nan) -> Array:
    """Return the symmetric matrix (R, R) of these edges."""
    count = region_count(len(edges))
    square = np.full((count, count), diagonal, np.result_type(edges.dtype, type(diagonal)))
    above = ~np.tri(count, dtype=bool)
    square[above] = edges
    square.T[above] = edges
    return square


def as_edges(square: Array) -> Array:
    """Return the edges of a matrix (R, R)."""
    return np.asarray(square[~np.tri(len(square), dtype=bool)])


def has_any_edge(is_chosen: Array) -> Array:
    """Say whether each region (R,) has any of the edges that are chosen."""
    return np.asarray(as_square(is_chosen, False).any(axis=0))
