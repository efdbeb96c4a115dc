"""The options of `project`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bootpca_cli import limits
from bootpca_cli.declaration import Argument, Flag
from bootpca_cli.engine.options import StepOptions
from bootpca_cli.paths import Images, PathLike
from bootpca_cli.pipeline.cohort.options import CohortOptions, ListOption
from bootpca_cli.pipeline.connectomes.options import ConnectomeOptions
from bootpca_cli.pipeline.options import Level, MovedSvd, output_flag
from bootpca_cli.pipeline.runs.options import RunOptions


@dataclass(frozen=True)
class Project(ListOption, CohortOptions, RunOptions, ConnectomeOptions, StepOptions):
    """What `bootpca project` takes."""

    boot: Annotated[
        PathLike,
        Argument(
            "The folder of `run`, `regress` or `pls`, or the file that `bootstrap` wrote.",
            "DIR|BOOT.h5",
        ),
    ]
    images: Annotated[
        Images | None,
        Argument("The new images or connectomes, or a table of new rows.", "IMAGES..."),
    ]
    output: Annotated[PathLike, output_flag("The table to write.")]
    _: KW_ONLY
    level: Level = 0.95
    svd: MovedSvd = None
    transpose: Annotated[
        bool | None,
        Flag("Whether the new table has a column for each person. Default: as the sample's."),
    ] = None

    def check(self) -> None:
        """Refuse a level that is out of range."""
        limits.check_level(self.level)
