"""Options that say how each fMRI run is cleaned, reduced and labelled."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from bootpca_cli import limits
from bootpca_cli.declaration import Flag, Options, refuse
from bootpca_cli.io.bids import TRIAL_TYPE
from bootpca_cli.paths import Images

BY_BIDS_NAME = "bids"


def hertz(flag: str, cutoff: str | None) -> float | None:
    """Parse a filter's cutoff, and return it in Hz.

    FSL and SPM give a cutoff as a period and nilearn as a frequency, so it needs its unit.
    """
    if cutoff is None:
        return None
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(s|hz)\s*", str(cutoff), re.I)
    refuse(
        not (match and float(match[1])),
        f"{flag} is '{cutoff}'; give a period or a frequency with its unit, as in 128s or 0.1Hz.",
    )
    assert match
    number, unit = match.groups()
    return 1 / float(number) if unit in "sS" else float(number)


@dataclass(frozen=True, kw_only=True)
class RunOptions(Options):
    """Options that censor, clean, reduce and label each fMRI run by itself."""

    SECTION = "fMRI runs, each by itself"

    drop_first: Annotated[int, Flag("Leave out each run's first N volumes.", "N")] = 0
    scrub: Annotated[
        float | None, Flag("Leave out volumes whose framewise displacement is above this.", "MM")
    ] = None
    denoise: Annotated[
        Literal["simple", "scrubbing", "compcor", "ica_aroma"] | None,
        Flag("Clean fMRIPrep's runs by this strategy of nilearn's."),
    ] = None
    confounds: Annotated[
        Sequence[str],
        Flag("Regress out these columns of each run's own confounds, as in 'trans_*'.", "COLUMNS"),
    ] = ()
    confound_files: Annotated[
        Images | None,
        Flag(
            "Confounds that do not lie beside the runs, or are .par, rp_*.txt or .1D files, "
            "matched by name. All columns are used, unless --confounds or --denoise chooses.",
            "PATTERN",
        ),
    ] = None
    high_pass: Annotated[
        str | None, Flag("Remove slower drifts, as in 128s or 0.008Hz.", "CUTOFF")
    ] = None
    low_pass: Annotated[str | None, Flag("Remove faster changes, as in 0.1Hz.", "CUTOFF")] = None
    tr: Annotated[
        float | None,
        Flag("The repetition time. Default: from the sidecar, or else the header.", "SECONDS"),
    ] = None
    scale_runs: Annotated[
        Literal["zscore", "percent"] | None,
        Flag("Last, scale each voxel of each run to SD 1, or to a percentage of its mean."),
    ] = None
    reduce_runs: Annotated[
        int | None,
        Flag(
            "Keep only each run's first R temporal components, which is far quicker for many "
            "runs. Three times K is enough. Only whole runs or people can then be resampled.",
            "R",
        ),
    ] = None
    events: Annotated[
        Images | None,
        Flag(
            "Give each volume a column trial_type from these BIDS events files. With no pattern, "
            "they are found by the runs' names. May be repeated.",
            "[PATTERN]",
            bare=BY_BIDS_NAME,
        ),
    ] = None
    event_column: Annotated[
        str, Flag("The column of the events that has the conditions.", "COLUMN")
    ] = TRIAL_TYPE
    event_delay: Annotated[
        float, Flag("How long after an event the volumes show it.", "SECONDS")
    ] = 5.0

    def check(self) -> None:
        """Refuse numbers that are out of range, and filters that pass nothing."""
        limits.check_range("--drop-first", self.drop_first, 0, limits.MAX_IMAGES)
        limits.check_range("--event-delay", self.event_delay, -60, 60)
        refuse(
            self.event_column != TRIAL_TYPE and not self.events, "--event-column needs --events."
        )
        for flag, value, low, high in (
            ("--scrub", self.scrub, 0.001, 100),
            ("--tr", self.tr, 0.001, 600),
            ("--reduce-runs", self.reduce_runs, 1, limits.MAX_COMPONENTS),
        ):
            if value is not None:
                limits.check_range(flag, value, low, high)
        high_pass, low_pass = self.cutoffs
        refuse(
            high_pass and low_pass and high_pass >= low_pass,
            f"--high-pass {self.high_pass} and --low-pass {self.low_pass} leave nothing between "
            "them. The high-pass cutoff is the slower one.",
        )

    @property
    def cutoffs(self) -> tuple[float | None, float | None]:
        """The cutoffs of the high-pass and the low-pass filters, in Hz."""
        return hertz("--high-pass", self.high_pass), hertz("--low-pass", self.low_pass)

    @property
    def cleans(self) -> bool:
        """Whether each run is at least centred."""
        censors = self.drop_first or self.scrub
        filters = self.high_pass or self.low_pass
        regresses = self.denoise or self.confounds or self.confound_files
        return bool(censors or filters or regresses or self.scale_runs or self.reduce_runs)

    @property
    def needs_tr(self) -> bool:
        """Whether any option needs the volumes' times in seconds."""
        return bool(self.high_pass or self.low_pass or self.events)

    @property
    def needs_times(self) -> bool:
        """Whether the result depends on which volume of the acquisition each one is."""
        regresses = self.denoise or self.confounds or self.confound_files
        return self.needs_tr or bool(regresses or self.scrub or self.drop_first)

    @property
    def event_columns(self) -> list[str]:
        """The names by which the cohort knows each volume's condition."""
        from bootpca_cli.io.tables.table import column_key

        if not self.events:
            return []
        return list(dict.fromkeys([TRIAL_TYPE, column_key(self.event_column)]))

    @property
    def by_run(self) -> bool:
        """Whether any option needs the volumes to be grouped into runs."""
        return self.cleans or bool(self.events or self.tr)
