from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.stability import Stability

command = step_command(
    "stability",
    """
Find how many components can safely be kept.

It draws the variability plot of Tu et al. beside the scree plot, and groups components whose
eigenvalues Bartlett's test cannot tell apart. Keep a group whole or leave it out. A safe cut does
not show that a component is more than noise.
""",
    "bootpca stability results/svd.h5 -o results",
    Stability,
)
