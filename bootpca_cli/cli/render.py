from bootpca_cli.cli import shared
from bootpca_cli.cli.base import option, section, step_command

FIGURES = section(
    "Figures",
    option("--background", metavar="IMAGE", help="Draw slices over this image. Default: the mean."),
    option("--dpi", type=int, metavar="N", default=200, help="Resolution of the PNG files."),
)

command = step_command(
    "render",
    """
Draw the figures and report.html.

The report also takes in what `stability`, `coverage`, `regress` and `fixed-effects` wrote in DIR or
in its subfolders. Z maps are cut at the summary's level, with no correction for the many voxels.
""",
    "bootpca render results --background MNI152_T1_2mm.nii.gz",
    [
        shared.argument("folder", "DIR"),
        option("-o", "--output", metavar="DIR", help="Default: DIR/figures."),
        shared.DIMENSIONS,
        *FIGURES,
        *shared.LOCAL,
    ],
)
