"""The options of `stability`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bootpca_cli.engine.options import StepOptions
from bootpca_cli.pipeline.options import FolderName, Seed, SvdFile, components_flag, replicates_flag
from bootpca_cli.pipeline.resampling.options import SchemeOptions


@dataclass(frozen=True)
class Stability(SchemeOptions, StepOptions):
    """What `bootpca stability` takes."""

    svd: SvdFile
    output: FolderName
    _: KW_ONLY
    k: Annotated[
        int | None,
        components_flag("Components to examine. Default: 20, or as many as the data give."),
    ] = None
    replicates: Annotated[int, replicates_flag("Replicates.")] = 600
    seed: Seed = 0
