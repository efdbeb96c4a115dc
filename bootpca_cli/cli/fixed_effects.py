from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.fixed_effects import FixedEffects

command = step_command(
    "fixed-effects",
    """
Draw confidence ellipses when only the measurement is random.

Use it when the observations are the whole population of interest (Josse, Wager and Husson). It
assumes independent noise of one variance. Smoothed images break that, which makes the ellipses too
small; it measures this and warns.
""",
    "bootpca fixed-effects svd.h5 -o ellipses -k 2 --method bootstrap",
    FixedEffects,
)
