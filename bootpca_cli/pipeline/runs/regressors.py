"""What the options take from a scan's confounds: the regressors, and the volumes to censor."""

from collections import defaultdict

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.tables import strategies
from bootpca_cli.io.tables.confounds import DISPLACEMENT, FMRIPREP_ENDINGS, Confounds
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.runs.marks import Marks
from bootpca_cli.pipeline.runs.options import RunOptions
from bootpca_cli.pipeline.runs.side_files import SideFiles
from bootpca_cli.stats.runs.motion import framewise_displacement


def displacement_of(marks: Marks) -> Array:
    """Return the displacement that a table states or implies, for each of its rows, or else NaN."""
    for table in marks.tables:
        if (stated := table.with_gaps(DISPLACEMENT)) is not None:
            return stated
        if table.position is not None:
            return framewise_displacement(*np.hsplit(table.position, 2))
    return np.full(marks.scan.length, np.nan)


def position_of(marks: Marks) -> Array:
    """Return the head's position (length, 6), or zeros if no table has it."""
    known = (table.position for table in marks.tables if table.position is not None)
    return marks.at_volumes(next(known, np.zeros((marks.scan.length, 6))))


class RegressorChoice:
    """Takes each scan's regressors. A pattern of --confounds may fit no column in some scans."""

    def __init__(self, options: RunOptions, side_files: SideFiles) -> None:
        self._options = options
        self._side_files = side_files
        self._lacking: dict[str, list[Confounds]] = defaultdict(list)  # by the pattern
        self._are_spikes: dict[str, bool] = {}  # of the patterns that fitted some column

    def take(self, marks: Marks, displacement: Array) -> Array:
        """Return a scan's regressors (length, m), and mark the volumes that the options censor."""
        options = self._options
        if options.scrub:
            _scrub(marks, displacement, options.scrub)
        if (options.denoise or options.confounds) and marks.given is marks.beside is None:
            raise BootpcaError(
                f"{marks.scan.name}: no _desc-confounds_timeseries.tsv of that name lies beside "
                "it. Name the runs' confounds with --confound-files."
            )
        parts = [np.empty((marks.scan.length, 0))]
        of_strategy = None
        if options.denoise:
            of_strategy, regressors = self._by_strategy(marks, options.denoise)
            parts.append(marks.at_volumes(regressors))
        if options.confounds:
            parts.append(marks.at_volumes(self._named(marks.tables[0])))
        elif marks.given not in (None, of_strategy):
            table = marks.tables[0]
            parts.append(marks.at_volumes(table.columns(range(len(table.table.names)))))
        return np.hstack(parts)

    def _by_strategy(self, marks: Marks, name: str) -> tuple[Confounds, Array]:
        """Apply a strategy to the file beside the scan, or else to the one that was given."""
        options = self._options
        choices = strategies.strategy_choices(name, options.scrub, not options.high_pass)
        if "ica_aroma" in choices and "smoothAROMAnonaggr" not in marks.scan.name:
            raise BootpcaError(
                f"{marks.scan.name}: --denoise ica_aroma takes the runs that are named "
                "desc-smoothAROMAnonaggr. Give those, or choose another strategy."
            )
        tables = [table for table in (marks.beside, marks.given) if table is not None]
        table = min(tables, key=lambda table: len(strategies.lacking_columns(table, choices)))
        regressors = strategies.strategy_regressors(table, name, choices)
        if "compcor" in choices and (sidecar := strategies.compcor_sidecar(table)).is_file():
            self._side_files.used(sidecar)
        marks.mark(strategies.strategy_censoring(table, choices), f"censored by --denoise {name}")
        # fMRIPrep leaves the drifts out only where the run is too short to have any.
        is_fmripreps = table.path.name.endswith(FMRIPREP_ENDINGS)
        if choices["drifts"] and not (is_fmripreps or table.has("cosine*")):
            self._side_files.doubt(
                "--denoise removes no slow drifts, as the confounds have none: {}. Add "
                "--high-pass 128s.",
                str(table.path),
            )
        return table, regressors

    def _named(self, table: Confounds) -> Array:
        columns: list[int] = []
        for name in self._options.confounds:
            if fitting := table.fitting(name):
                columns += fitting
                self._are_spikes.setdefault(name, _are_spikes(table.columns(fitting[:1])))
            elif "*" in name:
                self._lacking[name].append(table)
            else:
                table.table.find(name)  # which raises the error that lists the columns
        return table.columns(list(dict.fromkeys(columns)))

    def check_patterns(self, of_sample: bool) -> None:
        """Refuse a pattern that fitted nothing, and warn if some scans lack more than spikes.

        New runs may all lack the spikes that some of the sample's had.
        """
        for pattern, tables in self._lacking.items():
            if pattern not in self._are_spikes and of_sample:
                tables[0].table.find(pattern)
            if not self._are_spikes.get(pattern, "outlier" in pattern.lower()):
                files = listing([table.path for table in tables], 3)
                warn(f"--confounds {pattern} fits no column of {files}, so those runs keep it in.")


def _are_spikes(column: Array) -> bool:
    """Say whether a column picks out one volume."""
    return bool(np.count_nonzero(column) == 1)


def _scrub(marks: Marks, displacement: Array, limit_mm: float) -> None:
    if np.isnan(displacement).all():
        raise BootpcaError(
            f"{marks.scan.name}: --scrub needs its motion. Give --confound-files with a column "
            "framewise_displacement, or the six columns of a .par, rp_*.txt or .1D file."
        )
    marks.mark(displacement > limit_mm, f"moved over {limit_mm:g} mm")
