"""One account of each scan, from all that describes it. Cleaning, events and blocks all use it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.run_files import expanded, matched_by_name
from bootpca_cli.messages import track
from bootpca_cli.paths import as_list
from bootpca_cli.pipeline.runs.marks import MarkReader, Marks
from bootpca_cli.pipeline.runs.options import RunOptions
from bootpca_cli.pipeline.runs.regressors import RegressorChoice, displacement_of, position_of
from bootpca_cli.pipeline.runs.scans import Scan, blank_volumes, is_blank, may_hold_blanks
from bootpca_cli.pipeline.runs.side_files import SideFiles
from bootpca_cli.pipeline.runs.timing import Clock, Timing

BLANK = "holding only zeros"


@dataclass(frozen=True)
class Account:
    """What is known of a scan's stored volumes, before they are cleaned."""

    places: Array  # (length,): their numbers among those acquired, which skip any that were cut
    acquired: int
    timing: Timing | None
    unusable: dict[int, str]  # volume: why
    regressors: Array  # (length, m)
    displacement: Array  # (length,), in mm; NaN where it is unknown
    all_displacement: Array  # the same with that of the volumes that were cut
    position: Array  # (length, 6) of the head; 0 where it is unknown
    trial_types: list[str]  # empty without --events
    uncovered: dict[range, Array]  # for each run in the scan, the regions that it does not cover


def give_accounts(
    spans: dict[Scan, list[range]], options: RunOptions, of_sample: bool
) -> tuple[dict[Scan, Account], list[Path]]:
    """Describe each scan, whose runs have these volumes. Also return the files that were read.

    Unless they are `of_sample`, they are new runs that are to be scored.
    """
    scans = list(spans)
    side_files = SideFiles()
    mark_reader = MarkReader(options, side_files)
    regressor_choice = RegressorChoice(options, side_files)
    clock = Clock(options, side_files)
    event_files = clock.event_files(scans)
    confound_files = {}
    if patterns := as_list(options.confound_files):
        names = [scan.name for scan in scans]
        confound_files = matched_by_name(names, expanded(patterns), "--confound-files")
    search_for_blanks = may_hold_blanks(scans)

    def account(scan: Scan) -> Account:
        marks = mark_reader.read(scan, confound_files.get(scan.name))
        displacement = displacement_of(marks).copy()
        # Between two runs of one file the head may move freely.
        rows = marks.at_volumes(np.arange(len(displacement)))
        displacement[[rows[span.start] for span in spans[scan] if span.start]] = np.nan
        regressors = regressor_choice.take(marks, displacement)
        timing = clock.timing(marks)
        trial_types = []
        if timing and options.events:
            trial_types = clock.trial_types(marks, timing, event_files[scan.name])
        uncovered = {}
        if scan.has_regions:
            uncovered = _survey_regions(marks, spans[scan], options.drop_first)
        elif search_for_blanks:
            _mark_blanks(marks, blank_volumes(scan))
        return Account(
            places=marks.places,
            acquired=marks.acquired,
            timing=timing,
            unusable=marks.unusable,
            regressors=regressors,
            displacement=marks.at_volumes(displacement),
            all_displacement=displacement,
            position=position_of(marks),
            trial_types=trial_types,
            uncovered=uncovered,
        )

    accounts = {scan: account(scan) for scan in track(scans, len(scans), "Reading about the runs")}
    regressor_choice.check_patterns(of_sample)
    side_files.warn()
    return accounts, side_files.read


def _mark_blanks(marks: Marks, blank: Array) -> None:
    """Censor blank volumes, unless that is all of them, which is another fault."""
    if not blank.all():
        marks.mark(blank, BLANK)


def _survey_regions(marks: Marks, spans: list[range], drop_first: int) -> dict[range, Array]:
    """Mark a series' blank volumes, and find the regions that are n/a or constant in each run."""
    scan = marks.scan
    values = np.array([volume.copy() for volume in scan.volumes()])
    _mark_blanks(marks, np.array([is_blank(volume) for volume in values]))
    uncovered = {}
    for span in spans:
        usable = [volume for volume in span[drop_first:] if volume not in marks.unusable]
        gaps = ~np.isfinite(values[usable])
        is_constant = (values[usable] == values[usable[:1]]).all(axis=0)
        lacking = gaps.all(axis=0) | is_constant
        uncovered[span] = np.flatnonzero(lacking & (len(usable) > 1))
        if scan.sources[0].space.is_table and (gaps & ~lacking).any():
            row, column = np.argwhere(gaps & ~lacking)[0]
            raise BootpcaError(
                f"{scan.name}: {scan.sources[0].space.variables[column]} is missing in row "
                f"{usable[row]} (from 0), but not throughout. Leave out that column with "
                "--exclude-columns, or the run with --exclude."
            )
    return uncovered
