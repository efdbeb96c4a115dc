from bootpca_cli.cli import shared
from bootpca_cli.cli.base import step_command

command = step_command(
    "stability",
    """
Find how many components can safely be kept.

It draws the variability plot of Tu et al. beside the scree plot, and groups components whose
eigenvalues Bartlett's test cannot tell apart. Keep a group whole or leave it out. A safe cut does
not show that a component is more than noise.
""",
    "bootpca stability results/svd.h5 -o results",
    [
        shared.SVD_FILE,
        shared.FOLDER,
        shared.components(None, "Components to examine. Default: 20, or as many as the data give."),
        shared.replicates(600, "Replicates."),
        shared.SEED,
        shared.TABLE,
        *shared.SCHEME,
        *shared.RUNNING,
    ],
)
