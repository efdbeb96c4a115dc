from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.project import Project

command = step_command(
    "project",
    """
Score new images on the components, with intervals.

They are prepared as the sample was; if it had covariates, give theirs with --table. For a sample
from --matrix, give one table in place of IMAGES. The intervals show the uncertainty of the
components, not the noise in a new image.
""",
    "bootpca project results/boot.h5 followup/*.nii.gz -o followup_scores.tsv",
    Project,
)
