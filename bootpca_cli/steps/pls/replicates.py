"""Solves the resamples of `pls` on the engine, and deals with those that lack a row of M."""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.batching import Cost, gathered, in_batches
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError
from bootpca_cli.messages import warn
from bootpca_cli.stats.pls.latent import Latent, Problem, cross_blocks
from bootpca_cli.stats.pls.models import Behavioural

_BATCH_NUMBERS = 1 << 18


@dataclass(frozen=True)
class PlsReplicates:
    """What B resamples give. M is a resample's cross-block matrix, of m rows."""

    counts: Array  # (B, n)
    saliences: Array  # (B, rank, K)
    products: Array  # (B, m, m): M M'
    profiles: Array  # (B, m, K): the sample's brain scores' correlations, or centred cell means
    empty: Array  # (B, m): whether a row of M could not be found, and is zero

    def __getitem__(self, which: Array) -> "PlsReplicates":
        return PlsReplicates(*(values[which] for values in vars(self).values()))


def _solve(shared: tuple[Problem, Latent], counts: Array) -> PlsReplicates:
    """Solve one batch of resamples."""
    problem, latent = shared
    model = problem.model
    cross = cross_blocks(problem, counts)
    if isinstance(model, Behavioural):
        profiles = model.correlations(problem.images @ latent.saliences, counts)
    else:
        profiles = cross @ latent.saliences
    saliences = cross.mT @ latent.rotation
    empty = np.vecdot(cross, cross) == 0
    return PlsReplicates(counts, saliences, cross @ cross.mT, profiles, empty)


def solve(engine: Engine, problem: Problem, latent: Latent, counts: Array) -> PlsReplicates:
    """Solve the resamples with these counts (B, n), in batches on the engine."""
    n, rank = problem.scores.shape
    m = problem.model.width
    result_bytes = len(counts) * (8 * n + 24 * (rank * latent.k + m * m))
    resident_bytes = result_bytes + 2 * problem.scores.nbytes
    numbers = max(n, rank) * (m + problem.model.nuisance.shape[1])
    cost = Cost(48 * numbers, resident_bytes, max(1, _BATCH_NUMBERS // numbers))
    parts = in_batches(engine, _solve, (problem, latent), [counts], "Replicates", cost)
    return gathered(parts, len(counts))


def usable(replicates: PlsReplicates, problem: Problem, rows: list[str]) -> PlsReplicates:
    """Return the replicates to use, and warn of those in which a row of M is missing.

    One with a constant behaviour is kept, and one that misses a cell of task PLS is left out.
    `rows` names the rows of M.
    """
    empty = replicates.empty
    total = len(replicates.counts)
    if isinstance(problem.model, Behavioural):
        for row in np.flatnonzero(empty.any(axis=0)):
            warn(
                f"In {empty[:, row].sum():,} of {total:,} resamples, {rows[row]} is constant. It "
                "counts there as unrelated to every voxel, and has no correlation."
            )
        return replicates
    lost = np.asarray(empty.all(axis=1))
    if 2 * lost.sum() > total or total - lost.sum() < 2:
        raise BootpcaError(
            f"{lost.sum():,} of {total:,} resamples miss a group or condition, or cannot tell it "
            "from the covariates. Merge the small ones, or use fewer covariates."
        )
    if lost.any():
        warn(
            f"{lost.sum():,} of {total:,} resamples miss a group or condition, or cannot tell it "
            "from the covariates. They are left out."
        )
    return replicates[~lost]
