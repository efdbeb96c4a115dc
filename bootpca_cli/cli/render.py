from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.render import Render

command = step_command(
    "render",
    """
Draw the figures and report.html.

The report also takes in what `stability`, `coverage`, `regress` and `fixed-effects` wrote in DIR or
in its subfolders. Z maps are cut at the summary's level, with no correction for the many voxels.
""",
    "bootpca render results --background MNI152_T1_2mm.nii.gz",
    Render,
    without=["scheduler"],
)
