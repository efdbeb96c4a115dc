"""Reads new images, and prepares them as the sample was."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, UsageError, listing
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.records import plain
from bootpca_cli.io.scratch import ScratchRows
from bootpca_cli.io.staging import Staging
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.declared import Declared
from bootpca_cli.io.tables.events import TRIAL_TYPE
from bootpca_cli.io.tables.matrices import Layout, Observations, Wanted
from bootpca_cli.io.tables.table import column_key
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.cohort.covariates import design_columns
from bootpca_cli.pipeline.cohort.opening import run_numbers
from bootpca_cli.pipeline.cohort.options import split_condition
from bootpca_cli.pipeline.cohort.selection import (
    AsRuns,
    Chosen,
    choose_images,
    choose_rows,
    choose_series,
)
from bootpca_cli.pipeline.reading.ingest import checked_means
from bootpca_cli.pipeline.reading.storing import (
    NO_VOXELS,
    ReadJob,
    Transform,
    read_into,
    store_rows,
)
from bootpca_cli.pipeline.runs.options import RunOptions
from bootpca_cli.pipeline.runs.reading import store_runs
from bootpca_cli.stats.bootstrap.resampling import indicators
from bootpca_cli.stats.linalg import column_basis, project_out
from bootpca_cli.stats.pca.prepare import Preparation, normalise_images
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.runs.reduction import Reduction
from bootpca_cli.stats.screening.out_of_distribution import NewImageSums
from bootpca_cli.steps.options.project import Project


@dataclass(frozen=True)
class NewImages:
    rows: ScratchRows
    scaling: Preparation  # only its slopes and intercepts are used
    flat: Array  # (m,): whether each has one value throughout
    reduction: Reduction | None  # if the m rows are those of reduced runs
    design: Array  # (m, q): their rows of the sample's
    sample: Sample
    preparation: Preparation  # the sample's

    def tiles(self, span: slice, stored: Array) -> tuple[Array, Array]:
        """The prepared sample (n, w), and the new images (m, w) prepared alike."""
        own = self.scaling.values(self.rows.read(range(self.rows.rows), span))
        return self._prepared(self.preparation.values(stored), own)

    def sums(self, span: slice, stored: Array, runs: Array, ranged: bool) -> NewImageSums:
        """`runs` (m, runs) spans the new runs' own means, where those are removed.

        In a narrow sample, the products are with its components and not with its images.
        """
        own = self.rows.read(range(self.rows.rows), span)
        raw = self.preparation.values(stored), self.scaling.values(own)
        sample, images = self._prepared(*raw)
        zero = np.vstack([stored == 0, own == 0])
        if self.sample.narrow:
            sample = self.sample.coordinates(sample)
        return NewImageSums.of((sample, project_out(runs, images)), raw, zero, ranged)

    def _prepared(self, values: Array, images: Array) -> tuple[Array, Array]:
        preparation = self.preparation
        residuals, mean = preparation.residuals(values)
        centre = mean if preparation.design.shape[1] else 0  # keeps digits when the mean is large
        images = images - centre - self.design @ (self.sample.design.T @ (values - centre))
        images *= preparation.voxel_scale(residuals)
        return preparation.finish(residuals), images


def open_new(store: Store, blocks: bool, options: Project) -> Chosen[Stack] | Chosen[Observations]:
    """`blocks` says that the sample's runs were centred for a block bootstrap."""
    settings, images = store.provenance["settings"], options.images
    needed = [coding["name"] for coding in store.cohort.covariates]
    needed += [settings["runs"]] * bool(settings["runs"] and (settings["centre_runs"] or blocks))
    variables = store.space.variables if store.space.is_table else []
    said = Declared(settings.get("missing", ()), settings.get("numeric", ()))
    said = said.about([*needed, *variables] if options.table or variables else [])
    options = replace(
        options,
        missing=(*map(str, said.missing), *options.missing),
        numeric=(*said.numeric, *options.numeric),
    )
    chosen: Chosen[Stack] | Chosen[Observations]
    runs = AsRuns.of(_cleaning(settings, options, needed), settings["runs"])
    needed += [settings["runs"]] * bool(
        runs and settings["runs"] and settings["runs"] not in needed
    )
    if not store.space.is_table:
        chosen = choose_images(
            images, options.image_list, options, needed, store.reference, runs=runs
        )
    elif images:
        header, totals = settings["header"], settings.get("totals", True)
        turned = settings.get("transpose") if options.transpose is None else options.transpose
        layout = Layout(_variables(store), (), header, bool(turned), totals)
        if runs:
            chosen = choose_series(images, layout, options, needed, runs)
        else:
            chosen = choose_rows(images, layout, options, needed)
    else:
        raise UsageError(f"{store.path} was made from a matrix, so give a table of new rows.")
    if needed and chosen.table is None:
        raise UsageError(
            f"The sample was adjusted for {listing(needed)}. Give the new images' values with "
            "--table FILE."
        )
    return chosen


def _cleaning(settings: dict[str, Any], options: Project, needed: Sequence[str]) -> RunOptions:
    """The sample's, where no other is given. Side files and events are the new runs' own."""
    usual, given = asdict(RunOptions()), asdict(RunOptions.of(options))
    given = {name: value for name, value in given.items() if value != usual[name]}
    known = {name: settings.get(name, value) for name, value in usual.items()}
    if known["confound_files"] and "confound_files" not in given:
        raise UsageError(
            "The sample's runs were cleaned with --confound-files. Give the new runs' own."
        )
    own = {"tr", "events", "drop_first"} | (
        {"confound_files"} if known["confound_files"] else set()
    )
    if given.get("reduce_runs") and not known["reduce_runs"]:
        raise UsageError("The sample's runs were not reduced, so leave out --reduce-runs.")
    if other := [name for name in given if name not in own and plain(given[name]) != known[name]]:
        flags = listing([f"--{name.replace('_', '-')}" for name in other])
        warn(f"The sample was made with another {flags}, so the new scores may not compare.")
    asked = [*needed, *(split_condition(text)[0] for text in options.conditions)]
    if TRIAL_TYPE not in map(column_key, asked):
        known["events"] = None
    found = RunOptions(**known | given)
    if found.tr and "tr" not in given and (found.high_pass or found.low_pass or found.events):
        warn(
            f"The new runs are taken to have the sample's --tr {found.tr:g}. Confirm it with --tr."
        )
    return found


def _variables(store: Store) -> Wanted:
    variables, settings = store.space.variables, store.provenance["settings"]
    if store.cohort.table and not (settings["table"] or store.cohort.series):
        return Wanted(variables, len(store.cohort.table.names))
    whole = variables[-1].isdecimal() and not (
        settings["columns"] or settings.get("exclude_columns")
    )
    return Wanted(variables, int(variables[-1]) if whole else None)


def store_new(
    engine: Engine, staging: Staging, store: Store, chosen: Chosen[Stack] | Chosen[Observations]
) -> tuple[ScratchRows, Preparation, Array, Reduction | None]:
    settings, source, labels = store.provenance["settings"], chosen.source, chosen.source.labels
    plan = chosen.runs if chosen.runs and chosen.runs.series.dof is not None else None
    count, runs = plan.rows if plan else len(labels), None
    transform = Transform.of(settings)
    dtype = transform.storage(isinstance(source, Stack) and source.fits_float32 and not plan)
    staging.require_space(count * store.sample.p * np.dtype(dtype).itemsize, "the new images")
    rows = ScratchRows.create(staging.scratch("images"), count, store.sample.p, dtype)
    if isinstance(source, Stack) and plan:
        job = ReadJob(rows, source.space, np.flatnonzero(store.mask), NO_VOXELS, transform, False)
        found = (runs := store_runs(engine, staging, source, plan, job)).found
    elif isinstance(source, Stack):
        found = read_into(engine, source, rows, store.mask, transform, drop_zeros=False)
    else:
        found = store_rows(source.values[:, store.mask], rows, transform)
    if found.losses:
        culprits = listing(
            [f"{labels[row]} ({count:,})" for row, count in sorted(found.losses.items())]
        )
        raise BootpcaError(
            f"Voxels of the sample's mask are {' or '.join(found.ruled_out)} in {culprits}. Leave "
            "those images out, or run `svd` with a smaller mask."
        )
    flat = np.array([not found.figures[row].sd > 0 for row in range(len(labels))])
    if runs and plan:
        flat = np.zeros(count, bool) if runs.reduction else flat[plan.chosen]
        scaling = Preparation(np.ones(count), np.zeros(count), np.empty((count, 0)))
        return rows, scaling, flat, runs.reduction
    slope, intercept = found.slopes_and_intercepts()
    if how := settings["image_mean"]:
        means = (
            np.array([rows.row(i).mean(dtype=np.float64) for i in range(rows.rows)]) * slope
            + intercept
        )
        slope, intercept = normalise_images(
            slope, intercept, checked_means(means, how, labels), how
        )
    return rows, Preparation(slope, intercept, np.empty((rows.rows, 0))), flat, None


def design_rows(
    store: Store, sample: Sample, blocks: bool, chosen: Chosen[Stack] | Chosen[Observations]
) -> tuple[Array, Array]:
    """The new images' rows (m, q) of the sample's design, and a basis of their own runs' means."""
    cohort, settings, labels = store.cohort, store.provenance["settings"], chosen.labels
    if cohort.reduced and chosen.runs:
        return np.empty((chosen.runs.rows, 0)), np.empty((chosen.runs.rows, 0))
    by_run, table = settings["centre_runs"] or blocks, chosen.table
    runs = run_numbers(chosen, settings["runs"] if by_run else None)
    rows = np.hstack(
        [
            np.ones((len(labels), int(settings["centre"]))),
            design_columns(table, cohort.covariates, labels),
        ]
    )
    own = cohort.design[:, : rows.shape[1]]
    rows = np.where(np.isnan(rows), own.mean(axis=0), rows)  # a new category has the mean effect
    if not by_run:
        return _in_basis(sample, own, rows), np.empty((len(labels), 0))
    if np.bincount(runs).min() < 2:
        raise BootpcaError(
            f"{labels[int(np.argmax(runs == np.bincount(runs).argmin()))]}: a run of one volume. "
            "The sample's runs were each centred, so new images must come as whole runs."
        )
    # New runs lose their own means, so only differences within them need the sample's fit.
    within, sample_runs = column_basis(indicators(runs)), indicators(cohort.runs)
    rows = np.hstack([project_out(within, rows), np.zeros((len(labels), sample_runs.shape[1]))])
    return _in_basis(sample, np.hstack([own, sample_runs]), rows), within


def _in_basis(sample: Sample, design: Array, rows: Array) -> Array:
    scale = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    return np.asarray((rows / scale) @ np.linalg.pinv(design / scale, rcond=1e-9) @ sample.design)
