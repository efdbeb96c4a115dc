from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.regress import Regress

command = step_command(
    "regress",
    """
Regress an outcome on the components, and map the pattern.

The PCA and the regression are both fitted again in every replicate. Judge the model by its
out-of-bag error: the fit to the sample is optimistic.
""",
    "bootpca regress results/boot.h5 --table participants.tsv --outcome memory -o results",
    Regress,
)
