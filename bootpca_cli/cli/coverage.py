from bootpca_cli.cli import shared
from bootpca_cli.cli.base import option, step_command

command = step_command(
    "coverage",
    """
Estimate how often each kind of interval holds, for data like yours.

It simulates cohorts of independent images with your n, spectrum, score distributions and noise,
and counts how often the intervals contain the known truth.
""",
    "bootpca coverage results/svd.h5 -o results",
    [
        shared.SVD_FILE,
        shared.FOLDER,
        shared.components(3, "Components to check."),
        shared.level(),
        option(
            "--cohorts",
            type=int,
            metavar="N",
            help="Default: as many as take about a minute, from 20 to 400.",
        ),
        shared.replicates(300, "Replicates in each cohort."),
        shared.SEED,
        *shared.RUNNING,
    ],
)
