"""The decomposition of a small matrix, as the functions under test take it."""

import numpy as np

from bootpca_cli.stats.pca.sample import from_rows


def decomposed(values):
    n, p = values.shape
    return from_rows(values - values.mean(axis=0), np.full((n, 1), n**-0.5), p)
