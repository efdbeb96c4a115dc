"""Options that say who is in the cohort, and where their columns are."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from bootpca_cli.declaration import Flag, Options, refuse
from bootpca_cli.paths import Images, Names, as_list


def split_condition(text: str) -> tuple[str, str, str]:
    """Return the column, the relation and the value of a --where."""
    match = re.fullmatch(r"\s*(.+?)\s*(!=|<=|>=|==?|<|>)\s*(.*?)\s*", text)
    refuse(not match, f"--where is '{text}'; it takes COLUMN=VALUE, as in group=patient.")
    assert match
    column, relation, value = match.groups()
    return column, relation.replace("==", "="), value


@dataclass(frozen=True, kw_only=True)
class TableOption(Options):
    """Options that name the cohort's table, and say how it is read."""

    table: Annotated[
        Images | None,
        Flag(
            "A row for each image: TSV, CSV, xlsx, FSGD, or FSL's .mat or .grp. Matched by a "
            "file or participant column, else by order. Repeat it to join or stack tables.",
            "FILE",
        ),
    ] = None
    id_column: Annotated[
        str | None,
        Flag(
            "The column that identifies the rows, or none to match them by order. Default: judged "
            "by the headings and the images' names.",
            "COLUMN",
        ),
    ] = None
    stack: Annotated[
        bool,
        Flag(
            "Tables with the same columns are of different people, although their identifiers "
            "are alike. Each identifier then ends in its cohort's name."
        ),
    ] = False
    # These two only describe a table, so options that differ in them ask for the same reading.
    missing: Annotated[
        Sequence[str],
        Flag(
            "Read these as missing values: in every column, as in -9999,unknown, or in one, as in "
            "age=999.",
            "CODES",
        ),
    ] = field(default=(), compare=False)
    numeric: Annotated[
        Sequence[str],
        Flag(
            "These hold amounts, even if they look like codes or marks for missing values, or "
            "have a unit, as in 34y.",
            "COLUMNS",
        ),
    ] = field(default=(), compare=False)


@dataclass(frozen=True, kw_only=True)
class CohortOptions(TableOption):
    """Options that leave images out of the cohort."""

    SECTION = "Choosing the cohort"

    exclude: Annotated[
        Names | None,
        Flag(
            "Leave out this file, volume (all.nii[7]), participant or pattern. May be repeated.",
            "NAME",
        ),
    ] = None
    exclude_list: Annotated[
        Images | None,
        Flag("Leave out those named in this file, one a line, as in outliers.txt.", "FILE"),
    ] = None
    where: Annotated[
        str | Sequence[str] | None,
        Flag(
            "Keep those with this value in the table, or one of several (site=1,3). Also takes "
            "!=, <, <=, > and >=. May be repeated.",
            "COLUMN=VALUE",
        ),
    ] = None
    drop_missing: Annotated[
        bool,
        Flag("Leave out those with no row in the table, or no value in a column that is used."),
    ] = False

    def check(self) -> None:
        """Refuse a --where that cannot be parsed."""
        for condition in self.where_conditions:
            split_condition(condition)

    @property
    def narrows(self) -> bool:
        """Whether they may leave anyone out."""
        return bool(self.exclude or self.exclude_list or self.where or self.drop_missing)

    @property
    def part_name(self) -> str:
        """Words for the part of a cohort that they keep, for the name of a folder."""
        names = [*as_list(self.exclude), *as_list(self.exclude_list)]
        without = ["without", *(Path(os.fspath(name)).stem for name in names)] if names else []
        conditions = [text.replace("=", "-") for text in self.where_conditions]
        return "-".join([*conditions, *without])

    @property
    def where_columns(self) -> list[str]:
        """The columns that --where names."""
        return [split_condition(text)[0] for text in self.where_conditions]

    @property
    def where_conditions(self) -> list[str]:
        """The conditions of --where, as they were typed."""
        return [str(text) for text in as_list(self.where)]


@dataclass(frozen=True, kw_only=True)
class ListOption(Options):
    """The option that names the images in a file."""

    image_list: Annotated[
        Images | None,
        Flag(
            "A file that names images, one a line, relative to itself. May be repeated.",
            "FILE",
            ("--list",),
        ),
    ] = None
