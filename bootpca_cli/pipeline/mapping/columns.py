"""Names and columns that several commands' tables share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.runs.amplitudes import amplitudes

ColumnValues = dict[str, Iterable[Any]]
BULK = "bulk"  # stands for the group of a component that no gap follows


def spread_columns(name: str, spread: Spread) -> dict[str, Array]:
    """Make the columns `name`, `name_mean`, `name_se`, `name_lower` and `name_upper`."""
    fields = {"": spread.estimate, "_mean": spread.mean, "_se": spread.se}
    fields |= {"_lower": spread.lower, "_upper": spread.upper}
    return {name + suffix: values for suffix, values in fields.items()}


def long_form(
    spread: Spread, keys: ColumnValues, estimate: str, bound: float, z_from_mean: bool | None = None
) -> ColumnValues:
    """Lay out a spread (m, K) with a row for each component and each of m things.

    `keys` are the columns that describe those things, and `estimate` heads the estimates. There is
    a column `z` unless `z_from_mean` is None.
    """
    count, k = spread.mean.shape
    fields = {estimate: spread.estimate, "mean": spread.mean, "se": spread.se}
    if z_from_mean is not None:
        fields["z"] = spread.z(z_from_mean)
    fields |= {"lower": spread.lower, "upper": spread.upper}
    fields["moment_lower"], fields["moment_upper"] = spread.moment_interval(bound)
    columns: ColumnValues = {"component": np.repeat(np.arange(1, k + 1), count)}
    columns |= {name: list(values) * k for name, values in keys.items()}
    return columns | {name: values.T.ravel() for name, values in fields.items()}


def by_component(values: Array) -> ColumnValues:
    """Make the columns `pc1`, `pc2` and so on from values (rows, K)."""
    return dict(zip(component_names(values.shape[1]), values.T, strict=True))


def score_interval_columns(spread: Spread, z_from_mean: bool, kind: str = "") -> ColumnValues:
    """Make each component's columns from a spread (images, K), as in `pc1<kind>_se`."""
    fields = spread_columns("", spread) | {"_z": spread.z(z_from_mean)}
    fields["_moment_lower"], fields["_moment_upper"] = spread.moment_interval()
    return {
        f"{name}{kind}{suffix}": values[:, j]
        for j, name in enumerate(component_names(spread.mean.shape[1]))
        for suffix, values in fields.items()
    }


def component_names(k: int) -> list[str]:
    """Name the first K components: `pc1`, `pc2` and so on."""
    return [f"pc{j}" for j in range(1, k + 1)]


def span_name(group: range) -> str:
    """Name a group of components by counting from 1, as in `2-4`, or `3` for a single one."""
    return f"{group.start + 1}-{group.stop}" if len(group) > 1 else str(group.stop)


def parse_span(name: str) -> range:
    """Give the components, counted from 0, to which `span_name` gave this name."""
    first, _, last = name.partition("-")
    return range(int(first) - 1, int(last or first))


def amplitude_columns(
    files: Sequence[str], runs: Array, scores: Array, basis_scores: Mapping[str, Array]
) -> ColumnValues:
    """Build amplitudes.tsv, from the volumes' scores on the components and on other maps."""
    names = [*component_names(scores.shape[1]), *basis_scores]
    values = amplitudes(np.column_stack([scores, *basis_scores.values()]), runs)
    return {"file": files, **dict(zip(names, values.T, strict=True))}
