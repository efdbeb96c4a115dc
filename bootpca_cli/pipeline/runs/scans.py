"""What the files beside a series of volumes say of it: timing, confounds, motion and events."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io import bids
from bootpca_cli.io.tables.confounds import FMRIPREP_ENDINGS, Confounds
from bootpca_cli.io.tables.events import trial_types
from bootpca_cli.io.tables.strategies import by_strategy, strategy_choices
from bootpca_cli.messages import warn
from bootpca_cli.paths import Readable, as_list
from bootpca_cli.pipeline.runs.options import BY_BIDS_NAME, RunOptions
from bootpca_cli.stats.runs.motion import framewise_displacement

_PLAUSIBLE_TR = (0.2, 10)  # seconds
_SAME_TR = 0.005  # as a share


@dataclass(frozen=True)
class Scan:
    """A 4D file, or a run of 3D files, which has the name of the first."""

    name: str
    length: int
    header_tr: float | None


@dataclass(frozen=True)
class Nuisance:
    regressors: Array  # (length, m)
    motion: Array  # (length,): framewise displacement; NaN where it is unknown
    censored: dict[int, str]  # volume: why


class SideFiles:
    """Reads them, and gathers its doubts, so that each is one warning for all the runs."""

    def __init__(self, options: RunOptions) -> None:
        self._options, self._neighbours = options, bids.Neighbours()
        self._doubts: dict[str, dict[str, None]] = defaultdict(dict)
        self.read: list[Path] = []

    def warn(self) -> None:
        for text, examples in self._doubts.items():
            warn(text.replace("{}", listing(list(examples), 3)))

    def tr(self, scan: Scan) -> float | None:
        options, header = self._options, scan.header_tr
        if options.tr:
            return options.tr
        sidecars = self._neighbours.inherited(scan.name, "_bold.json")
        own = Path(scan.name).with_name(Path(scan.name).name.split(".")[0] + ".json")
        stated = None
        for path in [own] * own.is_file() + sidecars:
            self.read.append(Path(path))
            if stated := bids.repetition_time(path):
                break
        tr = stated or header
        if not (options.high_pass or options.low_pass or options.events):
            return tr  # only figures use it
        if not tr:
            raise BootpcaError(
                f"{scan.name}: no sidecar or header gives its repetition time. Give --tr SECONDS."
            )
        if stated and header and abs(stated - header) > _SAME_TR * stated:
            text = "The sidecar's repetition time is used, but the header has another: {}."
            example = f"{scan.name} ({stated:g} s and {header:g} s)"
        elif not _PLAUSIBLE_TR[0] <= tr <= _PLAUSIBLE_TR[1]:
            text, example = (
                "The repetition time is unlikely for fMRI: {}.",
                f"{scan.name} ({tr:g} s)",
            )
        elif not stated and tr == 1:
            text = "The header's repetition time is 1 s, as programs write when they lose it: {}."
            example = scan.name
        else:
            return tr
        self._doubts[f"{text} Settle it with --tr."][example] = None
        return tr

    def event_files(self, scans: list[Scan]) -> dict[str, Readable]:
        pattern, names = self._options.events, [scan.name for scan in scans]
        if pattern not in (BY_BIDS_NAME, True):
            return bids.matched_by_name(names, bids.expanded(as_list(pattern)), "--events", True)
        found = {name: self._neighbours.inherited(name, "_events.tsv") for name in names}
        if lacking := [name for name in names if not found[name]]:
            raise BootpcaError(
                f"{listing(lacking, 3)}: no _events.tsv of that name lies beside it, or in the "
                "study around it. Give --events PATTERN, or choose the runs with --where task=NAME."
            )
        return {name: paths[0] for name, paths in found.items()}

    def trial_types(self, scan: Scan, path: Readable) -> list[str]:
        self.read.append(Path(path))
        tr, delay = self.tr(scan), self._options.event_delay
        assert tr
        labels, shared, late = trial_types(path, scan.length, tr, delay)
        if shared:
            text = "Events of different kinds share volumes, which go to the later one: {}."
            self._doubts[text][f"{path} ({shared:,})"] = None
        if late:
            text = (
                "Events begin after the run has ended: {}. Check --tr, and that they are seconds."
            )
            self._doubts[text][f"{path} ({late:,})"] = None
        return labels

    def confound_files(self, scans: list[Scan]) -> dict[str, Readable]:
        if not (patterns := as_list(self._options.confound_files)):
            return {}
        names = [scan.name for scan in scans]
        return bids.matched_by_name(names, bids.expanded(patterns), "--confound-files")

    def nuisance(self, scan: Scan, given: Readable | None) -> Nuisance:
        """`given` is its file among --confound-files."""
        options, usual = self._options, self._neighbours.beside(scan.name, *FMRIPREP_ENDINGS)
        if not usual and (options.denoise or (options.confounds and not given)):
            raise BootpcaError(
                f"{scan.name}: no _desc-confounds_timeseries.tsv of that name lies beside it. "
                "For confounds that are not fMRIPrep's, use --confound-files."
            )
        paths = [path for path in dict.fromkeys([given, usual]) if path]
        self.read += map(Path, paths)
        files = [Confounds.read(path, scan.name, scan.length) for path in paths[:1]]
        if options.denoise or (files and _displacement(files[0]) is None):
            files += [Confounds.read(path, scan.name, scan.length) for path in paths[1:]]
        motion = next((own for own in map(_displacement, files) if own is not None), None)
        regressors = [np.empty((scan.length, 0))]
        if given or options.confounds:
            regressors.append(files[0].columns(options.confounds))
        censored: dict[int, str] = {}
        if options.scrub:
            if motion is None:
                raise BootpcaError(
                    f"{scan.name}: --scrub needs its motion. Give --confound-files with a column "
                    "framewise_displacement, or the six columns of a .par, rp_*.txt or .1D file."
                )
            moved = np.flatnonzero(motion > options.scrub).tolist()
            censored = dict.fromkeys(moved, f"moved over {options.scrub:g} mm")
        if options.denoise and usual:
            self.read += filter(Path.is_file, [usual.with_suffix(".json")])
            choices = strategy_choices(options.denoise, options.scrub, not options.high_pass)
            values, kept = by_strategy(usual, scan.name, options.denoise, choices)
            regressors.append(values)
            dropped = [] if kept is None else np.setdiff1d(range(scan.length), kept).tolist()
            censored = dict.fromkeys(dropped, f"censored by --denoise {options.denoise}") | censored
        unknown = np.full(scan.length, np.nan)
        return Nuisance(np.hstack(regressors), unknown if motion is None else motion, censored)


def _displacement(confounds: Confounds) -> Array | None:
    if (stated := confounds.displacement) is not None:
        return stated
    return framewise_displacement(*motion) if (motion := confounds.motion) else None
