"""Which variables touch: voxels at a face, edge or corner, and vertices along an edge."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.anatomy.grid import OUTSIDE, Grid
from bootpca_cli.io.anatomy.meshes import Surface

BUILDING_BYTES = 700  # for each variable, while the graph is made; a third of it stays


def neighbour_graph(mask: Array, grid: Grid | None, surfaces: Sequence[Surface]) -> Any:
    """Return the sparse, symmetric adjacency matrix (p, p) of the p variables of a flat mask."""
    from scipy.sparse import csr_array

    p = np.count_nonzero(mask)
    # Each flat index has its node of the graph. OUTSIDE is -1, so it looks up the extra last one.
    nodes = np.full(len(mask) + 1, OUTSIDE, np.int32)
    nodes[np.flatnonzero(mask)] = np.arange(p)
    edges = [np.empty((2, 0), np.int32)]
    for first, second in _touching_nodes(nodes, grid, surfaces):
        both_inside = (first != OUTSIDE) & (second != OUTSIDE)
        edges.append(np.array([first[both_inside], second[both_inside]]))
    ends = np.hstack(edges)
    graph = csr_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=(p, p))
    return graph + graph.T


def _touching_nodes(
    nodes: Array, grid: Grid | None, surfaces: Sequence[Surface]
) -> Iterator[tuple[Array, Array]]:
    """Yield pairs of arrays of one shape, whose corresponding nodes touch."""
    for hemisphere, mesh in surfaces:
        corners = nodes[hemisphere.flat_indices[mesh.faces]]
        yield corners, np.roll(corners, 1, axis=1)
    if grid:
        first, last = grid.box()
        volume = nodes[grid.flat_indices[tuple(map(slice, first, last + 1))]]
        padded = np.pad(volume, 1, constant_values=OUTSIDE)
        # Of a voxel's 26 neighbours, the other 13 mirror these.
        for starts in list(product(range(3), repeat=3))[:13]:
            stops = np.add(starts, volume.shape)
            yield volume, padded[tuple(map(slice, starts, stops))]
