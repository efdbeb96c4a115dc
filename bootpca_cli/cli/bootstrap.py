import click

from bootpca_cli.cli import shared, svd
from bootpca_cli.cli.base import option, section, step_command

SIZE = [
    shared.components(3, "Leading components to bootstrap."),
    shared.replicates(
        None, "Replicates. Default: 1000, enough for 95% percentiles, or all of --indices."
    ),
    shared.SEED,
]
RESAMPLES = section(
    "Resamples",
    option(
        "--indices", metavar="FILE", help="Use these resamples: one a row, images counted from 0."
    ),
    option("--save-indices", metavar="FILE", help="Write the resamples in that form."),
    option(
        "--condition",
        type=click.Choice(["previous", "flat"]),
        help="Take the earlier components, or a flat mean shift, as known. A strong assumption: "
        "use it to explore where variability comes from.",
    ),
)

command = step_command(
    "bootstrap",
    """
Resample the images, and find each resample's components exactly.

Images are taken to be independent unless a study design says otherwise. Given images in place of
svd.h5, it runs `svd` first and keeps that file beside its output.
""",
    "bootpca bootstrap svd.h5 -o boot.h5 -k 5 -B 2000 --table participants.tsv --strata site",
    [
        click.Argument(["source"], nargs=-1, metavar="SVD.h5|IMAGES..."),
        shared.output("FILE", "The boot.h5 to write."),
        *SIZE,
        *svd.INPUT,
        *shared.SCHEME,
        *RESAMPLES,
        *shared.RUNNING,
    ],
)
