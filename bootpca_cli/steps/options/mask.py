"""The options of `mask`."""

from dataclasses import dataclass
from typing import Annotated

from bootpca_cli.engine.options import RuleOptions
from bootpca_cli.paths import PathLike
from bootpca_cli.pipeline.cohort.options import CohortOptions, ListOption
from bootpca_cli.pipeline.mapping.options import FormatOption
from bootpca_cli.pipeline.options import CohortImages, output_flag
from bootpca_cli.pipeline.reading.options import MaskOptions, ResampleOption


@dataclass(frozen=True)
class Mask(
    ListOption,
    ResampleOption,
    MaskOptions,
    CohortOptions,
    FormatOption,
    RuleOptions,
):
    """What `bootpca mask` takes."""

    images: CohortImages
    output: Annotated[PathLike, output_flag("The mask to write.", "IMAGE")]
