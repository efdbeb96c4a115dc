"""The options of `regress`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bootpca_cli import limits
from bootpca_cli.declaration import Flag
from bootpca_cli.engine.options import RunningOptions
from bootpca_cli.passes.options.common import BootFile, FolderName, MovedSvd
from bootpca_cli.passes.options.maps import ImageOptions, IntervalOptions
from bootpca_cli.passes.options.reading import TableOption


@dataclass(frozen=True)
class Regress(TableOption, IntervalOptions, ImageOptions, RunningOptions):
    boot: BootFile
    output: FolderName
    _: KW_ONLY
    outcome: Annotated[str, Flag("A numeric column of the table.", "COLUMN")]
    ridge: Annotated[
        float,
        Flag(
            "Penalty on the squared coefficients. L = (n - 1) x an eigenvalue halves that "
            "component's.",
            "L",
        ),
    ] = 0.0
    svd: MovedSvd = None

    def check(self) -> None:
        limits.check_range("--ridge", self.ridge, 0, 1e300)
