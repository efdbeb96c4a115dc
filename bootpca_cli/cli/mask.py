from bootpca_cli.cli import shared
from bootpca_cli.cli.base import option, section, step_command

RULES = section(
    "Making a mask",
    option("--threshold", type=float, metavar="T", help="Keep voxels whose mean is above T."),
    option(
        "--min-fraction",
        type=float,
        metavar="F",
        default=1.0,
        help="Keep voxels that are non-zero in this fraction of the images.",
    ),
    option("--within", metavar="IMAGE", help="Keep only voxels inside this mask."),
)

command = step_command(
    "mask",
    """
Choose the voxels to analyse.

A voxel is kept if it is finite in every image and non-zero in all of them. `svd` makes that same
mask by itself, so this step is needed only to change the rule or to look at the result.
""",
    "bootpca mask smwp1*.nii -o mask.nii.gz --threshold 0.1",
    [
        shared.IMAGES,
        shared.output("IMAGE", "The mask to write."),
        shared.IMAGE_LIST,
        shared.RESAMPLE_MASK,
        shared.FORMAT,
        *RULES,
        *shared.RUNNING,
    ],
)
