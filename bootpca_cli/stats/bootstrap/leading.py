"""Replicates of a sample of which only the leading components are known. This is bootpca's own."""

from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.stats.bootstrap.davidson import GUIDES, GuidedProblem, as_guides, solve_guided
from bootpca_cli.stats.bootstrap.replicates import Replicates, signed
from bootpca_cli.stats.pca.leading import float32_error
from bootpca_cli.stats.pca.sample import RANK_TOLERANCE, Sample

_MOST_STEPS = 1000
# With so many images, a replicate is solved to about the precision of a float32 map.
_LARGE_FROM = 2000
_LARGE_ERROR = 1e-6


@dataclass(frozen=True)
class LeadingProblem:
    """What every replicate of such a sample shares."""

    sample: Sample
    guided: GuidedProblem

    @classmethod
    def of(cls, sample: Sample, k: int, design: Array) -> "LeadingProblem":
        """Prepare for k components. `design` is the part of the sample's to be fitted again."""
        assert sample.remainder
        guides = as_guides(sample.scores(max(GUIDES, 4 * k)))
        guided = GuidedProblem(guides, sample.remainder.times, design, sample.image_squares, k)
        vector_error = _LARGE_ERROR if sample.n >= _LARGE_FROM else guided.vector_error
        product_error = float32_error(sample)
        guided = replace(
            guided,
            vector_error=vector_error,
            float32_error=product_error,
            starts_in_float32=product_error < vector_error * sample.d[k - 1] ** 2 / 2,
        )
        return cls(sample, guided)

    @property
    def shared_bytes(self) -> int:
        """The memory of the arrays that the replicates share, apart from the Gram matrix."""
        return self.sample.u.nbytes + self.guided.guides.nbytes

    @property
    def bytes_per_replicate(self) -> int:
        """The working memory of one replicate in a batch."""
        return self.guided.bytes_per_replicate + 64 * self.sample.n * self.guided.k


def solve_leading(problem: LeadingProblem, counts: Array) -> Replicates:
    """Return the replicates for counts (b, n), in the coordinates that `Sample` describes."""
    sample = problem.sample
    solutions = solve_guided(problem.guided, counts, _MOST_STEPS)
    if not solutions.solved.all():
        raise BootpcaError("A replicate did not converge. Raise --leading, or leave it out.")
    nonzero = solutions.values > (RANK_TOLERANCE * sample.d[0]) ** 2
    a = np.empty((len(counts), sample.dimensions, problem.guided.k))
    for b, (weights, scores) in enumerate(zip(solutions.weights, solutions.scores, strict=True)):
        on_u = weights @ sample.u
        remainder_weights = weights - on_u @ sample.u.T
        remainder_scores = scores - (on_u * sample.d**2) @ sample.u.T
        a[b] = np.hstack([on_u * sample.d, remainder_weights, remainder_scores]).T * nonzero[b]
    singular_values = np.sqrt(solutions.values * nonzero)
    return Replicates(signed(a), singular_values, solutions.total_squares, counts)
