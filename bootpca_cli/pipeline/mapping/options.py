"""Options that say which maps are written, and in what form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

from bootpca_cli import limits
from bootpca_cli.declaration import Flag, Options, refuse
from bootpca_cli.messages import note
from bootpca_cli.paths import Images
from bootpca_cli.pipeline.inference.procedure import fewest_permutations
from bootpca_cli.pipeline.options import Level

INTERVALS = ("moment", "percentile", "bca", "corrected")
PLAIN_INTERVALS = ("moment", "percentile")
DEFAULT_DRAWS = 1000


def default_draws(level: float) -> int:
    """Choose the number of null draws, which is 0 if the usual number could let nothing pass."""
    needed = fewest_permutations(level)
    if needed <= DEFAULT_DRAWS:
        return DEFAULT_DRAWS
    note(f"There are no family-wise maps, as --level {level:g} needs --permutations {needed}.")
    return 0


@dataclass(frozen=True, kw_only=True)
class FormatOption(Options):
    """The file format of the volumes that are written."""

    SECTION = "Image files"

    format: Annotated[
        str | None,
        Flag("nii.gz, nii, img or img.gz. Default: as FSLOUTPUTTYPE says, else nii.gz.", "EXT"),
    ] = None


@dataclass(frozen=True, kw_only=True)
class ImageOptions(FormatOption):
    """How a folder's maps are written."""

    SECTION = "Image files"

    split: Annotated[
        bool, Flag("One 3D file for each component, for SPM, or a square table of edges.")
    ] = False

    def check(self) -> None:
        """Refuse a format that is not known."""
        from bootpca_cli.io.images.writers import volume_format

        volume_format(self.format)


@dataclass(frozen=True, kw_only=True)
class IntervalOptions(Options):
    """Which maps of intervals are written, and at what level."""

    SECTION = "Intervals"

    intervals: Annotated[
        Sequence[str] | None,
        Flag(
            "Write only these: moment, percentile, bca or corrected. Default: all but bca, with "
            "family-wise maps. Corrected intervals allow for the noise that makes the others miss.",
            "KINDS",
        ),
    ] = None
    level: Level = 0.95
    percentiles: Annotated[
        Sequence[float], Flag("Further percentile maps, as in 5,50,95.", "LIST")
    ] = ()
    z: Annotated[
        Literal["sample", "mean"],
        Flag("Z is the sample value, or the bootstrap mean, over the SE."),
    ] = "sample"

    def check(self) -> None:
        """Refuse unknown kinds of interval, and numbers that are out of range."""
        limits.check_level(self.level)
        limits.check_choices("--intervals", self.kinds, INTERVALS)
        for percent in self.percentiles:
            limits.check_range("--percentiles", percent, 0, 100)

    @property
    def kinds(self) -> Sequence[str]:
        """The kinds of interval. The default ones are the plain ones until `with_defaults`."""
        return PLAIN_INTERVALS if self.intervals is None else self.intervals

    def with_defaults(self, obstacle: str = "") -> Self:
        """Fill in what is written without --intervals. `obstacle` rules out corrected maps."""
        if self.intervals is not None:
            return self
        if obstacle:
            note(f"There are no corrected or family-wise maps, which do not go with {obstacle}.")
            return replace(self, intervals=PLAIN_INTERVALS)
        return self._with_corrected_maps()

    def _with_corrected_maps(self) -> Self:
        return replace(self, intervals=(*PLAIN_INTERVALS, "corrected"))

    def refuse_bca(self, blocks: bool) -> None:
        """Refuse BCa intervals if the resamples are `blocks` of a time series."""
        refuse(
            blocks and "bca" in self.kinds,
            "--intervals bca does not go with --block-length: its jackknife leaves out independent "
            "units, and a time series has none.",
        )


@dataclass(frozen=True, kw_only=True)
class MeshOption(Options):
    """The mesh that surface data lie on."""

    SECTION = "Surfaces"

    mesh: Annotated[
        Images | None,
        Flag(
            "The mesh that surface data lie on, for figures and TFCE. Give it once for each "
            "hemisphere. Default: fsaverage5, where the data fit it.",
            "FILE",
            listed=True,
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class TfceOptions(MeshOption):
    """Whether threshold-free cluster enhancement is wanted."""

    SECTION = "Intervals"

    tfce: Annotated[
        bool,
        Flag(
            "Also write a family-wise map by threshold-free cluster enhancement. It finds more, "
            "but its claim is about a region and not about each voxel."
        ),
    ] = False

    def refuse_idle_mesh(self) -> None:
        """Refuse a mesh without --tfce, in a command that has no other use for it."""
        refuse(
            self.mesh and not self.tfce, "--mesh is for --tfce. For figures, give it to `render`."
        )


@dataclass(frozen=True, kw_only=True)
class PatternOptions(IntervalOptions, TfceOptions):
    """The options of a pattern whose --permutations serve both its test and its thresholds."""

    def check_tfce(self, permutations: int) -> None:
        """Refuse --tfce without corrected maps and permutations, and a mesh without --tfce."""
        is_corrected = self.intervals is None or "corrected" in self.intervals
        refuse(
            self.tfce and not (is_corrected and permutations),
            "--tfce needs --intervals corrected, and some --permutations.",
        )
        self.refuse_idle_mesh()
