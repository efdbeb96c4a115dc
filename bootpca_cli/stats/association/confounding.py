"""Whether scores follow something that should not matter. The limits are bootpca's own."""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.association.correlation import with_groups, with_number

MUCH = 1 / 3  # of a variance
_CHANCE = 0.001  # for all the components together
_MOST_OF_IT, _TIMES_THE_REST = 0.5, 4


def _units(codes: Array, clusters: Array) -> tuple[Array, Array]:
    """What chance is judged by: whole clusters if groups are made of several, or else images.

    Each unit's first image, and each image's unit.
    """
    _, firsts, units = np.unique(clusters, return_index=True, return_inverse=True)
    nested = len(firsts) > codes.max() + 1 and (codes[firsts][units] == codes).all()
    return (firsts, units) if nested else (np.arange(len(codes)),) * 2


def between_groups(scores: Array, codes: Array, clusters: Array) -> Array:
    """(K,): the share of variance between the groups, where it is much; else 0."""
    if not 0 < codes.max() < len(codes) / 2:
        return np.zeros(scores.shape[1])
    link, (firsts, units) = with_groups(scores, codes), _units(codes, clusters)
    means = np.column_stack([np.bincount(units, own) / np.bincount(units) for own in scores.T])
    unlikely = with_groups(means, codes[firsts]).p < _CHANCE / scores.shape[1]
    return np.asarray(link.values**2 * (unlikely & (link.beyond_chance >= MUCH)))


def in_one_group(scores: Array, codes: Array, clusters: Array) -> tuple[Array, Array]:
    """(K,) each: the group that gives most of the variance, and its share if that is undue."""
    squares, sizes = (scores - np.median(scores, axis=0)) ** 2, np.bincount(codes)
    sums = np.array([np.bincount(codes, own) for own in squares.T])
    group, share = sums.argmax(axis=1), sums.max(axis=1) / np.maximum(sums.sum(axis=1), 1e-300)
    expected = sizes[group] / len(codes)
    odds = share * (1 - expected) > _TIMES_THE_REST * expected * (1 - share)
    # By ranks, so that one outlying image is not taken for its whole site.
    firsts, units = _units(codes, clusters)
    means = [np.bincount(units, column) / np.bincount(units) for column in squares.T]
    ranks = [column.argsort(kind="stable").argsort() for column in means]
    links = [
        with_number(own[:, None], 1.0 * (codes[firsts] == chosen))
        for own, chosen in zip(ranks, group, strict=True)
    ]
    p = np.array([link.p[0] / 2 if link.values[0] > 0 else 1 for link in links])
    return group, share * (odds & (share >= _MOST_OF_IT) & (p < 5 * _CHANCE / sums.size))


def along(scores: Array, number: Array) -> Array:
    """(K,): the correlation with a number, where it accounts for much; else 0."""
    link = with_number(scores, number)
    found = (link.beyond_chance >= MUCH) & (link.p < _CHANCE / scores.shape[1])
    return np.asarray(link.values * found)
