"""The analysed voxels of a volume, turned so that the axes run right, forward and up."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from nibabel import orientations

from bootpca_cli.arrays import Array

OUTSIDE = -1


@dataclass(frozen=True)
class Grid:
    """An upright grid of voxels, each of which points to its value in a flat map."""

    flat_indices: Array  # (x, y, z): each voxel's index in a flat map, or OUTSIDE
    affine: Array  # to millimetres

    @classmethod
    def upright(cls, flat_indices: Array, affine: Array) -> Self:
        """Build a grid from a volume of flat indices in any orientation."""
        orientation = orientations.io_orientation(affine)
        return cls(
            np.asarray(orientations.apply_orientation(flat_indices, orientation)),
            affine @ orientations.inv_ornt_aff(orientation, flat_indices.shape),
        )

    @property
    def sizes(self) -> Array:
        """The length (3,) of a voxel along each axis, in mm."""
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    @property
    def decimals(self) -> int:
        """The number of decimals that a coordinate needs to tell neighbouring voxels apart."""
        return max(0, int(np.ceil(-np.log10(self.sizes.min() * 1.01))))

    @property
    def oblique(self) -> bool:
        """Whether the grid's axes are tilted against those of the coordinates."""
        return not np.allclose(self.affine[:3, :3] / self.sizes, np.eye(3), atol=0.01)

    def box(self) -> Array:
        """Return the first and last indices (2, 3) of the analysed voxels."""
        inside = self.flat_indices != OUTSIDE
        spans = [np.flatnonzero(inside.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        return np.array([span[[0, -1]] for span in spans]).T

    def flat_indices_at(self, indices: list[Array]) -> Array:
        """Sample `places` on a lattice of indices, which may lie between or beyond voxels."""
        return nearest(self.flat_indices, np.eye(4), indices, OUTSIDE)


def nearest(volume: Array, transform: Array, indices: list[Array], beyond: float) -> Array:
    """Sample a volume by nearest neighbour, at `transform` of each point of a lattice.

    `indices` are the lattice's positions along each axis. Points outside the volume get `beyond`.
    """
    lattice = np.meshgrid(*indices, indexing="ij", sparse=True)
    subscripts = []
    within = np.True_
    for row, size in zip(transform[:3], volume.shape, strict=True):
        # Leaving out zeros keeps an index one-dimensional unless the grids are oblique.
        terms = [
            weight * positions
            for weight, positions in zip(row[:3], lattice, strict=True)
            if abs(weight) > 1e-6
        ]
        index = np.floor(sum(terms) + row[3] + 0.5).astype(np.intp)
        within = within & (index >= 0) & (index < size)
        subscripts.append(index.clip(0, size - 1))
    return np.where(within, volume[tuple(subscripts)], np.array(beyond, volume.dtype))
