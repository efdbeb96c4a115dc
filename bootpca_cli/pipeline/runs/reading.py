"""The one pass over fMRI runs: read each, clean it, reduce it if asked, and store its rows."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, listing, raise_all
from bootpca_cli.io.images.stack import FileRead, Stack
from bootpca_cli.io.rows import RowWriter
from bootpca_cli.io.scratch import ScratchRows
from bootpca_cli.io.staging import Staging
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.reading.storing import Findings, ReadJob, store_files
from bootpca_cli.pipeline.runs.planning import PlannedRun, RunPlan
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.prepare import Preparation
from bootpca_cli.stats.runs.reduction import Reduction, time_courses

_PIECE_NUMBERS, _NARROWEST = 1 << 18, 512
_BATCH = 8  # rows
_UNEQUAL = 3  # times the usual run's SD, which is nine times its weight


@dataclass(frozen=True)
class _Volumes:
    """One run's values: in memory, or on disk if they would not fit."""

    values: Array | ScratchRows
    rows: range  # of the stack
    columns: int
    dtype: np.dtype[np.generic] = field(default_factory=lambda: np.dtype(np.float64))
    row_group: int = 1

    def write_rows(self, row: int, values: Array, column: int = 0) -> None:
        row -= self.rows.start
        if isinstance(self.values, ScratchRows):
            self.values.write_rows(row, values, column)
        else:
            self.values[row : row + len(values), column : column + values.shape[1]] = values

    def settle(self, receipts: Sequence[Any]) -> None:
        """Every row is in place once it is written."""

    def read(self, rows: range, columns: slice = slice(None)) -> Array:
        if isinstance(self.values, ScratchRows):
            return self.values.read(rows, columns)
        return self.values[rows.start : rows.stop, columns]

    @property
    def pieces(self) -> Iterator[slice]:
        width = max(_PIECE_NUMBERS // len(self.rows), _NARROWEST)
        return (slice(start, start + width) for start in range(0, self.columns, width))


@dataclass(frozen=True)
class _Job:
    reading: ReadJob  # whose sink takes the finished rows
    reduced: int
    scratch: Path
    room: int  # bytes for one run's values


@dataclass
class _Outcome:
    found: Findings
    mean: Array  # (columns,), before cleaning
    before: float = 0  # sums of squares, as in `Cleaned`
    after: float = 0
    centred: int = 0  # voxels whose mean is less than their SD
    courses: Array = field(default_factory=lambda: np.empty((0, 0)))
    squares: Array = field(default_factory=lambda: np.empty(0))  # (analysed,), before reduction
    lost: float = 0  # to the reduction
    next_squares: float = 0  # of the first component that it drops


def _clean(run: PlannedRun, volumes: _Volumes, outcome: _Outcome, reduced: bool) -> Array:
    """In place, with the analysed volumes first. Returns their Gram matrix, if `reduced`."""
    assert run.cleaning
    count, analysed = len(run.rows), len(run.chosen)
    scaling = Preparation(*outcome.found.slopes_and_intercepts(), np.empty((count, 0)))
    gram = np.zeros((analysed * reduced,) * 2)
    for piece in volumes.pieces:
        cleaned = run.cleaning.clean(scaling.values(volumes.read(range(count), piece)))
        outcome.mean[piece] = cleaned.mean
        outcome.before += cleaned.before.sum()
        outcome.after += cleaned.after.sum()
        outcome.centred += int(np.count_nonzero(count * cleaned.mean**2 < cleaned.before))
        values = cleaned.values
        if analysed < count:
            values = values[run.chosen]
            values -= values.mean(axis=0) * reduced  # nothing can centre its rows later
        if reduced:
            gram += values @ values.T
        volumes.write_rows(run.rows.start, values, piece.start)
    return gram


def _reduce(volumes: _Volumes, gram: Array, job: _Job, outcome: _Outcome) -> int:
    """In place, likewise. Returns the count of rows."""
    courses, outcome.next_squares = time_courses(gram, job.reduced)
    outcome.courses, outcome.squares = courses, np.diag(gram).copy()
    outcome.lost = max(np.trace(gram) - np.vdot(courses, gram @ courses), 0)
    for piece in volumes.pieces:
        rows = courses.T @ volumes.read(range(len(gram)), piece)
        volumes.write_rows(volumes.rows.start, rows, piece.start)
    return len(rows)


def _store_run(job: _Job, task: tuple[PlannedRun, list[FileRead], int]) -> _Outcome:
    (run, reads, first), sink = task, job.reading.sink
    shape, path = (max(len(run.rows), job.reduced), sink.columns), Path(f"{job.scratch}{first}")
    fits = 8 * shape[0] * shape[1] <= job.room
    values = np.empty(shape) if fits else ScratchRows.create(path, *shape, np.float64)
    volumes = _Volumes(values, run.rows, sink.columns)
    outcome = _Outcome(store_files(replace(job.reading, sink=volumes), reads), np.empty(shape[1]))
    if not outcome.found.problems:
        with np.errstate(over="ignore", invalid="ignore"):
            gram, count = _clean(run, volumes, outcome, bool(job.reduced)), len(run.chosen)
        if not np.isfinite(outcome.before):
            raise BootpcaError(f"{run.name}: the values are too large to square. Rescale them.")
        if job.reduced:
            count = _reduce(volumes, gram, job, outcome)
        writer = RowWriter(sink, job.reading.batch)
        for row in range(count):
            writer.slot(first + row)[:] = volumes.read(range(row, row + 1))[0]
        outcome.found.receipts = writer.close()
    path.unlink(missing_ok=True)
    return outcome


def _reads_by_run(stack: Stack, plan: RunPlan, remote: bool) -> list[list[FileRead]]:
    run_of = np.repeat(np.arange(len(plan.runs)), [len(run.rows) for run in plan.runs]).tolist()
    found: list[list[FileRead]] = [[] for _ in plan.runs]
    for read in stack.reads:
        parts: dict[int, dict[int, list[int]]] = defaultdict(dict)
        for volume, rows in read.rows.items():
            for row in rows:
                parts[run_of[row]].setdefault(volume, []).append(row)
        source = read.source.absolute() if remote else read.source
        for run, own in parts.items():
            found[run].append(replace(read, source=source, rows=own))
    return found


@dataclass(frozen=True)
class StoredRuns:
    found: Findings  # by the stack's rows
    mean: Array  # (columns,), before cleaning
    facts: dict[str, list[Any]]  # more columns of runs.tsv
    reduction: Reduction | None

    def warn(self, plan: RunPlan) -> None:
        """Of runs that would weigh nothing, or far more than the rest."""
        names, sds = np.array(plan.series.runs["file"]), np.array(self.facts["sd"])
        if flat := names[sds == 0].tolist():
            warn(f"Nothing varies in {listing(flat)} once it is cleaned. Consider --exclude.")
        usual, cleaning = np.sort(sds)[(len(sds) - 1) // 2], plan.runs[0].cleaning
        if cleaning and not cleaning.scale and (loud := names[sds > _UNEQUAL * usual].tolist()):
            warn(
                f"The runs' SDs go from {sds.min():.3g} to {sds.max():.3g}, so the components will "
                f"be those of {listing(loud, 3)}. Add --scale-runs zscore."
            )


def store_runs(
    engine: Engine,
    staging: Staging,
    stack: Stack,
    plan: RunPlan,
    reading: ReadJob,
) -> StoredRuns:
    sink, reduced = reading.sink, plan.series.reduced
    longest, batch = max(len(run.rows) for run in plan.runs), max(_BATCH, sink.row_group)
    held = 2 * stack.space.size + 20 * sink.columns
    pieces = 48 * max(_PIECE_NUMBERS, _NARROWEST * longest) + 44 * longest**2 * bool(reduced)
    each = reading.bytes_for(stack) + 8 * (batch + 2) * sink.columns + pieces
    room, whole = (engine.memory - held) // engine.threads - each, 8 * longest * sink.columns
    if whole > room:
        staging.require_space(whole * min(engine.slots(), len(plan.runs)), "cleaning the runs")
    scratch = staging.scratch("run-").absolute()
    job = _Job(replace(reading, batch=batch), reduced, scratch, room)
    counts = [reduced or len(run.chosen) for run in plan.runs]
    reads, firsts = _reads_by_run(stack, plan, engine.remote), np.cumsum([0, *counts]).tolist()
    tasks = list(zip(plan.runs, reads, firsts, strict=False))
    found, mean, outcomes = Findings(), np.zeros(sink.columns), []
    each += max(min(whole, room), 0)
    for outcome in engine.map(_store_run, job, tasks, "Cleaning runs", each, held):
        found.absorb(outcome.found)
        mean += 0 if found.problems else outcome.mean / len(tasks)
        outcomes.append(replace(outcome, found=found, mean=mean))  # and not one for each run
    raise_all(found.problems)
    sink.settle(found.receipts)
    facts, reduction = _facts(plan.runs, outcomes, sink.columns), None
    if reduced:
        courses = np.vstack([own.courses for own in outcomes])
        facts["next_eigenvalue"] = [
            own.next_squares / max(len(own.squares) - 1, 1) for own in outcomes
        ]
        squares = np.concatenate([own.squares for own in outcomes])
        reduction = Reduction(plan.numbers, courses, squares, plan.series.dof or 0)
    return StoredRuns(found, mean, facts, reduction)


def _facts(runs: list[PlannedRun], outcomes: list[_Outcome], columns: int) -> dict[str, list[Any]]:
    before, after, centred, squares, lost = np.array(
        [(own.before, own.after, own.centred, own.squares.sum(), own.lost) for own in outcomes]
    ).T
    names, scale = np.array([run.name for run in runs]), runs[0].cleaning and runs[0].cleaning.scale
    if scale == "percent" and len(bad := names[2 * centred > columns]):
        raise BootpcaError(
            f"{listing(bad.tolist(), 3)}: most voxels have a mean near 0, so a percentage of it "
            "means nothing. Use --scale-runs zscore."
        )
    sds = np.sqrt(after / columns / [len(run.rows) - 1 for run in runs])
    return {
        "sd": sds.tolist(),
        "variance_removed": divide(before - after, before).clip(0).tolist(),
        "variance_kept": (1 - divide(lost, squares)).tolist(),
    }
