from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.render import Render

command = step_command(
    "render",
    """
Draw the figures and report.html.

The report also takes in what `stability`, `coverage`, `regress`, `pls` and `fixed-effects` wrote in
DIR or in its subfolders, if it comes from the same svd.h5 and boot.h5. Z maps are cut at the
summary's level, with no correction for the many voxels.
""",
    "bootpca render results --colour-by site --view axial,coronal --figure-format png,pdf",
    Render,
    without=["scheduler"],
)
