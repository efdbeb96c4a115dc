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
    """Each is a column (n,) by its name: of numbers, or of categories counted from 0."""
    if not store.space.is_table:
        return
    variables = np.array(store.space.variables)[store.mask].tolist()
    keys = {column_key(name): name for name in variables if not name.isdecimal()}
    found = {keys[key]: name for name in (*amounts, *groups) if (key := column_key(name)) in keys}
    logged = store.provenance["settings"]["log"]
    spans = [
        (name, indicators(own)) for name, own in groups.items() if _telling(own, len(variables))
    ] + [
        (name, (np.log(own) if logged and own.min() > 0 else own)[:, None])
        for name, own in amounts.items()
        if _telling(own, len(variables))
    ]
    bases = [(name, column_basis(span - span.mean(axis=0))) for name, span in spans]
    data = PreparedData.of(store)
    for span, stored in (tile for chunk in data.chunks for tile in data.reader.stored(chunk)):
        centred = stored - stored.mean(axis=0, dtype=np.float64)
        totals = np.sum(centred**2, axis=0)
        for name, basis in bases:
            same = np.sum((basis.T @ centred) ** 2, axis=0) > _SAME * totals
            found |= {variables[span.start + at]: name for at in np.flatnonzero(same)}
    if found:
        shown = [
            f"'{name}'" + f" (as '{variable}')" * (variable != name)
            for variable, name in found.items()
        ]
        raise BootpcaError(
            f"{store.path}: the matrix's variables include {listing(shown, 5)}, which would be "
            "found to go with itself. Run `svd` or `run` again with --exclude-columns "
            f"{as_argument(found)}."
        )


def _telling(values: Array, variables: int) -> bool:
    """Whether no variable would agree with it by chance, as a lesion may with a tiny group."""
    counts = np.unique(values, return_counts=True)[1]
    orders = math.lgamma(len(values) + 1) - sum(math.lgamma(count + 1) for count in counts)
    return orders > math.log(2 * variables / _BY_CHANCE)
