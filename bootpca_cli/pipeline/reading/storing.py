"""The one pass over the input images: inflate, mask, smooth or take logs, and store."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine, batches
from bootpca_cli.errors import BootpcaError, UsageError, raise_all
from bootpca_cli.io.images.sources import VOLUMES_AHEAD, Source
from bootpca_cli.io.images.stack import FileRead, Stack
from bootpca_cli.io.rows import RowSink, RowWriter
from bootpca_cli.io.spaces import Space
from bootpca_cli.messages import warn
from bootpca_cli.stats.pca.prepare import smooth
from bootpca_cli.stats.screening.image_statistics import ImageStatistics, image_statistics
from bootpca_cli.stats.screening.losses import SoleLosses

NO_VOXELS = np.empty(0, np.intp)
_BYTES_PER_TASK = 256 << 20
_WORTH_A_THREAD = 1 << 20  # bytes
_FILES_PER_TASK = 8
_BATCH_BYTES = 48 << 20


@dataclass(frozen=True)
class Transform:
    """What is done to an image's values before they are stored."""

    fwhm: float = 0.0
    log: bool = False
    within_mask: bool = False  # whether smoothing keeps to the stored voxels

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Transform":
        return cls(settings["smooth"], settings["log"], settings.get("smooth_within_mask", False))

    def storage(self, fits_float32: bool) -> type[np.generic]:
        """float32 only where it holds the stored numbers exactly."""
        return np.float32 if fits_float32 and not (self.fwhm or self.log) else np.float64

    def check(self, space: Space) -> None:
        if self.fwhm and space.kind != "volume":
            raise UsageError("--smooth needs volumes. Smooth surface data on their mesh first.")
        if self.fwhm:
            widths = [
                size * mm for size, mm in zip(space.shape, space.voxel_mm, strict=True) if size > 1
            ]
            if self.fwhm > min(widths, default=0):
                warn(
                    f"--smooth {self.fwhm:g} is wider than the images, which are "
                    f"{' x '.join(f'{width:.3g}' for width in widths)} mm. Check the width, and "
                    "the unit of length in their headers."
                )


@dataclass
class Findings:
    """Each image's scale factors, and the voxels that some image rules out, by cause."""

    scales: dict[int, tuple[float, float]] = field(default_factory=dict)
    ruled_out: dict[str, Array] = field(default_factory=dict)
    losses: dict[int, int] = field(default_factory=dict)  # row: the voxels that it rules out
    problems: list[str] = field(default_factory=list)
    receipts: list[Any] = field(default_factory=list)  # the sink's
    figures: dict[int, ImageStatistics] = field(default_factory=dict)
    zeros: dict[int, int] = field(default_factory=dict)
    beyond: dict[int, int] = field(default_factory=dict)  # row: the probes that it has a value at
    # Of each image that is smoothed: its finite, non-zero voxels, and their mean over their RMS.
    extents: dict[int, tuple[int, float]] = field(default_factory=dict)
    sole: SoleLosses = field(default_factory=SoleLosses)  # of the stored voxels, then the probes

    def note(self, row: int, faults: dict[str, Array], lacking: Array, columns: int) -> None:
        """The stored voxels that an image rules out, by cause, and the probes that it lacks."""
        for cause, bad in faults.items():
            if count := int(np.count_nonzero(bad)):
                self._rule_out(cause, bad)
                self.losses[row] = self.losses.get(row, 0) + count
        self.beyond[row] = len(lacking) - int(np.count_nonzero(lacking))
        if row in self.losses or self.beyond[row] < len(lacking):
            lost = reduce(np.logical_or, faults.values()) if faults else np.zeros(columns, bool)
            self.sole.add(row, np.concatenate([lost, lacking]) if len(lacking) else lost)

    def _rule_out(self, cause: str, bad: Array) -> None:
        if cause in self.ruled_out:
            self.ruled_out[cause] |= bad
        else:
            self.ruled_out[cause] = bad.copy()

    def absorb(self, other: "Findings") -> None:
        self.scales |= other.scales
        self.losses |= other.losses
        self.figures |= other.figures
        self.zeros |= other.zeros
        self.beyond |= other.beyond
        self.extents |= other.extents
        self.sole.absorb(other.sole)
        self.problems += other.problems
        self.receipts += other.receipts
        for cause, bad in other.ruled_out.items():
            self._rule_out(cause, bad)

    def slopes_and_intercepts(self) -> tuple[Array, Array]:
        slopes, intercepts = np.array([self.scales[row] for row in sorted(self.scales)]).T
        return slopes, intercepts


NOT_FINITE, ZERO, NOT_POSITIVE = "not finite", "zero", "not positive (so without a log)"


@dataclass(frozen=True)
class ReadJob:
    sink: RowSink
    space: Space
    voxels: Array  # indices of those to store
    probes: Array  # indices of voxels that are not stored, as the first image lacks them
    transform: Transform
    drop_zeros: bool
    batch: int = 1  # neighbouring rows that are written together, in fewer and longer pieces
    ahead: bool = False  # whether a spare thread inflates a 4D file while its volumes are stored

    def bytes_for(self, stack: Stack) -> int:
        """What a task needs, beside its batch."""
        reordered = any(read.reordering.changes for read in stack.reads)
        return (
            stack.volume_bytes * (1 + reordered + VOLUMES_AHEAD * self.ahead)
            + (3 * self.sink.columns * self.sink.dtype.itemsize if self.transform.log else 0)
            + (32 * stack.space.size if self.transform.fwhm else 0)
            + 8 * self.sink.columns
        )

    def smoothed(self, image: Array) -> Array:
        """At the stored voxels, from a flat image."""
        if not self.transform.within_mask:
            return self._blurred(image)
        return np.asarray(self._blurred(np.where(self._inside, image, 0)) / self._reach)

    def _blurred(self, image: Array) -> Array:
        widths = self.transform.fwhm / self.space.voxel_mm[::-1]
        return np.asarray(smooth(image.reshape(self.space.shape[::-1]), widths).take(self.voxels))

    @cached_property
    def _inside(self) -> Array:
        return np.bincount(self.voxels, minlength=self.space.size).astype(bool)

    @cached_property
    def _reach(self) -> Array:
        """The share of each voxel's kernel that falls in the mask."""
        return self._blurred(self._inside)


def _store_volume(
    job: ReadJob, source: Source, volume: int, stored: Array, row: int, out: Array, found: Findings
) -> None:
    transform = job.transform
    if stored.dtype == out.dtype:
        stored.take(job.voxels, out=out, mode="clip")  # "clip" spares NumPy a buffer
    else:
        out[:] = stored.take(job.voxels)
    slope, zero = source.slope(volume), source.zero(volume)
    own, zeros = image_statistics(out), out == zero
    found.figures[row] = own.scaled(slope, source.intercept)
    found.zeros[row] = int(np.count_nonzero(zeros))
    faults = {NOT_FINITE: ~np.isfinite(out)} if own.finite < len(out) else {}
    if job.drop_zeros and found.zeros[row]:
        faults[ZERO] = zeros
    found.scales[row] = (1.0, 0.0) if transform.fwhm or transform.log else (slope, source.intercept)
    if transform.fwhm:
        image = source.scaled(stored, volume)
        out[:], present = job.smoothed(image), image[np.isfinite(image) & (image != 0)]
        whole = (
            image_statistics(present.astype(float))
            if len(present) > 1
            else ImageStatistics(0, 1, 0, 0)
        )
        found.extents[row] = len(present), abs(whole.mean) / np.hypot(whole.mean, whole.sd)
    if transform.log:
        out[:], faults[NOT_POSITIVE] = _logs(out if transform.fwhm else source.scaled(out, volume))
    probed = stored.take(job.probes)
    found.note(row, faults, ~np.isfinite(probed) | (probed == zero), len(out))


def _logs(values: Array) -> tuple[Array, Array]:
    """And where there is none."""
    return np.log(np.where(values > 0, values, 1), dtype=np.float64), values <= 0


def store_files(job: ReadJob, reads: Sequence[FileRead]) -> Findings:
    found, batch = Findings(), RowWriter(job.sink, job.batch)
    for read in reads:
        try:
            with closing(read.volumes(job.ahead)) as volumes:
                for volume, stored in volumes:
                    for row in read.rows[volume]:
                        _store_volume(job, read.source, volume, stored, row, batch.slot(row), found)
        except BootpcaError as error:
            found.problems.append(str(error))
    found.receipts = batch.close()
    return found


def read_tasks(stack: Stack, engine: Engine, group: int = 1) -> list[Sequence[FileRead]]:
    """Small files are read several to a task. A cluster's workers need absolute paths."""
    reads = stack.reads
    if engine.remote:
        reads = [replace(read, source=read.source.absolute()) for read in reads]
    largest = stack.volume_bytes * max(len(read.rows) for read in reads)
    size = max(1, min(_FILES_PER_TASK, _BYTES_PER_TASK // largest, len(reads) // 8))
    single = all(len(read.rows) == 1 for read in reads)
    return batches(reads, -(-size // group) * group if single else size)


def read_into(
    engine: Engine,
    stack: Stack,
    sink: RowSink,
    candidates: Array,
    transform: Transform,
    drop_zeros: bool,
    probes: Array = NO_VOXELS,
) -> Findings:
    """Write each image's values at the candidate voxels as a row of the sink."""
    row_bytes, held = sink.columns * sink.dtype.itemsize, 2 * candidates.size + 12 * sink.columns
    tasks, room = read_tasks(stack, engine, sink.row_group), engine.memory // engine.threads // 2
    ahead = (
        2 * len(tasks) <= engine.threads
        and _WORTH_A_THREAD < stack.volume_bytes * VOLUMES_AHEAD < room
    )
    job = ReadJob(
        sink, stack.space, np.flatnonzero(candidates), probes, transform, drop_zeros, ahead=ahead
    )
    each = job.bytes_for(stack)
    spare = (engine.memory - held) // engine.threads - each - row_bytes  # the allocator keeps some
    batch = int(np.clip(min(spare, _BATCH_BYTES) // row_bytes, 1, _FILES_PER_TASK))
    group = min(sink.row_group, stack.n)
    batch = -(-batch // group) * group
    job, found = replace(job, batch=batch), Findings()
    each += batch * row_bytes
    for part in engine.map(store_files, job, tasks, "Reading images", each, held):
        found.absorb(part)
    raise_all(found.problems)
    sink.settle(found.receipts)
    return found


def store_rows(values: Array, sink: RowSink, transform: Transform) -> Findings:
    """The same for a matrix (n, p) that is already in memory."""
    fitting = _BATCH_BYTES // (sink.columns * sink.dtype.itemsize)
    found, writer = Findings(), RowWriter(sink, int(np.clip(fitting, 1, len(values))))
    for row, line in enumerate(values):
        found.scales[row] = 1.0, 0.0
        out = writer.slot(row)
        out[:] = line
        found.figures[row], found.zeros[row] = (
            image_statistics(out),
            len(out) - int(np.count_nonzero(out)),
        )
        if transform.log:
            out[:], bad = _logs(out)
            found.note(row, {NOT_POSITIVE: bad}, NO_VOXELS != 0, len(out))
    sink.settle(writer.close())
    return found
