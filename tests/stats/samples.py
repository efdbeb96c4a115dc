"""The decomposition of a small matrix, as the functions under test take it."""

import numpy as np

from bootpca_cli.stats.pca.sample import from_rows
from tests.naive_errors import uncorrelated


def decomposed(values):
    n, p = values.shape
    return from_rows(values - values.mean(axis=0), np.full((n, 1), n**-0.5), p)


def with_variances(n, p, variances, seed=0):
    """(n, p): components whose variances in the sample are just these, plus noise of variance 1."""
    rng = np.random.default_rng(seed)
    scores = uncorrelated(rng.standard_normal((n, len(variances)))) * np.sqrt(variances)
    maps = np.linalg.qr(rng.standard_normal((p, len(variances))))[0].T
    return 10 + scores @ maps + rng.standard_normal((n, p))
