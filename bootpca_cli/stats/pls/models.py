"""The weights W that make M = W'X in a resample, for behavioural and for task PLS.

The two kinds are those of Krishnan et al. (2011). The handling of covariates is bootpca's own.
A cell is one condition of one group.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import indicators, members
from bootpca_cli.stats.linalg import column_basis, divide, project_out, weighted_basis

_CONSTANT = 1e-9  # of a behaviour's SD


def _weighted_residuals(design: Array, counts: Array, values: Array) -> Array:
    """Return sqrt(counts) times the residuals (b, n, m) of values (n, m) in resamples (b, n)."""
    root = np.sqrt(counts, dtype=np.float64)[:, :, None]
    return project_out(weighted_basis(root * design), root * values)


@dataclass(frozen=True)
class Behavioural:
    """M stacks, cell by cell, the covariances of the voxels with the standardised behaviours.

    The covariates are fitted within each cell. A behaviour that is constant in a cell of a
    resample has weights of zero there.
    """

    behaviours: Array  # (n, behaviours)
    cells: Array  # (n,) labels from 0
    design: Array  # (n, q): the covariates

    @cached_property
    def parts(self) -> list[tuple[Array, Array]]:
        """Each cell is listed as its images and an orthonormal basis of its mean and covariates."""
        # A column that is zero in a cell but for rounding must not be scaled up to a covariate.
        design = np.where(np.abs(self.design) > 1e-12, self.design, 0)
        columns = np.hstack([np.ones((len(design), 1)), design])
        return [(images, column_basis(columns[images])) for images in members(self.cells)]

    @property
    def width(self) -> int:
        """W has m columns, one for each behaviour in each cell."""
        return len(self.parts) * int(self.behaviours.shape[1])

    @property
    def blocks(self) -> Array:
        """These indicators (n, m) say whether an image is in a column's cell."""
        return np.repeat(indicators(self.cells), self.behaviours.shape[1], axis=1)

    @cached_property
    def nuisance(self) -> Array:
        """This orthonormal basis, of n rows, spans every cell's mean and covariates."""
        cell_columns = []
        for images, basis in self.parts:
            columns = np.zeros((len(self.cells), basis.shape[1]))
            columns[images] = basis
            cell_columns.append(columns)
        return np.hstack(cell_columns)

    @property
    def predictors(self) -> Array:
        """The predictors (n, m) are the standardised behaviours, each in its cell's columns."""
        return np.asarray(sample_weights(self) * (self.blocks.sum(axis=0) - 1))

    def cell_weights(self, counts: Array) -> list[Array]:
        """Return each cell's weights (b, its images, behaviours), for counts (b, n)."""
        centred = self.behaviours - self.behaviours.mean(axis=0)
        scaled = divide(centred, np.linalg.norm(centred, axis=0))
        weights = []
        for images, basis in self.parts:
            cell_counts = counts[:, images].astype(np.float64)
            residuals = _weighted_residuals(basis, cell_counts, scaled[images])
            norms = np.linalg.norm(residuals, axis=1, keepdims=True)
            norms[norms < _CONSTANT] = 0
            dof = np.maximum(cell_counts.sum(axis=1) - 1, 0)[:, None, None]
            residuals = np.sqrt(cell_counts)[:, :, None] * residuals
            weights.append(divide(residuals, norms * np.sqrt(dof)))
        return weights

    def weights(self, counts: Array) -> Array:
        """Return W (b, n, m) for counts (b, n)."""
        stacked = np.zeros((*counts.shape, len(self.parts), self.behaviours.shape[1]))
        for cell, weights in enumerate(self.cell_weights(counts)):
            images, _ = self.parts[cell]
            stacked[:, images, cell] = weights
        return stacked.reshape(*counts.shape, -1)

    def correlations(self, brain: Array, counts: Array) -> Array:
        """Correlate brain scores (n, K) with each behaviour in each cell, giving (b, m, K).

        A behaviour that is constant in a cell of a resample has NaN there.
        """
        by_cell = []
        for (images, basis), weights in zip(self.parts, self.cell_weights(counts), strict=True):
            cell_counts = counts[:, images].astype(np.float64)
            norms = np.linalg.norm(_weighted_residuals(basis, cell_counts, brain[images]), axis=1)
            sds = norms / np.sqrt(np.maximum(cell_counts.sum(axis=1) - 1, 1))[:, None]
            correlations = np.clip(divide(weights.mT @ brain[images], sds[:, None]), -1, 1)
            varies = np.abs(weights).sum(axis=1)[:, :, None] > 0
            by_cell.append(np.where(varies, correlations, np.nan))
        return np.concatenate(by_cell, axis=1)


@dataclass(frozen=True)
class Task:
    """M holds the cells' means, adjusted for the covariates, and then centred.

    A resample that cannot tell the cells apart, as when it misses one, has weights of zero.
    """

    centring: Array  # (cells, cells): takes the means to M, and has rows that sum to zero
    cells: Array  # (n,) labels from 0
    design: Array  # (n, q): the covariates

    @property
    def width(self) -> int:
        """W has m columns, one for each cell."""
        return len(self.centring)

    @property
    def blocks(self) -> Array:
        """These indicators (n, m) say whether an image is in a column's cell."""
        return indicators(self.cells)

    @cached_property
    def _tested(self) -> Array:
        """This orthonormal basis (cells, rank) spans the differences between cells that M holds."""
        _, values, right = np.linalg.svd(self.centring)
        return np.asarray(right[values > _CONSTANT].T)

    @cached_property
    def nuisance(self) -> Array:
        """This orthonormal basis spans the covariates, and the effects that centring takes away."""
        untested = project_out(self._tested, np.eye(self.width))
        untested[np.abs(untested) < _CONSTANT] = 0
        return column_basis(np.hstack([self.design, self.blocks @ untested]))

    @property
    def predictors(self) -> Array:
        """The predictors (n, m) are the indicators of the cells, less their fit on the nuisance."""
        return project_out(self.nuisance, self.blocks)

    def weights(self, counts: Array) -> Array:
        """Return W (b, n, m), the centred means' least-squares weights, for counts (b, n)."""
        residuals = _weighted_residuals(self.nuisance, counts, self.blocks @ self._tested)
        gram = residuals.mT @ residuals
        usable = np.linalg.eigvalsh(gram)[:, 0] > _CONSTANT
        gram[~usable] = np.eye(gram.shape[1])
        root = np.sqrt(counts, dtype=np.float64) * usable[:, None]
        effects = np.linalg.solve(gram, (self.centring @ self._tested).T[None])
        return np.asarray(root[:, :, None] * residuals @ effects)


Model = Behavioural | Task


def centring_matrix(how: str, groups: Array, conditions: Array, sizes: Array) -> Array:
    """Return the matrix (cells, cells) that takes the `how` mean from each cell's mean.

    `how` is grand, group, condition or both. The cells' labels and sizes are each (cells,).
    """
    identity = np.eye(len(sizes))
    if how == "grand":
        return np.asarray(identity - sizes / sizes.sum())
    factors = {"group": [groups], "condition": [conditions], "both": [groups, conditions]}[how]
    removed = column_basis(np.hstack([indicators(labels) for labels in factors]))
    return project_out(removed, identity)


def sample_weights(model: Model) -> Array:
    """Return W (n, m) for the sample itself, in which each image counts once."""
    return np.asarray(model.weights(np.ones((1, len(model.cells))))[0])
