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
    """sqrt(counts) times the residuals of values (n, m) in resamples (b, n): (b, n, m)."""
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
        """Each cell's images, and an orthonormal basis of its mean and covariates."""
        # A column that is zero in a cell but for rounding must not be scaled up to a covariate.
        design = np.where(np.abs(self.design) > 1e-12, self.design, 0)
        columns = np.hstack([np.ones((len(design), 1)), design])
        return [(images, column_basis(columns[images])) for images in members(self.cells)]

    @property
    def width(self) -> int:
        return len(self.parts) * int(self.behaviours.shape[1])

    @property
    def blocks(self) -> Array:
        """(n, m): whether an image is in a column's cell."""
        return np.repeat(indicators(self.cells), self.behaviours.shape[1], axis=1)

    @cached_property
    def nuisance(self) -> Array:
        columns = []
        for images, basis in self.parts:
            columns.append(np.zeros((len(self.cells), basis.shape[1])))
            columns[-1][images] = basis
        return np.hstack(columns)

    @property
    def predictors(self) -> Array:
        """(n, m): the sample's standardised behaviours, each in its cell's columns."""
        return np.asarray(self.weights(np.ones((1, len(self.cells))))[0] * (self.blocks.sum(0) - 1))

    def cell_weights(self, counts: Array) -> list[Array]:
        """For each cell, the weights (b, its images, behaviours)."""
        centred = self.behaviours - self.behaviours.mean(axis=0)
        scaled, found = divide(centred, np.linalg.norm(centred, axis=0)), []
        for images, basis in self.parts:
            own = counts[:, images].astype(np.float64)
            residuals = _weighted_residuals(basis, own, scaled[images])
            norms = np.linalg.norm(residuals, axis=1, keepdims=True)
            norms[norms < _CONSTANT] = 0
            freedom = np.maximum(own.sum(axis=1) - 1, 0)[:, None, None]
            found.append(divide(np.sqrt(own)[:, :, None] * residuals, norms * np.sqrt(freedom)))
        return found

    def weights(self, counts: Array) -> Array:
        """W (b, n, m) for counts (b, n)."""
        stacked = np.zeros((*counts.shape, len(self.parts), self.behaviours.shape[1]))
        for cell, own in enumerate(self.cell_weights(counts)):
            stacked[:, self.parts[cell][0], cell] = own
        return stacked.reshape(*counts.shape, -1)

    def correlations(self, brain: Array, counts: Array) -> Array:
        """(b, m, K): of brain scores (n, K) with each behaviour in each cell; NaN if constant."""
        found = []
        for (images, basis), weights in zip(self.parts, self.cell_weights(counts), strict=True):
            own = counts[:, images].astype(np.float64)
            norms = np.linalg.norm(_weighted_residuals(basis, own, brain[images]), axis=1)
            sds = norms / np.sqrt(np.maximum(own.sum(axis=1) - 1, 1))[:, None]
            values = np.clip(divide(weights.mT @ brain[images], sds[:, None]), -1, 1)
            found.append(np.where(np.abs(weights).sum(axis=1)[:, :, None] > 0, values, np.nan))
        return np.concatenate(found, axis=1)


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
        return len(self.centring)

    @property
    def blocks(self) -> Array:
        return indicators(self.cells)

    @cached_property
    def _tested(self) -> Array:
        """An orthonormal basis (cells, rank) of the differences between cells that M holds."""
        _, values, right = np.linalg.svd(self.centring)
        return np.asarray(right[values > _CONSTANT].T)

    @cached_property
    def nuisance(self) -> Array:
        """The covariates, and the cell effects that the centring takes away."""
        others = project_out(self._tested, np.eye(self.width))
        others[np.abs(others) < _CONSTANT] = 0
        return column_basis(np.hstack([self.design, self.blocks @ others]))

    @property
    def predictors(self) -> Array:
        """(n, m): each image's cell, less the nuisance."""
        return project_out(self.nuisance, self.blocks)

    def weights(self, counts: Array) -> Array:
        """W (b, n, m) for counts (b, n): the least-squares weights of the centred means."""
        residuals = _weighted_residuals(self.nuisance, counts, self.blocks @ self._tested)
        gram = residuals.mT @ residuals
        usable = np.linalg.eigvalsh(gram)[:, 0] > _CONSTANT
        gram[~usable] = np.eye(gram.shape[1])
        root = np.sqrt(counts, dtype=np.float64) * usable[:, None]
        effects = np.linalg.solve(gram, (self.centring @ self._tested).T[None])
        return np.asarray(root[:, :, None] * residuals @ effects)


Model = Behavioural | Task


def centring_matrix(how: str, groups: Array, conditions: Array, sizes: Array) -> Array:
    """Takes from each cell's mean the `how` mean, given the cells' labels and sizes (cells,)."""
    same = np.eye(len(sizes))
    if how == "grand":
        return np.asarray(same - sizes / sizes.sum())
    labels = {"group": [groups], "condition": [conditions], "both": [groups, conditions]}[how]
    return project_out(column_basis(np.hstack([indicators(own) for own in labels])), same)


def sample_weights(model: Model) -> Array:
    return np.asarray(model.weights(np.ones((1, len(model.cells))))[0])
