"""Keeps each run's first R temporal components, as Calhoun et al. (2001) do before a group ICA.

A run Y becomes the R rows C'Y, where C (volumes, R) spans those components. Y is then taken as
C C'Y, which has the same scatter matrix as the rows. They have no mean to remove.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.linalg import leading_eigenpairs

_ROUNDING = 1e-13  # of a Gram matrix's first eigenvalue


def time_courses(gram: Array, count: int) -> tuple[Array, float]:
    """Return C (volumes, count) from the run's Y Y', and the sum of squares of the next component.

    Any basis of the span would give the same maps. This one mixes the components evenly, so that
    the rows are of one size, as volumes are, and none passes for an outlier.
    """
    values, vectors = leading_eigenpairs(gram, count + 1)
    nonzero = values > _ROUNDING * values[0]
    next_squares = float((values * nonzero)[count:].sum())
    vectors = (vectors * nonzero)[:, :count]
    # An arbitrary fixed series sets the signs, so that they do not depend on what LAPACK chose.
    vectors *= np.sign(np.cos(np.arange(len(gram)) ** 2) @ vectors)
    midpoints = np.arange(count) + 0.5
    mixing = np.sqrt(2 / count) * np.cos(np.pi / count * np.outer(midpoints, midpoints))
    return vectors @ mixing[: vectors.shape[1]], next_squares


@dataclass(frozen=True)
class Reduction:
    """How the n rows, R for each run in turn, stand for the N volumes."""

    runs: Array  # (N,) labels that rise from 0
    courses: Array  # (N, R): every run's C
    squares: Array  # (N,): each volume's sum of squares before the reduction
    dof: int  # the degrees of freedom of the volumes

    @property
    def count(self) -> int:
        """R, the number of rows that a run keeps."""
        return int(self.courses.shape[1])

    @cached_property
    def volumes(self) -> Array:
        """The number of volumes (n,) that each row stands for."""
        return self._shared_among_rows(np.ones(len(self.runs)))

    @cached_property
    def row_squares(self) -> Array:
        """Each row's even share (n,) of its run's sum of squares before the reduction."""
        return self._shared_among_rows(self.squares)

    def _shared_among_rows(self, values: Array) -> Array:
        """Divide each run's sum of the values (N,) evenly among its rows."""
        return np.repeat(np.bincount(self.runs, values) / self.count, self.count)

    def rows_of(self, volumes: slice) -> slice:
        """Return the rows of the runs that the volumes lie in."""
        first_run, last_run = self.runs[volumes][[0, -1]]
        return slice(int(first_run) * self.count, int(last_run + 1) * self.count)

    def expanded(self, values: Array, volumes: slice = slice(None), first_row: int = 0) -> Array:
        """Turn the values (n, ...) of the rows from `first_row` on into the volumes' (N, ...)."""
        runs = self.runs[volumes] - first_row // self.count
        courses = self.courses[volumes]
        by_run = values.reshape(len(values) // self.count, self.count, values[0].size)
        by_volume = np.empty((len(runs), by_run.shape[2]))
        run_starts = np.flatnonzero(np.diff(runs, prepend=-1))
        for start, stop in pairwise([*run_starts, len(runs)]):
            np.matmul(courses[start:stop], by_run[runs[start]], out=by_volume[start:stop])
        return by_volume.reshape(len(runs), *values.shape[1:])

    def of_runs(self, values: Array) -> Array:
        """Give each volume (..., N) the value (..., n) that the rows of its run share."""
        return np.asarray(values[..., self.runs * self.count])

    def of_most_rows(self, flags: Array) -> Array:
        """Say for each volume (N,) whether most rows of its run have the flag (n,)."""
        flagged_shares = flags.reshape(-1, self.count).mean(axis=1)
        return np.asarray(flagged_shares[self.runs] > 0.5)
