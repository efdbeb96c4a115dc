"""The options of `pls`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated, Literal

from bootpca_cli import limits
from bootpca_cli.declaration import Flag, refuse
from bootpca_cli.paths import Input
from bootpca_cli.pipeline.cohort.options import CohortOptions
from bootpca_cli.pipeline.mapping.options import ImageOptions, PatternOptions
from bootpca_cli.pipeline.options import components_flag
from bootpca_cli.pipeline.resampling.options import DrawOptions, SchemeOptions
from bootpca_cli.steps.options.questions import (
    Question,
    ResultsOrSvd,
    Subfolder,
    folder_name,
)


@dataclass(frozen=True)
class Pls(DrawOptions, SchemeOptions, CohortOptions, PatternOptions, ImageOptions, Question):
    """What `bootpca pls` takes."""

    svd: ResultsOrSvd
    output: Subfolder = None
    _: KW_ONLY
    behaviour: Annotated[
        Sequence[str],
        Flag(
            "Numeric columns to relate the images to. Without them, the means of the groups and "
            "conditions are compared.",
            "COLUMNS",
            ("--behaviour", "--behavior"),
        ),
    ] = ()
    groups: Annotated[str | None, Flag("Groups of different people.", "COLUMN")] = None
    conditions: Annotated[
        str | None,
        Flag("Conditions of the same people, whom --cluster names.", "COLUMN"),
    ] = None
    contrasts: Annotated[
        Input | None,
        Flag(
            "Use these weights, and no SVD: a column for each contrast, and a row for each group, "
            "condition and behaviour.",
            "FILE",
        ),
    ] = None
    correlation: Annotated[
        bool,
        Flag("Standardise the voxels in every resample, as pyls and the McIntosh toolbox do."),
    ] = False
    centring: Annotated[
        Literal["group", "condition", "grand", "both"] | None,
        Flag(
            "The mean that each group and condition loses. Default: group with --conditions, "
            "else condition.",
            names=("--centring", "--centering"),
        ),
    ] = None
    k: Annotated[
        int | None, components_flag("Latent variables. Default: up to 5, or every contrast.")
    ] = None
    permutations: Annotated[
        int,
        Flag("For the test of each latent variable, and the thresholds of its corrected map.", "N"),
    ] = 1000

    @property
    def subfolder(self) -> str:
        """Where in a results folder it writes by default."""
        grouping = "+".join(column for column in (self.groups, self.conditions) if column)
        return folder_name(
            "pls",
            "+".join(self.behaviour),
            f"by-{grouping}" if self.behaviour and grouping else grouping,
            Path(str(self.contrasts)).stem if self.contrasts else None,
            "correlation" if self.correlation else None,
            f"centred-{self.centring}" if self.centring else None,
            self.part_name,
        )

    @property
    def columns_used(self) -> list[str | None]:
        """The table's columns that the design and the question name."""
        return [*super().columns_used, *self.behaviour, self.groups, self.conditions]

    @property
    def draws(self) -> int:
        """The number of permutations for the test, and of null draws for the map."""
        return self.permutations

    def check(self) -> None:
        """Refuse numbers that are out of range, and options that do not go together."""
        limits.check_job(1 if self.k is None else self.k, self.count, self.seed)
        limits.check_range("--permutations", self.permutations, 0, limits.MAX_REPLICATES)
        refuse(
            not (self.behaviour or self.groups or self.conditions),
            "Say what to relate the images to, with --behaviour, --groups or --conditions.",
        )
        refuse(
            self.correlation and not self.behaviour,
            "--correlation is for --behaviour. To compare the means of standardised voxels, run "
            "`svd` with --unit-variance.",
        )
        refuse(
            self.centring and (self.behaviour or self.contrasts),
            "--centring is for comparing means, so it does not go with --behaviour or --contrasts.",
        )
        refuse(
            self.centring in ("group", "both") and not self.conditions,
            f"--centring {self.centring} leaves nothing to compare without --conditions.",
        )
        refuse(
            self.centring in ("condition", "both") and not self.groups,
            f"--centring {self.centring} leaves nothing to compare without --groups.",
        )
        self.check_tfce(self.permutations)
        self.refuse_bca(bool(self.block_length))
