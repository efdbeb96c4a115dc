"""Each step's options, checked before any work starts. A field has the name of its flag."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from bootpca_cli import limits
from bootpca_cli.errors import UsageError
from bootpca_cli.io.files import PathLike
from bootpca_cli.io.images.stack import Images
from bootpca_cli.io.images.writers import volume_format
from bootpca_cli.io.names import split_extension
from bootpca_cli.stats.bootstrap.pointwise import Request

Options = TypeVar("Options")
INTERVALS = ("moment", "percentile", "bca", "corrected")


def take(kind: type[Options], options: dict[str, Any]) -> Options:
    """Move the keywords that belong to this dataclass out of `options`."""
    own = [field for field in fields(kind) if field.name in options]  # type: ignore[arg-type]
    values = {field.name: options.pop(field.name) for field in own}
    for field in own:
        if field.type == Sequence[str] and isinstance(values[field.name], str):
            values[field.name] = values[field.name].split(",")
    return kind(**values)


def _refuse(condition: object, message: str) -> None:
    if condition:
        raise UsageError(message)


@dataclass(frozen=True)
class MaskOptions:
    threshold: float | None = None
    min_fraction: float = 1.0
    within: PathLike | None = None

    def __post_init__(self) -> None:
        limits.check_range("--min-fraction", self.min_fraction, 0, 1)


@dataclass(frozen=True)
class SvdOptions:
    image_list: PathLike | None = None
    mask: PathLike | None = None
    resample_mask: bool = False
    matrix: PathLike | None = None
    columns: Sequence[str] = ()
    header: bool | None = None
    table: PathLike | None = None
    covariates: Sequence[str] = ()
    categorical: Sequence[str] = ()
    runs: str | None = None
    centre_runs: bool = False
    smooth: float = 0.0
    log: bool = False
    image_mean: str | None = None
    unit_variance: bool = False
    centre: bool = True

    def __post_init__(self) -> None:
        limits.check_range("--smooth", self.smooth, 0, 100)
        limits.check_choices("--image-mean", [self.image_mean], ("remove", "divide"))
        _refuse(self.columns and not self.matrix, "--columns chooses columns of --matrix FILE.")
        _refuse(
            self.matrix and (self.mask or self.smooth or self.image_list),
            "--matrix takes the place of images, so -m, --list and --smooth do not apply.",
        )
        _refuse(
            self.categorical and not self.covariates, "--categorical marks some of --covariates."
        )
        _refuse(
            not self.centre and (self.covariates or self.centre_runs or self.unit_variance),
            "--no-centre does not go with --covariates, --centre-runs or --unit-variance, "
            "which all work about a mean.",
        )


@dataclass(frozen=True)
class SchemeOptions:
    table: PathLike | None = None
    strata: str | None = None
    cluster: str | None = None
    cluster_by_file: bool = False
    block_length: int | None = None

    def __post_init__(self) -> None:
        _refuse(
            self.cluster and self.cluster_by_file, "Give --cluster or --cluster-by-file, not both."
        )
        if self.block_length is not None:
            limits.check_range("--block-length", self.block_length, 1, limits.MAX_IMAGES)
            _refuse(
                self.strata or self.cluster or self.cluster_by_file,
                "--block-length resamples within runs, so it does not go with strata or clusters.",
            )


@dataclass(frozen=True)
class BootstrapOptions:
    k: int = 3
    replicates: int | None = None  # 1000, or as many as --indices has rows
    seed: int = 0
    indices: PathLike | None = None
    save_indices: PathLike | None = None
    condition: str | None = None

    def __post_init__(self) -> None:
        limits.check_job(self.k, self.count, self.seed)
        _refuse(
            self.save_indices and split_extension(str(self.save_indices))[1],
            f"--save-indices {self.save_indices} names an image; the resamples are a table.",
        )
        limits.check_choices("--condition", [self.condition], ("previous", "flat"))

    @property
    def count(self) -> int:
        return 1000 if self.replicates is None else self.replicates


@dataclass(frozen=True)
class ImageOptions:
    format: str | None = None
    split: bool = False

    def __post_init__(self) -> None:
        volume_format(self.format)


@dataclass(frozen=True)
class IntervalOptions:
    intervals: Sequence[str] = ("moment", "percentile")
    level: float = 0.95
    percentiles: Sequence[float] = ()
    z: str = "sample"

    def __post_init__(self) -> None:
        limits.check_level(self.level)
        limits.check_choices("--intervals", self.intervals, INTERVALS)
        limits.check_choices("--z", [self.z], ("sample", "mean"))
        for percent in self.percentiles:
            limits.check_range("--percentiles", percent, 0, 100)

    def request(self, double: bool, bound: float = 1.0) -> Request:
        return Request(
            self.intervals, self.level, self.percentiles, self.z == "mean", bound, double
        )


@dataclass(frozen=True)
class SummaryOptions:
    permutations: int = 0
    export_replicates: Sequence[int] = ()
    ellipse_axes: int = 0
    hypothesis: Images | None = None
    atlas: PathLike | None = None
    atlas_names: PathLike | None = None
    resample_atlas: bool = False
    target: Images | None = None
    procrustes: str | None = None

    def __post_init__(self) -> None:
        limits.check_range("--permutations", self.permutations, 0, 100_000)
        limits.check_range("--ellipse-axes", self.ellipse_axes, 0, 100)
        limits.check_choices("--procrustes", [self.procrustes], ("sample", "target"))
        _refuse(self.atlas_names and not self.atlas, "--atlas-names names the regions of --atlas.")
        _refuse(
            self.procrustes == "target" and not self.target, "--procrustes target needs --target."
        )


def refuse_pairings(
    intervals: IntervalOptions,
    summary: SummaryOptions,
    *,
    clustered: bool,
    blocks: bool,
    conditional: bool,
    centred: bool,
) -> None:
    """Combinations for which a result would not mean what its name says."""
    _refuse(
        blocks and "bca" in intervals.intervals,
        "--intervals bca does not go with --block-length: its jackknife leaves out independent "
        "units, and a time series has none.",
    )
    _refuse(
        conditional and summary.procrustes,
        "--procrustes does not go with --condition previous, whose components are not orthogonal.",
    )
    _refuse(
        summary.ellipse_axes and summary.procrustes,
        "--ellipse-axes does not go with --procrustes: the regions are those of the unrotated "
        "components.",
    )
    if "corrected" in intervals.intervals or summary.permutations:
        option = "--permutations" if summary.permutations else "--intervals corrected"
        for applies, other in (
            (
                clustered or blocks,
                "clusters or --block-length: it takes the images to be independent",
            ),
            (conditional, "--condition previous: it allows for rotation among all components"),
            (summary.procrustes, "--procrustes: it concerns the unrotated population components"),
            (not centred, "--no-centre: its noise model is for a covariance"),
        ):
            _refuse(applies, f"{option} does not go with {other}.")
