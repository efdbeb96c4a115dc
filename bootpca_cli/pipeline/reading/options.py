"""Options that say which data are read, and how they are prepared."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from bootpca_cli import limits
from bootpca_cli.declaration import Flag, Options, refuse
from bootpca_cli.paths import Images
from bootpca_cli.pipeline.cohort.options import CohortOptions, ListOption
from bootpca_cli.pipeline.connectomes.options import ConnectomeOptions
from bootpca_cli.pipeline.runs.options import RunOptions

# Sections of the help.
_CONFOUNDS = "Confounds"
_MATRIX = "A table in place of images"


@dataclass(frozen=True, kw_only=True)
class ResampleOption(Options):
    """The option that accepts a mask on another grid."""

    resample_mask: Annotated[
        bool, Flag("Resample a mask that is on another grid, by nearest neighbour.")
    ] = False


@dataclass(frozen=True, kw_only=True)
class MaskOptions(Options):
    """Options that make a mask from the images."""

    SECTION = "Making a mask"

    threshold: Annotated[float | None, Flag("Keep voxels whose mean is above T.", "T")] = None
    relative_threshold: Annotated[
        float | None,
        Flag("Keep voxels above F times each image's own global mean. PET studies use 0.8.", "F"),
    ] = None
    brain_mask: Annotated[
        bool, Flag("Keep voxels in the brain: the template's in MNI space, else the mean image's.")
    ] = False
    min_fraction: Annotated[
        float | None,
        Flag(
            "Keep voxels or edges that are non-zero in this fraction of the images. Default: 1 for "
            "voxels, and 0 for edges.",
            "F",
        ),
    ] = None
    within: Annotated[Images | None, Flag("Keep only voxels inside this mask.", "IMAGE")] = None

    def check(self) -> None:
        """Refuse fractions that are out of range."""
        limits.check_range("--min-fraction", self.fraction, 0, 1)
        limits.check_range("--relative-threshold", self.relative_threshold or 0, 0, 2)

    @property
    def fraction(self) -> float:
        """The share of the images in which a voxel must be non-zero."""
        return 1.0 if self.min_fraction is None else self.min_fraction

    @property
    def makes_mask(self) -> bool:
        """Whether they choose other voxels of images than the default does."""
        return MaskOptions.of(self) not in (MaskOptions(), MaskOptions(min_fraction=1))


@dataclass(frozen=True, kw_only=True)
class PreparationOptions(Options):
    """Options that prepare the values, and that say how a matrix lies in its file."""

    SECTION = "Preparation, in this order"

    covariates: Annotated[
        Sequence[str],
        Flag(
            "Regress these out before the PCA, and again in every replicate. age^2 is a power.",
            "COLUMNS",
            section=_CONFOUNDS,
        ),
    ] = ()
    categorical: Annotated[
        Sequence[str],
        Flag(
            "Covariates whose numbers are codes, such as sites 1, 2 and 3.",
            "COLUMNS",
            section=_CONFOUNDS,
        ),
    ] = ()
    centre_runs: Annotated[bool, Flag("Centre each run on its own mean.", section=_CONFOUNDS)] = (
        False
    )
    runs: Annotated[
        str | None,
        Flag("Each volume's run. Default: each 4D file is a run.", "COLUMN", section=_CONFOUNDS),
    ] = None
    fill_missing: Annotated[
        float | None,
        Flag(
            "Keep the variables that at most this share of people lack, up to 0.3, and fill their "
            "gaps.",
            "F",
        ),
    ] = None
    smooth: Annotated[float, Flag("Gaussian smoothing, in mm.", "FWHM")] = 0.0
    smooth_within_mask: Annotated[
        bool, Flag("Smooth over the mask's voxels alone, so that missing data do not bleed in.")
    ] = False
    log: Annotated[
        bool, Flag("Take logs. With --image-mean remove, this is the Scaled Subprofile Model.")
    ] = False
    image_mean: Annotated[
        Literal["remove", "divide"] | None,
        Flag("Remove, or divide by, each image's mean over the mask."),
    ] = None
    centre: Annotated[bool, Flag("Leave each voxel's mean in.")] = True
    unit_variance: Annotated[
        bool,
        Flag(
            "Scale each voxel to SD 1. Replicates keep the sample's scaling, so its own "
            "uncertainty is left out."
        ),
    ] = False
    matrix: Annotated[
        Images | None,
        Flag(
            "A table or .npy file with observations in rows. Repeat it to join tables of the "
            "same people, and to stack those of others.",
            "FILE",
            section=_MATRIX,
        ),
    ] = None
    header: Annotated[
        bool | None,
        Flag(
            "Whether its first row names the columns. Default: judged by its content.",
            section=_MATRIX,
        ),
    ] = None
    transpose: Annotated[
        bool | None,
        Flag(
            "Whether it has a column for each observation. Default: no, with a warning if it "
            "seems to.",
            section=_MATRIX,
        ),
    ] = None
    totals: Annotated[
        bool, Flag("Keep a last row that looks like totals or means.", section=_MATRIX)
    ] = True
    columns: Annotated[
        Sequence[str],
        Flag(
            "Its variables: names, patterns with *, numbers from 1, or ranges as in 2-11 or "
            "first:last. Default: the numeric columns.",
            "LIST",
            section=_MATRIX,
        ),
    ] = ()
    exclude_columns: Annotated[
        Sequence[str],
        Flag(
            "Columns that are not variables, such as an outcome, in the same forms.",
            "LIST",
            section=_MATRIX,
        ),
    ] = ()
    pool_kinds: Annotated[
        bool,
        Flag(
            "Maps of several kinds for each person, such as cope1 and cope2, are meant as one "
            "cohort.",
            section=CohortOptions.SECTION,
        ),
    ] = False

    def check(self) -> None:
        """Refuse a width that is out of range, and options that lack or contradict another."""
        limits.check_range("--smooth", self.smooth, 0, 100)
        refuse(
            not 0 <= (self.fill_missing or 0) <= limits.MOST_FILLED,
            f"--fill-missing is {self.fill_missing}; it is a share from 0 to {limits.MOST_FILLED}. "
            "With more of a variable missing, its intervals are not known to hold.",
        )
        refuse(
            self.fill_missing and (self.smooth or self.image_mean or not self.centre),
            "--fill-missing is not offered with --smooth, --image-mean or --no-centre, for which "
            "its intervals are not known to hold.",
        )
        refuse(self.smooth_within_mask and not self.smooth, "--smooth-within-mask needs --smooth.")
        refuse(self.columns and not self.matrix, "--columns chooses columns of --matrix FILE.")
        refuse(
            (self.transpose or self.exclude_columns) and not self.matrix,
            "--transpose and --exclude-columns are for --matrix FILE.",
        )
        refuse(
            self.categorical and not self.covariates, "--categorical marks some of --covariates."
        )
        refuse(
            not self.centre and (self.covariates or self.centre_runs or self.unit_variance),
            "--no-centre does not go with --covariates, --centre-runs or --unit-variance, "
            "which all work about a mean.",
        )


@dataclass(frozen=True, kw_only=True)
class SvdOptions(
    ResampleOption, ListOption, CohortOptions, RunOptions, ConnectomeOptions, PreparationOptions
):
    """All the options that say what data are decomposed."""

    mask: Annotated[
        Images | None,
        Flag(
            "Analyse its finite, non-zero voxels. Default: those finite and non-zero in every "
            "image. Repeat it for two hemispheres.",
            "IMAGE",
            ("-m", "--mask"),
        ),
    ] = None

    def check(self) -> None:
        """Refuse options of different groups that do not go together."""
        refuse(
            self.matrix and (self.mask or self.smooth or self.image_list),
            "--matrix takes the place of images, so -m, --list and --smooth do not apply.",
        )
        refuse(
            self.connectomes and (self.matrix or self.mask or self.image_list or self.by_run),
            "--connectomes takes the place of images and runs, so -m, --list, --matrix and the "
            "options of runs do not apply.",
        )
        refuse(
            (self.fisher_z or self.log_counts) and not self.has_edges,
            "--fisher-z and --log-counts are for --connectomes.",
        )
        refuse(
            self.connectivity and (self.reduce_runs or self.smooth or self.log or self.centre_runs),
            "--connectivity makes each run one observation of its regions' correlations, so "
            "--reduce-runs, --smooth, --log, --centre-runs and --block-length do not apply.",
        )
        refuse(
            self.fill_missing and self.connectivity == "partial",
            "--fill-missing is not offered for partial correlations, which all change when a "
            "region is missing.",
        )
        keeps_volumes = self.cleans and not self.connectivity
        refuse(
            keeps_volumes and not self.centre,
            "Cleaning centres each run, so leave out --no-centre.",
        )
        refuse(
            keeps_volumes and self.image_mean,
            "--image-mean does not go with cleaning runs. Use --scale-runs percent, or "
            "--confounds global_signal.",
        )
        refuse(
            self.reduce_runs and (self.covariates or self.unit_variance),
            "--covariates and --unit-variance need the volumes, which --reduce-runs does not keep. "
            "Use --confounds and --scale-runs zscore.",
        )
