"""What an analysis gives to the driver: its needs, its family of maps, and its conclusion."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.table import Table
from bootpca_cli.pipeline.inference.procedure import Caveat, Coding, Dependence
from bootpca_cli.pipeline.mapping.columns import ColumnValues
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.loading_maps import FurtherMaps
from bootpca_cli.pipeline.resampling.schemes import ASK_OF_PEOPLE, require_complete, require_volumes
from bootpca_cli.stats.bootstrap.pointwise import Request
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.bootstrap.streamed import Coordinates
from bootpca_cli.stats.corrected.flips import Flips
from bootpca_cli.stats.corrected.maps import SUFFIXES, CorrectedSource, Null
from bootpca_cli.stats.pca.sample import Sample


@dataclass(frozen=True)
class Needs:
    """What an analysis needs of a cohort's decomposition."""

    volumes: bool = False  # each run's own, which --reduce-runs does not keep
    every_component: bool = False  # which --leading does not compute
    uncleaned: bool = False  # fMRI runs that have lost no degrees of freedom to cleaning
    covariance: bool = False  # data that were centred
    no_gaps: str = ""  # what is not offered where gaps were filled, if anything

    def check(self, store: Store, command: str) -> None:
        """Refuse a decomposition that falls short, and say how to make one that serves."""
        if self.volumes:
            require_volumes(store.cohort, store.path, f"`{command}`")
        if self.every_component:
            require_complete(store.sample, store.path, f"`{command}`")
        if self.uncleaned and store.sample.cleaned_dof is not None:
            raise BootpcaError(
                f"{store.path}: holds fMRI runs that were cleaned, and `{command}` is not "
                "calibrated for the degrees of freedom that cleaning takes. Compare one map of "
                f"each run or person. {ASK_OF_PEOPLE}"
            )
        if self.no_gaps and store.preparation.fills:
            raise BootpcaError(
                f"{store.path}: its gaps were filled, which inflates the variances that "
                f"{self.no_gaps} rests on. Run `bootpca svd` with --drop-missing instead."
            )
        if self.covariance and not store.sample.design.shape[1]:
            raise BootpcaError(
                f"{store.path}: was made with --no-centre, and the noise model of `{command}` is "
                "for a covariance. Run `bootpca svd` without it."
            )


@dataclass(frozen=True)
class Replicated:
    """K maps that lie in the sample's span, with their bootstrap replicates."""

    sample: Sample
    estimate: Array  # (rank, K): the maps' coordinates
    replicates: Coordinates  # (B, rank, K)
    request: Request  # the intervals that are wanted
    influence: Callable[[], Array]  # finds the jackknife's influence values, which BCa needs


@dataclass(frozen=True)
class NoiseCorrected:
    """Maps that are corrected for noise, and the null distribution of their t values."""

    source: CorrectedSource
    null: Callable[[Engine, int], Null]  # makes so many draws
    suffixes: Sequence[str] = SUFFIXES  # of the maps that are written
    t_suffix: str = "_corrected_t"
    nbytes: int = 0  # what the source holds, if that is much

    @property
    def has_intervals(self) -> bool:
        """Whether intervals are written too. Thresholds alone need only the t map."""
        return any(suffix.endswith("_lower") for suffix in self.suffixes)


@dataclass(frozen=True)
class SignFlips:
    """The null in which each independent unit's influence has a random sign."""

    units: int
    seed: int

    def __call__(self, engine: Engine, count: int) -> Flips:
        engine.require(8 * count * self.units, f"Holding {count:,} sign flips")
        return Flips.of(self.units, self.seed, count)


@dataclass(frozen=True)
class RelatedMaps:
    """Further corrected maps with thresholds of their own, such as the basis of a span."""

    stem: str
    names: Sequence[str]
    corrected: NoiseCorrected
    plan: Callable[[Null | None], FurtherMaps]  # asks for them, and for the maxima of their null


@dataclass(frozen=True)
class MapFamily:
    """The maps of an analysis. Their files are named `stem`, `stem_se` and so on."""

    stem: str
    names: Sequence[str]  # of the K maps
    resamples: int | None  # B, if any interval rests on a bootstrap
    replicated: Replicated | None = None
    corrected: NoiseCorrected | None = None
    further: Sequence[FurtherMaps] = ()  # others that the same pass over the data gives
    background: str = ""  # the name of the mean image; by default `stem_background`
    related: Sequence[RelatedMaps] = ()


@dataclass(frozen=True)
class Scores:
    """How much of each map every image has. The caveats follow from this and from the maps."""

    maps: str  # the name of those maps
    values: Array  # (images, K)
    scheme: Scheme
    table: Table | None = None  # by default the cohort's
    studied: Collection[str | None] = ()  # columns that the scores are meant to follow


@dataclass(frozen=True)
class Conclusion:
    """The table with a row for each verdict, and what else a reader must know of them."""

    caveats: Sequence[Sequence[Caveat]]  # for each row
    dependence: Dependence | None
    table: str | None = None  # its file's name. A single verdict may stand in the record instead
    columns: ColumnValues = field(default_factory=dict)
    codings: Sequence[Coding] = ()
    # These columns go after the caveats, so that the same command keeps the others in their places.
    last_columns: Sequence[str] = ()


class Analysis(ABC):
    """A family of maps with its own mathematics. The driver calls these methods in turn."""

    NEEDS: ClassVar[Needs] = Needs()
    HAS_TEST: ClassVar[bool] = False  # whether --permutations also test the analysis as a whole

    @abstractmethod
    def fit(self, draft: Draft, permutations: int) -> MapFamily:
        """Estimate, resample and test. `permutations` is 0 if no test is to be made."""

    @abstractmethod
    def scores(self) -> Scores:
        """Give the images' scores on the maps."""

    @abstractmethod
    def conclude(self, draft: Draft, caveats: list[list[Caveat]]) -> Conclusion:
        """Add the other tables and facts to the draft, which has the maps by now.

        `caveats` are those that the driver found for each map.
        """
