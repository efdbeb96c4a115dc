"""The one pass over the input images: inflate, mask, smooth or take logs, and store."""

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError, raise_all
from bootpca_cli.io.blocks import Matrix
from bootpca_cli.io.rows import RowFile
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.stack import Read, Stack
from bootpca_cli.stats.prepare import smooth
from bootpca_cli.steps.engine import Engine, batches

_BYTES_PER_TASK = 64 << 20
_FILES_PER_TASK = 16


@dataclass(frozen=True)
class Transform:
    """What is done to an image's values before they are stored."""

    fwhm: float = 0.0
    log: bool = False

    def storage(self, fits_float32: bool) -> type[np.generic]:
        """float32 only where it holds the stored numbers exactly."""
        return np.float32 if fits_float32 and not (self.fwhm or self.log) else np.float64

    def check(self, space: Space) -> None:
        if self.fwhm and space.kind != "volume":
            raise UsageError("--smooth needs volumes. Smooth surface data on their mesh first.")


@dataclass
class Findings:
    """Each image's scale factors, and the voxels that some image rules out, by cause."""

    scales: dict[int, tuple[float, float]] = field(default_factory=dict)
    ruled_out: dict[str, Array] = field(default_factory=dict)
    losses: dict[int, int] = field(default_factory=dict)  # row: the voxels that it rules out
    problems: list[str] = field(default_factory=list)

    def rule_out(self, cause: str, bad: Array, rows: Sequence[int] = ()) -> None:
        if count := int(np.count_nonzero(bad)):
            self.ruled_out[cause] = bad | self.ruled_out.get(cause, False)
            self.losses.update({row: self.losses.get(row, 0) + count for row in rows})

    def absorb(self, other: "Findings") -> None:
        self.scales |= other.scales
        self.losses |= other.losses
        self.problems += other.problems
        for cause, bad in other.ruled_out.items():
            self.rule_out(cause, bad)

    def slopes_and_intercepts(self) -> tuple[Array, Array]:
        slopes, intercepts = np.array([self.scales[row] for row in sorted(self.scales)]).T
        return slopes, intercepts


NOT_FINITE, ZERO, NOT_POSITIVE = "not finite", "zero", "not positive, so have no log,"


@dataclass(frozen=True)
class _Job:
    sink: Matrix | RowFile
    space: Space
    candidates: Array
    transform: Transform
    drop_zeros: bool


def _store_volume(job: _Job, read: Read, volume: int, stored: Array, found: Findings) -> None:
    source, rows, transform = read.source, read.rows[volume], job.transform
    inside = stored[job.candidates]
    if inside.dtype.kind == "f":
        found.rule_out(NOT_FINITE, ~np.isfinite(inside), rows)
    if job.drop_zeros:
        found.rule_out(
            ZERO, (source.scaled(inside, volume) if source.intercept else inside) == 0, rows
        )
    scale = source.slope(volume), source.intercept
    if transform.fwhm:
        image = source.scaled(stored, volume).reshape(job.space.shape[::-1])
        inside = smooth(image, transform.fwhm / job.space.voxel_mm[::-1]).ravel()[job.candidates]
    elif transform.log:
        inside = source.scaled(inside, volume)
    if transform.log:
        inside = take_log(inside, rows, found)
    for row in rows:
        found.scales[row] = (1.0, 0.0) if transform.fwhm or transform.log else scale
        job.sink.write_rows(row, inside[None])


def take_log(values: Array, rows: Sequence[int], found: Findings) -> Array:
    found.rule_out(NOT_POSITIVE, values <= 0, rows)
    return np.asarray(np.log(np.where(values > 0, values, 1), dtype=np.float64))


def _store_files(job: _Job, reads: Sequence[Read]) -> Findings:
    found = Findings()
    for read in reads:
        try:
            with closing(read.volumes()) as volumes:
                for volume, stored in volumes:
                    _store_volume(job, read, volume, stored, found)
        except BootpcaError as error:
            found.problems.append(str(error))
    return found


def read_tasks(stack: Stack, engine: Engine) -> list[Sequence[Read]]:
    """Small files are read several to a task. A cluster's workers need absolute paths."""
    reads = stack.reads
    if type(engine) is not Engine:
        reads = [_with_absolute_path(read) for read in reads]
    largest = stack.volume_bytes * max(len(read.rows) for read in reads)
    return batches(reads, max(1, min(_FILES_PER_TASK, _BYTES_PER_TASK // largest, len(reads) // 8)))


def _with_absolute_path(read: Read) -> Read:
    name = replace(read.source.name, data=Path(os.path.abspath(read.source.name.data)))
    return replace(read, source=replace(read.source, name=name))


def ingest(
    engine: Engine,
    stack: Stack,
    sink: Matrix | RowFile,
    candidates: Array,
    transform: Transform,
    drop_zeros: bool,
) -> Findings:
    """Write each image's values at the candidate voxels as a row of the sink."""
    job = _Job(sink, stack.space, candidates, transform, drop_zeros)
    reordered = any(read.reordering.changes for read in stack.reads)
    each = (
        stack.volume_bytes * (1 + reordered)
        + sink.columns * (sink.dtype.itemsize * (3 if transform.log else 1) + 6)
        + stack.space.size * (24 if transform.fwhm else 0)
    )
    found = Findings()
    for part in engine.map(
        _store_files, job, read_tasks(stack, engine), "Reading images", each, 3 * candidates.size
    ):
        found.absorb(part)
    raise_all(found.problems)
    return found


def store_rows(values: Array, sink: Matrix | RowFile, transform: Transform) -> Findings:
    """The same for a matrix (n, p) that is already in memory."""
    found = Findings()
    for row, line in enumerate(values):
        found.scales[row] = 1.0, 0.0
        sink.write_rows(row, (take_log(line, [row], found) if transform.log else line)[None])
    return found
