"""The options of `compare`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bootpca_cli import limits
from bootpca_cli.declaration import Flag, refuse
from bootpca_cli.engine.options import StepOptions
from bootpca_cli.pipeline.cohort.options import TableOption
from bootpca_cli.pipeline.inference.procedure import fewest_permutations
from bootpca_cli.pipeline.mapping.options import ImageOptions, TfceOptions
from bootpca_cli.pipeline.options import (
    FolderName,
    Level,
    Seed,
    SvdFile,
    components_flag,
    named_spans,
    replicates_flag,
)
from bootpca_cli.pipeline.resampling.options import IndependentOption


@dataclass(frozen=True)
class Compare(IndependentOption, TableOption, TfceOptions, ImageOptions, StepOptions):
    """What `bootpca compare` takes."""

    svd: SvdFile
    output: FolderName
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
        int,
        Flag("Write family-wise and FDR 1 - p maps of the difference.", "N"),
    ] = 0
    replicates: Annotated[int, replicates_flag("Replicates that judge each group's stability.")] = (
        1000
    )
    seed: Seed = 0

    def check(self) -> None:
        """Refuse numbers that are out of range, and options that do not go together."""
        limits.check_job(self.k, self.replicates, self.seed)
        limits.check_level(self.level)
        limits.check_range("--permutations", self.permutations, 0, limits.MAX_REPLICATES)
        refuse(
            0 < self.permutations < fewest_permutations(self.level),
            f"With --permutations {self.permutations}, no place could pass. Try 1000.",
        )
        refuse(self.tfce and not self.permutations, "--tfce needs some --permutations.")
        self.refuse_idle_mesh()
        last = max((span.stop for span in named_spans(self.subspace)), default=0)
        refuse(last > self.k, f"--subspace goes past K = {self.k}. Give -k {last} or more.")
