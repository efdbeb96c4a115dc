"""The options of `svd`."""

from dataclasses import dataclass
from typing import Annotated

from bootpca_cli.engine.options import RuleOptions
from bootpca_cli.passes.decomposing.options import LeadingOption
from bootpca_cli.passes.options import CohortImages, output_flag
from bootpca_cli.passes.reading.options import SvdOptions
from bootpca_cli.paths import PathLike


@dataclass(frozen=True)
class Svd(SvdOptions, LeadingOption, RuleOptions):
    images: CohortImages
    output: Annotated[PathLike, output_flag("The svd.h5 to write.")]
