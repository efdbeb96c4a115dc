"""The options of `fixed-effects`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

from bootpca_cli import limits
from bootpca_cli.declaration import Flag
from bootpca_cli.engine.options import StepOptions
from bootpca_cli.pipeline.mapping.options import ImageOptions
from bootpca_cli.pipeline.options import (
    Dimensions,
    FolderName,
    Level,
    Seed,
    SvdFile,
    check_dimensions,
    components_flag,
    replicates_flag,
)


@dataclass(frozen=True)
class FixedEffects(ImageOptions, StepOptions):
    """What `bootpca fixed-effects` takes."""

    svd: SvdFile
    output: FolderName
    _: KW_ONLY
    k: Annotated[int, components_flag("Dimensions of the signal, S.")] = 2
    method: Annotated[
        Literal["asymptotic", "bootstrap", "jackknife", "approx-jackknife"],
        Flag(
            "asymptotic, bootstrap, jackknife or approx-jackknife. The first two suit low "
            "noise; the jackknives suit high noise and many variables.",
            "NAME",
        ),
    ] = "asymptotic"
    debias: Annotated[
        bool, Flag("Undo the outward push that noise gives the scores when p is large.")
    ] = False
    replicates: Annotated[int, replicates_flag("Replicates of the bootstrap.")] = 1000
    seed: Seed = 0
    level: Level = 0.95
    dimensions: Dimensions = (1, 2)
    residuals: Annotated[bool, Flag("For images, also write the n corrected residual maps.")] = (
        False
    )
    maps: Annotated[bool, Flag("For images, skip the pass that writes the variables' maps.")] = True

    def check(self) -> None:
        """Refuse numbers that are out of range."""
        limits.check_job(self.k, self.replicates, self.seed)
        limits.check_level(self.level)
        check_dimensions(self.dimensions)
