from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.coverage import Coverage

command = step_command(
    "coverage",
    """
Estimate how often each kind of interval holds, for data like yours.

It simulates cohorts with your n, spectrum, study design, outliers and unequally noisy images, and
counts how often the intervals contain the known truth.
""",
    "bootpca coverage results/svd.h5 -o results",
    Coverage,
)
