"""The options of `mask`."""

from dataclasses import dataclass
from typing import Annotated

from bootpca_cli.engine.options import RunningOptions
from bootpca_cli.passes.options.common import CohortImages, output_flag
from bootpca_cli.passes.options.maps import FormatOption
from bootpca_cli.passes.options.reading import (
    CohortOptions,
    ListOption,
    MaskOptions,
    ResampleOption,
    TableOption,
)
from bootpca_cli.paths import PathLike


@dataclass(frozen=True)
class Mask(
    ListOption,
    ResampleOption,
    TableOption,
    MaskOptions,
    CohortOptions,
    FormatOption,
    RunningOptions,
):
    images: CohortImages
    output: Annotated[PathLike, output_flag("The mask to write.", "IMAGE")]
