"""What components, saliences and patterns share: corrected maps, and null draws of their t maps.

A source works out each voxel's errors once. They give its interval, and are then handed to the
null, which draws from them. bootpca's own.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.prepare import Tile

SUFFIXES = ("_corrected", "_corrected_lower", "_corrected_upper", "_corrected_t")
LARGEST = "_largest"  # no map, but each null draw's largest |t| among the voxels

Estimates = Iterator[tuple[dict[str, Array], Any]]


class CorrectedSource(Protocol):
    """A family of K maps that can be estimated a tile at a time, with their errors."""

    @property
    def dof(self) -> Array:
        """These are the degrees of freedom (K,) of the t maps."""

    def estimates(self, tile: Array, chosen: range) -> Estimates:
        """Yield each chosen map's values (w,) by suffix and its errors, for a prepared tile (n, w).

        The errors are None if the map cannot be estimated.
        """


@runtime_checkable
class RoundingSource(Protocol):
    """A `CorrectedSource` that can often do without a tile in float64."""

    def estimates_of_stored(self, tile: Tile, chosen: range) -> Estimates:
        """Yield what `estimates` would."""


class Null(Protocol):
    """Draws of t map k, as it would be if every voxel's true value were 0, from its errors."""

    @property
    def count(self) -> int:
        """This is the number of draws."""

    def comparable(self, t: Array, k: int) -> Array:
        """Return the sample's t map on the scale of its draws."""

    def as_sample_t(self, largest: Array, k: int) -> Array:
        """Return the draws' largest |t| (count,) on the scale of the sample's t map."""

    def largest(self, errors: Any, k: int) -> Array:
        """Return each draw's largest |t| (count,)."""

    def draws(self, errors: Any, k: int, which: slice) -> Array:
        """Return the null t maps (draws, w) of the draws `which`."""


@dataclass(frozen=True)
class Corrected:
    """A source of corrected maps, together with the null that tests them, if there is one."""

    source: CorrectedSource
    null: Null | None = None

    def _estimates(self, tile: Array | Tile, chosen: range) -> Estimates:
        """Prepare a tile as precisely as the source needs, unless that has been done."""
        if not isinstance(tile, Tile):
            return self.source.estimates(tile, chosen)
        if isinstance(self.source, RoundingSource):
            return self.source.estimates_of_stored(tile, chosen)
        return self.source.estimates(tile.exact(), chosen)

    def maps(self, tile: Array | Tile) -> dict[str, Array]:
        """Return the maps (K, w) by suffix, for a tile (n, w).

        With a null, there is also the entry LARGEST (K, count).
        """
        all_maps = range(len(self.source.dof))
        rows = []
        for k, (row, errors) in enumerate(self._estimates(tile, all_maps)):
            if self.null:
                row = row | {LARGEST: self.null.largest(errors, k)}
            rows.append(row)
        return {suffix: np.vstack([row[suffix] for row in rows]) for suffix in rows[0]}

    def draws(self, tile: Array | Tile, k: int, which: slice) -> Array:
        """Return null draws (draws, w) of t map k, which are 0 if it cannot be estimated."""
        assert self.null
        ((_, errors),) = self._estimates(tile, range(k, k + 1))
        if errors is None:
            return np.zeros((self.null.count, tile.shape[1]), np.float32)[which]
        return self.null.draws(errors, k, which)


def interval_maps(
    stem: str, estimate: Array, margin: Array, sd: Array, bound: float = 1
) -> dict[str, Array]:
    """Name an estimate, its interval's ends and its t. All but t are kept within the bound."""
    return {
        stem: np.clip(estimate, -bound, bound),
        f"{stem}_lower": np.clip(estimate - margin, -bound, bound),
        f"{stem}_upper": np.clip(estimate + margin, -bound, bound),
        f"{stem}_t": divide(estimate, sd),
    }


def t_of_correlation(r: Array, dof: float) -> Array:
    """Return the t statistics of correlations. They stay finite where r is 1."""
    return np.asarray(r * np.sqrt(dof / np.maximum(1 - r * r, 2e-12)))
