from bootpca_cli.cli import shared
from bootpca_cli.cli.base import option, step_command

command = step_command(
    "simulate",
    """
Make a synthetic cohort whose components are known.

Each image is the MNI152 grey-matter template, plus planted anatomical patterns and smooth noise. It
also writes the mask, the true components and participants.tsv.
""",
    "bootpca simulate -o cohort -n 100 --resolution 2",
    [
        shared.FOLDER,
        option("-n", "--subjects", "n", type=int, metavar="N", default=40, help="Images."),
        option("--resolution", type=float, metavar="MM", default=4.0, help="Voxel size."),
        shared.components(3, "Planted components, up to 6."),
        option(
            "--noise",
            type=float,
            metavar="SD",
            default=0.04,
            help="Noise SD, as a share of each voxel's grey matter.",
        ),
        option("--fwhm", type=float, metavar="MM", default=8.0, help="Smoothness of the noise."),
        shared.SEED,
        shared.FORMAT,
        *shared.LOCAL,
    ],
)
