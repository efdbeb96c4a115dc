"""The variability plot of Tu et al. (2009).

Section 2 defines the variability, remark 1 the analytic measure, and theorem 1(c) the lower bound.
"""

import numpy as np

from bootpca_cli.arrays import Array


def variability(cosines: Array) -> Array:
    """Return 1 less the mean (K,) of the replicates' absolute cosines (B, K) with the sample."""
    return np.asarray(1 - cosines.mean(axis=0))


def analytic_measure(eigenvalues: Array, k: int) -> Array:
    """Return, for each j of the first k, the sum over the other h of l_h l_j / (l_h - l_j)^2.

    It is infinite for an exact tie.
    """
    leading = eigenvalues[:k, None]
    with np.errstate(divide="ignore"):
        terms = leading * eigenvalues / (leading - eigenvalues) ** 2
    np.fill_diagonal(terms, 0)
    return np.asarray(terms.sum(axis=1))


def tied_lower_bound(size: int) -> float:
    """Return the least variability that a group of `size` equal eigenvalues gives."""
    return float(1 - np.mean(1 / np.sqrt(np.arange(1, size + 1))))
