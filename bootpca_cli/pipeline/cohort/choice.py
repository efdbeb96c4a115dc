"""Applies --exclude, --where and --drop-missing, and keeps the reason why each image is out."""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bootpca_cli.errors import BootpcaError, UsageError, counted, listing
from bootpca_cli.io.tables.columns import fitting_columns, named_columns, without_powers
from bootpca_cli.io.tables.matching import match_rows
from bootpca_cli.io.tables.readings import numbered
from bootpca_cli.io.tables.table import Table, column_key, is_missing
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import as_list, readable
from bootpca_cli.pipeline.cohort import missing
from bootpca_cli.pipeline.cohort.conditions import failing_rows
from bootpca_cli.pipeline.cohort.exclusions import (
    Exclusion,
    ImageFinder,
    listed_exclusions,
    rows_named,
    typed_exclusions,
)
from bootpca_cli.pipeline.cohort.options import CohortOptions, split_condition
from bootpca_cli.pipeline.runs.columns import NAMES_TABLE, with_columns


class Choice:
    """The images that have been left out so far, each with the first reason.

    Exclusions by name are applied on creation, so that such an image need not be readable, or have
    a row.
    """

    def __init__(
        self,
        files: list[str],
        labels: list[str],
        options: CohortOptions,
        make_finder: Callable[[], ImageFinder],
        earlier: Mapping[int, str] | None = None,
    ) -> None:
        self.files = files
        self.labels = labels
        self.reasons = dict(earlier or {})
        self._earlier = set(self.reasons)  # those whom an earlier command left out, and told of
        self._unwanted = set(self.reasons)  # those who are out whatever they lack
        self._lacking: dict[int, list[str]] = defaultdict(list)  # the columns of --drop-missing
        self._options = options
        self._exclusions: list[Exclusion] = []
        for name in as_list(options.exclude):
            self._exclusions += typed_exclusions(os.fspath(name))
        for path in as_list(options.exclude_list):
            self._exclusions += listed_exclusions(readable(path))
        self._named_images = make_finder().find(self._exclusions) if self._exclusions else []
        for exclusion, images in zip(self._exclusions, self._named_images, strict=True):
            self.leave_out(dict.fromkeys(images, exclusion.reason))

    @property
    def kept(self) -> list[int]:
        """The images that remain."""
        return [image for image in range(len(self.labels)) if image not in self.reasons]

    def leave_out(self, reasons: dict[int, str]) -> None:
        """Leave out these images. One that is already out keeps its reason, unless it was a gap."""
        for image, reason in reasons.items():
            if image not in self._unwanted:
                self.reasons[image] = reason
        self._unwanted.update(reasons)

    def drop(self, images: Iterable[int], column: str, reason: str = "") -> None:
        """Leave out these images for --drop-missing, as they lack a column."""
        for image in images:
            self.reasons.setdefault(image, reason or f"{column} is missing")
            self._lacking[image].append(column)

    def _conditions_on(self, columns: Collection[str]) -> list[str]:
        conditions = self._options.where_conditions
        keys = set(map(column_key, columns))
        return [text for text in conditions if column_key(split_condition(text)[0]) in keys]

    def by_columns(
        self, columns: dict[str, list[str]], used: Sequence[str], source: str = NAMES_TABLE
    ) -> None:
        """Apply the options to columns from beside the table, with a cell for every image."""
        conditions = self._conditions_on(columns)
        if conditions and (table := with_columns(None, columns)):
            kept = [image for image in range(len(self.labels)) if image not in self._unwanted]
            failing = failing_rows(replace(table.take(kept), source=source), conditions)
            self.leave_out({kept[row]: reason for row, reason in failing.items()})
        if self._options.drop_missing and (table := with_columns(None, columns)):
            for name in without_powers(table, used):
                for column in fitting_columns(table, name):
                    cells = enumerate(table.cells(column))
                    self.drop(
                        (image for image, cell in cells if is_missing(cell)), table.names[column]
                    )
        self._require_someone()

    def by_table(
        self,
        table: Table | None,
        to_match: bool,
        used: Sequence[str],
        elsewhere: Collection[str] = (),
    ) -> dict[int, int]:
        """Apply the options to the table's columns, and return the images' rows in it.

        Unless it is `to_match`, the table already has a row for each image, in order. `elsewhere`
        names the columns that do not come from it.
        """
        other_conditions = self._conditions_on(elsewhere)
        conditions = [
            text for text in self._options.where_conditions if text not in other_conditions
        ]
        if table is None:
            if conditions:
                raise UsageError("--where names a column of --table FILE.")
            self._settle_names([[] for _ in self._exclusions])
            return {}

        if to_match:
            row_of = self._match(table, conditions)
        else:
            row_of = {image: image for image in range(len(self.labels))}
        self._settle_names(self._named_in_table(table, row_of))
        with_row = list(row_of)
        failing = failing_rows(table.take(list(row_of.values())), conditions)
        self.leave_out({with_row[row]: reason for row, reason in failing.items()})
        if self._options.drop_missing:
            others = Table.headed(list(elsewhere))
            names = [
                name
                for name in without_powers(table, used)
                if (fitting_columns(table, name) and not others.has(name))
                or not fitting_columns(others, name)
            ]
            for column in named_columns(table, names):
                gaps = [image for image in row_of if is_missing(table.rows[row_of[image]][column])]
                self.drop(gaps, table.names[column])
        self._require_someone()
        return row_of

    def _match(self, table: Table, conditions: Sequence[str]) -> dict[int, int]:
        """Return the images' rows in the table, and leave out the images that have none."""
        unwanted = partial(failing_rows, table, conditions)
        rows = match_rows(
            table, self.files, self.labels, self.reasons, self._options.drop_missing, unwanted
        )
        row_of = {image: row for image, row in enumerate(rows) if row is not None}
        unmatched = [image for image in range(len(self.labels)) if image not in row_of]
        self.drop(unmatched, missing.NO_ROW, f"no row in {table.source}")
        return row_of

    def _named_in_table(self, table: Table, row_of: dict[int, int]) -> list[list[int]]:
        """Return the images that each exclusion names by way of the table's identifiers."""
        if not self._exclusions:
            return []
        images_of: dict[int, list[int]] = defaultdict(list)
        for image, row in row_of.items():
            images_of[row].append(image)
        return [
            [image for row in rows for image in images_of[row]]
            for rows in rows_named(table, self._exclusions)
        ]

    def _settle_names(self, named_in_table: Sequence[list[int]]) -> None:
        """Apply the names that only the table has, and report those that fit nobody."""
        unknown: list[Exclusion] = []
        for exclusion, by_name, by_identifier in zip(
            self._exclusions, self._named_images, named_in_table, strict=True
        ):
            if not by_name:
                self.leave_out(dict.fromkeys(by_identifier, exclusion.reason))
                if not by_identifier:
                    unknown.append(exclusion)
            elif by_identifier and by_identifier != by_name and numbered(self.labels):
                warn(
                    f"'{exclusion.names[0]}' was taken as a row's position, counted from 0, and "
                    "not as the table's identifier. To use that, give --where COLUMN!=VALUE."
                )
        if typed := [exclusion.names[0] for exclusion in unknown if not exclusion.listed_in]:
            raise BootpcaError(
                f"--exclude {listing(typed)}: no image has that name. They are named like "
                f"{self.labels[0]}."
            )
        for source in dict.fromkeys(exclusion.listed_in for exclusion in unknown):
            lines = [exclusion.names[0] for exclusion in unknown if exclusion.listed_in == source]
            warn(f"{source}: no image is named {listing(lines)}, so those lines leave nobody out.")
        self._require_someone()

    def _require_someone(self) -> None:
        if len(self.reasons) == len(self.labels):
            causes = listing(list(dict.fromkeys(self.reasons.values())), 3)
            raise BootpcaError(f"Every image is left out: {causes}.")

    def _report_dropped(self, variables: Collection[str]) -> Collection[int]:
        """Sum up what --drop-missing cost, unless one note will do. Return whom that covers."""
        lacking = {
            image: [missing.NO_ROW] if missing.NO_ROW in columns else columns
            for image, columns in self._lacking.items()
            if image not in self._unwanted
        }
        kept = len(self.kept)
        summary = missing.summary(lacking, self.labels, kept)
        if len(lacking) > missing.NOTABLE_LOSS * (len(lacking) + kept):
            warn(f"{summary} {missing.advice(lacking, set(variables))}".strip())
        elif len({self.reasons[image] for image in lacking}) > 1:
            note(summary)
        else:
            return ()
        return lacking

    def report_excluded(
        self, of_runs: bool = False, variables: Collection[str] = ()
    ) -> list[dict[str, Any]]:
        """Say who was left out, in one note for each reason, and return the record of them."""
        excluded = sorted(self.reasons)
        told = {*self._earlier, *self._report_dropped(variables)}
        by_reason: dict[str, list[int]] = defaultdict(list)
        for image in excluded:
            if image not in told:
                by_reason[self.reasons[image]].append(image)
        for reason, images in by_reason.items():
            if of_runs:
                files = counted(len({self.files[image] for image in images}), "file")
                note(f"Left out {counted(len(images), 'volume')} of {files} ({reason}).")
            else:
                labels = listing([self.labels[image] for image in images])
                note(f"Left out {counted(len(images), 'image')} ({reason}): {labels}.")
        return [
            {
                "image": self.labels[image],
                "reason": self.reasons[image],
                "file": self.files[image],
                "position": image,
            }
            for image in excluded
        ]
