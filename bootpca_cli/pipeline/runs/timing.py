"""When each volume of a scan was acquired, and which event it shows."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io import bids
from bootpca_cli.io.images.entries import open_entries
from bootpca_cli.io.run_files import expanded, matched_by_name
from bootpca_cli.io.sidecars import StatedTiming
from bootpca_cli.io.tables.events import Events
from bootpca_cli.paths import Readable, as_list
from bootpca_cli.pipeline.runs.marks import Marks
from bootpca_cli.pipeline.runs.options import BY_BIDS_NAME, RunOptions
from bootpca_cli.pipeline.runs.scans import Scan
from bootpca_cli.pipeline.runs.side_files import SideFiles

_PLAUSIBLE_TR = (0.2, 10)  # seconds
_SAME_TR = 0.005  # as a share


@dataclass(frozen=True)
class Timing:
    """The times of all the volumes that were acquired, in seconds."""

    tr: float  # the mean step, where they are uneven
    times: Array  # (acquired,)

    @property
    def is_even(self) -> bool:
        """Whether every step is the same."""
        return bool(np.allclose(np.diff(self.times), self.tr, rtol=_SAME_TR, atol=0))


class Clock:
    """Reads the timing and the events of each scan."""

    def __init__(self, options: RunOptions, side_files: SideFiles) -> None:
        self._options = options
        self._side_files = side_files

    def timing(self, marks: Marks) -> Timing | None:
        """Time a scan by --tr, its sidecars, or else its header. None means that nothing does."""
        options = self._options
        scan = marks.scan
        stated = self._stated(scan)
        if options.events and stated.is_slice_time_corrected and stated.start is None:
            self._side_files.doubt(
                "The slices were shifted to one time, but no StartTime says which: {}. If it is "
                "the middle of each volume, as in fMRIPrep, lower --event-delay by half the TR.",
                scan.name,
            )
        start = stated.start or 0
        if stated.onsets is not None and not options.tr:
            return self._of_onsets(marks, stated, stated.onsets + start)
        tr = options.tr or self._tr(scan, stated.tr)
        return Timing(tr, start + tr * np.arange(marks.acquired)) if tr else None

    def _stated(self, scan: Scan) -> StatedTiming:
        """Read the sidecars. Where --tr is given, or no option needs them, a fault is no error."""
        finder = self._side_files.finder
        file = Path(scan.name)
        same_stem = file.with_name(file.name.split(".")[0] + ".json")
        paths = [same_stem] if same_stem.is_file() else []
        for suffix in dict.fromkeys([bids.suffix(file), "bold"]):
            found = finder.inherited(scan.name, f"_{suffix}.json")
            paths += [each.path for each in found if each.fit is not bids.Fit.LOOSE]
            if found and not paths and self._options.needs_times and not self._options.tr:
                paths.append(self._side_files.accept(found[0], scan.name))
        paths = list(dict.fromkeys(paths))
        self._side_files.read += paths
        try:
            return StatedTiming.of(paths)
        except BootpcaError as error:
            if self._options.needs_times and not self._options.tr:
                raise BootpcaError(f"{error} Or give --tr.") from None
            self._side_files.doubt("Passed over beside the runs: {}", str(error))
            return StatedTiming()

    def _of_onsets(self, marks: Marks, stated: StatedTiming, times: Array) -> Timing | None:
        """Time a scan whose sidecar lists its volumes' onsets, with or without any cut ones."""
        scan = marks.scan
        if len(times) == scan.length < marks.acquired:
            times = np.interp(np.arange(marks.acquired), marks.places, times)
        if len(times) == marks.acquired:
            return Timing(float(np.diff(times).mean()), times)
        if not self._options.needs_times:
            return None
        raise BootpcaError(
            f"{stated.source} has the times of {len(times):,} volumes, and {scan.name} has "
            f"{scan.length:,}. Correct it, or give --tr."
        )

    def _tr(self, scan: Scan, sidecar_tr: float | None) -> float | None:
        """Return the repetition time of the sidecar, or else of the header."""
        if not self._options.needs_tr:  # only figures use it
            return sidecar_tr or scan.sources[0].tr
        header_tr = scan.header_tr
        tr = sidecar_tr or header_tr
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
        self._side_files.doubt(f"{text} Settle it with --tr.", example)
        return tr

    def event_files(self, scans: list[Scan]) -> dict[str, Readable]:
        """Return each scan's file of events, by the scan's name."""
        pattern = self._options.events
        names = [scan.name for scan in scans]
        if not pattern:
            return {}
        if pattern not in (BY_BIDS_NAME, True):
            return matched_by_name(names, expanded(as_list(pattern)), "--events", True)
        finder = self._side_files.finder
        candidates = {name: finder.inherited(name, "_events.tsv") for name in names}
        if lacking := [name for name in names if not candidates[name]]:
            raise BootpcaError(
                f"{listing(lacking, 3)}: no _events.tsv of that name lies beside it, or in the "
                "study around it. Give --events PATTERN, or choose the runs with --where task=NAME."
            )
        for name, (best, *others) in candidates.items():
            rival = others[0] if others else None
            if rival and rival[1:] == best[1:] and rival.path.parent == best.path.parent:
                self._side_files.doubt(
                    "Two files of events fit a run equally, and the first is used: {}. Choose with "
                    "--events PATTERN.",
                    f"{best.path} and {rival.path} for {name}",
                )
        return {name: self._side_files.accept(files[0], name) for name, files in candidates.items()}

    def trial_types(self, marks: Marks, timing: Timing, path: Readable) -> list[str]:
        """Return the kind of trial that each stored volume shows."""
        options = self._options
        events = Events.read(self._side_files.used(path), options.event_column)
        labelled = events.label(timing.times, timing.tr, options.event_delay)
        if labelled.shared:
            self._side_files.doubt(
                "Events of different kinds share volumes, which go to the later one: {}.",
                f"{path} ({labelled.shared:,})",
            )
        if labelled.late:
            self._side_files.doubt(
                "Events begin after the run has ended: {}. Check --tr, and that they are seconds.",
                f"{path} ({labelled.late:,})",
            )
        self._compare_with_raw_run(marks, timing, Path(path))
        return [labelled.kinds[place] for place in marks.places]

    def _compare_with_raw_run(self, marks: Marks, timing: Timing, events: Path) -> None:
        """Doubt events that were timed on a longer run, from which volumes were cut unmarked."""
        for extension in (".nii.gz", ".nii"):
            raw = events.with_name(events.name.replace("_events.tsv", f"_bold{extension}"))
            with suppress(BootpcaError):
                count = len(open_entries(raw)) if raw != events and raw.is_file() else 0
                if (cut := count - marks.acquired) > 0:
                    self._side_files.doubt(
                        "The events are timed on runs that are longer: {}. If the volumes were cut "
                        "from the start, lower --event-delay by so many seconds.",
                        f"{raw} (by {cut * timing.tr:g} s)",
                    )
