"""The options of `render`."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bootpca_cli import limits
from bootpca_cli.declaration import Argument, Flag, refuse
from bootpca_cli.engine.options import RuleOptions
from bootpca_cli.paths import Images, Input, PathLike
from bootpca_cli.pipeline.mapping.options import MeshOption
from bootpca_cli.pipeline.options import (
    Dimensions,
    atlas_names_flag,
    check_dimensions,
    networks_flag,
    output_flag,
)

_CUT = re.compile(r"([xyzXYZ] *= *)?[-+]?(\d{1,6}\.?\d*|\.\d+)")
_MOST_CUTS = 36


@dataclass(frozen=True, kw_only=True)
class FigureOptions(MeshOption):
    """How the figures are drawn. `render` and `run` share these options."""

    SECTION = "Figures"

    background: Annotated[
        Input | None,
        Flag(
            "Draw slices over this image. Default: the MNI template for images in MNI space, else "
            "the mean.",
            "IMAGE",
        ),
    ] = None
    view: Annotated[
        Sequence[str], Flag("The planes of the slices: axial, coronal, sagittal.", "LIST")
    ] = ("axial",)
    slices: Annotated[
        Sequence[str],
        Flag(
            "Where to cut, in mm, as in -20,0,20. One such as x=-40 is for that plane alone. "
            "Default: seven across the mask.",
            "LIST",
        ),
    ] = ()
    panels: Annotated[
        Sequence[str],
        Flag(
            "The rows of a map's figure: estimate, se, z, fwe, tfce, or thresholded for the last "
            "of those that there is. Default: all.",
            "LIST",
        ),
    ] = ()
    colour_by: Annotated[
        str | None,
        Flag(
            "Colour the scores by this column of the cohort's table.",
            "COLUMN",
            ("--colour-by", "--color-by"),
        ),
    ] = None
    figure_format: Annotated[Sequence[str], Flag("The figures' files: png, svg, pdf.", "LIST")] = (
        "png",
    )
    dpi: Annotated[int, Flag("Resolution of the figures.", "N")] = 200

    def check(self) -> None:
        """Refuse unknown choices, malformed cuts, and a resolution that is out of range."""
        limits.check_range("--dpi", self.dpi, 30, 1200)
        limits.check_choices(
            "--panels", self.panels, ("estimate", "se", "z", "fwe", "tfce", "thresholded")
        )
        refuse(len(self.slices) > _MOST_CUTS, f"--slices takes at most {_MOST_CUTS} cuts.")
        for cut in self.slices:
            refuse(
                not _CUT.fullmatch(str(cut)),
                f"--slices has '{cut}'; give millimetres, as in -20,0,20 or x=-40,z=10.",
            )
        # Neither list may be empty, so an empty one is refused as an unknown choice.
        limits.check_choices("--view", self.view or [""], ("axial", "coronal", "sagittal"))
        limits.check_choices("--figure-format", self.figure_format or [""], ("png", "svg", "pdf"))


@dataclass(frozen=True)
class Render(FigureOptions, RuleOptions):
    """What `bootpca render` takes."""

    folder: Annotated[PathLike, Argument("The folder that `summarize` wrote.", "DIR")]
    output: Annotated[PathLike | None, output_flag("Default: DIR/figures.", "DIR")] = None
    _: KW_ONLY
    dimensions: Dimensions = (1, 2)
    atlas: Annotated[
        Images | None,
        Flag(
            "Draw a matrix's columns on the regions of this atlas that have their names. Default: "
            "the summary's.",
            "LABELS",
            section=FigureOptions.SECTION,
            listed=True,
        ),
    ] = None
    atlas_names: Annotated[Images | None, atlas_names_flag(FigureOptions.SECTION)] = None
    networks: Annotated[Input | None, networks_flag(FigureOptions.SECTION)] = None

    def check(self) -> None:
        """Refuse a wrong pair of dimensions, and names without their atlas."""
        check_dimensions(self.dimensions)
        refuse(self.atlas_names and not self.atlas, "--atlas-names names the regions of --atlas.")
