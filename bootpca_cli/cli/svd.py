from bootpca_cli.cli.base import step_command
from bootpca_cli.steps.options.svd import Svd

command = step_command(
    "svd",
    """
Read the images once, and decompose them.

IMAGES are 3D or 4D volumes on one grid, or surface data, and are kept in the order given. The
output holds a copy of the masked data, so it takes about 4 x n x p bytes.
""",
    "bootpca svd GM_mod_merg_s3.nii.gz -m GM_mask.nii.gz -o svd.h5",
    Svd,
)
