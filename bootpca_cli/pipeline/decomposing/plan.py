"""From images to svd.h5. The work is planned first, so that an earlier file can take its place."""

from dataclasses import dataclass, replace
from pathlib import Path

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
from bootpca_cli.pipeline.decomposing.decompose import EIGH_BYTES, decompose_data, reserve
from bootpca_cli.pipeline.decomposing.lost_rank import warn_of_dropped_directions
from bootpca_cli.pipeline.reading.brain import mean_level, warn_of_background
from bootpca_cli.pipeline.reading.ingest import ingest
from bootpca_cli.pipeline.reading.options import MaskOptions, SvdOptions
from bootpca_cli.pipeline.reading.voxels import VoxelChoice, choose_voxels
from bootpca_cli.pipeline.resampling.replicate import reserve_summaries

_USUAL_LEADING = 200
_QUICK_BELOW, _SLOW_FROM = 2000, 7000  # the smaller side of the data


@dataclass
class SvdPlan:
    whole: Record  # the command's
    opened: OpenedCohort
    reading: SvdOptions
    masking: MaskOptions
    asked: int | None = None  # --leading
    needed: int = 1  # components, by the steps that follow
    summarised: tuple[int, int] | None = None  # B and K, if a summary follows

    def __post_init__(self) -> None:
        cohort, space = self.opened.cohort, self.opened.space
        self.record = self.whole.part(self.reading, self.masking)
        self.record.read(self.opened.files)
        self.record.settle(cohort.labels, cohort.excluded, space.shape, space.affine, space.detail)

    def is_up_to_date(self, stored: Stored) -> bool:
        """The memory at hand may decide --leading, so it is the effective one that must agree."""
        self.record.settings["leading"] = self._leading(stored.get("stored_voxels", 0))
        return self.record.is_up_to_date(stored)

    def _leading(self, p: int) -> int | None:
        """How many components to compute; None for all of them."""
        n, usual = self.opened.n, max(_USUAL_LEADING, 4 * self.needed)
        if self.asked:
            saves = self.asked < min(n, p) - 1 and (p > n or p >= _QUICK_BELOW)
            return self.asked if saves else None
        large = min(n, p) >= max(_QUICK_BELOW, 4 * usual)
        return usual if large and EIGH_BYTES * n * min(n, p) > memory_limit() else None

    def choose_voxels(self, engine: Engine) -> VoxelChoice:
        """The last that can be refused before the long read."""
        voxels = choose_voxels(engine, self.opened, self.reading, self.masking)
        self.record.read(voxels.files)
        n, small = self.opened.n, min(self.opened.n, voxels.count)
        leading = self.record.settings["leading"] = self._leading(voxels.count)
        if self.asked and not leading:
            note(f"--leading {self.asked} would save nothing here, so all components are computed.")
        elif leading and not self.asked:
            warn(
                f"The whole decomposition would need {format_size(EIGH_BYTES * n * small)}, more "
                f"than this job may use, so only the leading {leading} components are computed, "
                f"as with --leading {leading}."
            )
        elif not leading and n * small**2 >= _SLOW_FROM**3 and 16 * self.needed < small:
            usual = max(_USUAL_LEADING, 4 * self.needed)
            note(f"With so many images, --leading {usual} would save minutes. The maps stay exact.")
        if not leading:
            reserve(engine, n, voxels.count)
        if self.summarised:
            reserve_summaries(engine, n, leading or small, not leading, *self.summarised)
        return voxels

    def carry_out(
        self, engine: Engine, voxels: VoxelChoice, staging: Staging | None, output: Path
    ) -> Store:
        """Stage the svd.h5 that will be named `output`. With no staging, all stays in memory."""
        opened, leading, gram = self.opened, self.record.settings["leading"], None
        stored = ingest(engine, opened, voxels, self.reading, staging, output.name)
        path = staging.staged(output.name) if staging else None
        if path:
            start_flushing(path)
        data, dof = stored.data, opened.n - stored.preparation.design.shape[1]
        room = opened.cohort.series.cleaned_dof if opened.cohort.series else None
        if path and leading and leading < min(dof, room or dof, data.p):
            gram = StoredGram.create(path, opened.n)
        found = decompose_data(
            engine, data, stored.matrix.precision, opened.name, (gram, leading) if gram else None
        )
        sample, mean, cohort, reading = found.sample, found.mean, opened.cohort, self.reading
        if (runs := stored.runs) and (series := cohort.series):
            cohort = replace(cohort, series=replace(series, runs=series.runs | runs.facts))
            sample = replace(sample, cleaned_dof=series.cleaned_dof, reduction=runs.reduction)
            mean = runs.mean[stored.kept]  # the anatomy, which cleaning has taken out
        if sample.complete:
            warn_of_dropped_directions(engine, data, sample)
        levelling = {
            "--log": reading.log,
            "--unit-variance": reading.unit_variance,
            "--scale-runs": reading.scale_runs,
        }
        if voxels.default and (flag := next(filter(levelling.get, levelling), None)):
            warn_of_background(opened.space, stored.mask, mean_level(mean, reading.log), flag)
        if reading.denoise:
            choices = strategy_choices(reading.denoise, reading.scrub, not reading.high_pass)
            self.record.facts["denoising"] = choices
        store = Store(
            output,
            opened.space,
            stored.mask,
            stored.matrix,
            stored.kept,
            stored.preparation,
            sample,
            found.image_sums,
            found.varying,
            cohort,
            self.record.stored() | plain(stored.facts) | {"stored_voxels": voxels.count},
            gram,
            mean=None if staging else mean,
        )
        if staging:
            svd_file.finish(store, mean)
        extent = "rank {:,}" if sample.complete else "the leading {:,} components"
        note(f"Decomposed n = {sample.n:,} by p = {sample.p:,}: {extent.format(sample.rank)}.")
        return store
