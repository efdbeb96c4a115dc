"""What is tested of each latent variable, and what may be rearranged. bootpca's own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.linalg import column_basis, project_out
from bootpca_cli.stats.permutation.association import Association, stepping_down, within_strata
from bootpca_cli.stats.permutation.rearrangements import Rearrangements, dependent_pairs
from bootpca_cli.stats.pls.latent import Problem
from bootpca_cli.stats.pls.models import Task, sample_weights


@dataclass(frozen=True)
class Hypotheses:
    problem: Problem
    weights: Array  # (n, m)
    nuisance: Array  # (n, q)
    scheme: Scheme  # with the strata that the test keeps to

    @classmethod
    def of(cls, problem: Problem, scheme: Scheme) -> "Hypotheses":
        """Strata are fitted, and permuted within, unless that would leave nothing to test."""
        model = problem.model
        weights, strata = sample_weights(model), scheme.strata
        if not isinstance(model, Task):
            strata = strata * len(model.parts) + model.cells
        if within := within_strata(weights, model.nuisance, strata):
            return cls(problem, *within, scheme)
        if not scheme.block_length:
            scheme = replace(scheme, strata=np.zeros_like(strata))
        return cls(problem, weights, model.nuisance, scheme)

    def rearrangements(self, conditions: Array, count: int, seed: int) -> Rearrangements:
        """Behaviours stay in their cell. In task PLS people change groups, and mix conditions."""
        model = self.problem.model
        task = isinstance(model, Task)
        shuffle = task and bool(np.ptp(conditions))
        roles = conditions if task else model.cells
        return Rearrangements.draw(self.scheme, roles, shuffle, count, seed)

    def tests(self, k: int) -> Iterator[Association]:
        scores, contrasts = self.problem.scores, self.problem.contrasts
        pairs = dependent_pairs(self.scheme)
        if contrasts is None:
            yield from stepping_down(scores, self.weights, self.nuisance, pairs, k)
            return
        for contrast in contrasts.T[:k]:
            own, nuisance = self.weights @ contrast[:, None], self.nuisance
            # Cells are fixed, so their other differences can be fitted. Behaviours are drawn with
            # the people, and their chance correlations are part of a contrast's noise.
            if isinstance(self.problem.model, Task):
                others = project_out(column_basis(own), column_basis(self.weights))
                others = others[:, np.linalg.norm(others, axis=0) > 1e-6]
                nuisance = column_basis(np.hstack([nuisance, others]))
            yield Association.of(scores, own, nuisance, pairs)

    def combined(self, p: Array) -> Array:
        """A latent variable is not significant unless those before it are; a contrast may be."""
        return np.maximum.accumulate(p) if self.problem.contrasts is None else p
