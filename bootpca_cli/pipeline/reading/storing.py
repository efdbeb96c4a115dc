"""The one pass over the input images: inflate, mask, smooth or take logs, and store."""

import math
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

# The causes for which an image rules a voxel out, as messages give them.
NOT_FINITE = "not finite"
ZERO = "zero"
NOT_POSITIVE = "not positive (so without a log)"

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
    keeps_gaps: bool = False  # whether what an image lacks is stored as NaN, to be filled

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Transform":
        """Take it from the options of `svd`, by their names."""
        return cls(settings["smooth"], settings["log"], settings.get("smooth_within_mask", False))

    def storage(self, fits_float32: bool) -> type[np.generic]:
        """Return the type to store, which is float32 only where that holds the numbers exactly."""
        return np.float32 if fits_float32 and not (self.fwhm or self.log) else np.float64

    def check(self, space: Space) -> None:
        """Refuse to smooth what is no volume, and warn of a kernel wider than the images."""
        if not self.fwhm:
            return
        if space.kind != "volume":
            raise UsageError("--smooth needs volumes. Smooth surface data on their mesh first.")
        axes = zip(space.shape, space.voxel_mm, strict=True)
        widths = [size * mm for size, mm in axes if size > 1]
        if self.fwhm > min(widths, default=0):
            warn(
                f"--smooth {self.fwhm:g} is wider than the images, which are "
                f"{' x '.join(f'{width:.3g}' for width in widths)} mm. Check the width, and "
                "the unit of length in their headers."
            )


@dataclass
class Findings:
    """What reading the images showed. The keys that are numbers are the images' rows."""

    scales: dict[int, tuple[float, float]] = field(default_factory=dict)  # slope and intercept
    ruled_out: dict[str, Array] = field(default_factory=dict)  # cause: (stored voxels,) of bool
    losses: dict[int, int] = field(default_factory=dict)  # the voxels that the image rules out
    problems: list[str] = field(default_factory=list)  # the errors of unreadable files
    receipts: list[Any] = field(default_factory=list)  # for the sink to settle
    figures: dict[int, ImageStatistics] = field(default_factory=dict)
    zeros: dict[int, int] = field(default_factory=dict)
    probes_present: dict[int, int] = field(default_factory=dict)  # the probes that it has values at
    # Of each image that is smoothed: its finite, non-zero voxels, and their mean over their RMS.
    extents: dict[int, tuple[int, float]] = field(default_factory=dict)
    # Over the stored voxels, and then the probes.
    sole_losses: SoleLosses = field(default_factory=SoleLosses)

    def add_losses(
        self, row: int, faults: dict[str, Array], probes_lacking: Array, columns: int
    ) -> None:
        """Record the stored voxels that an image rules out, by cause, and the probes it lacks."""
        for cause, bad in faults.items():
            if count := int(np.count_nonzero(bad)):
                self._rule_out(cause, bad)
                self.losses[row] = self.losses.get(row, 0) + count
        lacking_count = int(np.count_nonzero(probes_lacking))
        self.probes_present[row] = len(probes_lacking) - lacking_count
        if row in self.losses or lacking_count:
            lost = reduce(np.logical_or, faults.values()) if faults else np.zeros(columns, bool)
            if len(probes_lacking):
                lost = np.concatenate([lost, probes_lacking])
            self.sole_losses.add(row, lost)

    def _rule_out(self, cause: str, bad: Array) -> None:
        if cause in self.ruled_out:
            self.ruled_out[cause] |= bad
        else:
            self.ruled_out[cause] = bad.copy()

    def absorb(self, other: "Findings") -> None:
        """Add the findings of other images."""
        self.scales |= other.scales
        self.losses |= other.losses
        self.figures |= other.figures
        self.zeros |= other.zeros
        self.probes_present |= other.probes_present
        self.extents |= other.extents
        self.sole_losses.absorb(other.sole_losses)
        self.problems += other.problems
        self.receipts += other.receipts
        for cause, bad in other.ruled_out.items():
            self._rule_out(cause, bad)

    def slopes_and_intercepts(self) -> tuple[Array, Array]:
        """Return the factors (n,) that turn each image's stored numbers into its values."""
        slopes, intercepts = np.array([self.scales[row] for row in sorted(self.scales)]).T
        return slopes, intercepts


@dataclass(frozen=True)
class ReadJob:
    """What every task needs to turn an image into a row of the sink."""

    sink: RowSink
    space: Space
    voxels: Array  # indices of those to store
    probes: Array  # indices of voxels that are not stored, as the first image lacks them
    transform: Transform
    drop_zeros: bool
    batch: int = 1  # neighbouring rows that are written together, in fewer and longer pieces
    ahead: bool = False  # whether a spare thread inflates a 4D file while its volumes are stored

    def bytes_for(self, stack: Stack) -> int:
        """Return the memory that a task needs, beside its batch."""
        volumes = 1
        if any(read.reordering.changes for read in stack.reads):
            volumes += 1
        if self.ahead:
            volumes += VOLUMES_AHEAD
        total = stack.volume_bytes * volumes + 8 * self.sink.columns
        if self.transform.log:
            total += 3 * self.sink.columns * self.sink.dtype.itemsize
        if self.transform.fwhm:
            total += 32 * stack.space.size
        return total

    def smoothed(self, image: Array) -> Array:
        """Smooth a flat image, and return its values at the stored voxels."""
        if not self.transform.within_mask:
            return self._blurred(image)
        return np.asarray(self._blurred(np.where(self._inside, image, 0)) / self._kernel_share)

    def _blurred(self, image: Array) -> Array:
        widths = self.transform.fwhm / self.space.voxel_mm[::-1]
        return np.asarray(smooth(image.reshape(self.space.shape[::-1]), widths).take(self.voxels))

    @cached_property
    def _inside(self) -> Array:
        return np.bincount(self.voxels, minlength=self.space.size).astype(bool)

    @cached_property
    def _kernel_share(self) -> Array:
        """The share of each voxel's kernel that falls in the mask."""
        return self._blurred(self._inside)


def _store_volume(
    job: ReadJob, source: Source, volume: int, raw: Array, row: int, out: Array, findings: Findings
) -> None:
    """Fill `out` from a volume's unscaled numbers, and add what they show to the findings."""
    transform = job.transform
    if raw.dtype == out.dtype:
        raw.take(job.voxels, out=out, mode="clip")  # "clip" spares NumPy a buffer
    else:
        out[:] = raw.take(job.voxels)
    slope = source.slope(volume)
    raw_zero = source.zero(volume)
    statistics = image_statistics(out)
    is_zero = out == raw_zero
    findings.figures[row] = statistics.scaled(slope, source.intercept)
    findings.zeros[row] = int(np.count_nonzero(is_zero))

    faults: dict[str, Array] = {}
    if statistics.finite < len(out):
        faults[NOT_FINITE] = ~np.isfinite(out)
    if job.drop_zeros and findings.zeros[row]:
        faults[ZERO] = is_zero
    gaps = None
    if transform.keeps_gaps and faults:
        gaps = reduce(np.logical_or, faults.values())
        faults.clear()
    if transform.fwhm or transform.log:  # these are stored already scaled
        findings.scales[row] = (1.0, 0.0)
    else:
        findings.scales[row] = (slope, source.intercept)
    if transform.fwhm:
        image = source.scaled(raw, volume)
        out[:] = job.smoothed(image)
        findings.extents[row] = _extent(image)
    if transform.log:
        out[:], faults[NOT_POSITIVE] = _logs(out if transform.fwhm else source.scaled(out, volume))
    if gaps is not None:
        out[gaps] = np.nan
        faults = {cause: bad & ~gaps for cause, bad in faults.items()}
    probed = raw.take(job.probes)
    findings.add_losses(row, faults, ~np.isfinite(probed) | (probed == raw_zero), len(out))


def _extent(image: Array) -> tuple[int, float]:
    """Return the number of an image's finite, non-zero voxels, and their mean over their RMS."""
    present = image[np.isfinite(image) & (image != 0)]
    if len(present) < 2:
        return len(present), 0.0
    statistics = image_statistics(present.astype(float))
    return len(present), abs(statistics.mean) / np.hypot(statistics.mean, statistics.sd)


def _logs(values: Array) -> tuple[Array, Array]:
    """Return the logs, with 0 for a value that has none, and which values are not positive."""
    return np.log(np.where(values > 0, values, 1), dtype=np.float64), values <= 0


def store_files(job: ReadJob, reads: Sequence[FileRead]) -> Findings:
    """Store the volumes of one task's files. An unreadable file becomes one of the `problems`."""
    findings = Findings()
    writer = RowWriter(job.sink, job.batch)
    for read in reads:
        source = read.source
        try:
            with closing(read.volumes(job.ahead)) as volumes:
                for volume, raw in volumes:
                    for row in read.rows[volume]:
                        _store_volume(job, source, volume, raw, row, writer.slot(row), findings)
        except BootpcaError as error:
            findings.problems.append(str(error))
    findings.receipts = writer.close()
    return findings


def _round_up(count: int, multiple: int) -> int:
    return math.ceil(count / multiple) * multiple


def read_tasks(stack: Stack, engine: Engine, group: int = 1) -> list[Sequence[FileRead]]:
    """Divide the files into tasks, with several small files to a task.

    Where each file is one row, a task has a whole multiple of `group` rows.
    """
    reads = stack.reads
    if engine.remote:  # the workers of a Dask cluster need absolute paths
        reads = [replace(read, source=read.source.absolute()) for read in reads]
    largest_bytes = stack.volume_bytes * max(len(read.rows) for read in reads)
    files_per_task = max(1, min(_FILES_PER_TASK, _BYTES_PER_TASK // largest_bytes, len(reads) // 8))
    if all(len(read.rows) == 1 for read in reads):
        files_per_task = _round_up(files_per_task, group)
    return batches(reads, files_per_task)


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
    tasks = read_tasks(stack, engine, sink.row_group)
    has_spare_threads = 2 * len(tasks) <= engine.threads
    room_ahead = engine.memory // engine.threads // 2
    ahead = has_spare_threads and _WORTH_A_THREAD < stack.volume_bytes * VOLUMES_AHEAD < room_ahead
    job = ReadJob(
        sink, stack.space, np.flatnonzero(candidates), probes, transform, drop_zeros, ahead=ahead
    )

    # A task writes as many rows at once as its memory allows. The allocator keeps about one more.
    row_bytes = sink.columns * sink.dtype.itemsize
    shared_bytes = 2 * candidates.size + 12 * sink.columns
    task_bytes = job.bytes_for(stack)
    spare_bytes = (engine.memory - shared_bytes) // engine.threads - task_bytes - row_bytes
    batch = int(np.clip(min(spare_bytes, _BATCH_BYTES) // row_bytes, 1, _FILES_PER_TASK))
    batch = _round_up(batch, min(sink.row_group, stack.n))
    job = replace(job, batch=batch)
    task_bytes += batch * row_bytes

    findings = Findings()
    for part in engine.map(store_files, job, tasks, "Reading images", task_bytes, shared_bytes):
        findings.absorb(part)
    raise_all(findings.problems)
    sink.settle(findings.receipts)
    return findings


def store_rows(values: Array, sink: RowSink, transform: Transform) -> Findings:
    """Write the rows of a matrix (n, p) that is already in memory to the sink."""
    rows_that_fit = _BATCH_BYTES // (sink.columns * sink.dtype.itemsize)
    writer = RowWriter(sink, int(np.clip(rows_that_fit, 1, len(values))))
    findings = Findings()
    no_probes = np.zeros(0, bool)
    for row, row_values in enumerate(values):
        out = writer.slot(row)
        out[:] = row_values
        findings.scales[row] = (1.0, 0.0)
        findings.figures[row] = image_statistics(out)
        findings.zeros[row] = len(out) - int(np.count_nonzero(out))
        if transform.log:
            out[:], not_positive = _logs(out)
            findings.add_losses(row, {NOT_POSITIVE: not_positive}, no_probes, len(out))
        if transform.keeps_gaps:
            out[~np.isfinite(row_values)] = np.nan
    sink.settle(writer.close())
    return findings
