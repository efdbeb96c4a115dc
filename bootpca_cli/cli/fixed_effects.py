import click

from bootpca_cli.cli import shared
from bootpca_cli.cli.base import off_switch, option, step_command

command = step_command(
    "fixed-effects",
    """
Draw confidence ellipses when only the measurement is random.

Use it when the observations are the whole population of interest (Josse, Wager and Husson). It
assumes independent noise of one variance. Smoothed images break that, which makes the ellipses too
small; it measures this and warns.
""",
    "bootpca fixed-effects svd.h5 -o ellipses -k 2 --method bootstrap",
    [
        shared.SVD_FILE,
        shared.FOLDER,
        shared.components(2, "Dimensions of the signal, S."),
        option(
            "--method",
            type=click.Choice(["asymptotic", "bootstrap", "jackknife", "approx-jackknife"]),
            metavar="NAME",
            default="asymptotic",
            help="asymptotic, bootstrap, jackknife or approx-jackknife. The first two suit low "
            "noise; the jackknives suit high noise and many variables.",
        ),
        option(
            "--debias",
            is_flag=True,
            help="Undo the outward push that noise gives the scores when p is large.",
        ),
        shared.replicates(1000, "Replicates of the bootstrap."),
        shared.SEED,
        shared.level(),
        shared.DIMENSIONS,
        option(
            "--residuals",
            is_flag=True,
            help="For images, also write the n corrected residual maps.",
        ),
        off_switch(
            "--no-maps", "maps", "For images, skip the pass that writes the variables' maps."
        ),
        *shared.IMAGE_FILES,
        *shared.RUNNING,
    ],
)
