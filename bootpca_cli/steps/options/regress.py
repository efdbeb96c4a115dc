"""The options of `regress`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bootpca_cli import limits
from bootpca_cli.declaration import Flag
from bootpca_cli.pipeline.cohort.options import CohortOptions
from bootpca_cli.pipeline.mapping.options import ImageOptions, PatternOptions
from bootpca_cli.pipeline.options import MovedSvd
from bootpca_cli.pipeline.resampling.options import IndependentOption
from bootpca_cli.steps.options.questions import (
    Question,
    ResultsOrBoot,
    Subfolder,
    folder_name,
)


@dataclass(frozen=True)
class Regress(CohortOptions, IndependentOption, PatternOptions, ImageOptions, Question):
    """What `bootpca regress` takes."""

    STORE = "boot"

    boot: ResultsOrBoot
    output: Subfolder = None
    _: KW_ONLY
    outcome: Annotated[
        str, Flag("A column of numbers, or of two groups such as diagnoses.", "COLUMN")
    ]
    logistic: Annotated[
        bool, Flag("Take a column of two numbers, such as 0 and 1, as two groups.")
    ] = False
    reference: Annotated[
        str | None,
        Flag(
            "The group that z scores are against. Default: the smaller number, or a name such as "
            "control.",
            "GROUP",
        ),
    ] = None
    ridge: Annotated[
        float,
        Flag(
            "Penalty on the squared coefficients. L = (n - 1) x an eigenvalue halves that "
            "component's, in a linear model.",
            "L",
        ),
    ] = 0.0
    permutations: Annotated[
        int,
        Flag(
            "For the test that the components predict the outcome at all, and for the thresholds "
            "of a corrected map.",
            "N",
        ),
    ] = 1000
    svd: MovedSvd = None

    @property
    def subfolder(self) -> str:
        """Where in a results folder it writes by default."""
        return folder_name(
            "regress", self.outcome, "logistic" if self.logistic else None, self.part_name
        )

    @property
    def draws(self) -> int:
        """The number of permutations for the test, and of null draws for the map."""
        return self.permutations

    def check(self) -> None:
        """Refuse numbers that are out of range, and options that do not go together."""
        limits.check_range("--ridge", self.ridge, 0, 1e300)
        limits.check_range("--permutations", self.permutations, 0, limits.MAX_REPLICATES)
        self.check_tfce(self.permutations)
