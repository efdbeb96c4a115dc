"""The options of `simulate`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bootpca_cli import limits
from bootpca_cli.declaration import Flag, refuse
from bootpca_cli.engine.options import StepOptions
from bootpca_cli.pipeline.mapping.options import FormatOption
from bootpca_cli.pipeline.options import FolderName, Seed, components_flag


@dataclass(frozen=True)
class Simulate(FormatOption, StepOptions):
    """What `bootpca simulate` takes."""

    output: FolderName
    _: KW_ONLY
    n: Annotated[int, Flag("People.", "N", ("-n", "--subjects"))] = 40
    resolution: Annotated[float, Flag("Voxel size.", "MM")] = 4.0
    k: Annotated[int, components_flag("Planted components, up to 6.")] = 3
    noise: Annotated[float, Flag("Noise SD, as a share of each voxel's grey matter.", "SD")] = 0.04
    fwhm: Annotated[float, Flag("Smoothness of the noise, but for fMRI runs.", "MM")] = 8.0
    outliers: Annotated[int, Flag("Give this many images a large artefact.", "N")] = 0
    difference: Annotated[
        float,
        Flag(
            "Turn the first component by this angle in every second person, for `compare`. The "
            "table's column `sample` says in whom.",
            "DEGREES",
        ),
    ] = 0.0
    runs: Annotated[
        int, Flag("Write an fMRI study as fMRIPrep names it, with N runs a person.", "N")
    ] = 0
    volumes: Annotated[int, Flag("Volumes in each run.", "N")] = 150
    seed: Seed = 0

    def check(self) -> None:
        """Refuse numbers that are out of range, and options that do not go together."""
        limits.check_range("-n", self.n, limits.MIN_IMAGES, limits.MAX_IMAGES)
        limits.check_range("--resolution", self.resolution, 0.5, 20)
        limits.check_range("--outliers", self.outliers, 0, self.n)
        limits.check_range("--runs", self.runs, 0, 100)
        limits.check_range("--volumes", self.volumes, 20, 10_000)
        refuse(self.runs and self.outliers, "--outliers does not go with --runs.")
        limits.check_range("--difference", self.difference, 0, 90)
        refuse(self.runs and self.difference, "--difference does not go with --runs.")
        limits.check_range("--noise", self.noise, 0, 10)
        limits.check_range("--fwhm", self.fwhm, 0, 50)
        limits.check_range("--seed", self.seed, 0, limits.MAX_SEED)
