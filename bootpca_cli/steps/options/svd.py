"""The options of `svd`."""

from dataclasses import dataclass
from typing import Annotated

from bootpca_cli.engine.options import RuleOptions
from bootpca_cli.paths import PathLike
from bootpca_cli.pipeline.decomposing.options import LeadingOption
from bootpca_cli.pipeline.options import CohortImages, output_flag
from bootpca_cli.pipeline.reading.options import SvdOptions


@dataclass(frozen=True)
class Svd(SvdOptions, LeadingOption, RuleOptions):
    """What `bootpca svd` takes."""

    images: CohortImages
    output: Annotated[PathLike, output_flag("The svd.h5 to write.")]

    def check(self) -> None:
        """Refuse an atlas that would not be used."""
        self.refuse_idle_atlas()
