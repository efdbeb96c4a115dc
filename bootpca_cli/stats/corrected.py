"""Loading intervals and tests that allow for noise shrinkage and for rotation.

The corrected loading is x_k = v_k / cos. Its error at a voxel is a sum over the other sample
components j of their loading there times a tilt, whose variance `Spikes` gives. The leading terms
are rotation and the rest is the voxel's own noise, so no number of true components is assumed.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.resampling import generator, members
from bootpca_cli.stats.sample import Sample
from bootpca_cli.stats.spikes import Spikes

_PERMUTATION_STREAM = 1


@dataclass(frozen=True)
class Plan:
    weights: Array  # (rank, n): D^-1 U', which turns a tile into all its loadings
    stretch: Array  # (K,): 1 / cos
    tilts: Array  # (K, rank): the variance that a squared loading on j adds to x_k
    margins: Array  # (K, rank): the same for the interval's squared half-width
    freedom: Array  # (K,)

    @classmethod
    def of(cls, sample: Sample, spikes: Spikes, level: float) -> "Plan":
        from scipy.special import stdtrit

        tilts = spikes.rotation_variance[:, : sample.rank]
        # Satterthwaite's count for a voxel of pure noise, on which no component is large.
        noise = np.minimum(spikes.spectrum, 4 * np.median(spikes.spectrum[: sample.rank]))
        shares = noise / spikes.gaps**2
        freedom = np.maximum(divide(shares.sum(axis=1) ** 2, np.sum(shares**2, axis=1)), 1)
        if sample.rank < sample.freedom:  # few voxels: the images, not the components, count
            freedom = np.maximum(freedom, sample.freedom - sample.rank)
        t = stdtrit(freedom, (1 + level) / 2)[:, None]
        # For two components sin(2 angle) / 2 is the t-distributed quantity, not the angle itself.
        margins = np.tan(np.arcsin(np.minimum(2 * t * np.sqrt(tilts), 1)) / 2) ** 2
        margins = np.maximum(margins, t**2 * tilts)
        # The cosine varies from sample to sample, and with it the scale of the whole map.
        margins[np.diag_indices(spikes.k)] = (
            t[:, 0] ** 2 * np.sum(tilts**2, axis=1) * spikes.squared_cosine / 2
        )
        weights = np.ascontiguousarray((sample.u / sample.d).T)
        return cls(weights, 1 / np.sqrt(spikes.squared_cosine), tilts, margins, freedom)

    @property
    def k(self) -> int:
        return len(self.stretch)


def intervals(plan: Plan, loadings: Array) -> dict[str, Array]:
    """Maps (K, w) by suffix, from all the loadings (rank, w) of some voxels."""
    squares = loadings**2
    centre = loadings[: plan.k] * plan.stretch[:, None]
    margin = np.sqrt(plan.margins @ squares)
    return {
        "_corrected": np.clip(centre, -1, 1),
        "_corrected_lower": np.clip(centre - margin, -1, 1),
        "_corrected_upper": np.clip(centre + margin, -1, 1),
        "_corrected_t": divide(centre, np.sqrt(plan.tilts @ squares)),
    }


def permuted_scores(sample: Sample, k: int, strata: Array, seed: int, count: int) -> Array:
    """(K, count, rank): each component's scores, shuffled within strata, on the other components.

    They have unit length within the space that the design and that component leave.
    """
    groups = members(strata)
    orders = np.empty((count, sample.n), dtype=int)
    for index, order in enumerate(orders):
        rng = generator(seed, index, _PERMUTATION_STREAM)
        for group in groups:
            order[group] = rng.permutation(group)
    directions = np.empty((k, count, sample.rank), dtype=np.float32)
    for component in range(k):
        shuffled = sample.u[orders, component]
        on_components = shuffled @ sample.u
        left = (
            1 - on_components[:, component] ** 2 - np.sum((shuffled @ sample.design) ** 2, axis=1)
        )
        on_components[:, component] = 0
        directions[component] = divide(on_components, np.sqrt(left * (left > 1e-12))[:, None])
    return directions


def largest_correlations(plan: Plan, directions: Array, loadings: Array) -> Array:
    """(K, count): over these voxels, the largest |r| of an error term with each shuffled score."""
    largest = np.empty(directions.shape[:2])
    for k, shuffled in enumerate(directions):
        errors = np.sqrt(plan.tilts[k])[:, None] * loadings
        errors *= divide(np.ones(1), np.linalg.norm(errors, axis=0))
        correlations = errors.T.astype(np.float32) @ shuffled.T
        largest[k] = np.abs(correlations, out=correlations).max(axis=0, initial=0)
    largest[~directions.any(axis=2)] = 1  # a shuffle that changes nothing ties with the sample
    return largest


def p_values(t: Array, freedom: float) -> Array:
    from scipy.special import stdtr

    return np.asarray(2 * stdtr(freedom, -np.abs(t, dtype=np.float64)))


def family_wise(p: Array, largest: Array, sample_freedom: int) -> Array:
    """Single-step adjusted p values, from the largest |r| (count,) of each permutation."""
    freedom = max(sample_freedom - 2, 1)
    r = np.minimum(largest, 1 - 1e-12)
    smallest = np.sort(p_values(r * np.sqrt(freedom / (1 - r**2)), freedom))
    return np.asarray((1 + np.searchsorted(smallest, p, side="right")) / (1 + len(largest)))


def false_discovery(p: Array) -> Array:
    """Benjamini and Hochberg's adjusted p values."""
    order = np.argsort(p)[::-1]
    adjusted = np.empty_like(p)
    adjusted[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return adjusted
