"""The options of `mask`."""

from dataclasses import dataclass
from typing import Annotated

from bootpca_cli.engine.options import RuleOptions
from bootpca_cli.passes.cohort.options import CohortOptions, ListOption
from bootpca_cli.passes.mapping.options import FormatOption
from bootpca_cli.passes.options import CohortImages, output_flag
from bootpca_cli.passes.reading.options import MaskOptions, ResampleOption
from bootpca_cli.paths import PathLike


@dataclass(frozen=True)
class Mask(
    ListOption,
    ResampleOption,
    MaskOptions,
    CohortOptions,
    FormatOption,
    RuleOptions,
):
    images: CohortImages
    output: Annotated[PathLike, output_flag("The mask to write.", "IMAGE")]
