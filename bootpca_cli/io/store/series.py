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
    numbers: Array  # (volumes,): each one's place in its file, or in its run of 3D files
    motion: Array  # (volumes,): framewise displacement; NaN where it is unknown
    runs: dict[str, list[Any]]  # the columns of runs.tsv
    reduced: int = 0  # R, where the stored rows are each run's temporal components

    @property
    def dof(self) -> int | None:
        """What cleaning has left of the volumes; None if the runs were not cleaned."""
        return sum(self.runs["freedom"]) if "freedom" in self.runs else None

    @property
    def cleaned_dof(self) -> int | None:
        """The same for the stored rows."""
        if not self.reduced:
            return self.dof
        return sum(min(own, self.reduced) for own in self.runs["freedom"])

    def stretches(self, runs: Array) -> Array:
        """(volumes,): labels that change at each gap, and at the end of each run."""
        return np.append(0, np.cumsum((np.diff(self.numbers) != 1) | (np.diff(runs) != 0)))


def write_series(out: hdf5.Writer, series: Series, reduction: Reduction | None) -> None:
    out["series/numbers"], out["series/motion"] = series.numbers, series.motion
    out["series/runs"] = json.dumps(plain(series.runs))
    if reduction:
        out["series/courses"], out["series/squares"] = reduction.courses, reduction.squares


def read_series(found: hdf5.Contents) -> tuple[Series | None, Reduction | None]:
    if "series/runs" not in found:
        return None, None
    series = Series(found["series/numbers"], found["series/motion"], found.record("series/runs"))
    if "series/courses" not in found:
        return series, None
    arrays = found["images/runs"], found["series/courses"], found["series/squares"]
    reduction = Reduction(*arrays, series.dof or 0)
    return replace(series, reduced=reduction.count), reduction
