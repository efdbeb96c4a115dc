from bootpca_cli.cli import shared
from bootpca_cli.cli.base import option, step_command

command = step_command(
    "regress",
    """
Regress an outcome on the components, and map the pattern.

The PCA and the regression are both fitted again in every replicate. Judge the model by its
out-of-bag error: the fit to the sample is optimistic.
""",
    "bootpca regress results/boot.h5 --table participants.tsv --outcome memory -o results",
    [
        shared.BOOT_FILE,
        shared.FOLDER,
        option("--outcome", required=True, metavar="COLUMN", help="A numeric column of the table."),
        shared.TABLE,
        option(
            "--ridge",
            type=float,
            metavar="L",
            default=0.0,
            help="Penalty on the squared coefficients. L = (n - 1) x an eigenvalue halves that "
            "component's.",
        ),
        shared.SVD_PATH,
        *shared.INTERVALS,
        *shared.IMAGE_FILES,
        *shared.RUNNING,
    ],
)
