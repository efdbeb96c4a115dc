"""Which variables touch: voxels at a face, edge or corner, and vertices along an edge."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.anatomy.grid import OUTSIDE, Grid
from bootpca_cli.io.anatomy.meshes import Surface
from bootpca_cli.lattice import Lattice

BUILDING_BYTES = 700  # for each variable, while the graph is made; a third of it stays


def voxel_lattice(mask: Array, grid: Grid) -> Lattice:
    """Return the lattice of a flat mask's variables, which are all voxels."""
    return Lattice.of(_in_box(_numbered(mask), grid))


def neighbour_graph(mask: Array, grid: Grid | None, surfaces: Sequence[Surface]) -> Any:
    """Return the sparse, symmetric adjacency matrix (p, p) of the p variables of a flat mask."""
    from scipy.sparse import csr_array

    if grid and not surfaces:
        return voxel_lattice(mask, grid).graph
    numbers = _numbered(mask)
    edges = [np.empty((2, 0), np.int32)]
    for hemisphere, mesh in surfaces:
        corners = numbers[hemisphere.flat_indices[mesh.faces]]
        ends = np.array([corners.ravel(), np.roll(corners, 1, axis=1).ravel()])
        edges.append(ends[:, (ends != OUTSIDE).all(axis=0)])
    if grid:
        volume = _in_box(numbers, grid)
        voxels = np.sort(volume[volume != OUTSIDE])
        edges.append(voxels[np.array(Lattice.of(volume).graph.nonzero())])
    ends = np.hstack(edges)
    p = np.count_nonzero(mask)
    graph = csr_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=(p, p))
    return graph + graph.T


def _numbered(mask: Array) -> Array:
    """Number a flat mask's variables. OUTSIDE is -1, so it looks up an extra last entry."""
    numbers = np.full(len(mask) + 1, OUTSIDE, np.int32)
    numbers[np.flatnonzero(mask)] = np.arange(np.count_nonzero(mask))
    return numbers


def _in_box(numbers: Array, grid: Grid) -> Array:
    """Lay the numbers out in the box of the grid's voxels, with x fastest as in a flat map."""
    first, last = grid.box()
    return np.asarray(numbers[grid.flat_indices[tuple(map(slice, first, last + 1))].T])
