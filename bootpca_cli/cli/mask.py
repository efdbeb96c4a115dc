from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.mask import Mask

command = step_command(
    "mask",
    """
Choose the voxels to analyse.

A voxel is kept if it is finite in every image and non-zero in all of them. `svd` makes that same
mask by itself, so this step is needed only to change the rule or to look at the result.
""",
    "bootpca mask smwp1*.nii -o mask.nii.gz --threshold 0.1",
    Mask,
)
