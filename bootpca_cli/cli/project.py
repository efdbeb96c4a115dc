from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.project import Project

command = step_command(
    "project",
    """
Score new images on the components or on a pattern, with intervals.

Give a boot.h5 for the components, or the folder that `regress` or `pls` wrote for its pattern.
The images are prepared as the sample was; if it had covariates, give theirs with --table. For a
sample from --matrix, give one table in place of IMAGES. The intervals show the uncertainty of the
components or the pattern, not the noise in a new image.
""",
    "bootpca project results/boot.h5 followup/*.nii.gz -o followup_scores.tsv",
    Project,
)
