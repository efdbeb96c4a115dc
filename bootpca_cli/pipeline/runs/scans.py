"""What the files beside a series of volumes say of it: timing, confounds, motion and events."""

from collections import defaultdict
from collections.abc import Sequence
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
    """A scan's confounds, its motion, and the volumes that those censor."""

    regressors: Array  # (length, m)
    motion: Array  # (length,): framewise displacement; NaN where it is unknown
    censored: dict[int, str]  # volume: why


class SideFiles:
    """Reads the files beside the scans, and gathers each doubt into one warning for all of them."""

    def __init__(self, options: RunOptions) -> None:
        self._options = options
        self._neighbours = bids.RunFileFinder()
        self._doubts: dict[str, list[str]] = defaultdict(list)  # message: its examples
        self.read: list[Path] = []  # the files that were read

    def _doubt(self, message: str, example: str) -> None:
        """Keep a warning for later. Its examples will take the place of {} in the message."""
        self._doubts[message].append(example)

    def warn(self) -> None:
        """Give the warnings that have been gathered."""
        for message, examples in self._doubts.items():
            warn(message.replace("{}", listing(list(dict.fromkeys(examples)), 3)))

    def tr(self, scan: Scan) -> float | None:
        """Return the repetition time in seconds: from --tr, a sidecar, or else the header."""
        options = self._options
        if options.tr:
            return options.tr
        sidecar_tr = self._sidecar_tr(scan)
        header_tr = scan.header_tr
        tr = sidecar_tr or header_tr
        if not (options.high_pass or options.low_pass or options.events):
            return tr  # only figures use it
        if not tr:
            raise BootpcaError(
                f"{scan.name}: no sidecar or header gives its repetition time. Give --tr SECONDS."
            )
        if sidecar_tr and header_tr and abs(sidecar_tr - header_tr) > _SAME_TR * sidecar_tr:
            text = "The sidecar's repetition time is used, but the header has another: {}."
            example = f"{scan.name} ({sidecar_tr:g} s and {header_tr:g} s)"
        elif not _PLAUSIBLE_TR[0] <= tr <= _PLAUSIBLE_TR[1]:
            text = "The repetition time is unlikely for fMRI: {}."
            example = f"{scan.name} ({tr:g} s)"
        elif not sidecar_tr and tr == 1:
            text = "The header's repetition time is 1 s, as programs write when they lose it: {}."
            example = scan.name
        else:
            return tr
        self._doubt(f"{text} Settle it with --tr.", example)
        return tr

    def _sidecar_tr(self, scan: Scan) -> float | None:
        """Return the repetition time of the nearest sidecar that states one."""
        sidecars = self._neighbours.inherited(scan.name, "_bold.json")
        file = Path(scan.name)
        same_stem = file.with_name(file.name.split(".")[0] + ".json")
        if same_stem.is_file():
            sidecars = [same_stem, *sidecars]
        for path in sidecars:
            self.read.append(Path(path))
            if tr := bids.repetition_time(path):
                return tr
        return None

    def event_files(self, scans: list[Scan]) -> dict[str, Readable]:
        """Return each scan's file of events, by the scan's name."""
        pattern = self._options.events
        names = [scan.name for scan in scans]
        if pattern not in (BY_BIDS_NAME, True):
            return bids.matched_by_name(names, bids.expanded(as_list(pattern)), "--events", True)
        candidates = {name: self._neighbours.inherited(name, "_events.tsv") for name in names}
        if lacking := [name for name in names if not candidates[name]]:
            raise BootpcaError(
                f"{listing(lacking, 3)}: no _events.tsv of that name lies beside it, or in the "
                "study around it. Give --events PATTERN, or choose the runs with --where task=NAME."
            )
        return {name: paths[0] for name, paths in candidates.items()}

    def trial_types(self, scan: Scan, path: Readable) -> list[str]:
        """Return the trial type of each of a scan's volumes, from its file of events."""
        self.read.append(Path(path))
        tr = self.tr(scan)
        assert tr
        labels, shared, late = trial_types(path, scan.length, tr, self._options.event_delay)
        if shared:
            self._doubt(
                "Events of different kinds share volumes, which go to the later one: {}.",
                f"{path} ({shared:,})",
            )
        if late:
            self._doubt(
                "Events begin after the run has ended: {}. Check --tr, and that they are seconds.",
                f"{path} ({late:,})",
            )
        return labels

    def confound_files(self, scans: list[Scan]) -> dict[str, Readable]:
        """Return each scan's file among --confound-files, by the scan's name."""
        patterns = as_list(self._options.confound_files)
        if not patterns:
            return {}
        names = [scan.name for scan in scans]
        return bids.matched_by_name(names, bids.expanded(patterns), "--confound-files")

    def nuisance(self, scan: Scan, confound_file: Readable | None) -> Nuisance:
        """Read a scan's confounds: from its file among --confound-files, and from fMRIPrep's."""
        options = self._options
        fmriprep_file = self._neighbours.beside(scan.name, *FMRIPREP_ENDINGS)
        if not fmriprep_file and (options.denoise or (options.confounds and not confound_file)):
            raise BootpcaError(
                f"{scan.name}: no _desc-confounds_timeseries.tsv of that name lies beside it. "
                "For confounds that are not fMRIPrep's, use --confound-files."
            )
        paths = [path for path in dict.fromkeys([confound_file, fmriprep_file]) if path]
        tables = self._read_confounds(scan, paths)
        displacements = map(_displacement, tables)
        motion = next((each for each in displacements if each is not None), None)

        regressors = [np.empty((scan.length, 0))]
        if confound_file or options.confounds:
            regressors.append(tables[0].columns(options.confounds))
        censored = _scrubbed(scan, motion, options.scrub) if options.scrub else {}
        if options.denoise and fmriprep_file:
            sidecar = fmriprep_file.with_suffix(".json")
            if sidecar.is_file():
                self.read.append(sidecar)
            choices = strategy_choices(options.denoise, options.scrub, not options.high_pass)
            values, kept = by_strategy(fmriprep_file, scan.name, options.denoise, choices)
            regressors.append(values)
            dropped = [] if kept is None else np.setdiff1d(range(scan.length), kept).tolist()
            censored = dict.fromkeys(dropped, f"censored by --denoise {options.denoise}") | censored
        if motion is None:
            motion = np.full(scan.length, np.nan)
        return Nuisance(np.hstack(regressors), motion, censored)

    def _read_confounds(self, scan: Scan, paths: Sequence[Readable]) -> list[Confounds]:
        """Read the first file, and the rest only for --denoise or if the first has no motion."""
        if not paths:
            return []
        self.read += map(Path, paths)
        tables = [Confounds.read(paths[0], scan.name, scan.length)]
        if self._options.denoise or _displacement(tables[0]) is None:
            tables += [Confounds.read(path, scan.name, scan.length) for path in paths[1:]]
        return tables


def _scrubbed(scan: Scan, motion: Array | None, limit_mm: float) -> dict[int, str]:
    """Return the volumes that --scrub censors, with the reason."""
    if motion is None:
        raise BootpcaError(
            f"{scan.name}: --scrub needs its motion. Give --confound-files with a column "
            "framewise_displacement, or the six columns of a .par, rp_*.txt or .1D file."
        )
    moved = np.flatnonzero(motion > limit_mm).tolist()
    return dict.fromkeys(moved, f"moved over {limit_mm:g} mm")


def _displacement(confounds: Confounds) -> Array | None:
    """Return the framewise displacement that a file states, or that its motion implies."""
    if (stated := confounds.displacement) is not None:
        return stated
    if motion := confounds.motion:
        return framewise_displacement(*motion)
    return None
