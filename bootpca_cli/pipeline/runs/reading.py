"""The one pass over fMRI runs: read each, clean it, reduce it if asked, and store its rows."""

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
from bootpca_cli.pipeline.runs.planning import PlannedRun, RunPlan, reads_by_run
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.prepare import Preparation
from bootpca_cli.stats.runs.reduction import Reduction, time_courses

_PIECE_NUMBERS = 1 << 18  # a run is cleaned in pieces of about this many values
_NARROWEST_PIECE = 512  # voxels
_BATCH = 8  # rows
_UNEQUAL = 3  # times the usual run's SD, which is nine times its weight


@dataclass(frozen=True)
class StoredRuns:
    """What reading, cleaning and reducing the runs showed."""

    findings: Findings  # by the stack's rows
    mean: Array  # (columns,), before cleaning
    facts: dict[str, list[Any]]  # more columns of runs.tsv
    reduction: Reduction | None

    def warn(self, plan: RunPlan) -> None:
        """Warn of runs that would weigh nothing, or far more than the rest."""
        names = np.array(plan.series.runs["file"])
        sds = np.array(self.facts["sd"])
        if flat := names[sds == 0].tolist():
            warn(f"Nothing varies in {listing(flat)} once it is cleaned. Consider --exclude.")
        cleaning = plan.runs[0].cleaning
        if not cleaning or cleaning.scale:
            return
        usual_sd = np.sort(sds)[(len(sds) - 1) // 2]
        if dominant := names[sds > _UNEQUAL * usual_sd].tolist():
            warn(
                f"The runs' SDs go from {sds.min():.3g} to {sds.max():.3g}, so the components will "
                f"be those of {listing(dominant, 3)}. Add --scale-runs zscore."
            )


@dataclass(frozen=True)
class _RunBuffer:
    """A sink for one run's values: in memory, or on disk if they would not fit."""

    values: Array | ScratchRows
    rows: range  # of the stack
    columns: int
    dtype: np.dtype[np.generic] = field(default_factory=lambda: np.dtype(np.float64))
    row_group: int = 1

    def write_rows(self, row: int, values: Array, column: int = 0) -> None:
        """Write a block, whose first `row` is counted in the stack."""
        row -= self.rows.start
        if isinstance(self.values, ScratchRows):
            self.values.write_rows(row, values, column)
        else:
            self.values[row : row + len(values), column : column + values.shape[1]] = values

    def settle(self, receipts: Sequence[Any]) -> None:
        """Do nothing, as every row is in place once it is written."""

    def read(self, rows: range, columns: slice = slice(None)) -> Array:
        """Read a block, whose `rows` are counted from the start of the run."""
        if isinstance(self.values, ScratchRows):
            return self.values.read(rows, columns)
        return self.values[rows.start : rows.stop, columns]

    @property
    def pieces(self) -> Iterator[slice]:
        """The ranges of columns that are worked on at once."""
        width = max(_PIECE_NUMBERS // len(self.rows), _NARROWEST_PIECE)
        return (slice(start, start + width) for start in range(0, self.columns, width))


@dataclass(frozen=True)
class _Job:
    """What the tasks of all the runs share."""

    reading: ReadJob  # whose sink takes the finished rows
    reduced: int  # the components to keep of each run, or 0 to keep its volumes
    scratch: Path  # the start of the scratch files' names
    room: int  # bytes for one run's values


@dataclass
class _Outcome:
    """What one run's task returns."""

    findings: Findings
    mean: Array  # (columns,), before cleaning
    squares_before: float = 0  # sums of squares, as in `Cleaned`
    squares_after: float = 0
    centred_voxels: int = 0  # those whose mean is less than their SD
    courses: Array = field(default_factory=lambda: np.empty((0, 0)))
    volume_squares: Array = field(default_factory=lambda: np.empty(0))  # (analysed,), unreduced
    squares_lost: float = 0  # to the reduction
    next_squares: float = 0  # of the first component that it drops


def _clean(run: PlannedRun, buffer: _RunBuffer, outcome: _Outcome, reduced: bool) -> Array:
    """Clean a run in place, and leave its analysed volumes in the first rows.

    Return their Gram matrix if the run is to be `reduced`, and else an empty one.
    """
    assert run.cleaning
    count = len(run.rows)
    analysed = len(run.chosen)
    slopes, intercepts = outcome.findings.slopes_and_intercepts()
    scaling = Preparation(slopes, intercepts, np.empty((count, 0)))
    gram = np.zeros((analysed, analysed) if reduced else (0, 0))
    for piece in buffer.pieces:
        cleaned = run.cleaning.clean(scaling.values(buffer.read(range(count), piece)))
        outcome.mean[piece] = cleaned.mean
        outcome.squares_before += cleaned.before.sum()
        outcome.squares_after += cleaned.after.sum()
        outcome.centred_voxels += int(np.count_nonzero(count * cleaned.mean**2 < cleaned.before))
        values = cleaned.values
        if analysed < count:
            values = values[run.chosen]
            if reduced:  # nothing can centre its rows later
                values -= values.mean(axis=0)
        if reduced:
            gram += values @ values.T
        buffer.write_rows(run.rows.start, values, piece.start)
    return gram


def _reduce(buffer: _RunBuffer, gram: Array, job: _Job, outcome: _Outcome) -> int:
    """Replace a clean run's first rows by its leading components, and return their number."""
    courses, next_squares = time_courses(gram, job.reduced)
    outcome.courses = courses
    outcome.next_squares = next_squares
    outcome.volume_squares = np.diag(gram).copy()
    outcome.squares_lost = max(np.trace(gram) - np.vdot(courses, gram @ courses), 0)
    for piece in buffer.pieces:
        rows = courses.T @ buffer.read(range(len(gram)), piece)
        buffer.write_rows(buffer.rows.start, rows, piece.start)
    return len(rows)


def _store_run(job: _Job, task: tuple[PlannedRun, list[FileRead], int]) -> _Outcome:
    """Read, clean and reduce one run, and write it to the sink from the task's first row on."""
    run, reads, first_row = task
    sink = job.reading.sink
    shape = (max(len(run.rows), job.reduced), sink.columns)
    scratch_path = Path(f"{job.scratch}{first_row}")
    fits = 8 * shape[0] * shape[1] <= job.room
    values = np.empty(shape) if fits else ScratchRows.create(scratch_path, *shape, np.float64)
    buffer = _RunBuffer(values, run.rows, sink.columns)
    findings = store_files(replace(job.reading, sink=buffer), reads)
    outcome = _Outcome(findings, np.empty(sink.columns))
    if not findings.problems:
        with np.errstate(over="ignore", invalid="ignore"):
            gram = _clean(run, buffer, outcome, bool(job.reduced))
        if not np.isfinite(outcome.squares_before):
            raise BootpcaError(f"{run.name}: the values are too large to square. Rescale them.")
        count = _reduce(buffer, gram, job, outcome) if job.reduced else len(run.chosen)
        writer = RowWriter(sink, job.reading.batch)
        for row in range(count):
            writer.slot(first_row + row)[:] = buffer.read(range(row, row + 1))[0]
        findings.receipts = writer.close()
    scratch_path.unlink(missing_ok=True)
    return outcome


def store_runs(
    engine: Engine,
    staging: Staging,
    stack: Stack,
    plan: RunPlan,
    reading: ReadJob,
) -> StoredRuns:
    """Write the clean, or the reduced, rows of every run to the sink of `reading`."""
    sink = reading.sink
    reduced = plan.series.reduced
    batch = max(_BATCH, sink.row_group)

    # A run that does not fit in its task's share of the memory goes to a scratch file.
    longest = max(len(run.rows) for run in plan.runs)
    shared_bytes = 2 * stack.space.size + 20 * sink.columns
    task_bytes = reading.bytes_for(stack) + 8 * (batch + 2) * sink.columns
    task_bytes += 48 * max(_PIECE_NUMBERS, _NARROWEST_PIECE * longest)
    if reduced:
        task_bytes += 44 * longest**2  # for the Gram matrix and its decomposition
    room = (engine.memory - shared_bytes) // engine.threads - task_bytes
    run_bytes = 8 * longest * sink.columns
    if run_bytes > room:
        staging.require_space(run_bytes * min(engine.slots(), len(plan.runs)), "cleaning the runs")
    task_bytes += max(min(run_bytes, room), 0)

    job = _Job(replace(reading, batch=batch), reduced, staging.scratch("run-").absolute(), room)
    row_counts = [reduced or len(run.chosen) for run in plan.runs]
    first_rows = np.cumsum([0, *row_counts[:-1]]).tolist()
    reads = reads_by_run(stack, plan, engine.remote)
    tasks = list(zip(plan.runs, reads, first_rows, strict=True))

    findings = Findings()
    mean = np.zeros(sink.columns)
    outcomes = []
    for outcome in engine.map(_store_run, job, tasks, "Cleaning runs", task_bytes, shared_bytes):
        findings.absorb(outcome.findings)
        if not findings.problems:
            mean += outcome.mean / len(tasks)
        # The outcomes share the totals, so that no run's own large arrays stay in memory.
        outcomes.append(replace(outcome, findings=findings, mean=mean))
    raise_all(findings.problems)
    sink.settle(findings.receipts)

    _check_percent_scaling(plan.runs, outcomes, sink.columns)
    facts = _facts(plan.runs, outcomes, sink.columns)
    reduction = None
    if reduced:
        facts["next_eigenvalue"] = [
            outcome.next_squares / max(len(outcome.volume_squares) - 1, 1) for outcome in outcomes
        ]
        courses = np.vstack([outcome.courses for outcome in outcomes])
        squares = np.concatenate([outcome.volume_squares for outcome in outcomes])
        reduction = Reduction(plan.numbers, courses, squares, plan.series.dof or 0)
    return StoredRuns(findings, mean, facts, reduction)


def _check_percent_scaling(runs: list[PlannedRun], outcomes: list[_Outcome], columns: int) -> None:
    """Refuse --scale-runs percent for runs that were already centred."""
    cleaning = runs[0].cleaning
    if not cleaning or cleaning.scale != "percent":
        return
    centred = [
        run.name
        for run, outcome in zip(runs, outcomes, strict=True)
        if 2 * outcome.centred_voxels > columns
    ]
    if centred:
        raise BootpcaError(
            f"{listing(centred, 3)}: most voxels have a mean near 0, so a percentage of it "
            "means nothing. Use --scale-runs zscore."
        )


def _facts(runs: list[PlannedRun], outcomes: list[_Outcome], columns: int) -> dict[str, list[Any]]:
    """Return the columns of runs.tsv that come from the runs' values."""
    before = np.array([outcome.squares_before for outcome in outcomes], float)
    after = np.array([outcome.squares_after for outcome in outcomes], float)
    unreduced = np.array([outcome.volume_squares.sum() for outcome in outcomes], float)
    lost = np.array([outcome.squares_lost for outcome in outcomes], float)
    sds = np.sqrt(after / columns / [len(run.rows) - 1 for run in runs])
    return {
        "sd": sds.tolist(),
        "variance_removed": divide(before - after, before).clip(0).tolist(),
        "variance_kept": (1 - divide(lost, unreduced)).tolist(),
    }
