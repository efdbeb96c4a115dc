"""The ratio of two groups' variances along their components. bootpca's own.

The margins of the corrected eigenvalues' logs are combined as SDs would be, with the correlations
of the units' squared scores.
"""

from collections.abc import Sequence

import numpy as np

from bootpca_cli.stats.comparison.groups import Group, Pair
from bootpca_cli.stats.corrected.eigenvalues import eigenvalue_interval
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.linalg import divide


def variance_ratio(
    groups: Sequence[Group], spikes: Sequence[Spikes], pair: Pair, level: float
) -> tuple[float, float, float]:
    """Return the other group's variance over the reference's, and the ends of its interval."""
    ratio = 1.0
    centre = 0.0  # of the interval, on the log scale
    terms = np.zeros(groups[1].unit_slice.stop)  # each unit's term of the margin
    for sign, group, group_spikes, span in zip((-1, 1), groups, spikes, pair, strict=True):
        interval = eigenvalue_interval(group.sample, group_spikes, level)
        values, lower, upper = (each[span] for each in interval)
        ratio *= values.sum() ** sign
        centre += sign * np.log(np.sum(np.sqrt(lower) * np.sqrt(upper)))
        squares = group_spikes.units.sums(group.sample.u[:, span] ** 2 - 1 / group.sample.n)
        margins = values / values.sum() * np.log(upper / lower) / 2
        terms[group.unit_slice] += sign * divide(squares, np.linalg.norm(squares, axis=0)) @ margins
    margin = np.linalg.norm(terms)
    return ratio, float(np.exp(centre - margin)), float(np.exp(centre + margin))
