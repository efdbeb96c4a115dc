from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.summarize import Summarize

command = step_command(
    "summarize",
    """
Write SE, Z and interval maps, and the tables.

Intervals and Z are pointwise. When noise makes up much of an eigenvalue, which it warns of, they
cover too rarely; use --intervals corrected, and threshold by --permutations rather than by Z.
""",
    "bootpca summarize boot.h5 -o results --intervals percentile,corrected --permutations 1000",
    Summarize,
)
