"""Resamples of whole clusters, by the short routes, against the analysis of the rows drawn."""

import numpy as np
import pytest
from scipy.linalg import svd

from bootpca_cli.stats.bootstrap import replicates
from bootpca_cli.stats.bootstrap.bundles import Bundles
from bootpca_cli.stats.bootstrap.resampling import Scheme, count_draws, indicators
from bootpca_cli.stats.bootstrap.scores import ReplicateScores
from bootpca_cli.stats.linalg import column_basis, project_out
from bootpca_cli.stats.pca.sample import from_rows
from tests.helpers import assert_close, planted

PEOPLE = np.repeat(np.arange(8), [20, 30, 25, 25, 40, 20, 20, 20])
N = len(PEOPLE)
RNG = np.random.default_rng(0)
RUNS = 2 * PEOPLE + np.arange(N) % 2
# Each design, with how many of its directions lie within one person.
DESIGNS = {
    "none": (np.empty((N, 0)), 0),
    "mean": (np.ones((N, 1)), 0),
    "runs": (indicators(RUNS), 16),
    "runs and a slope": (np.column_stack([indicators(RUNS), RNG.normal(size=N)]), 16),
    "sites, one of one person": (indicators(np.array([0, 0, 0, 1, 1, 2, 2, 3])[PEOPLE]), 1),
    "nearly every person": (RNG.normal(size=(8, 3))[PEOPLE], 0),
}


@pytest.mark.parametrize("p", [12, 400])
@pytest.mark.parametrize("name", DESIGNS)
def test_replicates_and_scores_are_those_of_the_rows_drawn(name, p):
    (design, local), data = DESIGNS[name], planted(N, p, sds=(9, 5, 3))
    basis = column_basis(design)
    sample = from_rows(centred := project_out(basis, data), basis, p)
    counts = count_draws([Scheme(0 * PEOPLE, PEOPLE).draw(0, b) for b in range(12)], N)
    bundles = Bundles.of(counts, basis)
    problem = replicates.ReplicateProblem.of(sample, 2, 0, bundles)
    assert (bundles.local.shape[1], problem.scatters is not None) == (local, p == 12)
    found = replicates.solve(problem, counts)
    scores = ReplicateScores.of(sample, found.a, counts)
    own, as_new = scores.of_images(), scores.of_new(sample.scores(), basis)
    for b, row in enumerate(counts):
        drawn = np.repeat(np.arange(N), row)
        inverse = np.linalg.pinv(design[drawn])
        left = data - design @ inverse @ data[drawn]
        # With repeated rows, NumPy's quicker routine fails to converge on some systems.
        _, d, v = svd(left[drawn], full_matrices=False, lapack_driver="gesvd")
        maps = centred.T @ sample.image_weights(found.a[b])
        assert_close(np.abs(v[:2] @ maps), np.eye(2))
        assert_close(found.singular_values[b], d[:2])
        assert_close(found.total_squares[b], d @ d)
        unknown = np.abs(design - design @ inverse @ design[drawn]).sum(axis=1) > 1e-8
        expected = np.where(unknown[:, None], np.nan, left @ maps)
        assert_close(own[b], expected)
        assert_close(as_new[b], expected)


def test_one_resample_that_splits_a_cluster_ends_its_bundle():
    counts = count_draws([Scheme(0 * PEOPLE, PEOPLE).draw(0, b) for b in range(30)], N)
    counts[17, 0] += 1
    bundles = Bundles.of(counts, column_basis(indicators(PEOPLE)))
    assert (len(bundles.firsts), bundles.local.shape[1]) == (9, 7)
