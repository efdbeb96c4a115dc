"""From a user's design options to a resampling scheme."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, counted, listing
from bootpca_cli.io.names import split_extension
from bootpca_cli.io.store.svd_file import Cohort, Store
from bootpca_cli.io.tables.indices import read_indices
from bootpca_cli.io.tables.table import Table
from bootpca_cli.messages import note, recording, warn
from bootpca_cli.paths import readable
from bootpca_cli.pipeline.cohort.tables import cohort_table
from bootpca_cli.pipeline.resampling.nesting import cluster_codes
from bootpca_cli.pipeline.resampling.options import BootstrapOptions, DrawOptions, SchemeOptions
from bootpca_cli.pipeline.runs.scans import check_time_order
from bootpca_cli.stats.bootstrap.resampling import (
    Scheme,
    count_draws,
    indicators,
    members,
)
from bootpca_cli.stats.linalg import project_out
from bootpca_cli.stats.pca import sample as samples
from bootpca_cli.stats.pca.sample import Sample

ASK_OF_PEOPLE = "To ask about people, give the amplitudes.tsv that `run` wrote to `run --matrix`."
_FEW_CLUSTERS = 10
_KEPT_PER_COMPONENT = 3
_WHOLE_RUNS = "After --reduce-runs, only whole runs or people can be resampled."


def scheme_and_table(cohort: Cohort, options: SchemeOptions) -> tuple[Scheme, Table | None]:
    """Build the scheme, and return it with the table that is given now, or else the cohort's."""
    if options.table:
        cohort = replace(cohort, table=cohort_table(cohort, options, "--table"))
        options = replace(options, table=None, missing=(), numeric=())
    return build_scheme(cohort, options), cohort.table


def build_scheme(cohort: Cohort, options: SchemeOptions) -> Scheme:
    """Build the scheme of the cohort's rows, and refuse one that cannot be resampled."""
    if options.block_length and not cohort.reduced:
        return _block_scheme(cohort, options.block_length)
    labels = cohort.labels
    strata = np.zeros(len(labels), int)
    clusters = np.arange(len(labels))
    if options.strata:
        strata = cohort_table(cohort, options, "--strata").codes(options.strata, labels)
    if options.cluster:
        table = cohort_table(cohort, options, "--cluster")
        clusters = cluster_codes(options.cluster, table, cohort)
    if options.cluster_by_file:
        numbers: dict[str, int] = {}
        clusters = np.array([numbers.setdefault(file, len(numbers)) for file in cohort.files])
    if cohort.reduced and np.diff(clusters)[np.diff(cohort.runs) == 0].any():
        raise BootpcaError(f"{_WHOLE_RUNS} Give --cluster subject, or --cluster run.")
    check_units(Scheme(strata, clusters), labels)
    return Scheme(strata[cohort.rows], clusters[cohort.rows])


def _block_scheme(cohort: Cohort, block_length: int) -> Scheme:
    """Build the scheme that draws blocks of volumes, with each run as a stratum."""
    run_lengths = np.bincount(cohort.runs)
    if block_length >= run_lengths.min():
        first = cohort.labels[int(np.argmax(cohort.runs == run_lengths.argmin()))]
        raise BootpcaError(
            f"--block-length is {block_length}, but the run that starts at {first} "
            f"has {counted(run_lengths.min(), 'volume')}. Blocks must be shorter than every run."
        )
    _warn_of_gaps(cohort, block_length)
    for images in members(cohort.runs):
        files = [cohort.files[image] for image in images]
        if all(split_extension(file)[1] for file in files) and len(set(files)) == len(files):
            for _, in_folder in groupby(files, os.path.dirname):
                check_time_order(list(in_folder))
    return Scheme(cohort.runs, np.arange(len(cohort.labels)), block_length, cohort.stretches)


def _warn_of_gaps(cohort: Cohort, length: int) -> None:
    stretches = cohort.stretches
    share = 0 if stretches is None else np.mean(np.bincount(stretches)[stretches] < length)
    if share > 0.5:
        warn(
            f"Gaps leave {share:.0%} of the volumes in stretches shorter than --block-length "
            f"{length}, so intervals may be too narrow. Resample whole runs with --cluster run."
        )


def warn_of_reduction(cohort: Cohort, k: int) -> None:
    """Warn if --reduce-runs kept too few components of each run for K."""
    longest = np.bincount(cohort.runs).max()
    needed = _KEPT_PER_COMPONENT * k
    if 0 < cohort.reduced < min(needed, longest):
        warn(
            f"Runs that are reduced to {cohort.reduced} components may distort the later of K = "
            f"{k}. Use --reduce-runs {needed}, or a lower -k."
        )


def check_units(scheme: Scheme, labels: list[str]) -> None:
    """Refuse clusters and strata that cannot be resampled, and warn of too few of them."""
    clusters = scheme.cluster_members  # the images of each
    strata = scheme.stratum_clusters  # the clusters of each
    if split := [labels[images[0]] for images in clusters if np.ptp(scheme.strata[images])]:
        raise BootpcaError(
            f"The cluster of {listing(split)} lies in more than one stratum. A cluster is drawn "
            "whole, so give all its images one stratum."
        )
    alone = [labels[clusters[stratum[0]][0]] for stratum in strata if len(stratum) == 1]
    if len(alone) == len(strata):
        raise BootpcaError(
            "There is nothing to resample: no stratum has two images or clusters. Check --strata "
            "and --cluster."
        )
    if alone:
        warn(f"Alone in a stratum, and so in every resample: {listing(alone)}.")
    if scheme.clustered and len(clusters) < _FEW_CLUSTERS:
        warn(
            f"There are only {len(clusters)} clusters to resample, so intervals will be too narrow."
        )


def require_complete(sample: Sample, source: object, what: str) -> None:
    """Refuse a sample of only the leading components. `what` names what needs them all."""
    if not sample.complete:
        raise BootpcaError(
            f"{source}: holds only the leading {sample.rank} components, and {what} needs them "
            "all. Run `bootpca svd` without --leading."
        )


def require_volumes(cohort: Cohort, source: object, what: str) -> None:
    """Refuse a cohort whose runs were reduced. `what` names what needs their volumes."""
    if cohort.reduced:
        raise BootpcaError(
            f"{source}: {what} needs each run's volumes, which --reduce-runs does not keep. Leave "
            f"that out. {ASK_OF_PEOPLE}"
        )


def refuse_run_levels(store: Store, columns: Mapping[str, Array]) -> None:
    """Refuse a question whose columns (n,) are all constant within runs that were centred."""
    series = store.cohort.series
    if not (series and columns):
        return
    are_whole = series.runs["volumes_analysed"] == series.runs["volumes_kept"]
    are_centred = (series.dof and are_whole) or store.provenance["settings"]["centre_runs"]
    same_run = np.diff(store.cohort.runs) == 0
    if are_centred and not any(np.diff(values)[same_run].any() for values in columns.values()):
        raise BootpcaError(
            f"{store.path}: each run was centred, so its volumes cannot follow "
            f"{listing(list(columns))}, which is constant within each. {ASK_OF_PEOPLE}"
        )


def resampled_sample(store: Store, scheme: Scheme, flat: bool = False) -> Sample:
    """Give the store's decomposition, with its runs centred or a flat shift removed if asked."""
    sample = store.sample
    image_sums = store.image_sums
    runs = indicators(store.cohort.runs) if scheme.block_length else np.empty((sample.n, 0))
    if np.abs(project_out(sample.design, runs)).max(initial=0) > 1e-8:
        if not sample.complete:
            raise BootpcaError(
                f"{store.path}: with --leading, --block-length needs runs that were centred first. "
                "Run `svd` again with --centre-runs."
            )
        if store.preparation.unit_variance:
            raise BootpcaError(
                f"{store.path}: its voxels were scaled to unit variance before the runs were "
                "centred, which --block-length needs. Run `svd` again with --centre-runs."
            )
        note("Each run is centred on its own mean, as blocks are drawn within runs.")
        sample = samples.adjusted_for(sample, runs)
    if flat:
        require_volumes(store.cohort, store.path, "--condition flat")
        require_complete(sample, store.path, "--condition flat")
        sample = samples.without_flat_shift(sample, image_sums)
        image_sums = np.zeros(store.sample.n)
    if sample is store.sample:
        return sample
    if sample.rank == 0:
        raise BootpcaError(
            f"{store.path}: nothing varies once the runs' means or the flat shift are removed."
        )
    return samples.signed(sample, image_sums, store.matrix.precision)


def resamples_of(scheme: Scheme, options: DrawOptions, k: int) -> list[Array]:
    """Draw the resamples, or read them from --indices. Each lists the images that it draws."""
    n = len(scheme.strata)
    if not options.indices:
        limits.check_job(k, options.count, options.seed, n)
        compact = np.min_scalar_type(n)
        return [scheme.draw(options.seed, b).astype(compact) for b in range(options.count)]
    resamples = read_indices(readable(options.indices), n, any_length=scheme.clustered)
    if options.replicates is not None and options.replicates > len(resamples):
        raise BootpcaError(
            f"{options.indices}: has {len(resamples)} resamples, fewer than -B "
            f"{options.replicates}. Leave out -B to use them all."
        )
    resamples = resamples[: options.replicates]
    limits.check_job(k, len(resamples), options.seed, n)
    return resamples


@dataclass(frozen=True)
class Resampling:
    """The resamples of a bootstrap, with the design and the options that gave them."""

    scheme: Scheme
    resamples: list[Array]  # each lists the images that it draws
    design: SchemeOptions
    options: BootstrapOptions
    warnings: list[str]  # those that drawing them raised, for the record
    table: Table | None  # the design's own, or else the cohort's

    @cached_property
    def counts(self) -> Array:
        """How often each resample draws each image, as (B, n)."""
        return count_draws(self.resamples, len(self.scheme.strata))


def draw_resamples(
    cohort: Cohort, design: SchemeOptions, options: BootstrapOptions, table_read: bool = False
) -> Resampling:
    """Draw a bootstrap's resamples from the cohort's design.

    This needs no voxel's value, so a fault in the design is found before the long read.
    `table_read` says that the cohort was opened with the design's table.
    """
    with recording() as warnings:
        scheme_options = replace(design, table=None) if table_read else design
        scheme, table = scheme_and_table(cohort, scheme_options)
        resamples = resamples_of(scheme, options, options.k)
        warn_of_reduction(cohort, options.k)
        if cohort.reduced and options.indices:
            by_run = count_draws(resamples, len(scheme.strata)).reshape(-1, cohort.reduced)
            if np.ptp(by_run, axis=1).any():
                raise BootpcaError(f"{options.indices}: its resamples split runs. {_WHOLE_RUNS}")
        return Resampling(scheme, resamples, design, options, warnings, table)
