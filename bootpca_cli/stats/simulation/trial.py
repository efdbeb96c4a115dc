"""Every kind of interval for one simulated cohort. bootpca's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap import pointwise
from bootpca_cli.stats.bootstrap.replicates import ReplicateProblem, Replicates, solve
from bootpca_cli.stats.bootstrap.resampling import Scheme, count_draws
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.corrected import loadings as corrected
from bootpca_cli.stats.corrected.spikes import Spikes, eigenvalue_interval
from bootpca_cli.stats.pca.sample import Sample

Ends = tuple[Array, Array]
_BATCH = 64


def _solved(problem: ReplicateProblem, counts: Array) -> Replicates:
    parts = [solve(problem, counts[at : at + _BATCH]) for at in range(0, len(counts), _BATCH)]
    return Replicates(
        *map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True))
    )


@dataclass(frozen=True)
class Trial:
    """Every kind of interval that was asked for, as `summarize` would compute it."""

    replicates: Replicates
    spikes: Spikes
    loadings: dict[str, Ends]  # each end (K, w)
    eigenvalues: dict[str, Ends]  # each end (K,)

    @classmethod
    def of(
        cls,
        sample: Sample,
        tile: Array,
        k: int,
        kinds: Sequence[str],
        level: float,
        count: int,
        seed: int,
    ) -> "Trial":
        """For some voxels (n, w) of the prepared data, with `count` replicates."""
        scheme, problem = Scheme.independent(sample.n), ReplicateProblem.of(sample, k)
        replicates = _solved(
            problem, count_draws([scheme.draw(seed, b) for b in range(count)], sample.n)
        )
        influence = (
            scheme.influence(_solved(problem, scheme.jackknife_counts()).a)
            if "bca" in kinds
            else None
        )
        plan = pointwise.ReplicateWeights.of(
            sample, np.eye(sample.rank, k), replicates.a, pointwise.Request(kinds, level), influence
        )
        spikes = Spikes.of(sample, k)
        correction = corrected.Correction.of(sample, spikes, level)
        maps = pointwise.summarise(plan, tile) | corrected.intervals(
            correction, correction.weights @ tile
        )
        spread = Spread.of(sample.eigenvalues[:k], replicates.eigenvalues, level)
        return cls(
            replicates,
            spikes,
            {kind: (maps[f"_{kind}_lower"], maps[f"_{kind}_upper"]) for kind in kinds},
            {
                "percentile": (spread.lower, spread.upper),
                "corrected": eigenvalue_interval(sample, spikes, level),
            },
        )


def covers(ends: Ends, truth: Array) -> Array:
    return np.asarray((ends[0] <= truth) & (truth <= ends[1]))
