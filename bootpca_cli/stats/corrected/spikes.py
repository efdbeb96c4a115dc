"""What noise has done to the leading components, estimated from the sample's spectrum alone.

With g_j = 1 / (l_k - l_j) over the other eigenvalues, the population eigenvalue behind l_k is
1 / mean(g), and the squared cosine between the sample's component and the population's is
sum(g) / (l_k sum(g^2)). Equal noise eigenvalues give l_k - l_noise and (l_k - l_noise) / l_k.
Those two are the d-estimates of Dey and Lee; the rest is bootpca's own (docs/calibration.md).
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.sample import Sample

# A component is identifiable when its SD of rotation towards any other is at most this, in radians.
MAX_TILT = 1 / 6
# Past this share of noise in an eigenvalue, plain 95% intervals typically cover under 90%.
LARGE_NOISE_SHARE = 0.03
_SMALLEST_GAP = 1e-12
_FLOOR_STEPS = 30  # each at least halves the error
_NOISE_CAP = 8  # times the median eigenvalue, so that strong components do not pass for noise


@dataclass(frozen=True)
class Spikes:
    """Eigenvalues here have the divisor n - q, the degrees of freedom that the design leaves."""

    spectrum: Array  # (n - q,): the sample's eigenvalues, then zeros
    eigenvalues: Array  # (K,), corrected
    gaps: Array  # (K, n - q): l_k - l_j, infinite at j = k
    coupling: Array  # (K,): see `_coupling`

    @classmethod
    def of(cls, sample: Sample, k: int) -> "Spikes":
        spectrum = np.pad(sample.d**2 / sample.freedom, (0, sample.freedom - sample.rank))
        gaps = np.maximum(np.abs(spectrum[:k, None] - spectrum), _SMALLEST_GAP * spectrum[:k, None])
        np.fill_diagonal(gaps, np.inf)
        below = np.arange(len(spectrum)) > np.arange(k)[:, None]
        counts, corrected = below.sum(axis=1), spectrum[:k]
        for _ in range(_FLOOR_STEPS):
            harmonic = divide(counts, np.sum(below / _floored(gaps, corrected, spectrum), axis=1))
            # Larger components are left out, since their terms are negative and can cancel the
            # sum. Each takes one degree of freedom instead.
            corrected = np.where(counts > 0, harmonic * len(spectrum) / (counts + 1), spectrum[:k])
        return cls(spectrum, corrected, np.where(below, gaps, -gaps), _coupling(sample, gaps))

    @property
    def k(self) -> int:
        return len(self.eigenvalues)

    @property
    def noise_share(self) -> Array:
        """(K,): how much of each sample eigenvalue the smaller components have added."""
        return np.asarray(np.clip(1 - self.eigenvalues / self.spectrum[: self.k], 0, 1))

    @property
    def rotation_variance(self) -> Array:
        """(K, n - q): the variance of component k's tilt towards sample component j."""
        scale = (self.coupling * self.eigenvalues)[:, None] / max(len(self.spectrum) - 1, 1)
        return np.asarray(scale * self.spectrum / self.gaps**2)

    @property
    def tilt(self) -> Array:
        return np.asarray(np.sqrt(self.rotation_variance.max(axis=1)))

    @property
    def identifiable(self) -> Array:
        return np.asarray(self.tilt <= MAX_TILT)

    @property
    def squared_cosine(self) -> Array:
        return np.asarray(1 / (1 + self.rotation_variance.sum(axis=1)))


def _floored(gaps: Array, eigenvalues: Array, spectrum: Array) -> Array:
    """A gap within two SDs of zero is chance, and would pass a tied neighbour off as noise."""
    floor = 2 * np.sqrt(eigenvalues[:, None] * spectrum / len(spectrum))
    return np.asarray(np.maximum(np.abs(gaps), floor))


def _coupling(sample: Sample, gaps: Array) -> Array:
    """(K,), at least 1: how much noisier than the rest the images with extreme scores are.

    Images that are large in every way, as fMRI contrasts can be, raise each variance by this.
    """
    k, squares = len(gaps), sample.u**2
    levels = np.minimum(sample.d**2, _NOISE_CAP * np.median(sample.d**2))
    below = np.tri(sample.rank, k, -1)
    by_image = divide(squares @ (levels[:, None] * below), squares @ below)
    weights = below.T / gaps[:, : sample.rank] ** 2
    assumed = divide(weights @ levels, weights.sum(axis=1))
    return np.asarray(np.maximum(divide(np.sum(squares[:, :k] * by_image, axis=0), assumed), 1))


def eigenvalue_interval(sample: Sample, spikes: Spikes, level: float) -> tuple[Array, Array]:
    """Ends (K,), on the log scale, after Bonett's (2006) interval for a variance."""
    from scipy.special import stdtrit

    n, quantile = sample.n, (1 + level) / 2
    freedom = np.maximum(sample.freedom - np.arange(spikes.k), 1)
    scores = sample.u[:, : spikes.k]
    # Fourth moments about the median make up for a small sample's low kurtosis on skewed scores.
    kurtosis = n * np.sum((scores - np.median(scores, axis=0)) ** 4, axis=0)
    # Noise eigenvalues that lie unevenly make the correction itself uncertain.
    inverse = (spikes.gaps > 0) / _floored(spikes.gaps, spikes.eigenvalues, spikes.spectrum)
    unevenness = spikes.eigenvalues**2 * np.sum(inverse**2, axis=1) / np.maximum(freedom - 1, 1)
    variance = (np.maximum(kurtosis - 3, 0) + 2 * np.maximum(unevenness, 1)) / freedom
    margin = np.minimum(stdtrit(freedom, quantile) * np.sqrt(variance), 50)
    centre = np.log(spikes.eigenvalues) + np.minimum(variance, 1) / 2
    return np.exp(centre - margin), np.exp(centre + margin)


def effective_variables(noise_eigenvalues: Array) -> float:
    """How many independent variables of one variance would spread m eigenvalues (m,) this much.

    For a Wishart matrix on q degrees of freedom, E[tr(W^2) / tr(W)^2] = (m + q + 1) / (m q + 2).
    """
    m = len(noise_eigenvalues)
    ratio = np.sum(noise_eigenvalues**2) / np.sum(noise_eigenvalues) ** 2
    return float(max(1.0, (m + 1 - 2 * ratio) / max(ratio * m - 1, 1e-12)))
