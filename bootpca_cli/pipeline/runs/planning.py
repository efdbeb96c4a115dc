"""Groups volumes into runs, and settles how each is cleaned, before any value is read."""

import os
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
from bootpca_cli.io.store.series import Series
from bootpca_cli.messages import track, warn
from bootpca_cli.pipeline.runs.options import RunOptions
from bootpca_cli.pipeline.runs.scans import Nuisance, Scan, SideFiles
from bootpca_cli.stats.runs.cleaning import FEWEST_TO_FILTER, Cleaning, cosines

_LEAST_DOF = 2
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

    `levels` has the entries' cells of --runs, which cut a file or a folder into runs.
    """

    def __init__(self, entries: Sequence[Entry], levels: dict[int, str], options: RunOptions):
        self._options = options
        self._side_files = SideFiles(options)
        self._runs = _group_into_runs(entries, levels)

    def _narrow(self, kept: Collection[int]) -> list[Scan]:
        """Drop the runs of which nothing is analysed, and return the scans of the rest."""
        self._runs = [run for run in self._runs if any(entry in kept for entry in run.volumes)]
        _check_one_version(self._runs)
        _check_given_once(self._runs)
        return list(dict.fromkeys(run.scan for run in self._runs))

    def trial_types(self, kept: Collection[int]) -> dict[int, str]:
        """Return the trial type of every volume of the runs of which some are `kept`."""
        scans = self._narrow(kept)
        paths = self._side_files.event_files(scans)
        types_of = {scan: self._side_files.trial_types(scan, paths[scan.name]) for scan in scans}
        return {
            entry: types_of[run.scan][volume]
            for run in self._runs
            for entry, volume in run.volumes.items()
        }

    def _read_side_files(self, scans: list[Scan]) -> dict[Scan, tuple[Nuisance, float | None]]:
        """Return each scan's confounds and repetition time, and warn of any doubts about them."""
        side_files = self._side_files
        paths = side_files.confound_files(scans)
        by_scan = {
            scan: (side_files.nuisance(scan, paths.get(scan.name)), side_files.tr(scan))
            for scan in track(scans, len(scans), "Reading confounds")
        }
        side_files.warn()
        return by_scan

    def plan(
        self, kept: Collection[int], barred: Collection[int]
    ) -> tuple[RunPlan, list[int], dict[int, str]]:
        """Return the plan, the entries to read, and those that are censored, with the reason.

        Volumes that are not `kept` still serve in cleaning, unless they are `barred` by name.
        """
        options = self._options
        by_scan = self._read_side_files(self._narrow(kept))
        planned = []
        run_facts = []
        analysed_volumes = []
        motion = []
        problems = []
        to_read: list[int] = []
        censored: dict[int, str] = {}
        for run in self._runs:
            nuisance, tr = by_scan[run.scan]
            censored |= _censored_entries(run, nuisance, options.drop_first)
            usable = [each for each in run.volumes if each not in censored and each not in barred]
            if not options.cleans:
                usable = [entry for entry in usable if entry in kept]
            volumes = np.array([run.volumes[entry] for entry in usable], int)
            try:
                cleaning = _plan_cleaning(run, volumes, nuisance, tr, options)
            except BootpcaError as error:
                problems.append(str(error))
                continue
            chosen = np.flatnonzero([entry in kept for entry in usable])
            if not len(chosen):
                continue
            rows = range(len(to_read), len(to_read) + len(usable))
            planned_run = PlannedRun(run.name, rows, chosen, cleaning)
            planned.append(planned_run)
            run_facts.append(_facts(run, planned_run, nuisance, tr, options))
            analysed_volumes.append(volumes[chosen])
            motion.append(nuisance.motion[volumes[chosen]])
            to_read += usable
        raise_all(problems)
        if not planned:
            raise BootpcaError("Every volume that was chosen is censored. Check --where.")

        columns = {name: [facts[name] for facts in run_facts] for name in run_facts[0]}
        series = Series(np.concatenate(analysed_volumes), np.concatenate(motion), columns)
        if options.cleans:
            _warn_of_losses(columns, [_passband_share(options, tr) for tr in columns["tr"]])
        if options.reduce_runs:
            longest = max(len(run.chosen) for run in planned)
            series = replace(series, reduced=min(options.reduce_runs, longest))
        return RunPlan(planned, series, self._side_files.read), to_read, censored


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
        length = len(positions)
    else:
        volumes = [entries[position].volume for position in positions]
        length = first.source.count
    scan = Scan(first.file, length, first.source.tr)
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


def _censored_entries(run: _InputRun, nuisance: Nuisance, drop_first: int) -> dict[int, str]:
    """Return the entries of a run that are censored or dropped at its start, with the reason."""
    dropped = dict.fromkeys(run.span[:drop_first], "dropped at the start of its run")
    reasons = nuisance.censored | dropped
    return {entry: reasons[volume] for entry, volume in run.volumes.items() if volume in reasons}


def _passband_share(options: RunOptions, tr: float | None) -> float:
    """Return the share of the frequencies that the low-pass filter leaves."""
    _, low_pass = options.cutoffs
    return 2 * low_pass * tr if low_pass and tr else 1


def _plan_cleaning(
    run: _InputRun, volumes: Array, nuisance: Nuisance, tr: float | None, options: RunOptions
) -> Cleaning | None:
    """Return how these volumes of the scan are cleaned, or None if runs are not cleaned."""
    if not options.cleans:
        return None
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
    drifts = cosines(len(run.span), high_pass or 0)[volumes - run.span.start]
    regressors = np.hstack([nuisance.regressors[volumes], drifts])
    cleaning = Cleaning.of(volumes, regressors, low_pass, options.scale_runs)
    if cleaning.dof < _LEAST_DOF:
        fitted = counted(regressors.shape[1], "confound")
        raise BootpcaError(f"{state}, and its {fitted} and drifts leave nothing of them. {remedy}")
    return cleaning


def _facts(
    run: _InputRun, planned: PlannedRun, nuisance: Nuisance, tr: float | None, options: RunOptions
) -> dict[str, Any]:
    """Return a run's row of runs.tsv, as far as that is known before it is read."""
    motion = nuisance.motion[run.span]
    motion = motion[np.isfinite(motion)]
    facts = {
        "file": planned.name,
        "tr": tr,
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
