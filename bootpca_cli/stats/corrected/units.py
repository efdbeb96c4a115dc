"""Sums over the units that are independent: images, clusters, or stretches of a time series.

If an error is a sum of terms, one for each image, its sandwich variance is the sum of the squared
unit sums. The windows over a time series, and the leverages of units, are bootpca's own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import Scheme, members
from bootpca_cli.stats.linalg import divide

MOST_LEVERAGE = 0.9
_NUMBERS_AT_ONCE = 1 << 22  # so many are squared at a time, which bounds the memory


@dataclass(frozen=True)
class Units:
    """How the n images make up the independent units."""

    weights: Any = None  # sparse (units, n), whose squares sum to 1 down a column; None for images

    @classmethod
    def of(cls, scheme: Scheme) -> "Units":
        """Return the units of a resampling scheme: its images, its clusters, or windows."""
        if not scheme.dependent:
            return cls()
        from scipy.sparse import csr_array

        n = len(scheme.clusters)
        if not scheme.block_length:
            return cls(csr_array((np.ones(n), (scheme.clusters, np.arange(n)))))

        # Sine windows two blocks long, a block apart. They cut fewer correlations than blocks do.
        position = np.empty(n)  # in blocks
        run_start = 0
        for run in members(scheme.strata):
            position[run] = run_start + (np.arange(len(run)) + 0.5) / scheme.block_length
            run_start = int(position[run[-1]]) + 2  # so that no window lies in two runs
        window = position.astype(int)
        angle = np.pi / 2 * (position % 1)
        rows = np.append(window, window + 1)
        columns = np.tile(np.arange(n), 2)
        return cls(csr_array((np.append(np.cos(angle), np.sin(angle)), (rows, columns))))

    @property
    def dependent(self) -> bool:
        """The images are dependent if the units are clusters or windows."""
        return self.weights is not None

    def sums(self, terms: Array) -> Array:
        """Sum the images' terms (n, ...) within each unit, giving (units, ...)."""
        return np.asarray(self.weights @ terms) if self.dependent else terms

    def shares(self, squares: Array) -> Array:
        """Share the images' squares (n, ...) out among the units, giving (units, ...)."""
        return np.asarray(self.weights.power(2) @ squares) if self.dependent else squares

    def of_images(self, values: Array) -> Array:
        """Return each image's mean (n,) of its units' values (units,)."""
        return np.asarray(self.weights.power(2).T @ values) if self.dependent else values

    def squared_sums(self, scores: Array, columns: Array, weights: Array) -> Array:
        """Return the sandwich variance (K, m) of each score (n, K) times each column (n, m).

        It is the total of the squared unit sums, each multiplied by its weight (K, units).
        """
        if self.dependent:
            sums = (self._scaled(score) @ columns for score in scores.T)
            return np.array([row @ each**2 for row, each in zip(weights, sums, strict=True)])
        parts = np.array_split(columns, 1 + columns.size // _NUMBERS_AT_ONCE, axis=1)
        return np.hstack([(weights * scores.T**2) @ part**2 for part in parts])

    def summing(self, score: Array, unit_weights: Array) -> Any:
        """Return the sparse matrix (units, n) that sums score (n,) times a column in each unit.

        Each unit's sum is multiplied by its weight (units,).
        """
        return self._scaled(score).multiply(unit_weights[:, None]).tocsr()

    def _scaled(self, score: Array) -> Any:
        """Return the sparse weights (units, n), each multiplied by its image's score (n,)."""
        return self.weights.multiply(score).tocsr()

    def inflation(self, score: Array, *fitted: Array) -> Array:
        """Return 1 / (1 - leverage) for each unit (units,), whose terms are score_i r_i.

        The residuals r are orthogonal to each of the `fitted` bases (n, q). The leverage is the
        share of a unit's variance that the fit has taken out of them.
        """
        if self.dependent:
            scaled = self._scaled(score)
            fitted_squares = sum(np.sum((scaled @ basis) ** 2, axis=1) for basis in fitted)
        else:
            fitted_squares = score**2 * sum(np.vecdot(basis, basis) for basis in fitted)
        leverage = divide(np.asarray(fitted_squares), self.shares(score**2))
        return np.asarray(1 / (1 - np.minimum(leverage, MOST_LEVERAGE)))


def effective_count(weights: Array) -> Array:
    """Return Satterthwaite's count of equal terms that vary as a sum with weights (..., m) does."""
    return np.maximum(divide(weights.sum(axis=-1) ** 2, np.sum(weights**2, axis=-1)), 1)
