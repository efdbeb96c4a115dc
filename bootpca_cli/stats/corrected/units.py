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


@dataclass(frozen=True)
class Units:
    weights: Any = None  # sparse (units, n), whose squares sum to 1 down a column; None for images

    @classmethod
    def of(cls, scheme: Scheme) -> "Units":
        if not scheme.dependent:
            return cls()
        from scipy.sparse import csr_array

        n = len(scheme.clusters)
        if not scheme.block_length:
            return cls(csr_array((np.ones(n), (scheme.clusters, np.arange(n)))))
        # Sine windows two blocks long, a block apart. They cut fewer correlations than blocks do.
        place, first = np.empty(n), 0
        for run in members(scheme.strata):
            place[run] = first + (np.arange(len(run)) + 0.5) / scheme.block_length
            first = int(place[run[-1]]) + 2
        window, angle = place.astype(int), np.pi / 2 * (place % 1)
        entries = np.append(window, window + 1), np.tile(np.arange(n), 2)
        return cls(csr_array((np.append(np.cos(angle), np.sin(angle)), entries)))

    @property
    def dependent(self) -> bool:
        return self.weights is not None

    def sums(self, terms: Array) -> Array:
        """(units, ...) from (n, ...)."""
        return np.asarray(self.weights @ terms) if self.dependent else terms

    def shares(self, squares: Array) -> Array:
        """(units, ...): squares (n, ...) shared out among the units."""
        return np.asarray(self.weights.power(2) @ squares) if self.dependent else squares

    def of_images(self, values: Array) -> Array:
        """(n,): each image's mean of its units' values (units,)."""
        return np.asarray(self.weights.power(2).T @ values) if self.dependent else values

    def squared_sums(self, scores: Array, columns: Array, weights: Array) -> Array:
        """(K, m): squared unit sums of scores (n, K) times columns (n, m), weighted (K, units)."""
        if self.dependent:
            sums = (self._scaled(score) @ columns for score in scores.T)
            return np.array([row @ each**2 for row, each in zip(weights, sums, strict=True)])
        parts = np.array_split(columns, 1 + columns.size // (1 << 22), axis=1)
        return np.hstack([(weights * scores.T**2) @ part**2 for part in parts])

    def _scaled(self, score: Array) -> Any:
        return self.weights.multiply(score).tocsr()

    def inflation(self, score: Array, *fitted: Array) -> Array:
        """(units,): 1 / (1 - leverage), for terms score_i r_i with r orthogonal to each (n, q).

        The fit has taken that share of a unit's variance out of its residuals.
        """
        if self.dependent:
            scaled = self._scaled(score)
            along = sum(np.sum((scaled @ own) ** 2, axis=1) for own in fitted)
        else:
            along = score**2 * sum(np.vecdot(own, own) for own in fitted)
        leverage = divide(np.asarray(along), self.shares(score**2))
        return np.asarray(1 / (1 - np.minimum(leverage, MOST_LEVERAGE)))


def effective_count(weights: Array) -> Array:
    """How many equal terms would vary as a sum with these weights (..., m) does (Satterthwaite)."""
    return np.maximum(divide(weights.sum(axis=-1) ** 2, np.sum(weights**2, axis=-1)), 1)
