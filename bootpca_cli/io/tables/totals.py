"""Notices a row of totals or means at the foot of a table."""

from collections.abc import Sequence

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.tables.table import Table
from bootpca_cli.io.text import folded

_SUMMARY_LABELS = ("total", "totals", "grand total", "sum", "mean", "average", "median")


_SUMMARY_ROWS = 3  # as in a mean, an SD and a count


def refuse_summary_row(table: Table, labels: Sequence[str], values: Array) -> None:
    """Refuse one of the last rows if it holds the totals or means of those above.

    Its numbers must bear that out: exactly, or roughly if it is also called so.
    """
    for row in range(max(len(values) - _SUMMARY_ROWS, 3), len(values)):
        is_known = np.isfinite(values[row]) & np.isfinite(values[:row]).any(axis=0)
        if not is_known.any():
            continue
        above = values[:row, is_known]
        suspect = values[row, is_known]
        sums = np.nansum(above, axis=0)
        equals_sums = np.allclose(suspect, sums, rtol=1e-9, atol=0)
        # A column with one value that is not zero, or none, has nothing to add up.
        is_summary = equals_sums and ((above != 0).sum(axis=0) > 1).sum() > 1
        if any(folded(cell).rstrip(":") in _SUMMARY_LABELS for cell in table.rows[row]):
            distance = np.minimum(abs(suspect - sums), abs(suspect - np.nanmean(above, axis=0)))
            near = distance <= 0.3 * np.nanstd(above, axis=0)
            is_summary |= np.mean(near | (suspect > np.nanmax(above, axis=0))) >= 0.8
        if is_summary:
            raise BootpcaError(
                f"{table.source}: '{labels[row]}'{table.on_lines([row])} is a row of totals or "
                "means. Leave it out with --exclude, or keep it with --no-totals."
            )
