"""Bootstrap summaries of quantities small enough to hold every replicate of.

The moment and percentile intervals of Fisher et al. (2016), section 3.3.1.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.order import quantiles
from bootpca_cli.stats.linalg import divide


@dataclass(frozen=True)
class Spread:
    """Each field has the shape of the estimate; `lower` and `upper` are percentiles."""

    estimate: Array
    mean: Array
    se: Array
    lower: Array
    upper: Array
    level: float

    @classmethod
    def of(cls, estimate: Array, replicates: Array, level: float) -> "Spread":
        """From replicates (B, ...). NaN marks a replicate in which the quantity does not exist."""
        tails = [(1 - level) / 2, (1 + level) / 2]
        if not np.isnan(replicates).any():
            rows = replicates.reshape(len(replicates), -1).T.copy()
            lower, upper = quantiles(rows, tails).reshape(2, *replicates.shape[1:])
            mean, se = replicates.mean(axis=0), replicates.std(axis=0, ddof=1)
            return cls(estimate, mean, se, lower, upper, level)
        enough = np.sum(~np.isnan(replicates), axis=0) >= 2
        usable = np.where(enough, replicates, 0)
        fields = (
            np.nanmean(usable, 0),
            np.nanstd(usable, 0, ddof=1),
            *np.nanquantile(usable, tails, 0),
        )
        mean, se, lower, upper = (np.where(enough, field, np.nan) for field in fields)
        return cls(estimate, mean, se, lower, upper, level)

    @property
    def percent_bias(self) -> Array:
        return 100 * divide(self.mean - self.estimate, self.estimate)

    def z(self, from_mean: bool = False) -> Array:
        return divide(self.mean if from_mean else self.estimate, self.se)

    def moment_interval(self, bound: float = np.inf) -> tuple[Array, Array]:
        margin = NormalDist().inv_cdf((1 + self.level) / 2) * self.se
        return np.clip(self.mean - margin, -bound, bound), np.clip(
            self.mean + margin, -bound, bound
        )
