"""Solves batches of replicates on an engine. A task receives nothing larger than n x n."""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.messages import warn
from bootpca_cli.stats.bootstrap.replicates import (
    ReplicateProblem,
    Replicates,
    join_components,
    resample_ranks,
    solve,
)
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.steps.engine import Engine

_BATCH = 64
_DENSE_WORKSPACE = 40 << 20


def _solve_all(engine: Engine, problem: ReplicateProblem, counts: Array, label: str) -> Replicates:
    (n, rank), count, k = problem.scores.shape, len(counts), problem.k
    a = np.empty((count, rank + problem.skipped, k))
    singular_values, total = np.empty((count, k)), np.empty(count)
    held = a.nbytes + counts.nbytes + 8 * n * (2 * rank + (problem.gram is not None) * n)
    spare = max(engine.memory - held, engine.memory // 4) // engine.threads
    size = int(np.clip(spare // problem.bytes_per_replicate, 1, _BATCH))
    spans = [slice(start, start + size) for start in range(0, count, size)]
    each = min(spare, size * problem.bytes_per_replicate + _DENSE_WORKSPACE)
    parts = engine.map(solve, problem, [counts[span] for span in spans], label, each)
    for part, span in zip(parts, spans, strict=True):
        a[span], singular_values[span], total[span] = (
            part.a,
            part.singular_values,
            part.total_squares,
        )
    return Replicates(a, singular_values, total, counts)


def replicate(
    engine: Engine,
    sample: Sample,
    counts: Array,
    k: int,
    conditional: bool = False,
    label: str = "Replicates",
) -> Replicates:
    """With `conditional`, component j is resampled with the scores on 1 to j - 1 set to zero."""
    engine.require(
        len(counts) * (8 * sample.rank * k + 8 * sample.n), f"Holding {len(counts):,} replicates"
    )
    if not conditional:
        return _solve_all(engine, ReplicateProblem.of(sample, k), counts, label)
    return join_components(
        [_solve_all(engine, ReplicateProblem.of(sample, 1, j), counts, label) for j in range(k)]
    )


def jackknife(
    engine: Engine, sample: Sample, scheme: Scheme, k: int, conditional: bool = False
) -> Array:
    """Coordinates (clusters, rank, K) with each image, or cluster, left out in turn."""
    return replicate(engine, sample, scheme.jackknife_counts(), k, conditional, "Jackknife").a


def _too_many(source: object, k: int, largest: int, rank: int) -> BootpcaError:
    reason = f"their rank is {rank}" + (", and most resamples span less" if largest < rank else "")
    return BootpcaError(
        f"{source}: -k {k} is more than the data can give; the largest is {largest} ({reason})."
    )


def checked_replicates(
    engine: Engine, sample: Sample, counts: Array, k: int, source: object, conditional: bool = False
) -> Replicates:
    """Refuse a K that most resamples cannot give, and count those that fall short of it."""
    ranks = resample_ranks(sample, counts)
    largest = sample.rank if conditional else int(ranks[len(ranks) // 2])
    if k > largest:
        raise _too_many(source, k, largest, sample.rank)
    replicates = replicate(engine, sample, counts, k, conditional)
    short = np.count_nonzero(replicates.singular_values == 0, axis=0)
    if 2 * short[-1] > len(counts):
        raise _too_many(source, k, int(np.argmax(2 * short > len(counts))), sample.rank)
    if short[-1]:
        warn(
            f"{short[-1]} of {len(counts)} resamples have a rank below K = {k}. Their missing "
            "components count as zero maps with zero eigenvalues, from component "
            f"{np.argmax(short > 0) + 1} on."
        )
    return replicates
