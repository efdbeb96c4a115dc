"""Reads new images, and prepares them as the sample was."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, UsageError, listing
from bootpca_cli.io.bids import TRIAL_TYPE
from bootpca_cli.io.edges import has_any_edge
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.records import plain
from bootpca_cli.io.scratch import ScratchRows
from bootpca_cli.io.staging import Staging
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.declared import Declared
from bootpca_cli.io.tables.matrices import Layout, Observations, Wanted
from bootpca_cli.io.tables.table import column_key
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.cohort.covariates import design_columns
from bootpca_cli.pipeline.cohort.opening import run_numbers
from bootpca_cli.pipeline.cohort.rows import choose_rows
from bootpca_cli.pipeline.cohort.selection import (
    AsRuns,
    Chosen,
    choose_images,
    choose_series,
)
from bootpca_cli.pipeline.reading.ingest import checked_means
from bootpca_cli.pipeline.reading.storing import (
    NO_VOXELS,
    NOT_FINITE,
    ReadJob,
    Transform,
    read_into,
    store_rows,
)
from bootpca_cli.pipeline.reading.voxels import uncovered_in_words
from bootpca_cli.pipeline.runs.options import RunOptions
from bootpca_cli.pipeline.runs.reading import store_runs
from bootpca_cli.stats.bootstrap.resampling import indicators
from bootpca_cli.stats.linalg import column_basis, project_out
from bootpca_cli.stats.pca.prepare import Preparation, normalise_images
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.runs.reduction import Reduction
from bootpca_cli.stats.screening.out_of_distribution import NewImageSums
from bootpca_cli.steps.options.project import Project
from bootpca_cli.steps.project.new_connectomes import open_connectomes


@dataclass(frozen=True)
class NewImages:
    """The m new images as they were read, with what it takes to prepare them like the sample."""

    rows: ScratchRows
    scaling: Preparation  # only its slopes and intercepts are used
    flat: Array  # (m,): whether each has one value throughout
    reduction: Reduction | None  # if the m rows are those of reduced runs
    design: Array  # (m, q): their rows of the sample's design
    sample: Sample
    preparation: Preparation  # the sample's

    def tiles(self, span: slice, stored: Array) -> tuple[Array, Array]:
        """Return a tile of the prepared sample (n, w), and of the new images (m, w) alike."""
        new_values = self.scaling.values(self.rows.read(range(self.rows.rows), span))
        return self._prepared(stored, self.preparation.values(stored), new_values)

    def sums(self, span: slice, stored: Array, run_basis: Array, ranges: bool) -> NewImageSums:
        """Return a tile's part of the sums from which the new images are scored and checked.

        `run_basis` (m, runs) spans the new runs' means, where those are removed. `ranges` asks for
        a check of each variable. In a narrow sample, the products are with its components and not
        with its images.
        """
        new_stored = self.rows.read(range(self.rows.rows), span)
        raw = (self.preparation.values(stored), self.scaling.values(new_stored))
        sample, images = self._prepared(stored, *raw)
        is_zero = np.vstack([stored == 0, new_stored == 0])
        if self.sample.narrow:
            sample = self.sample.coordinates(sample)
        return NewImageSums.of((sample, project_out(run_basis, images)), raw, is_zero, ranges)

    def _prepared(self, stored: Array, values: Array, images: Array) -> tuple[Array, Array]:
        """Prepare the sample's `values`, and apply their fit and scale to the new `images`."""
        preparation = self.preparation
        residuals, mean = preparation.residuals(values)
        centre = mean if preparation.design.shape[1] else 0  # keeps digits when the mean is large
        images = images - centre - self.design @ (self.sample.design.T @ (values - centre))
        images *= preparation.voxel_scale(residuals, stored)
        return preparation.finish(residuals, stored), images


def open_new(store: Store, blocks: bool, options: Project) -> Chosen[Stack] | Chosen[Observations]:
    """Open the new images or rows, with the columns that the sample was adjusted for.

    `blocks` says that the sample's runs were centred for a block bootstrap.
    """
    settings = store.provenance["settings"]
    run_column = settings["runs"]
    needed = [coding["name"] for coding in store.cohort.covariates]
    if run_column and (settings["centre_runs"] or blocks):
        needed.append(run_column)
    options = _with_sample_declarations(store, options, needed)
    cleaning = RunOptions() if options.connectomes else _cleaning(settings, options, needed)
    runs = None
    if cleaning.by_run or store.cohort.series:
        runs = AsRuns(cleaning, run_column, of_sample=False, are_centred=settings["centre_runs"])
    if runs and run_column and run_column not in needed:
        needed.append(run_column)

    chosen: Chosen[Stack] | Chosen[Observations]
    if store.space.has_edges:
        chosen = open_connectomes(store, options, cleaning, needed)
    elif options.has_edges:
        raise UsageError(f"{store.path} was not made from connectomes, so it cannot score any.")
    elif not store.space.is_table:
        chosen = choose_images(
            options.images, options.image_list, options, needed, store.reference, runs=runs
        )
    elif not options.images:
        raise UsageError(f"{store.path} was made from a matrix, so give a table of new rows.")
    elif runs:
        chosen = choose_series(options.images, _layout(store, options), options, needed, runs)
    else:
        chosen = choose_rows(options.images, _layout(store, options), options, needed)
    if chosen.runs:
        lacking = {
            region: names for region, names in chosen.runs.uncovered.items() if store.mask[region]
        }
        if lacking:
            raise BootpcaError(
                f"The sample has regions that are n/a or constant in new runs: "
                f"{uncovered_in_words(store.space, lacking)}. Leave those runs out with "
                "--exclude, or run `svd` without those regions."
            )
    if needed and chosen.table is None:
        raise UsageError(
            f"The sample was adjusted for {listing(needed)}. Give the new images' values with "
            "--table FILE."
        )
    return chosen


def _with_sample_declarations(store: Store, options: Project, needed: Sequence[str]) -> Project:
    """Add the sample's --missing and --numeric, for the columns that are read again."""
    settings = store.provenance["settings"]
    variables = store.space.variables if store.space.kind == "table" else []
    declared = Declared(settings.get("missing", ()), settings.get("numeric", ()))
    declared = declared.about([*needed, *variables] if options.table or variables else [])
    return replace(
        options,
        missing=(*map(str, declared.missing), *options.missing),
        numeric=(*declared.numeric, *options.numeric),
    )


def _cleaning(settings: dict[str, Any], options: Project, needed: Sequence[str]) -> RunOptions:
    """Return how to clean the new runs: as the sample's were, unless an option says otherwise."""
    defaults = asdict(RunOptions())
    requested = asdict(RunOptions.of(options))
    overrides = {name: value for name, value in requested.items() if value != defaults[name]}
    of_sample = {name: settings.get(name, value) for name, value in defaults.items()}
    if of_sample["confound_files"] and "confound_files" not in overrides:
        raise UsageError(
            "The sample's runs were cleaned with --confound-files. Give the new runs' own."
        )
    if overrides.get("reduce_runs") and not of_sample["reduce_runs"]:
        raise UsageError("The sample's runs were not reduced, so leave out --reduce-runs.")

    # These describe the runs, and not the cleaning.
    may_differ = {"tr", "events", "event_column", "drop_first"}
    if of_sample["confound_files"]:
        may_differ.add("confound_files")
    differing = [
        name
        for name, value in overrides.items()
        if name not in may_differ and plain(value) != of_sample[name]
    ]
    if differing:
        flags = listing([f"--{name.replace('_', '-')}" for name in differing])
        warn(f"The sample was made with another {flags}, so the new scores may not compare.")

    columns_used = [*needed, *options.where_columns]
    if not {TRIAL_TYPE, column_key(of_sample["event_column"])} & set(map(column_key, columns_used)):
        of_sample |= {"events": None, "event_column": TRIAL_TYPE}
    cleaning = RunOptions(**of_sample | overrides)
    if cleaning.needs_tr and cleaning.tr and "tr" not in overrides:
        warn(
            f"The new runs are taken to have the sample's --tr {cleaning.tr:g}. Confirm it with "
            "--tr."
        )
    return cleaning


def _layout(store: Store, options: Project) -> Layout:
    """Return the layout of the sample's matrix, which a new one should have too."""
    settings = store.provenance["settings"]
    transpose = settings.get("transpose") if options.transpose is None else options.transpose
    totals = settings.get("totals", True)
    return Layout(_wanted_variables(store), (), settings["header"], bool(transpose), totals)


def _wanted_variables(store: Store) -> Wanted:
    """Return the sample's variables, with the width of its matrix where that is known."""
    variables = store.space.variables
    settings = store.provenance["settings"]
    if store.cohort.series and not variables[-1].isdecimal():
        return Wanted(variables, None, set(compress(variables, ~store.mask)))
    if store.cohort.table and not (settings["table"] or store.cohort.series):
        return Wanted(variables, len(store.cohort.table.names))
    if variables[-1].isdecimal() and not (settings["columns"] or settings.get("exclude_columns")):
        return Wanted(variables, int(variables[-1]))
    return Wanted(variables, None)


def store_new(
    engine: Engine, staging: Staging, store: Store, chosen: Chosen[Stack] | Chosen[Observations]
) -> tuple[ScratchRows, Preparation, Array, Reduction | None]:
    """Read the new images into a scratch file, and return the first four fields of `NewImages`."""
    settings = store.provenance["settings"]
    source = chosen.source
    labels = source.labels
    run_plan = chosen.runs if chosen.runs and chosen.runs.series.dof is not None else None
    count = run_plan.rows if run_plan else len(labels)
    transform = Transform.of(settings)
    dtype = transform.storage(isinstance(source, Stack) and source.fits_float32 and not run_plan)
    staging.require_space(count * store.sample.p * np.dtype(dtype).itemsize, "the new images")
    rows = ScratchRows.create(staging.scratch("images"), count, store.sample.p, dtype)

    runs = None
    if isinstance(source, Stack) and run_plan:
        voxels = np.flatnonzero(store.mask)
        job = ReadJob(rows, source.space, voxels, NO_VOXELS, transform, drop_zeros=False)
        runs = store_runs(engine, staging, source, run_plan, job)
        findings = runs.findings
    elif isinstance(source, Stack):
        findings = read_into(engine, source, rows, store.mask, transform, drop_zeros=False)
    else:
        findings = store_rows(source.values[:, store.mask], rows, transform)
    if findings.losses:
        losses = sorted(findings.losses.items())
        culprits = listing([f"{labels[row]} ({lost:,})" for row, lost in losses])
        if store.space.has_edges and NOT_FINITE in findings.ruled_out:
            is_lacking = ~store.mask
            is_lacking[store.mask] = findings.ruled_out[NOT_FINITE]
            lost = has_any_edge(store.mask) & ~has_any_edge(~is_lacking)
            regions = listing(list(compress(store.space.region_names, lost))) or "single edges"
            raise BootpcaError(
                f"{culprits}: lacking what the sample has, which is {regions}. Leave those out "
                "with --exclude."
            )
        raise BootpcaError(
            f"Voxels of the sample's mask are {' or '.join(findings.ruled_out)} in "
            f"{culprits}. Leave those images out, or run `svd` with a smaller mask."
        )

    flat = np.array([not findings.figures[row].sd > 0 for row in range(len(labels))])
    if runs and run_plan:
        flat = np.zeros(count, bool) if runs.reduction else flat[run_plan.chosen]
        scaling = Preparation(np.ones(count), np.zeros(count), np.empty((count, 0)))
        return rows, scaling, flat, runs.reduction
    slope, intercept = findings.slopes_and_intercepts()
    if method := settings["image_mean"]:
        stored_means = np.array([rows.row(row).mean(dtype=np.float64) for row in range(rows.rows)])
        means = checked_means(stored_means * slope + intercept, method, labels)
        slope, intercept = normalise_images(slope, intercept, means, method)
    return rows, Preparation(slope, intercept, np.empty((rows.rows, 0))), flat, None


def design_rows(
    store: Store, sample: Sample, blocks: bool, chosen: Chosen[Stack] | Chosen[Observations]
) -> tuple[Array, Array]:
    """Return the new images' rows (m, q) of the sample's design, and a basis of their runs' means.

    The basis (m, runs) has no columns unless each run is centred.
    """
    cohort = store.cohort
    settings = store.provenance["settings"]
    labels = chosen.labels
    if cohort.reduced and chosen.runs:
        return np.empty((chosen.runs.rows, 0)), np.empty((chosen.runs.rows, 0))
    by_run = settings["centre_runs"] or blocks
    runs = run_numbers(chosen, settings["runs"] if by_run else None)
    intercept = np.ones((len(labels), int(settings["centre"])))
    rows = np.hstack([intercept, design_columns(chosen.table, cohort.covariates, labels)])
    sample_rows = cohort.design[:, : rows.shape[1]]
    # A new category has the mean effect.
    rows = np.where(np.isnan(rows), sample_rows.mean(axis=0), rows)
    if not by_run:
        return _in_basis(sample, sample_rows, rows), np.empty((len(labels), 0))

    run_lengths = np.bincount(runs)
    if run_lengths.min() < 2:
        lone_volume = int(np.argmax(runs == run_lengths.argmin()))
        raise BootpcaError(
            f"{labels[lone_volume]}: a run of one volume. "
            "The sample's runs were each centred, so new images must come as whole runs."
        )
    # New runs lose their own means, so only differences within them need the sample's fit.
    run_basis = column_basis(indicators(runs))
    sample_runs = indicators(cohort.runs)
    rows = np.hstack([project_out(run_basis, rows), np.zeros((len(labels), sample_runs.shape[1]))])
    return _in_basis(sample, np.hstack([sample_rows, sample_runs]), rows), run_basis


def _in_basis(sample: Sample, design: Array, rows: Array) -> Array:
    """Express new rows of a design in the orthonormal basis that the sample keeps for it."""
    scale = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    return np.asarray((rows / scale) @ np.linalg.pinv(design / scale, rcond=1e-9) @ sample.design)
