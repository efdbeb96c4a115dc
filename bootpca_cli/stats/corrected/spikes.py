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
_TAILS_OVER = 10  # the leading components whose kurtosis is looked at
_NOISE_UP_TO = 4  # times the median eigenvalue
_MOST_TAILS = 1.3  # beyond this the images are plainly unequal, and the sandwich sees it


@dataclass(frozen=True)
class Spikes:
    """The corrected eigenvalues of K components, and how far each may tilt towards the others.

    Eigenvalues here have the divisor n - q, the degrees of freedom that the design leaves.
    """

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
        """Estimate the first k. Rotation within `group`, counted from 0, is no error."""
        spectrum = sample.spectrum / sample.dof
        same_group = np.eye(k, len(spectrum), dtype=bool)
        same_group[np.ix_(group, group)] = True
        below = (np.arange(len(spectrum)) > np.arange(k)[:, None]) & ~same_group
        gaps = np.maximum(np.abs(spectrum[:k, None] - spectrum), _SMALLEST_GAP * spectrum[:k, None])
        gaps[same_group] = np.inf

        design = np.ascontiguousarray(sample.design)
        inflation = np.array(
            [
                units.inflation(sample.u[:, j], design, sample.u[:, np.flatnonzero(in_group)])
                for j, in_group in enumerate(same_group)
            ]
        )
        coupling = _coupling(sample, units, inflation, same_group)
        return cls(
            spectrum=spectrum,
            eigenvalues=_corrected_eigenvalues(spectrum, gaps, coupling, below, same_group),
            gaps=np.where(below | same_group, gaps, -gaps),
            coupling=coupling,
            inflation=inflation,
            effective_units=effective_count(inflation * units.shares(sample.u[:, :k] ** 2).T),
            units=units,
            tails=_tails(sample),
            least_coupling=_least_coupling(sample, spectrum),
        )

    @property
    def k(self) -> int:
        """This is the number of components, K."""
        return len(self.eigenvalues)

    @property
    def noise_share(self) -> Array:
        """The smaller components have added this share (K,) of each sample eigenvalue."""
        return np.asarray(np.clip(1 - self.eigenvalues / self.spectrum[: self.k], 0, 1))

    @property
    def _independent_variance(self) -> Array:
        """Each tilt would have this variance (K, n - q) if its coupling were 1."""
        dof = np.maximum(np.isfinite(self.gaps).sum(axis=1), 1)
        return np.asarray((self.eigenvalues / dof)[:, None] * self.spectrum / self.gaps**2)

    @property
    def pooled_coupling(self) -> Array:
        """This is each component's mean coupling with the others (K,), raised to at least 1."""
        return np.asarray(np.maximum(self._mean_coupling, 1))

    @property
    def _mean_coupling(self) -> Array:
        """The coupling (K,) is averaged over many components, so that chance plays little part."""
        variances = self._independent_variance
        count = np.clip(np.count_nonzero(variances, axis=1), 1, _POOLED_OVER)
        cap = np.take_along_axis(np.sort(variances), -count[:, None], axis=1)
        weights = np.minimum(variances, cap)
        return divide(np.vecdot(weights, self.coupling), weights.sum(axis=1))

    @property
    def model_variance(self) -> Array:
        """Component k's tilt towards j has this variance (K, n - q), if all j go alike with k."""
        coupling = np.maximum(self._mean_coupling[:, None], self.least_coupling)
        return np.asarray(coupling * self._independent_variance)

    @property
    def rotation_variance(self) -> Array:
        """This is the model's variance (K, n - q), or the sandwich's if larger beyond chance."""
        chance = 1 + np.sqrt(8 / len(self.spectrum))  # the SD of a Gaussian coupling
        sandwich = self.coupling / (1 if self.units.dependent else chance)
        return np.maximum(self.model_variance, sandwich * self._independent_variance)

    @property
    def tilt(self) -> Array:
        """The tilt (K,) is a component's largest SD of rotation towards another, in radians."""
        return np.asarray(np.sqrt(self.rotation_variance.max(axis=1)))

    @property
    def identifiable(self) -> Array:
        """A component is identifiable (K,) if its tilt is at most MAX_TILT."""
        return np.asarray(self.tilt <= MAX_TILT)

    @property
    def squared_cosine(self) -> Array:
        """This estimates the squared cosine (K,) of each component with the population's."""
        return np.asarray(1 / (1 + self.rotation_variance.sum(axis=1)))


def floored(gaps: Array, eigenvalues: Array, spectrum: Array) -> Array:
    """Return the sizes of the gaps (K, n - q), raised to at least two of their SDs.

    A smaller gap is chance, and would pass a tied neighbour off as noise.
    """
    floor = 2 * np.sqrt(eigenvalues[:, None] * spectrum / len(spectrum))
    return np.asarray(np.maximum(np.abs(gaps), floor))


def _corrected_eigenvalues(
    spectrum: Array, gaps: Array, coupling: Array, below: Array, same_group: Array
) -> Array:
    """Return the harmonic means (K,) of the gaps to the components below, weighted by coupling.

    All but the spectrum are (K, n - q). The gaps' floor depends on the result, so it is iterated.
    """
    uncorrected = spectrum[: len(gaps)]
    weights = below * coupling + _SMALLEST_GAP * below
    count_below = below.sum(axis=1)
    # Larger components are left out, since their terms are negative and can cancel the sum. Each
    # takes one degree of freedom instead.
    scale = len(spectrum) / (count_below + same_group.sum(axis=1))
    corrected = uncorrected
    for _ in range(_FLOOR_STEPS):
        previous = corrected
        inverse_gaps = np.sum(weights / floored(gaps, previous, spectrum), axis=1)
        harmonic_mean = divide(weights.sum(axis=1), inverse_gaps)
        corrected = np.where(count_below > 0, harmonic_mean * scale, uncorrected)
        if np.array_equal(previous, corrected):
            break
    return corrected


def _tails(sample: Sample) -> float:
    """Return the leading scores' kurtosis over a Gaussian's, less one SD of chance, and at least 1.

    With heavy tails, the cohorts in which a component stands clear are those in which chance
    favoured it, and its scores do not show by how much. Intervals are widened for that bias.
    """
    u = sample.u[:, :_TAILS_OVER]
    n = sample.n
    kurtosis = np.mean(np.sum(u**4, axis=0)) * n * (n + 1) / (n - 1)
    return float(np.clip((kurtosis - np.sqrt(24 / u.size)) / 3, 1, _MOST_TAILS))


def _least_coupling(sample: Sample, spectrum: Array) -> Array | float:
    """Return the least coupling that the model allows, which is 1 except for reduced runs.

    They keep their loudest noise, which a network's time course meets no more than the rest, so
    that excess is taken from each eigenvalue.
    """
    if not sample.reduction:
        return 1.0
    noise = np.minimum(spectrum, _NOISE_UP_TO * np.median(spectrum[: sample.rank]))
    dropped = sample.total_squares / sample.dof - spectrum.sum()
    share = min((1 + dropped / noise.sum()) * sample.dof / sample.reduction.dof, 1)
    return np.asarray(1 - (1 - share) * divide(noise, spectrum))


def _coupling(sample: Sample, units: Units, inflation: Array, same_group: Array) -> Array:
    """Return u_j'C u_j (K, n - q), for C the covariance over images of the scores on k.

    Its mean over the components outside k's group is 1.
    """
    scores = sample.u[:, : len(same_group)]
    others = np.count_nonzero(~same_group, axis=1)[:, None]
    nonzero = np.count_nonzero(sample.spectrum)
    coupling = np.zeros(same_group.shape)
    coupling[:, : sample.rank] = others * units.squared_sums(scores, sample.u, inflation)
    coupling[same_group] = 0
    if sample.remainder:
        # The components that were not computed share one coupling, which the probes estimate.
        probes = sample.remainder.probes
        pooled = units.squared_sums(scores, probes, inflation).sum(axis=1, keepdims=True)
        coupling[:, sample.rank : nonzero] = others * divide(pooled, np.sum(probes**2))
    if zeros := sample.dof - nonzero:
        # The directions with an eigenvalue of 0 share what is left of the total.
        left_over = np.maximum(others - coupling.sum(axis=1, keepdims=True), 0)
        coupling[:, nonzero:] = left_over / zeros
    return coupling


def effective_variables(noise_eigenvalues: Array) -> float:
    """Return how many independent, equal variables would spread m eigenvalues (m,) this much.

    For a Wishart matrix on q degrees of freedom, E[tr(W^2) / tr(W)^2] = (m + q + 1) / (m q + 2).
    """
    m = len(noise_eigenvalues)
    ratio = np.sum(noise_eigenvalues**2) / np.sum(noise_eigenvalues) ** 2
    return float(max(1.0, (m + 1 - 2 * ratio) / max(ratio * m - 1, 1e-12)))
