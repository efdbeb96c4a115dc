"""What noise has done to the leading components, estimated from the sample's decomposition alone.

With g_j = 1 / (l_k - l_j) over the other eigenvalues, the population eigenvalue behind l_k is
1 / mean(g), and the squared cosine between the sample's component and the population's is
sum(g) / (l_k sum(g^2)). Equal noise eigenvalues give l_k - l_noise and (l_k - l_noise) / l_k.
Those two are the d-estimates of Dey and Lee. The rest is bootpca's own: each g_j is weighted by
how the scores on j go with those on k, which allows for unequal and for dependent images.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.corrected.units import Units, effective_count
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.sample import Sample

# A component is identifiable when its SD of rotation towards any other is at most this, in radians.
MAX_TILT = 1 / 6
_SMALLEST_GAP = 1e-12
_FLOOR_STEPS = 30  # each at least halves the error
_POOLED_OVER = 15  # at least this many components have an equal say in the pooled coupling
_TAILS_OVER = 10
_NOISE_UP_TO = 4  # times the median eigenvalue
_MOST_TAILS = 1.3  # beyond this the images are plainly unequal, and the sandwich sees it


@dataclass(frozen=True)
class Spikes:
    """Eigenvalues here have the divisor n - q, the degrees of freedom that the design leaves."""

    spectrum: Array  # (n - q,): the sample's eigenvalues, then zeros
    eigenvalues: Array  # (K,), corrected
    gaps: Array  # (K, n - q): l_k - l_j, infinite at j = k and within k's group
    coupling: Array  # (K, n - q): the sandwich variance of each tilt over the model's
    inflation: Array  # (K, units): see `Units.inflation`
    effective_units: Array  # (K,): how many units a sandwich variance rests on
    units: Units
    tails: float  # see `_tails`
    least_coupling: Array | float = 1.0  # (n - q,): see `_least_coupling`

    @classmethod
    def of(cls, sample: Sample, k: int, units: Units, group: Sequence[int] = ()) -> "Spikes":
        """Rotation among the components of `group`, counted from 0, is no error."""
        spectrum = sample.spectrum / sample.freedom
        own = np.eye(k, len(spectrum), dtype=bool)
        own[np.ix_(group, group)] = True
        gaps = np.maximum(np.abs(spectrum[:k, None] - spectrum), _SMALLEST_GAP * spectrum[:k, None])
        gaps[own] = np.inf
        below = (np.arange(len(spectrum)) > np.arange(k)[:, None]) & ~own
        design, fitted = np.ascontiguousarray(sample.design), map(np.flatnonzero, own)
        inflation = np.array(
            [
                units.inflation(sample.u[:, j], design, sample.u[:, at])
                for j, at in enumerate(fitted)
            ]
        )
        coupling = _coupling(sample, units, inflation, own)
        weights = below * coupling + _SMALLEST_GAP * below
        counts, corrected = below.sum(axis=1), spectrum[:k]
        for _ in range(_FLOOR_STEPS):
            inverse = np.sum(weights / floored(gaps, corrected, spectrum), axis=1)
            harmonic = divide(weights.sum(axis=1), inverse)
            # Larger components are left out, since their terms are negative and can cancel the
            # sum. Each takes one degree of freedom instead.
            scale = len(spectrum) / (counts + own.sum(axis=1))
            before, corrected = corrected, np.where(counts > 0, harmonic * scale, spectrum[:k])
            if np.array_equal(before, corrected):
                break
        effective = effective_count(inflation * units.shares(sample.u[:, :k] ** 2).T)
        signed = np.where(below | own, gaps, -gaps)
        limits = _tails(sample), _least_coupling(sample, spectrum)
        return cls(spectrum, corrected, signed, coupling, inflation, effective, units, *limits)

    @property
    def k(self) -> int:
        return len(self.eigenvalues)

    @property
    def noise_share(self) -> Array:
        """(K,): how much of each sample eigenvalue the smaller components have added."""
        return np.asarray(np.clip(1 - self.eigenvalues / self.spectrum[: self.k], 0, 1))

    @property
    def _independent_variance(self) -> Array:
        freedom = np.maximum(np.isfinite(self.gaps).sum(axis=1), 1)
        return np.asarray((self.eigenvalues / freedom)[:, None] * self.spectrum / self.gaps**2)

    @property
    def pooled_coupling(self) -> Array:
        """(K,), at least 1."""
        return np.asarray(np.maximum(self._pooled, 1))

    @property
    def _pooled(self) -> Array:
        """(K,): the coupling over many components, so that chance plays little part."""
        variances = self._independent_variance
        count = np.clip(np.count_nonzero(variances, axis=1), 1, _POOLED_OVER)
        cap = np.take_along_axis(np.sort(variances), -count[:, None], axis=1)
        weights = np.minimum(variances, cap)
        return divide(np.vecdot(weights, self.coupling), weights.sum(axis=1))

    @property
    def model_variance(self) -> Array:
        """(K, n - q): that of component k's tilt towards j, if all j go alike with k."""
        coupling = np.maximum(self._pooled[:, None], self.least_coupling)
        return np.asarray(coupling * self._independent_variance)

    @property
    def rotation_variance(self) -> Array:
        """(K, n - q): the model's, or the sandwich's where that is larger by more than chance."""
        chance = 1 + np.sqrt(8 / len(self.spectrum))  # the SD of a Gaussian coupling
        sandwich = self.coupling / (1 if self.units.dependent else chance)
        return np.maximum(self.model_variance, sandwich * self._independent_variance)

    @property
    def tilt(self) -> Array:
        return np.asarray(np.sqrt(self.rotation_variance.max(axis=1)))

    @property
    def identifiable(self) -> Array:
        return np.asarray(self.tilt <= MAX_TILT)

    @property
    def squared_cosine(self) -> Array:
        return np.asarray(1 / (1 + self.rotation_variance.sum(axis=1)))


def floored(gaps: Array, eigenvalues: Array, spectrum: Array) -> Array:
    """A gap within two SDs of zero is chance, and would pass a tied neighbour off as noise."""
    floor = 2 * np.sqrt(eigenvalues[:, None] * spectrum / len(spectrum))
    return np.asarray(np.maximum(np.abs(gaps), floor))


def _tails(sample: Sample) -> float:
    """At least 1: the leading scores' kurtosis over a Gaussian's, less one SD of chance.

    With heavy tails, the cohorts in which a component stands clear are those in which it was
    lucky, and its own scores do not show by how much. Intervals are widened for it.
    """
    u, n = sample.u[:, :_TAILS_OVER], sample.n
    kurtosis = np.mean(np.sum(u**4, axis=0)) * n * (n + 1) / (n - 1)
    return float(np.clip((kurtosis - np.sqrt(24 / u.size)) / 3, 1, _MOST_TAILS))


def _least_coupling(sample: Sample, spectrum: Array) -> Array | float:
    """1, but for reduced runs. They keep their loudest noise, which a network's time course meets
    no more than the rest, so that excess is taken from each eigenvalue."""
    if not sample.reduction:
        return 1.0
    noise = np.minimum(spectrum, _NOISE_UP_TO * np.median(spectrum[: sample.rank]))
    dropped = sample.total_squares / sample.freedom - spectrum.sum()
    share = min((1 + dropped / noise.sum()) * sample.freedom / sample.reduction.freedom, 1)
    return np.asarray(1 - (1 - share) * divide(noise, spectrum))


def _coupling(sample: Sample, units: Units, inflation: Array, own: Array) -> Array:
    """(K, n - q): u_j'C u_j, for C the covariance over images of the scores on k. Its mean is 1."""
    scores, others = sample.u[:, : len(own)], np.count_nonzero(~own, axis=1)[:, None]
    found, known = np.zeros(own.shape), np.count_nonzero(sample.spectrum)
    found[:, : sample.rank] = others * units.squared_sums(scores, sample.u, inflation)
    found[own] = 0
    if sample.remainder:
        probes = sample.remainder.probes
        pooled = units.squared_sums(scores, probes, inflation).sum(axis=1, keepdims=True)
        found[:, sample.rank : known] = others * divide(pooled, np.sum(probes**2))
    if beyond := sample.freedom - known:
        found[:, known:] = np.maximum(others - found.sum(axis=1, keepdims=True), 0) / beyond
    return found


def effective_variables(noise_eigenvalues: Array) -> float:
    """How many independent variables of one variance would spread m eigenvalues (m,) this much.

    For a Wishart matrix on q degrees of freedom, E[tr(W^2) / tr(W)^2] = (m + q + 1) / (m q + 2).
    """
    m = len(noise_eigenvalues)
    ratio = np.sum(noise_eigenvalues**2) / np.sum(noise_eigenvalues) ** 2
    return float(max(1.0, (m + 1 - 2 * ratio) / max(ratio * m - 1, 1e-12)))
