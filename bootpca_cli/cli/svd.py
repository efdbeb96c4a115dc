import click

from bootpca_cli.cli import shared
from bootpca_cli.cli.base import CommaList, off_switch, option, section, step_command

INPUT = [
    option(
        "-m",
        "--mask",
        metavar="IMAGE",
        help="Analyse its finite, non-zero voxels. Default: those finite and non-zero in every "
        "image.",
    ),
    shared.RESAMPLE_MASK,
    shared.IMAGE_LIST,
    shared.TABLE,
]
PREPARATION = [
    *section(
        "Confounds",
        option(
            "--covariates",
            type=CommaList(),
            metavar="COLUMNS",
            help="Regress these out before the PCA, and again in every replicate.",
        ),
        option(
            "--categorical",
            type=CommaList(),
            metavar="COLUMNS",
            help="Covariates whose numbers are codes, such as sites 1, 2 and 3.",
        ),
        option("--centre-runs", is_flag=True, help="Centre each run on its own mean."),
        option(
            "--runs", metavar="COLUMN", help="Each volume's run. Default: each 4D file is a run."
        ),
    ),
    *section(
        "Preparation, in this order",
        option("--smooth", type=float, metavar="FWHM", help="Gaussian smoothing, in mm."),
        option(
            "--log",
            is_flag=True,
            help="Take logs. With --image-mean remove, this is the Scaled Subprofile Model.",
        ),
        option(
            "--image-mean",
            type=click.Choice(["remove", "divide"]),
            help="Remove, or divide by, each image's mean over the mask.",
        ),
        off_switch("--no-centre", "centre", "Leave each voxel's mean in."),
        option(
            "--unit-variance",
            is_flag=True,
            help="Scale each voxel to SD 1. Replicates keep the sample's scaling, so its own "
            "uncertainty is left out.",
        ),
    ),
    *section(
        "A table in place of images",
        option("--matrix", metavar="FILE", help="A table or .npy file with observations in rows."),
        option(
            "--header/--no-header",
            default=None,
            help="Whether its first row names the columns. Default: judged by its content.",
        ),
        option(
            "--columns",
            type=CommaList(),
            metavar="LIST",
            help="Its variables: names, numbers from 1, or ranges as in 2-11 or first:last. "
            "Default: the numeric columns.",
        ),
    ),
]

command = step_command(
    "svd",
    """
Read the images once, and decompose them.

IMAGES are 3D or 4D volumes on one grid, or surface data, and are kept in the order given. The
output holds a copy of the masked data, so it takes about 4 x n x p bytes.
""",
    "bootpca svd GM_mod_merg_s3.nii.gz -m GM_mask.nii.gz -o svd.h5",
    [
        shared.IMAGES,
        shared.output("FILE", "The svd.h5 to write."),
        *INPUT,
        *PREPARATION,
        *shared.RUNNING,
    ],
)
