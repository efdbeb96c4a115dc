"""What --drop-missing cost, and which columns cost most of it."""

from collections import Counter
from collections.abc import Collection, Mapping

from bootpca_cli.errors import counted, listing
from bootpca_cli.limits import MOST_LACKING
from bootpca_cli.pipeline.cohort.doubtful_columns import as_argument

_MOST_COLUMNS = 5
NOTABLE_LOSS = 0.1  # of the people
NO_ROW = ""  # stands for the column that someone lacks who is absent from a table


def summary(lacking: Mapping[int, Collection[str]], labels: list[str], kept: int) -> str:
    """Say how many were left out, and for which columns. `lacking` has each one's columns."""
    counts = Counter(column for columns in lacking.values() for column in columns)
    costs = [f"{column or 'a row'} ({count:,})" for column, count in counts.most_common()]
    return (
        f"--drop-missing left out {len(lacking):,} of {counted(kept + len(lacking), 'image')}: "
        f"{listing([labels[image] for image in sorted(lacking)], 3)}. They lack {listing(costs)}."
    )


def advice(lacking: Mapping[int, Collection[str]], variables: Collection[str]) -> str:
    """Name the few columns whose loss would keep most of those people, or else the fill."""
    remaining = [set(columns) for columns in lacking.values() if NO_ROW not in columns]
    given_up: list[str] = []
    saved = 0
    while remaining and len(given_up) < _MOST_COLUMNS and 10 * saved < 9 * len(lacking):
        # Someone who lacks several columns is a part of a reason to give up each.
        gains: dict[str, float] = {}
        for columns in remaining:
            for column in sorted(columns):
                gains[column] = gains.get(column, 0) + 1 / len(columns)
        worst = max(gains, key=gains.__getitem__)
        if gains[worst] < NOTABLE_LOSS * len(lacking):
            break
        given_up.append(worst)
        remaining = [columns - {worst} for columns in remaining]
        saved += remaining.count(set())
        remaining = [columns for columns in remaining if columns]
    if 2 * saved > len(lacking):
        are_variables = all(column in variables for column in given_up)
        how = f"--exclude-columns {as_argument(given_up)}" if are_variables else listing(given_up)
        return f"{'With' if are_variables else 'Without'} {how}, {saved:,} of them would stay."
    counts = [sum(column in variables for column in columns) for columns in lacking.values()]
    if 2 * sum(0 < count <= MOST_LACKING * len(variables) for count in counts) > len(counts):
        return "No few columns are to blame. --fill-missing 0.2 fills the gaps instead."
    return ""
