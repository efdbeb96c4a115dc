from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.regress import Regress

command = step_command(
    "regress",
    """
Regress an outcome on the components, and map the pattern.

An outcome of two groups gives a logistic disease pattern. The PCA and the regression are both
fitted again in every replicate. Judge the model by its p value and its out-of-bag error or AUC:
the fit to the sample is optimistic, and the map of an outcome that is not predicted can still have
large Z values.
""",
    "bootpca regress results/boot.h5 --table participants.tsv --outcome memory -o results",
    Regress,
)
