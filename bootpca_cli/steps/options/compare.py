"""The options of `compare`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Self

from bootpca_cli import limits
from bootpca_cli.declaration import Flag, refuse
from bootpca_cli.pipeline.cohort.options import CohortOptions
from bootpca_cli.pipeline.inference.procedure import fewest_permutations
from bootpca_cli.pipeline.mapping.options import ImageOptions, TfceOptions, default_draws
from bootpca_cli.pipeline.options import (
    Level,
    Seed,
    components_flag,
    named_spans,
    replicates_flag,
)
from bootpca_cli.pipeline.resampling.options import IndependentOption
from bootpca_cli.steps.options.questions import (
    Question,
    ResultsOrSvd,
    Subfolder,
    folder_name,
)


@dataclass(frozen=True)
class Compare(IndependentOption, CohortOptions, TfceOptions, ImageOptions, Question):
    """What `bootpca compare` takes."""

    svd: ResultsOrSvd
    output: Subfolder = None
    _: KW_ONLY
    groups: Annotated[
        str, Flag("A column with two values: samples, diagnoses, sites or visits.", "COLUMN")
    ]
    reference: Annotated[
        str | None,
        Flag(
            "The group whose components are sought in the other. Default: a name such as "
            "control, or else the first in order.",
            "GROUP",
        ),
    ] = None
    k: Annotated[int, components_flag("Leading components of the reference group.")] = 3
    subspace: Annotated[
        Sequence[str],
        Flag(
            "Also compare the span of tied components, as in 2-4. Repeat it, or give auto for "
            "every tie that ends at a gap in both groups.",
            "A-B",
        ),
    ] = ()
    cluster: Annotated[
        str | None,
        Flag(
            "People or families, whose images are not independent. One that is in both groups is "
            "paired.",
            "COLUMN",
            section=IndependentOption.SECTION,
        ),
    ] = None
    cluster_by_file: Annotated[
        bool, Flag("The same for whole 4D files.", section=IndependentOption.SECTION)
    ] = False
    level: Level = 0.95
    permutations: Annotated[
        int | None,
        Flag(
            "Null draws for the family-wise and FDR maps; 0 leaves those out. Default: 1000.", "N"
        ),
    ] = None
    replicates: Annotated[int, replicates_flag("Replicates that judge each group's stability.")] = (
        1000
    )
    seed: Seed = 0

    @property
    def subfolder(self) -> str:
        """Where in a results folder it writes by default."""
        return folder_name("compare", self.groups, self.part_name)

    @property
    def draws(self) -> int:
        """The number of null draws. The default is 0 until `with_defaults`."""
        return self.permutations or 0

    def with_defaults(self) -> Self:
        """Fill in the number of null draws."""
        if self.permutations is not None:
            return self
        return replace(self, permutations=default_draws(self.level))

    def check(self) -> None:
        """Refuse numbers that are out of range, and options that do not go together."""
        limits.check_job(self.k, self.replicates, self.seed)
        limits.check_level(self.level)
        limits.check_range("--permutations", self.draws, 0, limits.MAX_REPLICATES)
        refuse(
            0 < self.draws < fewest_permutations(self.level),
            f"With --permutations {self.permutations}, no place could pass. Try 1000.",
        )
        refuse(self.tfce and self.permutations == 0, "--tfce needs some --permutations.")
        self.refuse_idle_mesh()
        last = max((span.stop for span in named_spans(self.subspace)), default=0)
        refuse(last > self.k, f"--subspace goes past K = {self.k}. Give -k {last} or more.")
