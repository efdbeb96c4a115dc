from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.run import Run

command = step_command(
    "run",
    """
Go from images to maps, tables and a report.

It runs mask, svd, bootstrap, summarize and render, and takes their options. Most studies need only
the first group below. Read DIR/figures/report.html first: it says which components are stable, and
which outputs to trust.
""",
    "bootpca run sub-*.nii.gz -m mask.nii.gz -o results",
    Run,
)
