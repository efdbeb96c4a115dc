"""Reads the outcome of `regress`: numbers, or two groups."""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError, listing
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.table import Table
from bootpca_cli.messages import note, warn
from bootpca_cli.pipeline.cohort.doubtful_columns import screen_numbers
from bootpca_cli.pipeline.cohort.leaks import refuse_leaks
from bootpca_cli.pipeline.cohort.levels import code_two_groups, sorted_levels
from bootpca_cli.pipeline.cohort.tables import declared
from bootpca_cli.pipeline.inference.procedure import Coding
from bootpca_cli.pipeline.resampling.schemes import refuse_run_levels
from bootpca_cli.stats.linalg import project_out
from bootpca_cli.steps.options.regress import Regress

_SMALL_GROUP = 10


@dataclass(frozen=True)
class Outcome:
    """What is predicted."""

    values: Array  # (n,); with groups, 0 for the reference and 1 for the other
    coding: Coding | None = None  # of the two groups

    @property
    def groups(self) -> tuple[str, ...]:
        """The reference group's name, then the other's. Empty for an outcome of numbers."""
        return (self.coding.zero, self.coding.one) if self.coding else ()


def read_outcome(table: Table, store: Store, design: Array, options: Regress) -> Outcome:
    """Read the outcome's column, and refuse one that the design or the variables already hold."""
    labels = store.cohort.labels
    column = table.find(options.outcome)
    numeric = table.numeric_share(column) >= 0.5 or column in declared(options).settled(table)
    if numeric and not options.logistic:
        outcome = Outcome(table.numbers(column, labels))
        is_binary = len(np.unique(outcome.values)) == 2
        if options.reference is not None:
            advice = "Add --logistic." if is_binary else "Leave it out."
            raise UsageError(
                f"--reference is for groups, and {options.outcome} is numbers. {advice}"
            )
        if is_binary:
            note(f"{options.outcome} is fitted linearly. For a logistic pattern, add --logistic.")
    else:
        outcome = _two_groups(table, column, labels, options.reference)
    y = outcome.values
    refuse_run_levels(store, {options.outcome: y})
    if np.linalg.norm(project_out(design, y - y.mean())) <= 1e-10 * np.linalg.norm(y):
        raise BootpcaError(
            f"{table.source}: column '{options.outcome}' is constant, or is one of the covariates, "
            "so there is nothing to predict."
        )
    name = table.names[column]
    refuse_leaks(store, {name: y}, {})
    screen_numbers(table.source, "outcome", [name], y[:, None], declared(options))
    return outcome


def _two_groups(table: Table, column: int, labels: list[str], reference: str | None) -> Outcome:
    """Read a column as two groups, and refuse one that has another number, or a lone image."""
    names, codes = sorted_levels(table, column, labels)
    where = f"{table.source}: column '{table.names[column]}'"
    if len(names) != 2:
        message = f"{where} has {listing(names)}, and a logistic pattern needs just two groups."
        if len(names) > 2:
            message += " Keep two, or compare them all with `bootpca pls --groups`."
        raise BootpcaError(message)
    coding, is_other = code_two_groups(table, column, names, codes, reference)
    note(f"The pattern is of {coding.one}, against the reference group {coding.zero}.")
    for name, size in zip(names, np.bincount(codes), strict=True):
        if size < 2:
            raise BootpcaError(f"{where} has one image of {name}. Each group needs two or more.")
        if size < _SMALL_GROUP:
            warn(f"Group {name} has only {size} images, so the pattern and its AUC are rough.")
    return Outcome(is_other.astype(float), coding)
