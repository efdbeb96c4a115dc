"""What is tested of each latent variable, and what may be rearranged. bootpca's own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.linalg import column_basis, project_out
from bootpca_cli.stats.permutation.association import Association, stepping_down, within_strata
from bootpca_cli.stats.permutation.permutations import Permutations, dependent_pairs
from bootpca_cli.stats.pls.latent import Problem
from bootpca_cli.stats.pls.models import Task, sample_weights


@dataclass(frozen=True)
class Hypotheses:
    """The null hypotheses of a PLS problem, one for each latent variable or contrast."""

    problem: Problem
    weights: Array  # (n, m)
    nuisance: Array  # (n, q)
    scheme: Scheme  # with the strata that the test keeps to

    @classmethod
    def of(cls, problem: Problem, scheme: Scheme) -> "Hypotheses":
        """Set up the tests. Strata are fitted and permuted within, unless they are being tested."""
        model = problem.model
        weights = sample_weights(model)
        strata = scheme.strata
        if not isinstance(model, Task):
            strata = strata * len(model.parts) + model.cells
        if adjusted := within_strata(weights, model.nuisance, strata):
            return cls(problem, *adjusted, scheme)
        if not scheme.block_length:
            scheme = replace(scheme, strata=np.zeros_like(strata))
        return cls(problem, weights, model.nuisance, scheme)

    def draw_permutations(self, conditions: Array, count: int, seed: int) -> Permutations:
        """Draw the permutations and sign flips, given each image's condition (n,).

        Behaviours stay in their cell. In task PLS people change groups, and mix conditions.
        """
        model = self.problem.model
        if isinstance(model, Task):
            several_conditions = bool(np.ptp(conditions))
            return Permutations.draw(self.scheme, conditions, several_conditions, count, seed)
        return Permutations.draw(self.scheme, model.cells, False, count, seed)

    def tests(self, k: int) -> Iterator[Association]:
        """Yield the tests of the first k latent variables or contrasts."""
        scores = self.problem.scores
        contrasts = self.problem.contrasts
        pairs = dependent_pairs(self.scheme)
        if contrasts is None:
            yield from stepping_down(scores, self.weights, self.nuisance, pairs, k)
            return
        for contrast in contrasts.T[:k]:
            contrast_weights = self.weights @ contrast[:, None]
            nuisance = self.nuisance
            # Cells are fixed, so their other differences can be fitted. Behaviours are drawn with
            # the people, and their chance correlations are part of a contrast's noise.
            if isinstance(self.problem.model, Task):
                others = project_out(column_basis(contrast_weights), column_basis(self.weights))
                others = others[:, np.linalg.norm(others, axis=0) > 1e-6]
                nuisance = column_basis(np.hstack([nuisance, others]))
            yield Association.of(scores, contrast_weights, nuisance, pairs)

    def combined(self, p: Array) -> Array:
        """Return the p values (K,) to report, from those of the separate tests.

        A latent variable is not significant unless those before it are, but a contrast may be.
        """
        return np.maximum.accumulate(p) if self.problem.contrasts is None else p
