"""Solves replicates on an engine, and writes boot.h5. A task gets nothing larger than n x n."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.batching import Cost, gathered, in_batches
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, UsageError
from bootpca_cli.io.overwriting import ALONE, check_free
from bootpca_cli.io.records import Due, Record
from bootpca_cli.io.staging import staged_results
from bootpca_cli.io.store import boot_file, hdf5
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.indices import holds_resamples, write_indices
from bootpca_cli.messages import keep, note, warn
from bootpca_cli.pipeline.inference.procedure import dependence_facts
from bootpca_cli.pipeline.resampling.dependence import notice_dependence
from bootpca_cli.pipeline.resampling.schemes import (
    Resampling,
    require_complete,
    resampled_sample,
)
from bootpca_cli.stats.bootstrap.bundles import Bundles
from bootpca_cli.stats.bootstrap.leading import LeadingProblem, solve_leading
from bootpca_cli.stats.bootstrap.replicates import (
    ReplicateProblem,
    Replicates,
    join_components,
    resample_ranks,
    solve,
)
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.pca.sample import REFINE_BELOW, Sample


def _solve_all(
    engine: Engine,
    problem: ReplicateProblem | LeadingProblem,
    counts: Array,
    label: str,
    held: int,
    **places: Any,
) -> Replicates:
    """`held` is what the sample and the results take."""
    held += problem.shared_bytes + 2 * counts.nbytes
    task: Any = solve_leading if isinstance(problem, LeadingProblem) else solve
    parts = in_batches(
        engine, task, problem, [counts], label, Cost(problem.bytes_per_replicate, held)
    )
    found: Replicates = gathered(parts, len(counts), counts=counts, **places)
    return found


def solve_replicates(
    engine: Engine,
    sample: Sample,
    counts: Array,
    k: int,
    conditional: bool = False,
    label: str = "Replicates",
    room: hdf5.StreamedDataset | None = None,
) -> Replicates:
    """With `conditional`, component j is resampled with the scores on 1 to j - 1 set to zero.

    Given a `room`, their coordinates go there, and the result's cannot be read.
    """
    bundles, size = Bundles.of(counts, sample.design), 8 * len(counts) * sample.dimensions * k
    held = sample.u.nbytes + size * (2 if conditional else room is None)
    if conditional:
        problems = (ReplicateProblem.of(sample, 1, j, bundles) for j in range(k))
        found = join_components([_solve_all(engine, own, counts, label, held) for own in problems])
        if room:
            room[:] = found.a[:]
        return found
    problem = (
        ReplicateProblem.of(sample, k, 0, bundles)
        if sample.complete
        else LeadingProblem.of(sample, k, bundles.refitted)
    )
    return _solve_all(engine, problem, counts, label, held, **{"a": room} if room else {})


def reserve_summaries(
    engine: Engine, n: int, rank: int, complete: bool, count: int, k: int, bca: bool = False
) -> None:
    """Say before the work starts if what a summary keeps of `count` replicates will not fit."""
    weights = 8 * rank if complete and 2 * rank < n else 4 * n * (1 + 2 * bca)
    # The known coordinates are held for the verdicts, and later for the scores, beside the weights.
    size = 8 * n * rank + count * (4 * n + k * (8 * rank + max(weights, 8 * rank)))
    engine.require(size, f"Summarising {count:,} replicates of K = {k}")


def _check_leading(sample: Sample, k: int, source: object, conditional: bool) -> None:
    if conditional:
        require_complete(sample, source, "--condition previous")
    if k >= sample.rank:
        raise BootpcaError(
            f"{source}: holds the leading {sample.rank} components, so the largest -k is "
            f"{sample.rank - 1}. Raise --leading."
        )
    if sample.d[k - 1] < REFINE_BELOW * sample.d[0]:
        require_complete(sample, source, f"component {k}, which is tiny beside the first,")


def jackknife(
    engine: Engine, sample: Sample, scheme: Scheme, k: int, conditional: bool = False
) -> Array:
    """Coordinates (clusters, rank, K) with each image, or cluster, left out in turn."""
    count = len(scheme.cluster_members)
    engine.require(count * (3 * sample.n + 24 * sample.dimensions * k), "The jackknife of BCa")
    counts = scheme.jackknife_counts()
    return solve_replicates(engine, sample, counts, k, conditional, "Jackknife").a[:]


def _too_many(source: object, k: int, largest: int, rank: int) -> BootpcaError:
    reason = f"their rank is {rank}" + (", and most resamples span less" if largest < rank else "")
    return BootpcaError(
        f"{source}: -k {k} is more than the data can give; the largest is {largest} ({reason})."
    )


def checked_replicates(
    engine: Engine,
    sample: Sample,
    counts: Array,
    k: int,
    source: object,
    conditional: bool = False,
    room: hdf5.StreamedDataset | None = None,
) -> Replicates:
    """Refuse a K that most resamples cannot give, and count those that fall short of it."""
    if not sample.complete:
        _check_leading(sample, k, source, conditional)
    ranks = resample_ranks(sample, counts)
    largest = sample.rank if conditional else int(ranks[len(ranks) // 2])
    if k > largest:
        raise _too_many(source, k, largest, sample.rank)
    replicates = solve_replicates(engine, sample, counts, k, conditional, room=room)
    short = np.count_nonzero(replicates.singular_values == 0, axis=0)
    if 2 * short[-1] > len(counts):
        raise _too_many(source, k, int(np.argmax(2 * short > len(counts))), sample.rank)
    if short[-1]:
        warn(
            f"{short[-1]} of {len(counts)} resamples have a rank below K = {k}. Their missing "
            "components count as zero maps with zero eigenvalues, from component "
            f"{np.argmax(short > 0) + 1} on."
        )
    return replicates.of_whole_runs(sample.reduction)


def plan_replicates(whole: Record, store: Store, resampling: Resampling) -> Record:
    """The record of a boot.h5. A table counts only by the scheme and the resamples that it gave."""
    scheme, design = resampling.scheme, asdict(resampling.design)
    keep(resampling.warnings)
    found = notice_dependence(store, scheme, design["independent"], resampling.table, beside=False)
    record = whole.part(resampling.options, **design, replicates=len(resampling.resamples))
    record.facts |= dependence_facts(found)
    drawn = hdf5.content_id(scheme.strata, scheme.clusters, resampling.counts)
    record.settle(store.path, store.content_id, drawn)
    return record


def replicate(
    engine: Engine, store: Store, resampling: Resampling, record: Record, path: Path, output: Path
) -> None:
    """Write at `path` the boot.h5 that will be named `output`."""
    with hdf5.writing(path, "w") as writer:
        boot = find_replicates(engine, store, resampling, record, output, writer)
        boot_file.save(writer, boot, resampling.resamples)


def find_replicates(
    engine: Engine,
    store: Store,
    resampling: Resampling,
    record: Record,
    name: Path,
    writer: hdf5.Writer | None = None,
) -> Bootstrapped:
    """Solve every resample. Their coordinates go to the `writer`, or else stay in memory."""
    options, counts = resampling.options, resampling.counts
    sample = resampled_sample(store, resampling.scheme, flat=options.condition == "flat")
    room = writer.streamed("A", (len(counts), sample.dimensions, options.k)) if writer else None
    conditional = options.condition == "previous"
    found = checked_replicates(engine, sample, counts, options.k, store.path, conditional, room)
    note(f"Found B = {len(counts):,} replicates of K = {options.k}.")
    return Bootstrapped(name, store, sample, resampling.scheme, found, record.stored())


@contextmanager
def saving_indices(resampling: Resampling, record: Record, *stores: Path) -> Iterator[None]:
    """--save-indices, once the block has made the HDF5 files or found that they stand."""
    if not resampling.options.save_indices:
        yield
        return
    saved = Path(resampling.options.save_indices)
    if saved.resolve() in map(Path.resolve, stores):
        raise UsageError(f"--save-indices {saved} names one of the HDF5 files.")
    if record.dry_run:
        if not saved.is_file():
            raise Due
        yield
        return
    # Earlier releases kept no record of this file, so one without a record is known by its content.
    is_replaceable = partial(holds_resamples, n=len(resampling.scheme.strata))
    with staged_results(saved, "", replace(record, if_changed=False), is_replaceable) as staging:
        write_indices(staging.path(saved.name), resampling.resamples)
        check_free(saved.parent, ALONE + saved.name, [saved.name], is_replaceable)
        yield
