"""What each independent unit adds to the error of one group's components. bootpca's own.

As in `corrected.loadings`, a component over its cosine with the true one is that one plus the sum
over images of z_i h_i. There the cosine may err low, which only widens an interval. Here it would
pass for a difference between the groups, so it is estimated without that allowance.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.corrected.spikes import Spikes, floored
from bootpca_cli.stats.corrected.units import MOST_LEVERAGE
from bootpca_cli.stats.pca.sample import Sample


@dataclass(frozen=True)
class SpanInfluence:
    """The errors of the m components of a span. Its arrays act on a voxel's parts U'X (rank,)."""

    stretch: Array  # (m,): 1 / cos
    terms: Array  # (m, units, rank): each unit's term of the error
    selection_inflation: Array  # (m, rank): at least 1; see `_selection_inflation`
    model: Array  # (m, rank): what each squared part adds to the variance, if z and h are unrelated
    shares: Array  # (units,): of the error's expected squared length
    scale_variance: float  # the cosine varies from sample to sample, and with it a map's scale

    @classmethod
    def of(cls, sample: Sample, scheme: Scheme, spikes: Spikes, span: range) -> "SpanInfluence":
        """Compute the errors of a span of one group's components, counted from 0."""
        sets = scheme.exchangeable()
        units = spikes.units
        gains = 1 / (sample.dof * spikes.gaps[span, : sample.rank])
        scores = np.array([_true_scores(sample, sets, spikes, span, k) for k in span])
        inflated_scores = np.empty_like(scores)
        for images in sets:
            inflation = _leverage_inflation(np.hstack([sample.design, sample.u[:, span]])[images])
            inflated_scores[:, images] = (inflation @ scores[:, images, None])[..., 0]
        terms = np.array([units.sums(z[:, None] * sample.u) for z in inflated_scores])
        terms = terms * gains[:, None]

        squared_tilts = np.sum(terms**2, axis=1) * sample.d**2  # (m, rank): towards each component
        squared_errors = squared_tilts.sum(axis=1)
        selection_inflation = _selection_inflation(spikes, span, sample.rank)
        fourth_powers = np.sum((squared_tilts * selection_inflation**2) ** 2, axis=1)
        score_squares = np.sum(scores**2, axis=1)
        variances = spikes.tails**2 * score_squares / max(sample.dof - len(span), 1)
        return cls(
            stretch=np.sqrt(1 + squared_errors),
            terms=terms,
            selection_inflation=selection_inflation,
            model=variances[:, None] * gains**2,
            shares=squared_errors @ units.shares(scores.T**2 / score_squares).T,
            scale_variance=float(np.max(fourth_powers / (2 * (1 + squared_errors) ** 2))),
        )


def _leverage_inflation(fitted: Array) -> Array:
    """Return (I - H)^-1/2 for each unit's block H of the hat matrix.

    `fitted` (units, size, q) has each unit's rows of an orthonormal design.
    """
    leverages, axes = np.linalg.eigh(fitted @ fitted.mT)
    return np.asarray(axes / np.sqrt(1 - np.minimum(leverages, MOST_LEVERAGE))[:, None] @ axes.mT)


def _true_scores(sample: Sample, sets: list[Array], spikes: Spikes, span: range, k: int) -> Array:
    """Estimate the true scores z (n,) on component k.

    A unit's own noise swells its score: u is along Q z, for Q = I + NN'(d^2 - NN')^-1. Each unit's
    own block of Q is undone, so that a noisy image does not count twice.
    """
    u = sample.u[:, k]
    later = slice(span.stop, sample.rank)
    earlier = np.hstack([sample.design, sample.u[:, : span.stop]])
    swelling = spikes.spectrum / floored(spikes.gaps, spikes.eigenvalues, spikes.spectrum)[k]
    scores = np.empty(sample.n)
    for images in sets:
        noise = _leverage_inflation(earlier[images]) @ sample.u[images, later]
        blocks = np.eye(images.shape[1]) + (noise * swelling[later]) @ noise.mT
        scores[images] = np.linalg.solve(blocks, u[images, None])[..., 0]
    # Each larger component has taken one degree of freedom.
    restored = sample.dof / (sample.dof - span.start)
    return np.asarray(scores * sample.d[k] * np.sqrt(restored / (scores @ u)))


def _selection_inflation(spikes: Spikes, span: range, rank: int) -> Array:
    """Return the factors (m, rank) by which the tilts are inflated for selection bias.

    A gap that passed as clear was wide partly by chance, so those on either side of the span lose
    one SD. The SD of a gap is twice the tilt times the gap.
    """
    inflation = np.ones((len(span), rank))
    beside = [j for j in (span.start - 1, span.stop) if 0 <= j < rank]
    inflation[:, beside] = 1 / (1 - 2 * np.sqrt(spikes.rotation_variance[span][:, beside]))
    return inflation
