"""Whether scores follow something that should not matter. The limits are bootpca's own.

Throughout, the scores are (n, K), and the groups' codes (n,) count from 0 and skip none.
"""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.association.correlation import with_groups, with_number

NOTABLE_SHARE = 1 / 3  # the share of a variance from which it is worth a caveat
_ALPHA = 0.001  # for all the components together
_MOTION_ALPHA = 0.005
_NOTABLE_MOTION = 0.3  # a correlation
_FEWEST_PEOPLE = 8
_UNDUE_SHARE = 0.5
_UNDUE_ODDS = 4  # times those of an even share


def _independent_units(codes: Array, clusters: Array) -> tuple[Array, Array]:
    """Return each independent unit's first image, and each image's unit.

    The units are whole clusters if the groups are made of several, or else the images.
    """
    _, firsts, units = np.unique(clusters, return_index=True, return_inverse=True)
    nested = len(firsts) > codes.max() + 1 and (codes[firsts][units] == codes).all()
    if nested:
        return firsts, units
    images = np.arange(len(codes))
    return images, images


def _unit_means(values: Array, units: Array) -> Array:
    """Return the mean (units, K) of the values (n, K) within each unit."""
    return np.column_stack([np.bincount(units, column) / np.bincount(units) for column in values.T])


def between_groups(scores: Array, codes: Array, clusters: Array) -> Array:
    """Return the share (K,) of the variance that lies between groups, or 0 unless it is much."""
    k = scores.shape[1]
    if not 0 < codes.max() < len(codes) / 2:
        return np.zeros(k)
    association = with_groups(scores, codes)
    firsts, units = _independent_units(codes, clusters)
    significant = with_groups(_unit_means(scores, units), codes[firsts]).p < _ALPHA / k
    notable = significant & (association.adjusted_r_squared >= NOTABLE_SHARE)
    return np.asarray(association.values**2 * notable)


def in_one_group(scores: Array, codes: Array, clusters: Array) -> tuple[Array, Array]:
    """Return the group (K,) that gives most variance, and its share, or 0 unless that is undue."""
    squares = (scores - np.median(scores, axis=0)) ** 2
    group_squares = np.array([np.bincount(codes, column) for column in squares.T])
    groups = group_squares.argmax(axis=1)
    shares = group_squares.max(axis=1) / np.maximum(group_squares.sum(axis=1), 1e-300)
    expected = np.bincount(codes)[groups] / len(codes)
    high_odds = shares * (1 - expected) > _UNDUE_ODDS * expected * (1 - shares)

    firsts, units = _independent_units(codes, clusters)
    p_values = [
        _rank_test(means, codes[firsts] == group)
        for means, group in zip(_unit_means(squares, units).T, groups, strict=True)
    ]
    significant = np.array(p_values) < 5 * _ALPHA / group_squares.size
    undue = high_odds & (shares >= _UNDUE_SHARE) & significant
    return groups, shares * undue


def _rank_test(values: Array, in_group: Array) -> float:
    """Return the one-sided p-value that the group's values are the larger.

    It goes by ranks, so that one outlying image is not taken for its whole site.
    """
    ranks = values.argsort(kind="stable").argsort()
    association = with_number(ranks[:, None], in_group.astype(float))
    return float(association.p[0] / 2) if association.values[0] > 0 else 1.0


def with_known_bias(scores: Array, amounts: Array, clusters: Array) -> Array:
    """Return the correlation (K,) with people's motion or gaps (n,), or 0 unless it is clear.

    Less than for other caveats will do, since those are known to bias the data. It goes by the
    clusters' means, and passes over those whose amount is NaN.
    """
    is_known = np.isfinite(amounts)
    units = np.unique(clusters[is_known], return_inverse=True)[1]
    if len(set(units)) < _FEWEST_PEOPLE:
        return np.zeros(scores.shape[1])
    means = _unit_means(np.column_stack([scores, amounts])[is_known], units)
    # By ranks, so that one restless person makes no caveat.
    association = with_number(means[:, :-1], _ranks(means[:, -1]))
    is_clear = association.p < _MOTION_ALPHA / scores.shape[1]
    return np.asarray(association.values * (is_clear & (abs(association.values) > _NOTABLE_MOTION)))


def with_gaps(scores: Array, losses: Array, clusters: Array) -> Array:
    """Return the clearer correlation (K,) with two measures (n, 2 K) of what people lack, or 0."""
    k = scores.shape[1]
    correlations = np.zeros((2 * k,))
    for column in np.flatnonzero(np.ptp(losses, axis=0)):
        correlations[column] = with_known_bias(
            scores[:, [column % k]], losses[:, column], clusters
        )[0]
    first, second = correlations.reshape(2, k)
    return np.where(abs(first) > abs(second), first, second)


def _ranks(values: Array) -> Array:
    """Rank values, with the mean rank for those that tie."""
    ordered = np.sort(values)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / 2


def along(scores: Array, number: Array) -> Array:
    """Return the correlation (K,) with a number (n,), or 0 unless it accounts for much."""
    association = with_number(scores, number)
    notable = (association.adjusted_r_squared >= NOTABLE_SHARE) & (
        association.p < _ALPHA / scores.shape[1]
    )
    return np.asarray(association.values * notable)
