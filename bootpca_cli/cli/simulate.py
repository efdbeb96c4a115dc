from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.simulate import Simulate

command = step_command(
    "simulate",
    """
Make a synthetic cohort whose components are known.

Each image is the MNI152 grey-matter template, plus planted anatomical patterns and smooth noise. It
also writes the mask, the true components and participants.tsv.
""",
    "bootpca simulate -o cohort -n 100 --resolution 2",
    Simulate,
    without=["scheduler"],
)
