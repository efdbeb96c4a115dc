from bootpca_cli.cli import bootstrap, mask, render, shared, summarize, svd
from bootpca_cli.cli.base import off_switch, section, step_command

command = step_command(
    "run",
    """
Go from images to maps, tables and a report.

It runs mask, svd, bootstrap, summarize and render, and takes their options. Most studies need only
the first group below. Read DIR/figures/report.html first: it says which components are stable, and
which outputs to trust.
""",
    "bootpca run sub-*.nii.gz -m mask.nii.gz -o results",
    [
        shared.IMAGES,
        shared.FOLDER,
        *bootstrap.SIZE,
        *svd.INPUT,
        *mask.RULES,
        *svd.PREPARATION,
        *shared.SCHEME,
        *bootstrap.RESAMPLES,
        *summarize.INFERENCE,
        *shared.IMAGE_FILES,
        *render.FIGURES,
        *section(
            "Figures",
            off_switch("--no-render", "render", "Draw nothing."),
        ),
        *shared.RUNNING,
    ],
)
