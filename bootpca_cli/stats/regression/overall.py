"""The test that the components predict an outcome at all. bootpca's own.

The components do not depend on the outcome, so they are held fixed. With the scores whitened, the
statistic is the sum of squares that they explain: that of the F test, or of the logistic score
test where there are no covariates.
"""

from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.linalg import column_basis, project_out
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.permutation.association import Association, within_strata
from bootpca_cli.stats.permutation.permutations import Permutations, dependent_pairs


@dataclass(frozen=True)
class Overall:
    """The permutation test of an outcome against all K components together."""

    test: Association
    scheme: Scheme  # with the strata that the test keeps to

    @classmethod
    def of(cls, sample: Sample, k: int, outcome: Array, scheme: Scheme) -> "Overall":
        """Set up the test of the outcome (n,), net of the covariates and, if possible, strata."""
        nuisance = column_basis(np.hstack([np.ones((sample.n, 1)), sample.design]))
        weights = project_out(nuisance, (outcome - outcome.mean())[:, None])
        if adjusted := within_strata(weights, nuisance, scheme.strata):
            weights, nuisance = adjusted
        else:  # the strata are the outcome's own groups
            scheme = replace(scheme, strata=np.zeros(sample.n, int))
        scores = column_basis(project_out(nuisance, sample.scores(k)))
        return cls(Association.of(scores, weights, nuisance, dependent_pairs(scheme)), scheme)

    def draw_permutations(self, count: int, seed: int) -> Permutations:
        """Draw `count` permutations and sign flips, in which all images have the same role."""
        roles = np.zeros_like(self.scheme.strata)
        return Permutations.draw(self.scheme, roles, shuffle=False, count=count, seed=seed)
