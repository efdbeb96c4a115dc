"""Bootstrap summaries of quantities small enough to hold every replicate of.

The moment and percentile intervals of Fisher et al. (2016), section 3.3.1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.order import quantiles
from bootpca_cli.stats.linalg import divide

_CACHED_NUMBERS = 1 << 17


def _summaries(rows: Array, tails: list[float]) -> Array:
    """(4, m): the mean, SE and both ends of rows (m, B)."""
    sums, known = rows.sum(axis=1, dtype=float), np.full(len(rows), rows.shape[1])
    if gaps := bool(np.isnan(sums).any()):
        present = rows == rows
        known = np.count_nonzero(present, axis=1)
        rows = np.fmax(rows, 0) + np.fmin(rows, 0)  # 0 for NaN, with no branch to mispredict
        sums = rows.sum(axis=1, dtype=float)
    counts = np.maximum(known, 2)
    mean = sums / counts
    offsets = np.subtract(rows, mean[:, None], order="C")
    if gaps:
        offsets *= present
    se = np.sqrt(np.vecdot(offsets, offsets) / (counts - 1))
    ends = mean + quantiles(offsets, tails, se, counts if gaps else None)
    return np.where(known > 1, np.vstack([mean, se, ends]), np.nan)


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
        rows, tails = replicates.reshape(len(replicates), -1).T, [(1 - level) / 2, (1 + level) / 2]
        step = max(1, _CACHED_NUMBERS // len(replicates))
        starts = range(0, max(len(rows), 1), step)
        found = np.hstack([_summaries(rows[at : at + step], tails) for at in starts])
        mean, se, lower, upper = found.reshape(4, *replicates.shape[1:])
        return cls(estimate, mean, se, lower, upper, level)

    @classmethod
    def joined(cls, parts: Sequence["Spread"]) -> "Spread":
        names = "estimate", "mean", "se", "lower", "upper"
        fields = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(**fields, level=parts[0].level)

    @property
    def percent_bias(self) -> Array:
        return 100 * divide(self.mean - self.estimate, self.estimate)

    def z(self, from_mean: bool = False) -> Array:
        return divide(self.mean if from_mean else self.estimate, self.se)

    def moment_interval(self, bound: float = np.inf) -> tuple[Array, Array]:
        margin = NormalDist().inv_cdf((1 + self.level) / 2) * self.se
        lower, upper = self.mean - margin, self.mean + margin
        return np.clip(lower, -bound, bound), np.clip(upper, -bound, bound)
