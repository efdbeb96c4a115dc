"""Correlation PLS, in which every resample standardises the voxels again within each cell.

The correlations are those of Krishnan et al. (2011). Getting every resample's SDs in one pass,
from the counts times X and X^2, is bootpca's own. A voxel that is constant in a cell of a resample
has a correlation of zero there.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.order import quantiles
from bootpca_cli.stats.bootstrap.pointwise import Request, bca_ends
from bootpca_cli.stats.linalg import divide, project_out, weighted_basis
from bootpca_cli.stats.pls.models import Behavioural

_CONSTANT = 1e-11  # of a sum of squares, which is found by subtraction
_CANCELLED = 0.03  # with less of it left than this, float32 is not enough
_TILE_NUMBERS = 1 << 21


def standardised(model: Behavioural, tile: Array) -> Array:
    """The tile (n, w) less each cell's mean and covariates, with an SD of 1 in each cell."""
    found, squares = np.empty_like(tile), np.einsum("ij,ij->j", tile, tile)
    for images, basis in model.parts:
        residuals = project_out(basis, tile[images])
        left = np.einsum("ij,ij->j", residuals, residuals)
        left[left <= _CONSTANT**2 * squares] = 0
        found[images] = residuals * divide(np.sqrt(len(images) - 1), np.sqrt(left))
    return found


@dataclass(frozen=True)
class _Cell:
    images: Array
    counts: Array  # (B, its images)
    rows: Array  # (B (behaviours + q), its images): the weights, then a basis of the fit

    def correlate(self, values: Array, found: Array) -> Array:
        """Fill found (B, behaviours, w). Returns which voxels (w,) lost digits in some resample."""
        products = (self.rows @ values).reshape(len(found), -1, values.shape[1])
        cross, fit = np.split(products, [found.shape[1]], axis=1)
        squares = self.counts @ (values * values)
        left = squares - np.einsum("bqw,bqw->bw", fit, fit)
        doubtful = np.any(left <= _CANCELLED * squares, axis=0)
        if doubtful.any():
            left[left <= _CONSTANT * (squares + 1e-9)] = np.inf
        np.divide(cross, np.sqrt(left)[:, None], out=found)
        return np.asarray(doubtful)


@dataclass(frozen=True)
class Correlations:
    """Turns a tile into every resample's M."""

    model: Behavioural
    cells: list[_Cell]
    quick: list[_Cell]  # the same in float32, where that is precise enough

    @classmethod
    def of(cls, model: Behavioural, counts: Array, single: bool = False) -> "Correlations":
        cells = []
        for (images, basis), weights in zip(model.parts, model.cell_weights(counts), strict=True):
            own = counts[:, images].astype(np.float64)
            root = np.sqrt(own)[:, :, None]
            weights = weights * np.sqrt(np.maximum(own.sum(axis=1) - 1, 0))[:, None, None]
            rows = np.concatenate([weights, root * weighted_basis(root * basis)], axis=2).mT
            cells.append(_Cell(images, own, rows.reshape(-1, len(images))))
        quick = [
            _Cell(own.images, own.counts.astype("f4"), own.rows.astype("f4"))
            for own in cells
            if single
        ]
        return cls(model, cells, quick)

    @property
    def dtype(self) -> type[np.floating]:
        return np.float32 if self.quick else np.float64

    @property
    def _rows(self) -> int:
        return sum(len(cell.rows) for cell in self.cells)

    @property
    def tile_width(self) -> int:
        return int(np.clip(_TILE_NUMBERS // self._rows, 16, 512))

    @property
    def working_bytes(self) -> int:
        return 32 * self._rows * self.tile_width

    @property
    def nbytes(self) -> int:
        return sum(cell.rows.nbytes + cell.counts.nbytes for cell in self.cells + self.quick)

    def __call__(self, tile: Array) -> Array:
        """M (B, m, w) for a prepared tile (n, w)."""
        tile, behaviours = standardised(self.model, tile), self.model.behaviours.shape[1]
        count, width = len(self.cells[0].counts), tile.shape[1]
        found = np.empty((count, len(self.cells), behaviours, width), self.dtype)
        for index, cell in enumerate(self.quick or self.cells):
            values = tile[cell.images]
            doubtful = cell.correlate(values.astype(self.dtype), found[:, index])
            if self.quick and doubtful.any():
                again = np.empty((count, behaviours, np.count_nonzero(doubtful)))
                self.cells[index].correlate(values[:, doubtful], again)
                found[:, index][:, :, doubtful] = again
        return found.reshape(count, -1, width)


def summaries(
    request: Request, estimate: Array, replicates: Array, influence: Array | None
) -> dict[str, Array]:
    """The maps (w,) of `pointwise.summarise`, from replicates (B, w) and influence terms (J, w)."""
    mean = replicates.mean(axis=0, dtype=np.float64)
    draws = np.subtract(replicates.T, mean[:, None].astype(replicates.dtype), order="C")
    se = np.sqrt(np.vecdot(draws, draws) / (len(replicates) - 1))
    se[se <= 100 * np.finfo(se.dtype).eps * np.abs(mean)] = 0
    maps = {"": estimate, "_mean": mean, "_se": se}
    maps["_z"] = divide(mean if request.z_from_mean else estimate, se)
    for end, tail in zip(("lower", "upper"), request.tails, strict=True):
        bound = mean + NormalDist().inv_cdf(tail) * se
        maps[f"_moment_{end}"] = np.clip(bound, -request.bound, request.bound)
    if influence is not None:
        ends = bca_ends(draws, estimate - mean, influence.T, request.tails)
        maps["_bca_lower"], maps["_bca_upper"] = mean + ends
    if wanted := request.probabilities:
        maps |= dict(zip(wanted, mean + quantiles(draws, list(wanted.values()), se), strict=True))
    return maps
