import click

from bootpca_cli.cli import shared
from bootpca_cli.cli.base import CommaList, option, section, step_command

INFERENCE = [
    *shared.INTERVALS,
    *section(
        "Intervals",
        option(
            "--permutations",
            type=int,
            metavar="N",
            help="Write family-wise and FDR 1 - p maps. The null hypothesis is a population "
            "loading of 0.",
        ),
    ),
    *section(
        "Regions and replicates",
        option("--atlas", metavar="LABELS", help="Tabulate each region's mean loading."),
        option("--atlas-names", metavar="FILE", help="The regions' numbers and names."),
        option("--resample-atlas", is_flag=True, help="Resample an atlas that is on another grid."),
        option(
            "--hypothesis",
            multiple=True,
            metavar="MAPS",
            help="Say whether these maps lie in the cones, ellipses and subspace region. "
            "Repeat it, or quote a pattern.",
        ),
        option(
            "--ellipse-axes",
            type=int,
            metavar="N",
            help="Write the N longest axes of each elliptical region.",
        ),
        option(
            "--export-replicates",
            type=CommaList(int),
            metavar="LIST",
            help="Write these replicates, counted from 0.",
        ),
    ),
    *section(
        "Target maps",
        option(
            "--target",
            multiple=True,
            metavar="MAPS",
            help="Tabulate the variance that these maps explain. Choose them before seeing the "
            "data. Repeat it, or quote a pattern.",
        ),
        option(
            "--procrustes",
            type=click.Choice(["sample", "target"]),
            help="Rotate components towards the sample's, or towards --target. This hides real "
            "variability, and rotated maps are not principal components.",
        ),
    ),
]

command = step_command(
    "summarize",
    """
Write SE, Z and interval maps, and the tables.

Intervals and Z are pointwise. When noise makes up much of an eigenvalue, which it warns of, they
cover too rarely; use --intervals corrected, and threshold by --permutations rather than by Z.
""",
    "bootpca summarize boot.h5 -o results --intervals percentile,corrected --permutations 1000",
    [
        shared.BOOT_FILE,
        shared.FOLDER,
        shared.SVD_PATH,
        *INFERENCE,
        *shared.IMAGE_FILES,
        *shared.RUNNING,
    ],
)
