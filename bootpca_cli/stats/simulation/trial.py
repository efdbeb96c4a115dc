"""Every kind of interval, and the verdicts, for one simulated cohort. This is bootpca's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap import pointwise
from bootpca_cli.stats.bootstrap.replicates import ReplicateProblem, Replicates, solve
from bootpca_cli.stats.bootstrap.resampling import Scheme, count_draws
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.corrected.eigenvalues import eigenvalue_interval
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.corrected.maps import Corrected
from bootpca_cli.stats.corrected.verdict import Diagnostics, Suspects
from bootpca_cli.stats.pca.sample import Sample

Ends = tuple[Array, Array]  # an interval's lower and upper ends
_BATCH = 64  # replicates


def _solve_in_batches(sample: Sample, problem: ReplicateProblem, counts: Array) -> Replicates:
    starts = range(0, len(counts), _BATCH)
    batches = [solve(problem, counts[start : start + _BATCH]) for start in starts]
    replicates = Replicates(
        a=np.concatenate([batch.a[:] for batch in batches]),
        singular_values=np.concatenate([batch.singular_values for batch in batches]),
        total_squares=np.concatenate([batch.total_squares for batch in batches]),
        counts=counts,
    )
    return replicates.of_whole_runs(sample.reduction)


@dataclass(frozen=True)
class Trial:
    """What `bootstrap` and `summarize` would find in one cohort."""

    sample: Sample
    scheme: Scheme
    replicates: Replicates
    diagnostics: Diagnostics
    level: float

    @classmethod
    def of(
        cls, sample: Sample, scheme: Scheme, k: int, level: float, count: int, seed: int
    ) -> "Trial":
        """Bootstrap the first k components with `count` replicates, and judge them."""
        problem = ReplicateProblem.of(sample, k)
        counts = count_draws([scheme.draw(seed, b) for b in range(count)], sample.n)
        replicates = _solve_in_batches(sample, problem, counts)
        suspects = Suspects.of(sample, k, lambda kept: solve(problem, kept).a[:])
        diagnostics = Diagnostics.of(sample, scheme, replicates.a, suspects)
        return cls(sample, scheme, replicates, diagnostics, level)

    def loadings(self, tile: Array, kinds: Sequence[str]) -> dict[str, Ends]:
        """Return these kinds of interval (K, w), for some voxels (n, w) of the prepared data."""
        sample = self.sample
        k = self.replicates.k
        influence = None
        if "bca" in kinds:
            counts = self.scheme.jackknife_counts()
            jackknife = _solve_in_batches(sample, ReplicateProblem.of(sample, k), counts)
            influence = self.scheme.influence(jackknife.a[:])
        request = pointwise.Request(kinds, self.level)
        weights = pointwise.ReplicateWeights.of(
            sample, np.eye(sample.rank, k), self.replicates.a, request, influence
        )
        maps = pointwise.summarise(weights, tile)
        if "corrected" in kinds:
            maps |= Corrected(Correction.of(sample, self.diagnostics.spikes, self.level)).maps(tile)
        return {kind: (maps[f"_{kind}_lower"], maps[f"_{kind}_upper"]) for kind in kinds}

    @property
    def eigenvalues(self) -> dict[str, Ends]:
        """The percentile and corrected intervals (K,) of the eigenvalues."""
        estimate = self.sample.eigenvalues[: self.replicates.k]
        spread = Spread.of(estimate, self.replicates.eigenvalues, self.level)
        _, lower, upper = eigenvalue_interval(self.sample, self.diagnostics.spikes, self.level)
        return {"percentile": (spread.lower, spread.upper), "corrected": (lower, upper)}


def covers(ends: Ends, truth: Array) -> Array:
    """Say which intervals contain the truth."""
    lower, upper = ends
    return np.asarray((lower <= truth) & (truth <= upper))
