"""The options of `stability`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bootpca_cli.pipeline.options import Seed, components_flag, replicates_flag
from bootpca_cli.pipeline.resampling.options import SchemeOptions
from bootpca_cli.steps.options.questions import (
    Question,
    ResultsOrSvd,
    Subfolder,
)


@dataclass(frozen=True)
class Stability(SchemeOptions, Question):
    """What `bootpca stability` takes."""

    HAS_RUNS_STRATA = True

    svd: ResultsOrSvd
    output: Subfolder = None
    _: KW_ONLY
    k: Annotated[
        int | None,
        components_flag("Components to examine. Default: 20, or as many as the data give."),
    ] = None
    replicates: Annotated[int, replicates_flag("Replicates.")] = 600
    seed: Seed = 0

    @property
    def subfolder(self) -> str:
        """Where in a results folder it writes by default."""
        return "stability"
