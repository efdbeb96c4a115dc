"""The options of `summarize`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Literal, Self

from bootpca_cli import limits
from bootpca_cli.declaration import Flag, refuse
from bootpca_cli.engine.options import RuleOptions
from bootpca_cli.paths import Images, Input, PathLike
from bootpca_cli.pipeline.mapping.options import (
    PLAIN_INTERVALS,
    ImageOptions,
    IntervalOptions,
    TfceOptions,
    default_draws,
)
from bootpca_cli.pipeline.options import (
    AtlasOptions,
    MovedSvd,
    named_spans,
    networks_flag,
    output_flag,
)
from bootpca_cli.pipeline.resampling.options import IndependentOption
from bootpca_cli.steps.options.questions import (
    Question,
    ResultsOrBoot,
)

_TARGETS = "Target maps"
_TIED = "Tied components"


@dataclass(frozen=True, kw_only=True)
class SummaryOptions(IntervalOptions, AtlasOptions, TfceOptions, ImageOptions):
    """Which maps and tables a summary has. `summarize` and `run` share these options."""

    SECTION = "Regions and replicates"

    permutations: Annotated[
        int | None,
        Flag(
            "Null draws for the family-wise and FDR maps; 0 leaves those out. Default: 1000, or 0 "
            "with --intervals.",
            "N",
            section="Intervals",
        ),
    ] = None
    subspace: Annotated[
        Sequence[str],
        Flag(
            "Map the span of tied components, as in 2-4, with corrected intervals. Repeat it, "
            "or give auto for every tied group that ends at a gap. Default: auto with --varimax, "
            "or none with --intervals.",
            "A-B",
            section=_TIED,
        ),
    ] = ()
    varimax: Annotated[
        bool,
        Flag(
            "Give each span the basis that reads most as separate networks. Its intervals take "
            "that rotation as given.",
            section=_TIED,
        ),
    ] = False
    networks: Annotated[Input | None, networks_flag()] = None
    hypothesis: Annotated[
        Images | None,
        Flag(
            "Say whether these maps lie in the cones, ellipses and subspace region. "
            "Repeat it, or quote a pattern.",
            "MAPS",
            listed=True,
        ),
    ] = None
    ellipse_axes: Annotated[
        int, Flag("Write the N longest axes of each elliptical region.", "N")
    ] = 0
    export_replicates: Annotated[
        Sequence[int], Flag("Write these replicates, counted from 0.", "LIST")
    ] = ()
    target: Annotated[
        Images | None,
        Flag(
            "Tabulate the variance that these maps explain. Choose them before seeing the "
            "data. Repeat it, or quote a pattern.",
            "MAPS",
            section=_TARGETS,
            listed=True,
        ),
    ] = None
    procrustes: Annotated[
        Literal["sample", "target"] | None,
        Flag(
            "Rotate components towards the sample's, or towards --target. This hides real "
            "variability, and rotated maps are not principal components.",
            section=_TARGETS,
        ),
    ] = None

    def check(self) -> None:
        """Refuse numbers that are out of range, and options that do not go together."""
        limits.check_range("--permutations", self.draws, 0, 100_000)
        limits.check_range("--ellipse-axes", self.ellipse_axes, 0, 100)
        has_default_draws = self.intervals is None and self.permutations is None
        refuse(self.tfce and not (self.draws or has_default_draws), "--tfce needs --permutations.")
        refuse(
            self.varimax and not (self.subspace or self.has_default_spans),
            "--varimax rotates the basis of a --subspace.",
        )
        named_spans(self.subspace)
        refuse(
            self.procrustes == "target" and not self.target, "--procrustes target needs --target."
        )
        refuse(
            self.ellipse_axes and self.procrustes,
            "--ellipse-axes does not go with --procrustes: the regions are those of the unrotated "
            "components.",
        )

    @property
    def draws(self) -> int:
        """The number of null draws. The default is 0 until `with_defaults`."""
        return self.permutations or 0

    @property
    def has_default_spans(self) -> bool:
        """Whether tied groups are to be mapped without having been asked for."""
        return self.intervals is None and not self.subspace

    def _with_corrected_maps(self) -> Self:
        return replace(
            self,
            intervals=(*PLAIN_INTERVALS, "corrected"),
            permutations=default_draws(self.level) if self.permutations is None else self.draws,
            subspace=self.subspace or ("auto",),
            varimax=self.varimax or self.has_default_spans,
        )

    def obstacle(self, *, conditional: bool, centred: bool) -> str:
        """Name the option that rules out corrected maps, with the reason, or give no words."""
        if conditional:
            return "--condition previous: it allows for rotation among all components"
        if self.procrustes:
            return "--procrustes: it concerns the unrotated population components"
        return "" if centred else "--no-centre: its noise model is for a covariance"

    @property
    def spans(self) -> list[range]:
        """The groups that --subspace names, counted from 0."""
        return named_spans(self.subspace)

    def check_exports(self, count: int) -> None:
        """Refuse to export a replicate that is not among the `count` that there are."""
        for b in self.export_replicates:
            refuse(
                not 0 <= b < count,
                f"--export-replicates has {b}; replicates count from 0 to {count - 1}.",
            )

    def refuse_pairings(self, *, k: int, blocks: bool, conditional: bool, centred: bool) -> None:
        """Refuse designs for which a result would not mean what its name says."""
        self.refuse_bca(blocks)
        refuse(
            conditional and self.procrustes,
            "--procrustes does not go with --condition previous, whose components are not "
            "orthogonal.",
        )
        last = max((span.stop for span in self.spans), default=0)
        refuse(last > k, f"--subspace goes past K = {k}. Bootstrap with -k {last} or more.")
        need_correction = {
            "--permutations": self.permutations,
            "--subspace": self.subspace,
            "--intervals corrected": "corrected" in self.kinds,
            "--tfce": self.tfce,
            "--varimax": self.varimax,
        }
        obstacle = self.obstacle(conditional=conditional, centred=centred)
        for option, is_wanted in need_correction.items():
            refuse(is_wanted and obstacle, f"{option} does not go with {obstacle}.")


@dataclass(frozen=True)
class Summarize(SummaryOptions, IndependentOption, RuleOptions, Question):
    """What `bootpca summarize` takes."""

    STORE = "boot"

    boot: ResultsOrBoot
    output: Annotated[PathLike | None, output_flag("The folder to write. Default: DIR.", "DIR")] = (
        None
    )
    _: KW_ONLY
    svd: MovedSvd = None

    @property
    def subfolder(self) -> str:
        """A folder has one summary, which lies in the folder itself."""
        return ""

    def check(self) -> None:
        """Refuse a mesh without --tfce, since this command draws nothing."""
        self.refuse_idle_mesh()
