"""Refuses to relate a matrix to a column that is one of its own variables."""

import math
from collections.abc import Mapping

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.table import column_key
from bootpca_cli.pipeline.cohort.doubtful_columns import as_argument
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.stats.bootstrap.resampling import indicators
from bootpca_cli.stats.linalg import column_basis

_SAME = 0.9999  # of a variable's variance, which allows for rounding and for other units
_BY_CHANCE = 1e-3


def refuse_leaks(store: Store, amounts: Mapping[str, Array], groups: Mapping[str, Array]) -> None:
    """Refuse columns that are among a matrix's variables, by their names or by their values.

    `amounts` has columns (n,) of numbers by name, and `groups` columns of categories from 0.
    """
    if not store.space.is_table:
        return
    variables = np.array(store.space.variables)[store.mask].tolist()
    variable_of = {column_key(name): name for name in variables if not name.isdecimal()}
    leaks: dict[str, str] = {}  # variable: the column that it repeats
    for name in (*amounts, *groups):
        if (key := column_key(name)) in variable_of:
            leaks[variable_of[key]] = name

    logged = store.provenance["settings"]["log"]
    bases = _centred_bases(amounts, groups, len(variables), logged)
    data = PreparedData.of(store)
    for span, stored in data.stored_tiles():
        values = store.preparation.values(stored) if store.preparation.fills else stored
        centred = values - values.mean(axis=0, dtype=np.float64)
        totals = np.sum(centred**2, axis=0)
        for name, basis in bases:
            explained = np.sum((basis.T @ centred) ** 2, axis=0)
            for offset in np.flatnonzero(explained > _SAME * totals):
                leaks[variables[span.start + offset]] = name
    if leaks:
        shown = [
            f"'{name}'" if variable == name else f"'{name}' (as '{variable}')"
            for variable, name in leaks.items()
        ]
        raise BootpcaError(
            f"{store.path}: the matrix's variables include {listing(shown, 5)}, which would be "
            "found to go with itself. Run `svd` or `run` again with --exclude-columns "
            f"{as_argument(leaks)}."
        )


def _centred_bases(
    amounts: Mapping[str, Array], groups: Mapping[str, Array], variable_count: int, logged: bool
) -> list[tuple[str, Array]]:
    """Return the name and an orthonormal basis of each column that its values would identify."""
    designs = []
    for name, codes in groups.items():
        if _is_distinctive(codes, variable_count):
            designs.append((name, indicators(codes)))
    for name, values in amounts.items():
        if _is_distinctive(values, variable_count):
            as_stored = np.log(values) if logged and values.min() > 0 else values
            designs.append((name, as_stored[:, None]))
    return [(name, column_basis(design - design.mean(axis=0))) for name, design in designs]


def _is_distinctive(values: Array, variable_count: int) -> bool:
    """Say whether no variable would agree with it by chance, as a lesion may with a tiny group."""
    counts = np.unique(values, return_counts=True)[1]
    log_orderings = math.lgamma(len(values) + 1) - sum(math.lgamma(count + 1) for count in counts)
    return log_orderings > math.log(2 * variable_count / _BY_CHANCE)
