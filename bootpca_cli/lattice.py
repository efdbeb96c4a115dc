"""Voxels as the cells of a box, which says which of them touch without a list of the pairs."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array


@dataclass(frozen=True)
class Lattice:
    """Voxels in a box with an empty border. Each touches the 26 cells around it."""

    cells: Array  # (p,) of int32: each voxel's flat index in the box
    box: tuple[int, int, int]

    @classmethod
    def of(cls, numbers: Array) -> "Lattice":
        """Take a volume that numbers the voxels in their order, and is negative elsewhere."""
        # The compiled TFCE keeps 4 cells in a byte, and needs each row to start with a byte.
        after_rows = 1 + -(numbers.shape[2] + 2) % 4
        padded = np.pad(numbers, ((1, 1), (1, 1), (1, after_rows)), constant_values=-1)
        inside = np.flatnonzero(padded >= 0)
        cells = inside[np.argsort(padded.take(inside), kind="stable")]
        return cls(cells.astype(np.int32), padded.shape)

    @property
    def size(self) -> int:
        """The number of cells in the box."""
        return int(np.prod(self.box))

    @property
    def steps(self) -> tuple[int, int, int]:
        """How far apart two neighbouring cells are along each axis."""
        return self.box[1] * self.box[2], self.box[2], 1

    @cached_property
    def graph(self) -> Any:
        """The sparse adjacency matrix (p, p)."""
        from scipy.sparse import csr_array

        p = len(self.cells)
        voxel_in = np.full(self.size, -1, np.int32)
        voxel_in[self.cells] = np.arange(p)
        offsets = [np.dot(move, self.steps) for move in product((-1, 0, 1), repeat=3) if any(move)]
        around = np.empty((p, len(offsets)), np.int32)
        for column, offset in enumerate(offsets):
            around[:, column] = voxel_in[self.cells + offset]
        touches = around >= 0
        starts = np.append(0, np.cumsum(touches.sum(axis=1))).astype(np.int32)
        return csr_array((np.ones(starts[-1], bool), around[touches], starts), shape=(p, p))
