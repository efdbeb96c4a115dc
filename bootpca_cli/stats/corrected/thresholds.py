"""Adjusted p values for the voxels of a component.

The permutation test is bootpca's own. The false discovery rate is Benjamini and Hochberg's, as
`scipy.stats.false_discovery_control` computes it.
"""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import generator, members
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.sample import Sample

_PERMUTATION_STREAM = 1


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


def largest_correlations(plan: Correction, directions: Array, loadings: Array) -> Array:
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
