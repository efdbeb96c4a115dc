"""The variability plot of Tu et al. (2009).

Section 2 defines the variability, remark 1 the analytic measure, and theorem 1(c) the lower bound.
"""

import numpy as np

from bootpca_cli.arrays import Array


def variability(cosines: Array) -> Array:
    """(K,): 1 - the mean |cosine| (B, K) between replicate and sample components."""
    return np.asarray(1 - cosines.mean(axis=0))


def analytic_measure(eigenvalues: Array, k: int) -> Array:
    """(k,): the sum over h of l_h l_k / (l_h - l_k)^2; infinite for an exact tie."""
    with np.errstate(divide="ignore"):
        terms = eigenvalues[:k, None] * eigenvalues / (eigenvalues[:k, None] - eigenvalues) ** 2
    np.fill_diagonal(terms, 0)
    return np.asarray(terms.sum(axis=1))


def tied_lower_bound(size: int) -> float:
    """The variability that a group of `size` equal eigenvalues gives at least (theorem 1c)."""
    return float(1 - np.mean(1 / np.sqrt(np.arange(1, size + 1))))
