"""Which network each region belongs to: by a table, or by names such as Schaefer's."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError, listing
from bootpca_cli.io.edges import as_edges
from bootpca_cli.io.tables.table import Table, is_missing, is_unnamed, read_table
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import Input, readable
from bootpca_cli.pipeline.mapping import name_matching

NETWORKS = "networks.tsv"  # of a summary
_OTHER = "other"
# As in 7Networks_LH_Vis_1, Gordon's L_Default_1 and CONN's networks.Visual.Medial.
_IN_NAME = re.compile(
    r"(?:\d+Networks_)?[LR]H?_([A-Za-z]+)_(?:.*_)?(?:ID)?\d+|networks\.([A-Za-z]+)\..*"
)
_FEWEST_REGIONS = 3  # in the usual network, for a word of the names to be one
# The headings of --networks, and then those of the atlases of XCP-D and of BIDS.
_REGION_HEADINGS = ("region", "label", "name")
_NETWORK_HEADINGS = ("network", "network_label")


@dataclass(frozen=True)
class Networks:
    """Each region's network, and the name under which it is shown."""

    regions: list[str]
    of_regions: list[str]

    @classmethod
    def of(cls, regions: Sequence[str], path: Input | None) -> "Networks | None":
        """Read a table of networks, or else find them in the regions' names, if they are there."""
        if path and not regions:
            raise UsageError(
                "--networks is for connectomes, tables and parcels. Images take --atlas."
            )
        if path:
            return _from_table(regions, read_table(readable(path), header=True))
        found = [
            match[1] or match[2] if (match := _IN_NAME.fullmatch(name)) else _OTHER
            for name in regions
        ]
        named = [network for network in found if network != _OTHER]
        count = len(set(named))
        if 2 * len(named) < len(regions) or not 1 < count <= len(named) / _FEWEST_REGIONS:
            return None
        return cls(list(regions), found)

    @property
    def names(self) -> list[str]:
        """The networks, in the order in which the regions first have them."""
        return list(dict.fromkeys(self.of_regions))

    @property
    def codes(self) -> Array:
        """Each region's network (R,), counted from 0."""
        code_of = {name: code for code, name in enumerate(self.names)}
        return np.array([code_of[name] for name in self.of_regions])

    def of_edges(self) -> tuple[Array, dict[int, str]]:
        """Number each edge's pair of networks from 1, and name those pairs as A--B."""
        names = self.names
        first, second = np.triu_indices(len(names))
        numbers = np.zeros((len(names), len(names)), int)
        numbers[first, second] = numbers[second, first] = 1 + np.arange(len(first))
        pairs = {
            int(numbers[a, b]): f"{names[a]}--{names[b]}"
            for a, b in zip(first, second, strict=True)
        }
        return as_edges(numbers[np.ix_(self.codes, self.codes)]), pairs


def _column(table: Table, headings: Sequence[str]) -> list[str]:
    return table.cells(table.find(next(filter(table.has, headings), headings[0])))


def _from_table(regions: Sequence[str], table: Table) -> Networks:
    """Match a table's rows to the regions by name, or in order if the regions have only numbers."""
    listed = _column(table, _REGION_HEADINGS)
    networks = [_OTHER if is_missing(cell) else cell for cell in _column(table, _NETWORK_HEADINGS)]
    if len(set(listed)) < len(listed):
        twice = next(name for name in listed if listed.count(name) > 1)
        raise BootpcaError(f"{table.source}: lists the region {twice} twice. Keep one row.")
    if is_unnamed(regions) and set(listed) != set(regions):
        if len(listed) != len(regions):
            raise BootpcaError(
                f"{table.source}: has {len(listed):,} rows, and the data have {len(regions):,} "
                "regions with no names. Give a row for each, in their order."
            )
        note(f"{table.source}: its rows are taken to be the regions in their order.")
        return Networks(listed, networks)

    row_of = {name: row for row, name in enumerate(listed)}
    alike = name_matching.matches(*name_matching.standard_names(regions, listed))
    rows = [
        row_of.get(name, others[0] if len(others) == 1 else None)
        for name, others in zip(regions, alike, strict=True)
    ]
    unlisted = [name for name, row in zip(regions, rows, strict=True) if row is None]
    if 2 * len(unlisted) > len(regions):
        raise BootpcaError(
            f"{table.source}: lacks most of the regions, such as {listing(unlisted, 3)}. It has "
            f"{listing(listed, 3)}."
        )
    if unlisted:
        warn(f"{table.source}: lacks {listing(unlisted)}, whose network is called {_OTHER}.")
    return Networks(list(regions), [_OTHER if row is None else networks[row] for row in rows])
