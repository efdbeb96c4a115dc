"""From images to svd.h5. The work is planned first, so that an earlier file can take its place."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.resources import memory_limit
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import format_size
from bootpca_cli.io.records import Record, Stored, plain
from bootpca_cli.io.staging import Staging, start_flushing
from bootpca_cli.io.store import svd_file
from bootpca_cli.io.store.gram import StoredGram
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.strategies import strategy_choices
from bootpca_cli.messages import note, warn
from bootpca_cli.pipeline.cohort.opening import OpenedCohort
from bootpca_cli.pipeline.decomposing.decompose import (
    EIGH_BYTES,
    decompose_data,
    reserve_decomposition,
)
from bootpca_cli.pipeline.decomposing.lost_rank import warn_of_dropped_directions
from bootpca_cli.pipeline.reading.brain import mean_level, warn_of_background
from bootpca_cli.pipeline.reading.ingest import ingest
from bootpca_cli.pipeline.reading.options import MaskOptions, SvdOptions
from bootpca_cli.pipeline.reading.voxels import VoxelChoice, choose_voxels
from bootpca_cli.pipeline.resampling.replicate import reserve_summaries

_USUAL_LEADING = 200
# These two are sizes of the shorter side of the data, min(n, p).
_QUICK_BELOW = 2000
_SLOW_FROM = 7000


@dataclass
class SvdPlan:
    """The work that makes an svd.h5. Call `choose_voxels`, and then `carry_out`."""

    command_record: Record  # of which `record`, that of svd.h5, is a part
    opened: OpenedCohort
    reading: SvdOptions
    masking: MaskOptions
    asked_leading: int | None = None  # --leading
    needed: int = 1  # components, by the steps that follow
    summary_size: tuple[int, int] | None = None  # B and K, if a summary follows
    rounded_maps: int = 0  # K, if no map of that summary needs the decomposition in float64

    def __post_init__(self) -> None:
        cohort = self.opened.cohort
        space = self.opened.space
        self.record = self.command_record.part(self.reading, self.masking)
        self.record.read(self.opened.files)
        self.record.settle(cohort.labels, cohort.excluded, space.shape, space.affine, space.detail)

    def is_up_to_date(self, stored: Stored) -> bool:
        """Say whether the work would give the svd.h5 that has this stored record.

        The memory at hand may decide --leading, so it is the effective one that must agree. That
        is put in the record's settings, where `choose_voxels` puts it anew for `carry_out`.
        """
        self.record.settings["leading"] = self._leading(stored.get("stored_voxels", 0))
        return self.record.is_up_to_date(stored)

    @property
    def _usual_leading(self) -> int:
        return max(_USUAL_LEADING, 4 * self.needed)

    def _leading(self, p: int) -> int | None:
        """Decide how many components to compute from p voxels. None stands for all of them."""
        n = self.opened.n
        if self.asked_leading:
            saves_work = self.asked_leading < min(n, p) - 1 and (p > n or p >= _QUICK_BELOW)
            return self.asked_leading if saves_work else None
        is_large = min(n, p) >= max(_QUICK_BELOW, 4 * self._usual_leading)
        if is_large and EIGH_BYTES * n * min(n, p) > memory_limit():
            return self._usual_leading
        return None

    def choose_voxels(self, engine: Engine) -> VoxelChoice:
        """Choose the voxels and check the memory: the last refusals before the long read."""
        voxels = choose_voxels(engine, self.opened, self.reading, self.masking)
        self.record.read(voxels.files)
        n = self.opened.n
        shorter_side = min(n, voxels.count)
        leading = self._leading(voxels.count)
        self.record.settings["leading"] = leading
        self._advise_on_leading(leading, shorter_side)
        if not leading:
            reserve_decomposition(engine, n, voxels.count)
        if self.summary_size:
            reserve_summaries(engine, n, leading or shorter_side, not leading, *self.summary_size)
        return voxels

    def _advise_on_leading(self, leading: int | None, shorter_side: int) -> None:
        """Say if --leading was overruled either way, or if giving it would save much time."""
        n = self.opened.n
        asked = self.asked_leading
        is_slow = n * shorter_side**2 >= _SLOW_FROM**3
        if asked and not leading:
            note(f"--leading {asked} would save nothing here, so all components are computed.")
        elif leading and not asked:
            size = format_size(EIGH_BYTES * n * shorter_side)
            warn(
                f"The whole decomposition would need {size}, more than this job may use, so only "
                f"the leading {leading} components are computed, as with --leading {leading}."
            )
        elif not leading and is_slow and 16 * self.needed < shorter_side:
            usual = self._usual_leading
            note(f"With so many images, --leading {usual} would save minutes. The maps stay exact.")

    def carry_out(
        self, engine: Engine, voxels: VoxelChoice, staging: Staging | None, output: Path
    ) -> Store:
        """Stage the svd.h5 that will be named `output`. With no staging, all stays in memory."""
        opened = self.opened
        reading = self.reading
        cohort = opened.cohort
        leading = self.record.settings["leading"]
        ingested = ingest(engine, opened, voxels, reading, staging, output.name)
        data = ingested.data

        gram = None
        if staging:
            path = staging.staged(output.name)
            start_flushing(path)
            dof = opened.n - ingested.preparation.design.shape[1]
            cleaned_dof = cohort.series.cleaned_dof if cohort.series else None
            if leading and leading < min(dof, cleaned_dof or dof, data.p):
                gram = StoredGram.create(path, opened.n)
        is_float32 = ingested.matrix.dtype == opened.space.map_dtype == np.float32
        decomposition = decompose_data(
            engine,
            data,
            ingested.matrix.precision,
            opened.name,
            leading=(gram, leading) if gram else None,
            rounded_maps=self.rounded_maps if is_float32 else 0,
        )

        sample = decomposition.sample
        mean = decomposition.mean
        if (runs := ingested.runs) and (series := cohort.series):
            cohort = replace(cohort, series=replace(series, runs=series.runs | runs.facts))
            sample = replace(sample, cleaned_dof=series.cleaned_dof, reduction=runs.reduction)
            mean = runs.mean[ingested.kept]  # the anatomy, which cleaning has taken out
        if sample.complete:
            warn_of_dropped_directions(engine, data, sample)
        if voxels.default:
            self._warn_of_levelled_background(ingested.mask, mean)
        if reading.denoise:
            choices = strategy_choices(reading.denoise, reading.scrub, not reading.high_pass)
            self.record.facts["denoising"] = choices

        store = Store(
            output,
            opened.space,
            ingested.mask,
            ingested.matrix,
            ingested.kept,
            ingested.preparation,
            sample,
            decomposition.image_sums,
            decomposition.varying,
            cohort,
            self.record.stored() | plain(ingested.facts) | {"stored_voxels": voxels.count},
            gram,
            mean=None if staging else mean,
        )
        if staging:
            svd_file.finish(store, mean)
        extent = "rank {:,}" if sample.complete else "the leading {:,} components"
        note(f"Decomposed n = {sample.n:,} by p = {sample.p:,}: {extent.format(sample.rank)}.")
        return store

    def _warn_of_levelled_background(self, mask: Array, mean: Array) -> None:
        """Check the mask for background, if an option makes its noise count like the brain."""
        reading = self.reading
        levelling = {
            "--log": reading.log,
            "--unit-variance": reading.unit_variance,
            "--scale-runs": reading.scale_runs,
        }
        flags = [flag for flag, is_set in levelling.items() if is_set]
        if flags:
            warn_of_background(self.opened.space, mask, mean_level(mean, reading.log), flags[0])
