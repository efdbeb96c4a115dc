"""The options of `render`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bootpca_cli import limits
from bootpca_cli.declaration import Argument, Flag, Options
from bootpca_cli.engine.options import RunningOptions
from bootpca_cli.passes.options.common import Dimensions, check_dimensions, output_flag
from bootpca_cli.paths import PathLike


@dataclass(frozen=True, kw_only=True)
class FigureOptions(Options):
    SECTION = "Figures"

    background: Annotated[
        PathLike | None, Flag("Draw slices over this image. Default: the mean.", "IMAGE")
    ] = None
    dpi: Annotated[int, Flag("Resolution of the PNG files.", "N")] = 200

    def check(self) -> None:
        limits.check_range("--dpi", self.dpi, 30, 1200)


@dataclass(frozen=True)
class Render(FigureOptions, RunningOptions):
    folder: Annotated[PathLike, Argument("The folder that `summarize` wrote.", "DIR")]
    output: Annotated[PathLike | None, output_flag("Default: DIR/figures.", "DIR")] = None
    _: KW_ONLY
    dimensions: Dimensions = (1, 2)

    def check(self) -> None:
        check_dimensions(self.dimensions)
