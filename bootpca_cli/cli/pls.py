from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.pls import Pls

command = step_command(
    "pls",
    """
Partial least squares: patterns that go with behaviours, groups or conditions.

Each latent variable pairs a map of saliences with weights on the behaviours or the design. Judge
it by its p value and its cross-validated correlation: the correlation in the sample is high even
for noise, and the bootstrap ratios of a latent variable that is not significant mean nothing.
""",
    "bootpca pls results/svd.h5 --table participants.tsv --behaviour memory,speed -o results",
    Pls,
)
