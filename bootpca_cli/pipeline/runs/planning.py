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
    name: str
    rows: range  # of the stack: the volumes that are read, and cleaned together
    chosen: Array  # (analysed,): those of them, from 0, that are analysed
    cleaning: Cleaning | None


@dataclass(frozen=True)
class RunPlan:
    runs: list[PlannedRun]
    series: Series
    files: list[Path]  # the side files that were read

    @property
    def numbers(self) -> Array:
        """Each analysed volume's run."""
        return np.repeat(np.arange(len(self.runs)), [len(run.chosen) for run in self.runs])

    @property
    def rows(self) -> int:
        """How many are stored."""
        return len(self.runs) * self.series.reduced or len(self.series.numbers)

    @property
    def chosen(self) -> Array:
        """The stack's rows that are analysed."""
        return np.concatenate([run.rows.start + run.chosen for run in self.runs])


@dataclass(frozen=True)
class _Given:
    """A run as it was given."""

    name: str
    scan: Scan
    volumes: dict[int, int]  # position among the entries: number in the scan
    span: range  # of the scan


class RunPlanner:
    def __init__(self, entries: Sequence[Entry], levels: dict[int, str], options: RunOptions):
        """`levels` has the entries' cells of --runs, which cut a file or a folder into runs."""
        self._entries, self._options, self._side_files = entries, options, SideFiles(options)

        def key(at: int) -> tuple[bool, object, str]:
            file, source = entries[at].file, entries[at].source
            single = bool(source and source.count == 1)
            place = (os.path.dirname(file), bids.acquisition(file)) if single else file
            return single, place, levels.get(at, "")

        readable = [at for at, entry in enumerate(entries) if entry.source]
        # A volume with no cell is not analysed, and must not cut its run in two.
        listed = [at for at in readable if at in levels or not levels]
        self._given = [self._run(list(own), *its) for its, own in groupby(listed, key)]

    def _run(self, positions: list[int], single: bool, _: object, level: str) -> _Given:
        first = self._entries[positions[0]]
        assert first.source
        numbers = [i if single else self._entries[at].volume for i, at in enumerate(positions)]
        scan = Scan(first.file, len(positions) if single else first.source.count, first.source.tr)
        span = range(numbers[0], numbers[-1] + 1) if level else range(scan.length)
        name = first.label if level else first.file
        return _Given(name, scan, dict(zip(positions, numbers, strict=True)), span)

    def _narrow(self, kept: Collection[int]) -> list[Scan]:
        """Pass over the runs of which nothing is analysed."""
        self._given = [run for run in self._given if any(at in kept for at in run.volumes)]
        _check_distinct(self._given)
        return list(dict.fromkeys(run.scan for run in self._given))

    def trial_types(self, kept: Collection[int]) -> dict[int, str]:
        scans = self._narrow(kept)
        paths = self._side_files.event_files(scans)
        own = {scan: self._side_files.trial_types(scan, paths[scan.name]) for scan in scans}
        return {at: own[run.scan][i] for run in self._given for at, i in run.volumes.items()}

    def plan(
        self, kept: Collection[int], barred: Collection[int]
    ) -> tuple[RunPlan, list[int], dict[int, str]]:
        """The plan, the entries to read, and the volumes that are censored, with the reason.

        Volumes that are not `kept` still serve in cleaning, unless they are `barred` by name.
        """
        options, side_files, scans = self._options, self._side_files, self._narrow(kept)
        paths = side_files.confound_files(scans)
        nuisances = {
            scan: (side_files.nuisance(scan, paths.get(scan.name)), side_files.tr(scan))
            for scan in track(scans, len(scans), "Reading confounds")
        }
        side_files.warn()
        runs, facts, numbers, motion, problems = [], [], [], [], []
        read: list[int] = []
        censored: dict[int, str] = {}
        for given in self._given:
            nuisance, tr = nuisances[given.scan]
            first = given.span[: options.drop_first]
            reasons = nuisance.censored | dict.fromkeys(first, "dropped at the start of its run")
            censored |= {at: reasons[i] for at, i in given.volumes.items() if i in reasons}
            usable = [at for at in given.volumes if at not in censored and at not in barred]
            usable = usable if options.cleans else [at for at in usable if at in kept]
            own = np.array([given.volumes[at] for at in usable], int)
            chosen = np.flatnonzero([at in kept for at in usable])
            try:
                cleaning = _cleaning(given, own, nuisance, tr, options) if options.cleans else None
            except BootpcaError as error:
                problems.append(str(error))
                continue
            if len(chosen):
                runs.append(
                    PlannedRun(given.name, range(len(read), len(read) + len(own)), chosen, cleaning)
                )
                facts.append(_facts(given, runs[-1], nuisance, tr, options))
                numbers.append(own[chosen])
                motion.append(nuisance.motion[own[chosen]])
                read += usable
        raise_all(problems)
        if not runs:
            raise BootpcaError("Every volume that was chosen is censored. Check --where.")
        columns = {name: [own[name] for own in facts] for name in facts[0]}
        series = Series(np.concatenate(numbers), np.concatenate(motion), columns)
        if options.cleans:
            _warn_of_losses(columns, [_passed(options, tr) for tr in columns["tr"]])
        if options.reduce_runs:
            series = replace(series, reduced=min(options.reduce_runs, max(map(len, numbers))))
        return RunPlan(runs, series, side_files.read), read, censored


def _check_distinct(runs: Sequence[_Given]) -> None:
    """A pattern easily finds each run twice: in two spaces, or as two echoes."""
    named = {run.scan.name: bids.entities(run.scan.name) for run in runs}
    for key in bids.VERSIONS:
        if len(examples := {own[key]: name for name, own in named.items() if key in own}) > 1:
            values = listing([f"{key}-{value}" for value in examples])
            raise BootpcaError(
                f"The runs come as {values}, as in {next(iter(examples.values()))}. Narrow the "
                "pattern to one of them."
            )
    reached: dict[str, int] = {}
    acquisitions: dict[tuple[str, ...], str] = {}
    for run in runs:
        name, numbers = run.scan.name, list(run.volumes.values())
        first = acquisitions.setdefault(bids.acquisition(os.path.basename(name)), name)
        if first != name and "sub-" in os.path.basename(name) and "_bold." in name:
            raise BootpcaError(f"{first} and {name} are one run. Narrow the pattern to one kind.")
        if np.diff([reached.get(name, -1), *numbers]).min() <= 0 or (
            name in reached and len(run.span) == run.scan.length
        ):
            raise BootpcaError(f"{name}: give a run's volumes once, together and in their order.")
        reached[name] = numbers[-1]


def _passed(options: RunOptions, tr: float | None) -> float:
    """The share of the frequencies that the low-pass filter leaves."""
    low_pass = options.cutoffs[1]
    return 2 * low_pass * tr if low_pass and tr else 1


def _cleaning(
    run: _Given, kept: Array, nuisance: Nuisance, tr: float | None, options: RunOptions
) -> Cleaning:
    high_pass, low_pass = (cutoff * tr if cutoff and tr else None for cutoff in options.cutoffs)
    if tr and max(high_pass or 0, low_pass or 0) >= 0.5:
        raise BootpcaError(
            f"With a repetition time of {tr:g} s, runs hold nothing faster than {0.5 / tr:.3g}Hz, "
            f"which is {2 * tr:g}s. Give a slower cutoff, or check --tr."
        )
    left = f"{run.name}: {len(kept):,} of its {counted(len(run.span), 'volume')} are kept"
    remedy = "Leave it out with --exclude, or clean less."
    if len(kept) < (FEWEST_TO_FILTER if low_pass else _LEAST_DOF + 1):
        raise BootpcaError(f"{left}, which is too few to clean. {remedy}")
    drifts = cosines(len(run.span), high_pass or 0)[kept - run.span.start]
    regressors = np.hstack([nuisance.regressors[kept], drifts])
    cleaning = Cleaning.of(kept, regressors, low_pass, options.scale_runs)
    if cleaning.dof < _LEAST_DOF:
        fitted = counted(regressors.shape[1], "confound")
        raise BootpcaError(f"{left}, and its {fitted} and drifts leave nothing of them. {remedy}")
    return cleaning


def _facts(
    given: _Given, run: PlannedRun, nuisance: Nuisance, tr: float | None, options: RunOptions
) -> dict[str, Any]:
    """Its row of runs.tsv, as far as that is known before it is read."""
    motion = nuisance.motion[given.span]
    motion = motion[np.isfinite(motion)]
    facts = {
        "file": run.name,
        "tr": tr,
        "mean_displacement": float(motion.mean()) if len(motion) else None,
        "max_displacement": float(motion.max()) if len(motion) else None,
        "volumes": len(given.volumes),
        "volumes_kept": len(run.rows),
        "volumes_analysed": len(run.chosen),
    }
    if run.cleaning:
        facts["regressors"] = run.cleaning.basis.shape[1]
        facts["freedom"] = min(run.cleaning.dof, len(run.chosen) - bool(options.reduce_runs))
    return facts


def _warn_of_losses(runs: dict[str, list[Any]], passed: Sequence[float]) -> None:
    given, kept, fitted = (np.array(runs[key]) for key in ("volumes", "volumes_kept", "regressors"))
    censored, left = 2 * kept < given, np.maximum(kept * passed - fitted, 0)
    if named := [
        f"{runs['file'][i]} ({kept[i]} of {given[i]} kept)" for i in censored.nonzero()[0]
    ]:
        warn(f"Most volumes are censored in {listing(named)}. Consider --exclude for those runs.")
    spent = np.flatnonzero((left < _FEW_DOF * given * passed) & ~censored)
    if named := [f"{runs['file'][i]} (about {left[i]:.0f} of {given[i]})" for i in spent]:
        warn(
            f"Cleaning leaves few degrees of freedom in {listing(named, 3)}, so little of the "
            "signal is left. Use fewer confounds, or a wider band."
        )
