"""What svd.h5 keeps of fMRI runs, beside the cohort: see docs/hdf5.md."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.records import plain
from bootpca_cli.io.store import hdf5
from bootpca_cli.stats.runs.reduction import Reduction

_ARRAYS = ("numbers", "places", "times", "motion", "head")


@dataclass(frozen=True)
class Series:
    """The place and motion of each volume of fMRI runs, and what was done to each run."""

    numbers: Array  # (volumes,): each one's place in its file, or in its run of 3D files
    places: Array  # (volumes,): its place in the acquisition, of which volumes may have been cut
    times: Array  # (volumes,), in seconds; NaN where they are unknown
    motion: Array  # (volumes,): framewise displacement; NaN where it is unknown
    head: Array  # (volumes, 7): that and the head's position, cleaned as the volumes were
    runs: dict[str, list[Any]]  # the columns of runs.tsv
    reduced: int = 0  # R, where the stored rows are each run's temporal components

    @classmethod
    def joined(cls, runs: Sequence["Series"]) -> "Series":
        """Put the series of several runs end to end."""
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(run, name) for run in runs]) for name in _ARRAYS
        }
        columns = {name: [cell for run in runs for cell in run.runs[name]] for name in runs[0].runs}
        return cls(**arrays, runs=columns)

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
        after_gap = np.diff(self.places) != 1
        new_run = np.diff(runs) != 0
        return np.append(0, np.cumsum(after_gap | new_run))


def write_series(out: hdf5.Writer, series: Series, reduction: Reduction | None) -> None:
    """Write the group `series/` of an svd.h5."""
    for name in _ARRAYS:
        out[f"series/{name}"] = getattr(series, name)
    out["series/runs"] = json.dumps(plain(series.runs))
    if reduction:
        out["series/courses"] = reduction.courses
        out["series/squares"] = reduction.squares


def read_series(contents: hdf5.Contents) -> tuple[Series | None, Reduction | None]:
    """Read the group `series/`. Only fMRI runs have a series, and only reduced ones a reduction."""
    if "series/runs" not in contents:
        return None, None
    arrays = {name: contents[f"series/{name}"] for name in _ARRAYS if f"series/{name}" in contents}
    runs = contents.record("series/runs")
    if "places" not in arrays:  # format 3, whose runs were taken to be whole and to start at 0
        numbers = arrays["numbers"]
        trs = np.array(runs["tr"], float)[contents["images/runs"]]
        head = np.column_stack([np.nan_to_num(arrays["motion"]), np.zeros((len(numbers), 6))])
        arrays |= {"places": numbers, "times": numbers * trs, "head": head}
    series = Series(**arrays, runs=runs)
    if "series/courses" not in contents:
        return series, None
    reduction = Reduction(
        contents["images/runs"],
        contents["series/courses"],
        contents["series/squares"],
        series.dof or 0,
    )
    return replace(series, reduced=reduction.count), reduction
