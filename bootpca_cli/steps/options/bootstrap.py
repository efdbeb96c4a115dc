"""The options of `bootstrap`."""

from dataclasses import dataclass
from typing import Annotated

from bootpca_cli.declaration import Argument
from bootpca_cli.engine.options import RuleOptions
from bootpca_cli.passes.options import output_flag
from bootpca_cli.passes.reading.options import SvdOptions
from bootpca_cli.passes.resampling.options import BootstrapOptions, SchemeOptions
from bootpca_cli.paths import Images, PathLike


@dataclass(frozen=True)
class Bootstrap(BootstrapOptions, SvdOptions, SchemeOptions, RuleOptions):
    source: Annotated[Images | None, Argument("An svd.h5, or images.", "SVD.h5|IMAGES...")]
    output: Annotated[PathLike, output_flag("The boot.h5 to write.")]
