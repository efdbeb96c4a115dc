"""The options of `bootstrap`."""

from dataclasses import dataclass
from typing import Annotated

from bootpca_cli.declaration import Argument
from bootpca_cli.engine.options import RuleOptions
from bootpca_cli.paths import Images, PathLike
from bootpca_cli.pipeline.options import output_flag
from bootpca_cli.pipeline.reading.options import SvdOptions
from bootpca_cli.pipeline.resampling.options import BootstrapOptions, SchemeOptions


@dataclass(frozen=True)
class Bootstrap(BootstrapOptions, SvdOptions, SchemeOptions, RuleOptions):
    """What `bootpca bootstrap` takes."""

    source: Annotated[Images | None, Argument("An svd.h5, or images.", "SVD.h5|IMAGES...")]
    output: Annotated[PathLike, output_flag("The boot.h5 to write.")]

    def check(self) -> None:
        """Refuse an atlas that would not be used."""
        self.refuse_idle_atlas()
