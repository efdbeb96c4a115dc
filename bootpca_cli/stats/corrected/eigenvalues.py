"""Intervals for a population's eigenvalues, and for their shares of its variance.

They are bootpca's own. The kurtosis about the median follows Bonett's (2006) interval for a
variance.
"""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.corrected.loadings import t_quantile
from bootpca_cli.stats.corrected.spikes import Spikes, floored
from bootpca_cli.stats.pca.sample import Sample

Estimate = tuple[Array, Array, Array]  # the value, and the ends of its interval: each (K,)
_WIDEST_MARGIN = 50  # on the log or logit scale, so that its exponential stays finite


def _dof(sample: Sample, spikes: Spikes) -> Array:
    """Return each component's degrees of freedom (K,). Each larger component takes one."""
    return np.maximum(sample.dof - np.arange(spikes.k), 1)


def _correction_variance(sample: Sample, spikes: Spikes) -> Array:
    """Return the variance (K,) that the correction adds to the log of each eigenvalue.

    Noise eigenvalues that lie unevenly make the correction uncertain.
    """
    dof = _dof(sample, spikes)
    inverse_gaps = (spikes.gaps > 0) / floored(spikes.gaps, spikes.eigenvalues, spikes.spectrum)
    weights = spikes.coupling**2 if spikes.units.dependent else 1
    unevenness = spikes.eigenvalues**2 * np.sum(weights * inverse_gaps**2, axis=1)
    if_even = np.sum(weights * (spikes.gaps > 0) * np.isfinite(spikes.gaps), axis=1)
    return np.asarray(2 * np.maximum(unevenness - if_even, 0) / np.maximum(dof - 1, 1) / dof)


def _sandwich(spikes: Spikes, terms: Array) -> Array:
    """Return the sandwich variance (K,) of a sum of terms (n, K)."""
    return np.asarray(np.vecdot(spikes.inflation**2, spikes.units.sums(terms).T ** 2))


def _quantile(sample: Sample, spikes: Spikes, level: float) -> Array:
    """Return the t quantiles (K,), widened for heavy tails."""
    dof = spikes.effective_units if spikes.units.dependent else _dof(sample, spikes)
    return np.asarray(spikes.tails * t_quantile(dof, level))


def eigenvalue_interval(sample: Sample, spikes: Spikes, level: float) -> Estimate:
    """Return the corrected eigenvalues, with intervals that are formed on the log scale."""
    scores = sample.u[:, : spikes.k]
    # Fourth moments about the median make up for a small sample's low kurtosis on skewed scores.
    kurtosis = sample.n * np.sum((scores - np.median(scores, axis=0)) ** 4, axis=0)
    variance = np.maximum(kurtosis - 1, 2) / _dof(sample, spikes)
    if spikes.units.dependent:
        variance = np.maximum(variance, _sandwich(spikes, scores**2 - 1 / sample.n))
    variance += _correction_variance(sample, spikes)

    margin = np.minimum(_quantile(sample, spikes, level) * np.sqrt(variance), _WIDEST_MARGIN)
    centre = np.log(spikes.eigenvalues) + np.minimum(variance, 1) / 2
    lower = np.exp(centre - margin)
    upper = np.exp(centre + margin)
    # Reduced runs hold their variance in fewer rows.
    scale = sample.dof / sample.reduction.dof if sample.reduction else 1
    return scale * spikes.eigenvalues, scale * lower, scale * upper


def explained_interval(sample: Sample, spikes: Spikes, level: float) -> Estimate:
    """Return the corrected shares of variance, with intervals formed on the logit scale.

    Noise moves variance between components, and leaves the total right.
    """
    total = sample.total_squares / sample.dof
    shares = spikes.spectrum / total
    ratio = np.clip(spikes.eigenvalues / total, 1e-12, 1 - 1e-12)

    squares = sample.reduction.row_squares if sample.reduction else sample.image_squares
    # The log of the share changes by an image's share of the eigenvalue less that of the total.
    terms = sample.u[:, : spikes.k] ** 2 - (squares / sample.total_squares)[:, None]
    gaussian = 2 * (1 - 2 * shares[: spikes.k] + shares @ shares) / _dof(sample, spikes)
    variance = np.maximum(gaussian, _sandwich(spikes, terms)) + _correction_variance(sample, spikes)

    margin = _quantile(sample, spikes, level) * np.sqrt(variance) / (1 - ratio)
    margin = np.minimum(margin, _WIDEST_MARGIN)
    odds = ratio / (1 - ratio)
    lower = 1 / (1 + np.exp(margin) / odds)
    upper = 1 / (1 + np.exp(-margin) / odds)
    return ratio, lower, upper
