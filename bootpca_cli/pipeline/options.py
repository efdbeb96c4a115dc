"""Single options and arguments that several commands take."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from bootpca_cli.declaration import Argument, Flag, Options, refuse
from bootpca_cli.paths import Images, PathLike

CohortImages = Annotated[
    Images | None,
    Argument("Files or patterns, in order. None with a matrix.", "IMAGES..."),
]
SvdFile = Annotated[PathLike, Argument("The file that `svd` wrote.", "SVD.h5")]
BootFile = Annotated[PathLike, Argument("The file that `bootstrap` wrote.", "BOOT.h5")]
MovedSvd = Annotated[
    PathLike | None, Flag("Where svd.h5 is, if it has moved apart from boot.h5.", "FILE")
]
Seed = Annotated[int, Flag("The same seed gives the same result.", "N")]
Level = Annotated[float, Flag("Confidence level.", "P")]
Dimensions = Annotated[
    Sequence[int], Flag("The pair of components that score maps show.", "A,B", whole=True)
]


def output_flag(text: str, metavar: str = "FILE") -> Flag:
    """Declare `-o`, with this help text."""
    return Flag(text, metavar, ("-o", "--output"), written=True)


FolderName = Annotated[PathLike, output_flag("The folder to write.", "DIR")]


def components_flag(text: str) -> Flag:
    """Declare `-k`, with this help text."""
    return Flag(text, "K", ("-k", "--components"))


def atlas_names_flag(section: str = "") -> Flag:
    """Declare `--atlas-names`, under this heading of the help."""
    text = "The regions' numbers and names. Repeat it for two hemispheres."
    return Flag(text, "FILE", section=section)


@dataclass(frozen=True, kw_only=True)
class AtlasOptions(Options):
    """The atlas, which the summary and --connectivity share."""

    SECTION = "Regions and replicates"

    atlas: Annotated[
        Images | None,
        Flag(
            "The regions: a label image, .annot, .label.gii or .dlabel.nii. Repeat it for two "
            "hemispheres. A summary gives their mean loadings, or draws a matrix on them.",
            "LABELS",
            listed=True,
        ),
    ] = None
    atlas_names: Annotated[Images | None, atlas_names_flag()] = None
    resample_atlas: Annotated[bool, Flag("Resample an atlas that is on another grid.")] = False

    def check(self) -> None:
        """Refuse names without their atlas."""
        refuse(self.atlas_names and not self.atlas, "--atlas-names names the regions of --atlas.")


def networks_flag(section: str = "") -> Flag:
    """Declare `--networks`, under this heading of the help."""
    text = "A table with the columns region and network. Default: from names such as Schaefer's."
    return Flag(text, "FILE", section=section)


def replicates_flag(text: str) -> Flag:
    """Declare `-B`, with this help text."""
    return Flag(text, "N", ("-B", "--replicates"))


def check_dimensions(dimensions: Sequence[int]) -> None:
    """Refuse anything but two different components, counted from 1."""
    refuse(
        len(dimensions) != 2 or len(set(dimensions)) != 2 or min(dimensions) < 1,
        "--dimensions takes two different components, counted from 1, as in 3,4.",
    )


def named_spans(subspace: Sequence[str]) -> list[range]:
    """Parse the groups of components that --subspace names, and count them from 0."""
    spans = []
    for text in subspace:
        if text == "auto":
            continue
        ends = re.fullmatch(r"(\d+)-(\d+)", text)
        span = range(int(ends[1]) - 1, int(ends[2])) if ends else range(0)
        refuse(
            span.start < 0 or span.stop - span.start < 2,
            f"--subspace is '{text}'; give auto, or a first and a last component, as in 2-4.",
        )
        spans.append(span)
    return spans
