"""What svd.h5 keeps of fMRI runs, beside the cohort: see docs/hdf5.md."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.records import plain
from bootpca_cli.io.store import hdf5
from bootpca_cli.stats.runs.reduction import Reduction


@dataclass(frozen=True)
class Series:
    """The place and motion of each volume of fMRI runs, and what was done to each run."""

    numbers: Array  # (volumes,): each one's place in its file, or in its run of 3D files
    motion: Array  # (volumes,): framewise displacement; NaN where it is unknown
    runs: dict[str, list[Any]]  # the columns of runs.tsv
    reduced: int = 0  # R, where the stored rows are each run's temporal components

    @property
    def dof(self) -> int | None:
        """The degrees of freedom that cleaning has left, or None if the runs were not cleaned."""
        return sum(self.runs["freedom"]) if "freedom" in self.runs else None

    @property
    def cleaned_dof(self) -> int | None:
        """The degrees of freedom of the stored rows, of which a reduced run has at most R."""
        if not self.reduced:
            return self.dof
        return sum(min(run_dof, self.reduced) for run_dof in self.runs["freedom"])

    def stretches(self, runs: Array) -> Array:
        """Label the volumes (volumes,), with a new label after each gap and for each run."""
        after_gap = np.diff(self.numbers) != 1
        new_run = np.diff(runs) != 0
        return np.append(0, np.cumsum(after_gap | new_run))


def write_series(out: hdf5.Writer, series: Series, reduction: Reduction | None) -> None:
    """Write the group `series/` of an svd.h5."""
    out["series/numbers"] = series.numbers
    out["series/motion"] = series.motion
    out["series/runs"] = json.dumps(plain(series.runs))
    if reduction:
        out["series/courses"] = reduction.courses
        out["series/squares"] = reduction.squares


def read_series(contents: hdf5.Contents) -> tuple[Series | None, Reduction | None]:
    """Read the group `series/`. Only fMRI runs have a series, and only reduced ones a reduction."""
    if "series/runs" not in contents:
        return None, None
    series = Series(
        contents["series/numbers"], contents["series/motion"], contents.record("series/runs")
    )
    if "series/courses" not in contents:
        return series, None
    reduction = Reduction(
        contents["images/runs"],
        contents["series/courses"],
        contents["series/squares"],
        series.dof or 0,
    )
    return replace(series, reduced=reduction.count), reduction
