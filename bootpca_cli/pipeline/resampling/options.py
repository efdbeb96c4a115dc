"""Options that say how resamples are drawn."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

from bootpca_cli import limits
from bootpca_cli.declaration import Flag, Options, refuse
from bootpca_cli.paths import Input, PathLike
from bootpca_cli.pipeline.cohort.options import TableOption
from bootpca_cli.pipeline.options import Seed, components_flag, replicates_flag
from bootpca_cli.pipeline.reading.options import SvdOptions

_RESAMPLES = "Resamples"


@dataclass(frozen=True, kw_only=True)
class IndependentOption(Options):
    """The option that overrules signs of dependence."""

    SECTION = "Study design"

    independent: Annotated[
        bool, Flag("Take the images as independent, although there are signs that they are not.")
    ] = False


@dataclass(frozen=True, kw_only=True)
class SchemeOptions(IndependentOption, TableOption):
    """The study's design: strata, clusters, or blocks of a time series."""

    SECTION = "Study design"

    strata: Annotated[str | None, Flag("Resample within these groups.", "COLUMN")] = None
    cluster: Annotated[str | None, Flag("Resample whole subjects or families.", "COLUMN")] = None
    cluster_by_file: Annotated[bool, Flag("Resample whole 4D files.")] = False
    block_length: Annotated[
        int | None,
        Flag(
            "Resample a time series in blocks of L volumes within runs, each run centred on its "
            "own mean.",
            "L",
        ),
    ] = None

    def check(self) -> None:
        """Refuse designs that do not go together."""
        refuse(
            self.cluster and self.cluster_by_file, "Give --cluster or --cluster-by-file, not both."
        )
        if self.block_length is not None:
            limits.check_range("--block-length", self.block_length, 1, limits.MAX_IMAGES)
            refuse(
                self.strata or self.cluster or self.cluster_by_file,
                "--block-length resamples within runs, so it does not go with strata or clusters.",
            )

    @property
    def columns_used(self) -> list[str | None]:
        """The table's columns that the design names, with None for an option not given."""
        return [self.strata, self.cluster]

    def reading(self, options: SvdOptions) -> SvdOptions:
        """Adapt the reading to the design: blocks need centred runs, which is cheapest at once.

        An atlas that only the summary uses is taken out, so that svd.h5 does not depend on it.
        """
        if not options.connectivity:
            options = replace(options, atlas=None, atlas_names=None, resample_atlas=False)
        if self.block_length and options.centre:
            return replace(options, centre_runs=True)
        return options


@dataclass(frozen=True, kw_only=True)
class DrawOptions(Options):
    """How many resamples are drawn and from which seed, or the file that lists them."""

    replicates: Annotated[
        int | None,
        replicates_flag(
            "Replicates. Default: 1000, enough for 95% percentiles, or all of --indices."
        ),
    ] = None
    seed: Seed = 0
    indices: Annotated[
        Input | None,
        Flag("Use these resamples: one a row, images counted from 0.", "FILE", section=_RESAMPLES),
    ] = None

    @property
    def count(self) -> int:
        """The number of resamples to draw, where no file lists them."""
        return 1000 if self.replicates is None else self.replicates


@dataclass(frozen=True, kw_only=True)
class BootstrapOptions(DrawOptions):
    """The options of the bootstrap of principal components."""

    k: Annotated[int, components_flag("Leading components to bootstrap.")] = 3
    save_indices: Annotated[
        PathLike | None,
        Flag("Write the resamples in that form.", "FILE", section=_RESAMPLES, written=True),
    ] = None
    condition: Annotated[
        Literal["previous", "flat"] | None,
        Flag(
            "Take the earlier components, or a flat mean shift, as known. A strong assumption: "
            "use it to explore where variability comes from.",
            section=_RESAMPLES,
        ),
    ] = None

    def check(self) -> None:
        """Refuse numbers that are out of range, and an image's name for the resamples."""
        from bootpca_cli.io.names import split_extension

        limits.check_job(self.k, self.count, self.seed)
        refuse(
            self.save_indices and split_extension(str(self.save_indices))[1],
            f"--save-indices {self.save_indices} names an image; the resamples are a table.",
        )
