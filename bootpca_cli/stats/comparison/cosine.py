"""The cosine between two groups' true components: a test, and an interval. bootpca's own.

The m corrected maps differ by the true difference delta plus the sum of the units' terms W_u. So
their squared distance, less the sum of |W_u|^2, estimates D = |delta|^2 = 2 m (1 - cosine). Its
error is 2 delta'sum(W_u), plus the sum of M_uv = W_u'W_v over different units. That is taken to
follow a gamma distribution, with the cumulants that flipping the terms' signs would give it.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.corrected.loadings import t_quantile
from bootpca_cli.stats.corrected.units import effective_count

_LEAST_SKEW = 0.02  # nearly normal
_MOST_SKEW = 8**0.5  # chi-squared on 1 degree of freedom
_ROUNDING = 1e-12
_PRECISION = 1e-9  # of an interval's ends


@dataclass(frozen=True)
class Distance:
    """The estimated squared distance D between two groups' m maps, and its distribution."""

    m: int
    estimate: float  # of D
    squares: float  # tr(M^2)
    cubes: float  # tr(M^3)
    largest: float  # M's first eigenvalue: the error's variance in its worst direction
    along: float  # its variance in the direction of the difference that was seen
    dof: float  # how many equal terms those variances rest on

    @classmethod
    def of(cls, difference: Array, terms: Array) -> "Distance":
        """Estimate D from a difference (m, R) and its terms (units, m R), on orthonormal axes."""
        estimate = float(np.sum(difference**2) - np.sum(terms**2))
        along = np.sum((terms @ difference.ravel()) ** 2) / max(estimate, _ROUNDING)
        if terms.shape[1] > len(terms):
            terms = np.transpose(np.linalg.qr(terms.T, mode="r"))
        # M is W W' less its diagonal. It is never formed, since a table may have very many rows.
        diagonal = np.vecdot(terms, terms)
        inner = terms.T @ terms
        squares = np.sum(inner**2) - diagonal @ diagonal
        diagonal_cubes = diagonal @ (3 * np.vecdot(terms @ inner, terms) - 2 * diagonal**2)
        cubes = np.vdot(inner @ inner, inner) - diagonal_cubes
        largest = _largest_eigenvalue(terms, diagonal) if diagonal.sum() > _ROUNDING else 0
        return cls(
            m=len(difference),
            estimate=estimate,
            squares=squares,
            cubes=cubes,
            largest=largest,
            along=min(along, largest),
            dof=float(effective_count(diagonal)),
        )

    def tail(self, true: float, observed: float) -> float:
        """Return the chance of an estimate of at least `observed`, if D were `true`."""
        from scipy.special import gammaincc

        # What lies beyond the difference that was seen could have any direction.
        seen = min(true, max(self.estimate, 0))
        parts = np.array([seen, true - seen])
        variances = np.array([self.along, self.largest])
        variance = max(2 * self.squares + 4 * parts @ variances, _ROUNDING**2)
        skew = (8 * self.cubes + 24 * parts @ variances**2) / variance**1.5
        shape = 4 / np.clip(skew, _LEAST_SKEW, _MOST_SKEW) ** 2
        on_gamma_scale = shape + (observed - true) * np.sqrt(shape / variance)
        return float(gammaincc(shape, max(on_gamma_scale, 0)))

    @property
    def p(self) -> float:
        """This is the p value of the hypothesis that D is 0."""
        return self.tail(0, self.estimate)

    @property
    def cosine(self) -> float:
        """The estimate of D implies this cosine, which is kept between 0 and 1."""
        return float(np.clip(1 - self.estimate / (2 * self.m), 0, 1))

    def least_cosine(self, level: float) -> float:
        """Return the lower end of the cosine's interval.

        It reaches as far as a t interval would, since the variances are estimates.
        """
        chance = NormalDist().cdf(float(t_quantile(np.asarray(self.dof), level)))
        # An estimate below 0 is noise, and must not earn a closer bound than one of 0.
        return min(self._limit(chance, max(self.estimate, 0)), self.cosine)

    def greatest_cosine(self, level: float) -> float:
        """Return the upper end of the cosine's interval."""
        return max(self._limit((1 - level) / 2, self.estimate), self.cosine)

    def _limit(self, chance: float, observed: float) -> float:
        """Bisect for the cosine at which an estimate of at least `observed` has that chance."""
        if self.tail(0, observed) >= chance:
            return 1.0
        low, high = 0.0, 1.0
        while high - low > _PRECISION:
            middle = (low + high) / 2
            if self.tail(2 * self.m * (1 - middle), observed) >= chance:
                low = middle
            else:
                high = middle
        return low


def _largest_eigenvalue(terms: Array, diagonal: Array) -> float:
    """Return the largest eigenvalue of terms terms' less its diagonal, without forming it."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    def times(vector: Array) -> Array:
        return np.asarray(terms @ (vector @ terms) - diagonal * vector)

    count = len(diagonal)
    operator = LinearOperator((count, count), times, dtype=float)
    start = np.random.default_rng(0).standard_normal(count)
    return float(eigsh(operator, 1, which="LA", v0=start, tol=1e-9)[0][0])
