"""Bootstrap summaries of quantities that are small enough to keep every replicate in memory.

The moment and percentile intervals are those of Fisher et al. (2016), section 3.3.1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.order import quantiles
from bootpca_cli.stats.linalg import divide

_CACHED_NUMBERS = 1 << 17


@dataclass(frozen=True)
class Spread:
    """An estimate with its bootstrap mean, standard error and percentile interval.

    Each array has the shape of the estimate.
    """

    estimate: Array
    mean: Array
    se: Array
    lower: Array
    upper: Array
    level: float

    @classmethod
    def of(cls, estimate: Array, replicates: Array, level: float) -> "Spread":
        """Summarise replicates (B, ...). NaN marks one in which the quantity does not exist."""
        rows = replicates.reshape(len(replicates), -1).T
        tails = [(1 - level) / 2, (1 + level) / 2]
        step = max(1, _CACHED_NUMBERS // len(replicates))
        starts = range(0, max(len(rows), 1), step)
        summaries = np.hstack([_summaries(rows[start : start + step], tails) for start in starts])
        mean, se, lower, upper = summaries.reshape(4, *replicates.shape[1:])
        return cls(estimate, mean, se, lower, upper, level)

    @classmethod
    def joined(cls, parts: Sequence["Spread"]) -> "Spread":
        """Concatenate summaries along their first axis."""
        names = "estimate", "mean", "se", "lower", "upper"
        fields = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(**fields, level=parts[0].level)

    @property
    def percent_bias(self) -> Array:
        """The bootstrap mean less the estimate, as a percentage of the estimate."""
        return 100 * divide(self.mean - self.estimate, self.estimate)

    def z(self, from_mean: bool = False) -> Array:
        """Return the estimate, or the bootstrap mean, over the standard error."""
        return divide(self.mean if from_mean else self.estimate, self.se)

    def moment_interval(self, bound: float = np.inf) -> tuple[Array, Array]:
        """Return the normal interval about the bootstrap mean, cut at plus or minus `bound`."""
        margin = NormalDist().inv_cdf((1 + self.level) / 2) * self.se
        lower = np.clip(self.mean - margin, -bound, bound)
        upper = np.clip(self.mean + margin, -bound, bound)
        return lower, upper


def _summaries(rows: Array, tails: list[float]) -> Array:
    """Return the mean, SE and both percentiles (4, m) of rows (m, B), passing over NaN.

    They are NaN for a row with fewer than two values.
    """
    sums = rows.sum(axis=1, dtype=float)
    n_present = np.full(len(rows), rows.shape[1])
    has_missing = bool(np.isnan(sums).any())
    if has_missing:
        present = rows == rows  # False for NaN
        n_present = np.count_nonzero(present, axis=1)
        rows = np.fmax(rows, 0) + np.fmin(rows, 0)  # 0 for NaN, with no branch to mispredict
        sums = rows.sum(axis=1, dtype=float)
    counts = np.maximum(n_present, 2)
    mean = sums / counts
    offsets = np.subtract(rows, mean[:, None], order="C")
    if has_missing:
        offsets *= present
    se = np.sqrt(np.vecdot(offsets, offsets) / (counts - 1))
    ends = mean + quantiles(offsets, tails, se, counts if has_missing else None)
    return np.where(n_present > 1, np.vstack([mean, se, ends]), np.nan)
