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
from bootpca_cli.io.records import OutOfDate, Record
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
    resident_bytes: int,
    destination: hdf5.StreamedDataset | None = None,
) -> Replicates:
    """Solve one problem in batches. `resident_bytes` is what the sample and the results take."""
    resident_bytes += problem.shared_bytes + 2 * counts.nbytes
    task: Any = solve_leading if isinstance(problem, LeadingProblem) else solve
    cost = Cost(problem.bytes_per_replicate, resident_bytes)
    parts = in_batches(engine, task, problem, [counts], label, cost)
    destinations = {"a": destination} if destination else {}
    replicates: Replicates = gathered(parts, len(counts), counts=counts, **destinations)
    return replicates


def solve_replicates(
    engine: Engine,
    sample: Sample,
    counts: Array,
    k: int,
    conditional: bool = False,
    label: str = "Replicates",
    destination: hdf5.StreamedDataset | None = None,
) -> Replicates:
    """Find K components of each resample, given how often it draws each image: `counts` (B, n).

    With `conditional`, component j is resampled with the scores on 1 to j - 1 set to zero. Given a
    `destination`, the coordinates go there, and those of the result cannot be read.
    """
    bundles = Bundles.of(counts, sample.design)
    coordinate_bytes = 8 * len(counts) * sample.dimensions * k
    resident_bytes = sample.u.nbytes
    if conditional:
        resident_bytes += 2 * coordinate_bytes  # each component's, and all of them joined
        problems = (ReplicateProblem.of(sample, 1, j, bundles) for j in range(k))
        replicates = join_components(
            [_solve_all(engine, problem, counts, label, resident_bytes) for problem in problems]
        )
        if destination:
            destination[:] = replicates.a[:]
        return replicates
    if destination is None:
        resident_bytes += coordinate_bytes
    problem = (
        ReplicateProblem.of(sample, k, 0, bundles)
        if sample.complete
        else LeadingProblem.of(sample, k, bundles.refitted)
    )
    return _solve_all(engine, problem, counts, label, resident_bytes, destination)


def reserve_summaries(
    engine: Engine, n: int, rank: int, complete: bool, count: int, k: int, bca: bool = False
) -> None:
    """Refuse, before the work starts, a summary of `count` replicates that will not fit."""
    # These two sizes are for one component of one replicate.
    coordinate_bytes = 8 * rank
    if complete and 2 * rank < n:
        weight_bytes = coordinate_bytes
    elif bca:
        weight_bytes = 12 * n
    else:
        weight_bytes = 4 * n
    # The known coordinates are kept for the verdicts, and later for the scores, beside the weights.
    replicate_bytes = 4 * n + k * (coordinate_bytes + max(weight_bytes, coordinate_bytes))
    size = 8 * n * rank + count * replicate_bytes
    engine.require(size, f"Summarising {count:,} replicates of K = {k}")


def _check_leading(sample: Sample, k: int, source: object, conditional: bool) -> None:
    """Refuse what a sample of only the leading components cannot give exactly."""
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
    """Find the coordinates (clusters, rank, K) with each image, or cluster, left out in turn."""
    count = len(scheme.cluster_members)
    engine.require(count * (3 * sample.n + 24 * sample.dimensions * k), "The jackknife of BCa")
    counts = scheme.jackknife_counts()
    return solve_replicates(engine, sample, counts, k, conditional, "Jackknife").a[:]


def _too_many(source: object, k: int, largest: int, rank: int) -> BootpcaError:
    reason = f"their rank is {rank}"
    if largest < rank:
        reason += ", and most resamples span less"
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
    destination: hdf5.StreamedDataset | None = None,
) -> Replicates:
    """Solve the replicates, but refuse a K that most resamples cannot give.

    A warning counts those that fall short of it. `source` names the data in errors.
    """
    if not sample.complete:
        _check_leading(sample, k, source, conditional)
    ranks = resample_ranks(sample, counts)
    largest = sample.rank if conditional else int(ranks[len(ranks) // 2])
    if k > largest:
        raise _too_many(source, k, largest, sample.rank)
    replicates = solve_replicates(engine, sample, counts, k, conditional, destination=destination)
    n_lacking = np.count_nonzero(replicates.singular_values == 0, axis=0)  # for each component
    most_lack = 2 * n_lacking > len(counts)
    if most_lack[-1]:
        raise _too_many(source, k, int(np.argmax(most_lack)), sample.rank)
    if n_lacking[-1]:
        warn(
            f"{n_lacking[-1]} of {len(counts)} resamples have a rank below K = {k}. Their missing "
            "components count as zero maps with zero eigenvalues, from component "
            f"{np.argmax(n_lacking > 0) + 1} on."
        )
    return replicates.of_whole_runs(sample.reduction)


def plan_replicates(command_record: Record, store: Store, resampling: Resampling) -> Record:
    """Make the record of a boot.h5, as a part of the command's.

    A table counts only by the scheme and the resamples that it gave.
    """
    scheme = resampling.scheme
    design = asdict(resampling.design)
    keep(resampling.warnings)
    dependence = notice_dependence(
        store, scheme, design["independent"], resampling.table, beside=False
    )
    record = command_record.part(resampling.options, **design, replicates=len(resampling.resamples))
    record.facts |= dependence_facts(dependence)
    resamples_id = hdf5.content_id(scheme.strata, scheme.clusters, resampling.counts)
    record.settle(store.path, store.content_id, resamples_id)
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
    options = resampling.options
    counts = resampling.counts
    sample = resampled_sample(store, resampling.scheme, flat=options.condition == "flat")
    shape = (len(counts), sample.dimensions, options.k)
    destination = writer.streamed("A", shape) if writer else None
    conditional = options.condition == "previous"
    replicates = checked_replicates(
        engine, sample, counts, options.k, store.path, conditional, destination
    )
    note(f"Found B = {len(counts):,} replicates of K = {options.k}.")
    return Bootstrapped(name, store, sample, resampling.scheme, replicates, record.stored())


@contextmanager
def saving_indices(resampling: Resampling, record: Record, *stores: Path) -> Iterator[None]:
    """Write --save-indices, once the block has made the HDF5 files or found them up to date."""
    if not resampling.options.save_indices:
        yield
        return
    saved = Path(resampling.options.save_indices)
    if saved.resolve() in map(Path.resolve, stores):
        raise UsageError(f"--save-indices {saved} names one of the HDF5 files.")
    if record.dry_run:
        if not saved.is_file():
            raise OutOfDate
        yield
        return
    # Earlier releases kept no record of this file, so one without a record is known by its content.
    is_replaceable = partial(holds_resamples, n=len(resampling.scheme.strata))
    with staged_results(saved, "", replace(record, if_changed=False), is_replaceable) as staging:
        write_indices(staging.path(saved.name), resampling.resamples)
        check_free(saved.parent, ALONE + saved.name, [saved.name], is_replaceable)
        yield
