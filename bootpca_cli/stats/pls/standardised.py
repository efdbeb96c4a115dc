"""Correlation PLS, in which every resample standardises the voxels again within each cell.

The correlations are those of Krishnan et al. (2011). Getting every resample's SDs in one pass,
from the counts times X and X^2, is bootpca's own. A voxel that is constant in a cell of a resample
has a correlation of zero there.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.draws import bca_ends, draws_about, rank_of
from bootpca_cli.stats.bootstrap.pointwise import Request
from bootpca_cli.stats.linalg import divide, project_out, weighted_basis
from bootpca_cli.stats.pls.models import Behavioural

_CONSTANT = 1e-11  # of a sum of squares, which is found by subtraction
_CANCELLED = 0.03  # with less of it left than this, float32 is not enough
_TILE_NUMBERS = 1 << 21


def standardised(model: Behavioural, tile: Array) -> Array:
    """Return the tile (n, w) less each cell's mean and covariates, with an SD of 1 in each cell."""
    scaled = np.empty_like(tile)
    squares = np.einsum("ij,ij->j", tile, tile)
    for images, basis in model.parts:
        residuals = project_out(basis, tile[images])
        residual_squares = np.einsum("ij,ij->j", residuals, residuals)
        residual_squares[residual_squares <= _CONSTANT**2 * squares] = 0
        scaled[images] = residuals * divide(np.sqrt(len(images) - 1), np.sqrt(residual_squares))
    return scaled


@dataclass(frozen=True)
class _Cell:
    """What is needed to correlate voxels with the behaviours in one cell of every resample."""

    images: Array
    counts: Array  # (B, its images)
    rows: Array  # (B (behaviours + q), its images): the weights, then a basis of the fit

    def in_float32(self) -> "_Cell":
        return _Cell(self.images, self.counts.astype(np.float32), self.rows.astype(np.float32))

    def correlate(self, values: Array, out: Array) -> Array:
        """Fill `out` (B, behaviours, w), and return which voxels (w,) lost digits in a resample."""
        products = (self.rows @ values).reshape(len(out), -1, values.shape[1])
        cross, fit = np.split(products, [out.shape[1]], axis=1)
        squares = self.counts @ (values * values)
        residual_squares = squares - np.einsum("bqw,bqw->bw", fit, fit)
        imprecise = np.any(residual_squares <= _CANCELLED * squares, axis=0)
        if imprecise.any():
            residual_squares[residual_squares <= _CONSTANT * (squares + 1e-9)] = np.inf
        np.divide(cross, np.sqrt(residual_squares)[:, None], out=out)
        return np.asarray(imprecise)


@dataclass(frozen=True)
class Correlations:
    """Turns a tile into every resample's M."""

    model: Behavioural
    cells: list[_Cell]
    float32_cells: list[_Cell]  # tried first, if there are any

    @classmethod
    def of(cls, model: Behavioural, counts: Array, single: bool = False) -> "Correlations":
        """Prepare for counts (B, n). With `single`, float32 is used where it is precise enough."""
        cells = []
        for (images, basis), weights in zip(model.parts, model.cell_weights(counts), strict=True):
            cell_counts = counts[:, images].astype(np.float64)
            root = np.sqrt(cell_counts)[:, :, None]
            dof = np.maximum(cell_counts.sum(axis=1) - 1, 0)
            weights = weights * np.sqrt(dof)[:, None, None]
            rows = np.concatenate([weights, root * weighted_basis(root * basis)], axis=2).mT
            cells.append(_Cell(images, cell_counts, rows.reshape(-1, len(images))))
        float32_cells = [cell.in_float32() for cell in cells] if single else []
        return cls(model, cells, float32_cells)

    @property
    def dtype(self) -> type[np.floating]:
        """The correlations are returned in this type."""
        return np.float32 if self.float32_cells else np.float64

    @property
    def _row_count(self) -> int:
        return sum(len(cell.rows) for cell in self.cells)

    @property
    def tile_width(self) -> int:
        """So many voxels should be worked on at once."""
        return int(np.clip(_TILE_NUMBERS // self._row_count, 16, 512))

    @property
    def working_bytes(self) -> int:
        """The work on one tile needs about so many bytes."""
        return 32 * self._row_count * self.tile_width

    @property
    def nbytes(self) -> int:
        """The cells' arrays take so many bytes."""
        return sum(
            cell.rows.nbytes + cell.counts.nbytes for cell in self.cells + self.float32_cells
        )

    def __call__(self, tile: Array) -> Array:
        """Return M (B, m, w) for a prepared tile (n, w)."""
        tile = standardised(self.model, tile)
        resamples = len(self.cells[0].counts)
        behaviours = self.model.behaviours.shape[1]
        width = tile.shape[1]
        correlations = np.empty((resamples, len(self.cells), behaviours, width), self.dtype)
        for index, cell in enumerate(self.float32_cells or self.cells):
            values = tile[cell.images]
            imprecise = cell.correlate(values.astype(self.dtype), correlations[:, index])
            if self.float32_cells and imprecise.any():
                precise = np.empty((resamples, behaviours, np.count_nonzero(imprecise)))
                self.cells[index].correlate(values[:, imprecise], precise)
                correlations[:, index][:, :, imprecise] = precise
        return correlations.reshape(resamples, -1, width)


def summaries(
    request: Request, estimate: Array, replicates: Array, influence: Array | None
) -> dict[str, Array]:
    """Return the maps (w,) of `pointwise.summarise`, from the replicates (B, w) themselves.

    BCa intervals are among them if there are influence terms (J, w).
    """
    mean = replicates.mean(axis=0, dtype=np.float64)
    draws = draws_about(replicates, mean)
    se = draws.se * (draws.se > 100 * np.finfo(replicates.dtype).eps * np.abs(mean))
    maps = {"": estimate, "_mean": mean, "_se": se}
    maps["_z"] = divide(mean if request.z_from_mean else estimate, se)
    for end, tail in zip(("lower", "upper"), request.tails, strict=True):
        bound = mean + NormalDist().inv_cdf(tail) * se
        maps[f"_moment_{end}"] = np.clip(bound, -request.bound, request.bound)
    if influence is not None:
        ends = bca_ends(draws, rank_of(draws, estimate - mean), influence.T, request.tails)
        maps["_bca_lower"], maps["_bca_upper"] = mean + ends
    if probabilities := request.probabilities:
        percentiles = mean + draws.quantiles(np.array([*probabilities.values()])[:, None])
        maps |= dict(zip(probabilities, percentiles, strict=True))
    return maps
