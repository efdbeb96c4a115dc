"""The options of `coverage`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bootpca_cli import limits
from bootpca_cli.declaration import Flag
from bootpca_cli.pipeline.options import (
    Level,
    Seed,
    components_flag,
    replicates_flag,
)
from bootpca_cli.pipeline.resampling.options import SchemeOptions
from bootpca_cli.steps.options.questions import (
    Question,
    ResultsOrSvd,
    Subfolder,
)


@dataclass(frozen=True)
class Coverage(SchemeOptions, Question):
    """What `bootpca coverage` takes."""

    HAS_RUNS_STRATA = True

    svd: ResultsOrSvd
    output: Subfolder = None
    _: KW_ONLY
    k: Annotated[int, components_flag("Components to check.")] = 3
    level: Level = 0.95
    cohorts: Annotated[
        int | None, Flag("Default: as many as take about a minute, from 20 to 400.", "N")
    ] = None
    replicates: Annotated[int, replicates_flag("Replicates in each cohort.")] = 300
    seed: Seed = 0

    @property
    def subfolder(self) -> str:
        """Where in a results folder it writes by default."""
        return "coverage"

    def check(self) -> None:
        """Refuse numbers that are out of range."""
        limits.check_job(self.k, self.replicates, self.seed)
        limits.check_level(self.level)
