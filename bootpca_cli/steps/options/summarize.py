"""The options of `summarize`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

from bootpca_cli import limits
from bootpca_cli.declaration import Flag, refuse
from bootpca_cli.engine.options import RunningOptions
from bootpca_cli.passes.options.common import BootFile, FolderName, MovedSvd
from bootpca_cli.passes.options.maps import ImageOptions, IntervalOptions
from bootpca_cli.paths import Images, PathLike

_TARGETS = "Target maps"


@dataclass(frozen=True, kw_only=True)
class SummaryOptions(IntervalOptions, ImageOptions):
    SECTION = "Regions and replicates"

    permutations: Annotated[
        int,
        Flag(
            "Write family-wise and FDR 1 - p maps. The null hypothesis is a population "
            "loading of 0.",
            "N",
            section="Intervals",
        ),
    ] = 0
    atlas: Annotated[PathLike | None, Flag("Tabulate each region's mean loading.", "LABELS")] = None
    atlas_names: Annotated[PathLike | None, Flag("The regions' numbers and names.", "FILE")] = None
    resample_atlas: Annotated[bool, Flag("Resample an atlas that is on another grid.")] = False
    hypothesis: Annotated[
        Images | None,
        Flag(
            "Say whether these maps lie in the cones, ellipses and subspace region. "
            "Repeat it, or quote a pattern.",
            "MAPS",
            repeated=True,
        ),
    ] = None
    ellipse_axes: Annotated[
        int, Flag("Write the N longest axes of each elliptical region.", "N")
    ] = 0
    export_replicates: Annotated[
        Sequence[int], Flag("Write these replicates, counted from 0.", "LIST")
    ] = ()
    target: Annotated[
        Images | None,
        Flag(
            "Tabulate the variance that these maps explain. Choose them before seeing the "
            "data. Repeat it, or quote a pattern.",
            "MAPS",
            section=_TARGETS,
            repeated=True,
        ),
    ] = None
    procrustes: Annotated[
        Literal["sample", "target"] | None,
        Flag(
            "Rotate components towards the sample's, or towards --target. This hides real "
            "variability, and rotated maps are not principal components.",
            section=_TARGETS,
        ),
    ] = None

    def check(self) -> None:
        limits.check_range("--permutations", self.permutations, 0, 100_000)
        limits.check_range("--ellipse-axes", self.ellipse_axes, 0, 100)
        refuse(self.atlas_names and not self.atlas, "--atlas-names names the regions of --atlas.")
        refuse(
            self.procrustes == "target" and not self.target, "--procrustes target needs --target."
        )
        refuse(
            self.ellipse_axes and self.procrustes,
            "--ellipse-axes does not go with --procrustes: the regions are those of the unrotated "
            "components.",
        )

    def refuse_pairings(
        self, *, clustered: bool, blocks: bool, conditional: bool, centred: bool
    ) -> None:
        """Designs for which a result would not mean what its name says."""
        self.refuse_bca(blocks)
        refuse(
            conditional and self.procrustes,
            "--procrustes does not go with --condition previous, whose components are not "
            "orthogonal.",
        )
        if "corrected" in self.intervals or self.permutations:
            option = "--permutations" if self.permutations else "--intervals corrected"
            for applies, other in (
                (
                    clustered or blocks,
                    "clusters or --block-length: it takes the images to be independent",
                ),
                (conditional, "--condition previous: it allows for rotation among all components"),
                (self.procrustes, "--procrustes: it concerns the unrotated population components"),
                (not centred, "--no-centre: its noise model is for a covariance"),
            ):
                refuse(applies, f"{option} does not go with {other}.")


@dataclass(frozen=True)
class Summarize(SummaryOptions, RunningOptions):
    boot: BootFile
    output: FolderName
    _: KW_ONLY
    svd: MovedSvd = None
