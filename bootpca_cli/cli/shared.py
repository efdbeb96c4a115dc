"""Arguments and options that several commands take."""

from copy import copy

import click

from bootpca_cli.cli.base import CommaList, Option, option, section


def argument(name: str, metavar: str) -> click.Argument:
    return click.Argument([name], metavar=metavar)


def output(metavar: str, text: str) -> Option:
    return option("-o", "--output", required=True, metavar=metavar, help=text)


def replicates(default: int | None, text: str) -> Option:
    return option("-B", "--replicates", type=int, metavar="N", default=default, help=text)


def level() -> Option:
    return option("--level", type=float, metavar="P", default=0.95, help="Confidence level.")


def components(default: int | None, text: str) -> Option:
    return option("-k", "--components", "k", type=int, metavar="K", default=default, help=text)


IMAGES = click.Argument(["images"], nargs=-1, metavar="IMAGES...")
SVD_FILE = argument("svd", "SVD.h5")
BOOT_FILE = argument("boot", "BOOT.h5")
FOLDER = output("DIR", "The folder to write.")
IMAGE_LIST = option(
    "--list",
    "image_list",
    metavar="FILE",
    help="A file that names images, one a line, relative to itself.",
)
RESAMPLE_MASK = option(
    "--resample-mask",
    is_flag=True,
    help="Resample a mask that is on another grid, by nearest neighbour.",
)
TABLE = option(
    "--table",
    metavar="FILE",
    help="A row for each image: TSV, CSV, xlsx, or FSL's .mat or .grp. Matched by a file or "
    "participant column, else by order.",
)
SVD_PATH = option(
    "--svd", metavar="FILE", help="Where svd.h5 is, if it has moved apart from boot.h5."
)
SEED = option(
    "--seed", type=int, metavar="N", default=0, help="The same seed gives the same result."
)

DIMENSIONS = option(
    "--dimensions",
    type=CommaList(int),
    metavar="A,B",
    default="1,2",
    help="The pair of components that score maps show.",
)
FORMAT = option(
    "--format",
    metavar="EXT",
    help="nii.gz, nii, img or img.gz. Default: as FSLOUTPUTTYPE says, else nii.gz.",
)
IMAGE_FILES = section(
    "Image files",
    copy(FORMAT),
    option("--split", is_flag=True, help="One 3D file for each component, for SPM."),
)
LOCAL = section(
    "Running",
    option("--threads", type=int, metavar="N", help="Default: the CPUs that this process may use."),
    option(
        "--memory",
        metavar="SIZE",
        default="1G",
        help="Working memory, beside the interpreter's own.",
    ),
    option("-q", "--quiet", is_flag=True, help="Print only warnings and errors."),
    option("-v", "--verbose", is_flag=True, help="Also print the time of each stage."),
)
RUNNING = [
    *LOCAL[:2],
    *section(
        "Running",
        option(
            "--scheduler",
            metavar="ADDRESS",
            help="Compute on a Dask cluster that shares these files.",
        ),
    ),
    *LOCAL[2:],
]
SCHEME = section(
    "Study design",
    option("--strata", metavar="COLUMN", help="Resample within these groups."),
    option("--cluster", metavar="COLUMN", help="Resample whole subjects or families."),
    option("--cluster-by-file", is_flag=True, help="Resample whole 4D files."),
    option(
        "--block-length",
        type=int,
        metavar="L",
        help="Resample a time series in blocks of L volumes within runs, each run centred on its "
        "own mean.",
    ),
)
INTERVALS = section(
    "Intervals",
    option(
        "--intervals",
        type=CommaList(),
        metavar="KINDS",
        default="moment,percentile",
        help="Any of moment, percentile, bca and corrected. Corrected intervals, for components "
        "only, allow for the noise that makes the others miss.",
    ),
    level(),
    option(
        "--percentiles",
        type=CommaList(float),
        metavar="LIST",
        help="Further percentile maps, as in 5,50,95.",
    ),
    option(
        "--z",
        type=click.Choice(["sample", "mean"]),
        default="sample",
        help="Z is the sample value, or the bootstrap mean, over the SE.",
    ),
)
