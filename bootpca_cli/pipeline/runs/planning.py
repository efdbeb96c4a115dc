"""Groups volumes into runs, and settles how each is cleaned, before any value is read."""

import os
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, counted, listing, raise_all
from bootpca_cli.io import bids
from bootpca_cli.io.images.entries import Entry
from bootpca_cli.io.images.stack import FileRead, Stack
from bootpca_cli.io.store.series import Series
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.runs.account import Account, give_accounts
from bootpca_cli.pipeline.runs.options import RunOptions
from bootpca_cli.pipeline.runs.scans import Scan, check_time_order
from bootpca_cli.stats.runs.cleaning import FEWEST_TO_FILTER, Cleaning, cosines
from bootpca_cli.stats.runs.motion import head_series

MEAN_DISPLACEMENT = "mean_displacement"
VOLUMES_KEPT = "volumes_kept"
_LEAST_DOF = 2
_FEWEST_UNASKED = 20  # volumes, for a file to be taken as a run by its name alone
_FEW_DOF = 0.25  # of a run's volumes


@dataclass(frozen=True)
class PlannedRun:
    """One run's volumes, and how they are to be cleaned."""

    name: str
    rows: range  # of the stack: the volumes that are read, and cleaned together
    chosen: Array  # (analysed,): those of them, from 0, that are analysed
    cleaning: Cleaning | None


@dataclass(frozen=True)
class RunPlan:
    """The runs of which something is analysed, and what is known of them before they are read."""

    runs: list[PlannedRun]
    series: Series
    files: list[Path]  # the side files that were read
    uncovered: dict[int, list[str]]  # region: the runs in which it is n/a or constant

    @property
    def numbers(self) -> Array:
        """Each analysed volume's run."""
        return np.repeat(np.arange(len(self.runs)), [len(run.chosen) for run in self.runs])

    @property
    def rows(self) -> int:
        """The number of rows to store: each run's components, or else the analysed volumes."""
        if self.series.reduced:
            return len(self.runs) * self.series.reduced
        return len(self.series.numbers)

    @property
    def chosen(self) -> Array:
        """The stack's rows that are analysed."""
        return np.concatenate([run.rows.start + run.chosen for run in self.runs])


@dataclass(frozen=True)
class _InputRun:
    """A run as it was given, before any volume is censored."""

    name: str
    scan: Scan
    volumes: dict[int, int]  # position among the entries: number in the scan
    span: range  # of the scan


class RunPlanner:
    """Groups entries into runs, and plans their cleaning. Volumes go by their entries' positions.

    `levels` has the entries' cells of --runs, which cut a file or a folder into runs. Runs of which
    nothing is `kept` play no part. Unless they are `of_sample`, the runs are new ones to be scored.
    """

    def __init__(
        self,
        entries: Sequence[Entry],
        levels: dict[int, str],
        kept: Collection[int],
        options: RunOptions,
        of_sample: bool = True,
    ):
        self._options = options
        runs = _group_into_runs(entries, levels)
        self._runs = [run for run in runs if any(entry in kept for entry in run.volumes)]
        _check_one_version(self._runs)
        _check_given_once(self._runs)
        spans: dict[Scan, list[range]] = defaultdict(list)
        for run in self._runs:
            spans[run.scan].append(run.span)
            if options.needs_times and len(run.scan.sources) > 1:
                check_time_order([entries[entry].file for entry in run.volumes])
        self._accounts, self._files = give_accounts(spans, options, of_sample)

    def trial_types(self) -> dict[int, str]:
        """Return the trial type of every volume."""
        return {
            entry: self._accounts[run.scan].trial_types[volume]
            for run in self._runs
            for entry, volume in run.volumes.items()
        }

    def columns(self, kept: Collection[int], barred: Collection[int]) -> dict[str, dict[int, str]]:
        """Return for every volume its run's mean displacement, and how many volumes that keeps."""
        moved: dict[int, str] = {}
        counts: dict[int, str] = {}
        for run in self._runs:
            account = self._accounts[run.scan]
            censored = _censored_entries(run, account, self._options.drop_first)
            count = sum(
                each in kept and each not in censored and each not in barred for each in run.volumes
            )
            motion = _known_motion(run, account)
            moved |= dict.fromkeys(
                run.volumes, repr(float(motion.mean())) if len(motion) else MISSING
            )
            counts |= dict.fromkeys(run.volumes, str(count))
        return {MEAN_DISPLACEMENT: moved, VOLUMES_KEPT: counts}

    def plan(
        self, kept: Collection[int], barred: Collection[int]
    ) -> tuple[RunPlan, list[int], dict[int, str]]:
        """Return the plan, the entries to read, and those that are censored, with the reason.

        Volumes that are not `kept` still serve in cleaning, unless they are `barred` by name.
        """
        options = self._options
        planned = []
        series_by_run = []
        problems = []
        to_read: list[int] = []
        censored: dict[int, str] = {}
        uncovered: dict[int, list[str]] = defaultdict(list)
        for run in self._runs:
            if not any(entry in kept for entry in run.volumes):
                continue
            account = self._accounts[run.scan]
            censored |= _censored_entries(run, account, options.drop_first)
            usable = [each for each in run.volumes if each not in censored and each not in barred]
            if not options.cleans:
                usable = [entry for entry in usable if entry in kept]
            volumes = np.array([run.volumes[entry] for entry in usable], int)
            try:
                cleaning = _plan_cleaning(run, volumes, account, options)
            except BootpcaError as error:
                problems.append(str(error))
                continue
            chosen = np.flatnonzero([entry in kept for entry in usable])
            if not len(chosen):
                continue
            rows = range(len(to_read), len(to_read) + len(usable))
            planned.append(PlannedRun(run.name, rows, chosen, cleaning))
            series_by_run.append(_series(run, planned[-1], volumes, account, options))
            for region in account.uncovered.get(run.span, ()):
                uncovered[int(region)].append(run.name)
            to_read += usable
        raise_all(problems)
        if not planned:
            raise BootpcaError("Every volume that was chosen is censored. Check --where.")

        series = Series.joined(series_by_run)
        if options.cleans:
            _warn_of_losses(series.runs, [_passband_share(options, tr) for tr in series.runs["tr"]])
        if options.reduce_runs:
            longest = max(len(run.chosen) for run in planned)
            series = replace(series, reduced=min(options.reduce_runs, longest))
        return RunPlan(planned, series, self._files, dict(uncovered)), to_read, censored


def reads_by_run(stack: Stack, plan: RunPlan, remote: bool) -> list[list[FileRead]]:
    """Return each run's reads. A file that holds several runs is divided among them."""
    run_of = np.repeat(np.arange(len(plan.runs)), [len(run.rows) for run in plan.runs]).tolist()
    reads: list[list[FileRead]] = [[] for _ in plan.runs]
    for read in stack.reads:
        rows_by_run: dict[int, dict[int, list[int]]] = defaultdict(dict)
        for volume, rows in read.rows.items():
            for row in rows:
                rows_by_run[run_of[row]].setdefault(volume, []).append(row)
        source = read.source.absolute() if remote else read.source
        for run, rows_of_volume in rows_by_run.items():
            reads[run].append(replace(read, source=source, rows=rows_of_volume))
    return reads


def are_declared_runs(entries: Sequence[Entry], by_header: bool) -> bool:
    """Say whether these are whole runs of one kind, by their names or also `by_header`."""
    sources = {entry.file: entry.source for entry in entries if entry.source}
    if not sources or not all(
        (bids.names_a_run(file) or (by_header and source.timed))
        and source.count >= _FEWEST_UNASKED
        and not source.name.selector
        for file, source in sources.items()
    ):
        return False
    runs = _group_into_runs(entries, {})
    try:
        _check_one_version(runs)
        _check_given_once(runs)
    except BootpcaError:
        return False
    return len(runs) == len(sources) and sum(len(run.volumes) for run in runs) == sum(
        source.count for source in sources.values()
    )


def _group_into_runs(entries: Sequence[Entry], levels: dict[int, str]) -> list[_InputRun]:
    """Group neighbours that share a level, and a 4D file or a folder and an acquisition."""

    def run_key(position: int) -> tuple[bool, object, str]:
        entry = entries[position]
        level = levels.get(position, "")
        if entry.source and entry.source.count == 1:
            return True, (os.path.dirname(entry.file), bids.acquisition(entry.file)), level
        return False, entry.file, level

    readable = [position for position, entry in enumerate(entries) if entry.source]
    # A volume with no cell is not analysed, and must not cut its run in two.
    listed = [position for position in readable if position in levels or not levels]
    return [
        _input_run(entries, list(positions), is_3d, level)
        for (is_3d, _, level), positions in groupby(listed, run_key)
    ]


def _input_run(
    entries: Sequence[Entry], positions: list[int], is_3d: bool, level: str
) -> _InputRun:
    first = entries[positions[0]]
    assert first.source
    if is_3d:
        volumes = list(range(len(positions)))
        sources = [source for position in positions if (source := entries[position].source)]
    else:
        volumes = [entries[position].volume for position in positions]
        sources = [first.source]
    length = sum(source.count for source in sources)
    scan = Scan(first.file, length, sources)
    span = range(volumes[0], volumes[-1] + 1) if level else range(length)
    name = first.label if level else first.file
    return _InputRun(name, scan, dict(zip(positions, volumes, strict=True)), span)


def _check_one_version(runs: Sequence[_InputRun]) -> None:
    """Refuse runs in two spaces, or of two echoes, which a pattern easily finds."""
    entities_of = {run.scan.name: bids.entities(run.scan.name) for run in runs}
    for key in bids.VERSIONS:
        examples = {
            entities[key]: name for name, entities in entities_of.items() if key in entities
        }
        if len(examples) > 1:
            values = listing([f"{key}-{value}" for value in examples])
            raise BootpcaError(
                f"The runs come as {values}, as in {next(iter(examples.values()))}. Narrow the "
                "pattern to one of them."
            )


def _check_given_once(runs: Sequence[_InputRun]) -> None:
    """Refuse two files of one acquisition, and volumes that are repeated or out of order."""
    last_volume: dict[str, int] = {}
    file_of_acquisition: dict[tuple[str, ...], str] = {}
    for run in runs:
        name = run.scan.name
        basename = os.path.basename(name)
        first = file_of_acquisition.setdefault(bids.acquisition(basename), name)
        if first != name and "sub-" in basename and "_bold." in name:
            raise BootpcaError(f"{first} and {name} are one run. Narrow the pattern to one kind.")
        volumes = list(run.volumes.values())
        out_of_order = np.diff([last_volume.get(name, -1), *volumes]).min() <= 0
        interrupted = name in last_volume and len(run.span) == run.scan.length
        if out_of_order or interrupted:
            raise BootpcaError(f"{name}: give a run's volumes once, together and in their order.")
        last_volume[name] = volumes[-1]


def _censored_entries(run: _InputRun, account: Account, drop_first: int) -> dict[int, str]:
    """Return the entries of a run that are censored or dropped at its start, with the reason."""
    dropped = dict.fromkeys(run.span[:drop_first], "dropped at the start of its run")
    reasons = account.unusable | dropped
    return {entry: reasons[volume] for entry, volume in run.volumes.items() if volume in reasons}


def _passband_share(options: RunOptions, tr: float | None) -> float:
    """Return the share of the frequencies that the low-pass filter leaves."""
    _, low_pass = options.cutoffs
    return 2 * low_pass * tr if low_pass and tr else 1


def _plan_cleaning(
    run: _InputRun, volumes: Array, account: Account, options: RunOptions
) -> Cleaning | None:
    """Return how these volumes of the scan are cleaned, or None if runs are not cleaned."""
    if not options.cleans:
        return None
    timing = account.timing
    tr = timing.tr if timing else None
    if options.low_pass and timing and not timing.is_even:
        raise BootpcaError(
            f"{run.name}: its volumes are unevenly spaced, so --low-pass cannot filter them."
        )
    # These are in cycles a volume, so that the Nyquist frequency is 0.5.
    high_pass, low_pass = (cutoff * tr if cutoff and tr else None for cutoff in options.cutoffs)
    if tr and max(high_pass or 0, low_pass or 0) >= 0.5:
        raise BootpcaError(
            f"With a repetition time of {tr:g} s, runs hold nothing faster than {0.5 / tr:.3g}Hz, "
            f"which is {2 * tr:g}s. Give a slower cutoff, or check --tr."
        )
    state = f"{run.name}: {len(volumes):,} of its {counted(len(run.span), 'volume')} are kept"
    remedy = "Leave it out with --exclude, or clean less."
    if len(volumes) < (FEWEST_TO_FILTER if low_pass else _LEAST_DOF + 1):
        raise BootpcaError(f"{state}, which is too few to clean. {remedy}")
    drifts = _drifts(run, account, volumes, high_pass or 0)
    regressors = np.hstack([account.regressors[volumes], drifts])
    cleaning = Cleaning.of(account.places[volumes], regressors, low_pass, options.scale_runs)
    if cleaning.dof < _LEAST_DOF:
        fitted = counted(regressors.shape[1], "confound")
        raise BootpcaError(f"{state}, and its {fitted} and drifts leave nothing of them. {remedy}")
    return cleaning


def _drifts(run: _InputRun, account: Account, volumes: Array, cutoff: float) -> Array:
    """Return the cosine drifts of the whole acquisition of a run, at these volumes' own times."""
    acquired = range(account.acquired)
    if len(run.span) < run.scan.length:
        acquired = range(account.places[run.span[0]], account.places[run.span[-1]] + 1)
    places = account.places[volumes]
    steps = places - acquired.start
    if (timing := account.timing) and not timing.is_even:
        steps = (timing.times[places] - timing.times[acquired.start]) / timing.tr
    return cosines(len(acquired), cutoff, steps)


def _series(
    run: _InputRun, planned: PlannedRun, volumes: Array, account: Account, options: RunOptions
) -> Series:
    """Return what is kept of one run's analysed volumes, given those that are read."""
    analysed = volumes[planned.chosen]
    places = account.places[analysed]
    head = head_series(account.displacement[volumes], account.position[volumes], planned.cleaning)
    return Series(
        numbers=analysed,
        places=places,
        times=account.timing.times[places] if account.timing else np.full(len(places), np.nan),
        motion=account.displacement[analysed],
        head=head[planned.chosen],
        runs={name: [fact] for name, fact in _facts(run, planned, account, options).items()},
    )


def _known_motion(run: _InputRun, account: Account) -> Array:
    """Return the displacements of a run that are known, with those of any volumes that were cut."""
    is_whole = len(run.span) == run.scan.length
    motion = account.all_displacement if is_whole else account.displacement[run.span]
    return np.asarray(motion[np.isfinite(motion)])


def _facts(
    run: _InputRun, planned: PlannedRun, account: Account, options: RunOptions
) -> dict[str, Any]:
    """Return a run's row of runs.tsv, as far as that is known before it is read."""
    motion = _known_motion(run, account)
    facts = {
        "file": planned.name,
        "tr": account.timing.tr if account.timing else None,
        "mean_displacement": float(motion.mean()) if len(motion) else None,
        "max_displacement": float(motion.max()) if len(motion) else None,
        "volumes": len(run.volumes),
        "volumes_kept": len(planned.rows),
        "volumes_analysed": len(planned.chosen),
    }
    if planned.cleaning:
        max_dof = len(planned.chosen)
        if options.reduce_runs:
            max_dof -= 1  # the analysed volumes are centred before they are reduced
        facts["regressors"] = planned.cleaning.basis.shape[1]
        facts["freedom"] = min(planned.cleaning.dof, max_dof)
    return facts


def _warn_of_losses(columns: dict[str, list[Any]], passband_shares: Sequence[float]) -> None:
    """Warn of runs that lose most of their volumes or degrees of freedom, by runs.tsv's columns."""
    files = columns["file"]
    volumes = np.array(columns["volumes"])
    kept = np.array(columns["volumes_kept"])
    mostly_censored = 2 * kept < volumes
    if mostly_censored.any():
        runs = np.flatnonzero(mostly_censored)
        shown = [f"{files[run]} ({kept[run]} of {volumes[run]} kept)" for run in runs]
        warn(f"Most volumes are censored in {listing(shown)}. Consider --exclude for those runs.")

    dof = np.maximum(kept * passband_shares - np.array(columns["regressors"]), 0)
    few_dof = (dof < _FEW_DOF * volumes * passband_shares) & ~mostly_censored
    if few_dof.any():
        runs = np.flatnonzero(few_dof)
        shown = [f"{files[run]} (about {dof[run]:.0f} of {volumes[run]})" for run in runs]
        warn(
            f"Cleaning leaves few degrees of freedom in {listing(shown, 3)}, so little of the "
            "signal is left. Use fewer confounds, or a wider band."
        )
