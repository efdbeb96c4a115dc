"""The two groups of `compare`: who is in them, who is in both, and what cannot be compared."""

from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, counted, listing
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.id_columns import repeating_people
from bootpca_cli.io.tables.table import Table
from bootpca_cli.messages import note, warn
from bootpca_cli.pipeline.cohort.doubtful_columns import as_argument
from bootpca_cli.pipeline.cohort.leaks import refuse_leaks
from bootpca_cli.pipeline.cohort.levels import code_two_groups, sorted_levels
from bootpca_cli.pipeline.cohort.tables import cohort_table
from bootpca_cli.pipeline.inference.procedure import Coding, Dependence
from bootpca_cli.pipeline.reading.gaps import missing_shares, variables_in_words
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.pipeline.resampling.dependence import notice_dependence
from bootpca_cli.pipeline.resampling.options import SchemeOptions
from bootpca_cli.pipeline.resampling.schemes import build_scheme
from bootpca_cli.pipeline.runs.columns import columns_in_names
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.comparison.groups import Group, split
from bootpca_cli.stats.comparison.verdict import FEWEST_UNITS
from bootpca_cli.stats.pca import filling
from bootpca_cli.stats.pca.sample import signed
from bootpca_cli.steps.options.compare import Compare


@dataclass(frozen=True)
class TwoGroups:
    """The two groups. In every pair here, the reference group comes first."""

    coding: Coding
    groups: tuple[Group, Group]
    scheme: Scheme  # of all the images
    table: Table
    cluster: str | None  # the column, whether given or guessed
    dependence: Dependence | None

    @property
    def shared_units(self) -> int:
        """The number of clusters that have images in both groups."""
        return max(self.groups[0].unit_slice.stop - self.groups[1].unit_slice.start, 0)


def open_study(store: Store, options: Compare) -> TwoGroups:
    """Split the cohort into its two groups, and find the people who are in both."""
    table = cohort_table(store.cohort, options, "--groups")
    coding, is_other = _two_groups(store, table, options)
    names = coding.zero, coding.one
    design = SchemeOptions(cluster=options.cluster, cluster_by_file=options.cluster_by_file)
    if not (design.cluster or design.cluster_by_file or options.independent):
        design = replace(design, cluster=_pairing_column(store, table, is_other))
    scheme = build_scheme(replace(store.cohort, table=table), design)
    reference, other = (
        _checked(store, name, group, options.k)
        for name, group in zip(names, split(store.sample, is_other, scheme.clusters), strict=True)
    )
    if store.preparation.fills:
        _refuse_unequal_gaps(store, is_other)
    if store.preparation.unit_variance:
        note("The voxels keep one scale, that of both groups together, so that their maps compare.")
    dependence = notice_dependence(store, scheme, options.independent, table, blocks=False)
    return TwoGroups(coding, (reference, other), scheme, table, design.cluster, dependence)


def _two_groups(store: Store, table: Table, options: Compare) -> tuple[Coding, Array]:
    """Return the groups' coding, and whether each image is outside the reference group."""
    column = table.find(options.groups)
    names, codes = sorted_levels(table, column, store.cohort.labels)
    if len(names) != 2:
        remedy = " Keep two, with `bootpca svd --where`." if len(names) > 2 else ""
        raise BootpcaError(
            f"{table.source}: column '{table.names[column]}' has {listing(names)}, and `compare` "
            f"needs just two groups.{remedy}"
        )
    refuse_leaks(store, {}, {table.names[column]: codes})
    return code_two_groups(table, column, names, codes, options.reference)


def _refuse_unequal_gaps(store: Store, is_other: Array) -> None:
    """Refuse variables that one group lacks more often, whose loadings would differ for that."""
    data = PreparedData.of(store)
    reference, other = (missing_shares(data, rows) for rows in (~is_other, is_other))
    unequal = filling.are_unequal(reference, other, np.bincount(is_other))
    if unequal.any():
        names = variables_in_words(store.space, store.mask, unequal)
        raise BootpcaError(
            f"{store.path}: one group lacks {names} more often than the other, so the fill would "
            "make their loadings differ. Run `svd` or `run` again without those variables."
        )


def _pairing_column(store: Store, table: Table, is_other: Array) -> str | None:
    """Find a column with people in both groups. To pair strangers by mistake costs no validity."""
    columns = {name: table.cells(table.find(name)) for name in repeating_people(table)}
    columns |= columns_in_names(store.cohort.files, ["subject"], table)
    people = {name: np.char.lower(cells) for name, cells in columns.items()}
    # Of people and their families, the families are the independent units.
    for name in sorted(people, key=lambda name: len(set(people[name]))):
        in_both = len(np.intersect1d(people[name][is_other], people[name][~is_other]))
        if in_both and len(set(people[name])) >= FEWEST_UNITS:
            verb = "are" if in_both > 1 else "is"
            warn(
                f"{counted(in_both, 'value')} of '{name}' {verb} in both groups, so those images "
                f"are paired. Confirm it with --cluster {as_argument([name])}, or give "
                "--independent."
            )
            return name
    return None


def _checked(store: Store, name: str, group: Group, k: int) -> Group:
    """Refuse a group that is too small, or return it with its components signed as by `run`."""
    sample = group.sample
    units = len(group.scheme.cluster_members)
    where = f"{store.path}: group '{name}'"
    if units < FEWEST_UNITS:
        size = counted(units, "cluster" if group.scheme.clustered else "image")
        raise BootpcaError(f"{where} has {size}, and `compare` needs {FEWEST_UNITS} in each.")
    if sample.dof < FEWEST_UNITS - 1:
        raise BootpcaError(
            f"{where} has {counted(sample.dof, 'degree')} of freedom once the covariates are "
            f"fitted in it, and `compare` needs {FEWEST_UNITS - 1}. Run `svd` with fewer."
        )
    if sample.rank < k:
        remedy = f"Give -k {sample.rank} or less." if sample.rank else "Its images are all alike."
        raise BootpcaError(f"{where} has a rank of {sample.rank}, and -k is {k}. {remedy}")
    sums = store.image_sums[group.rows]
    return replace(group, sample=signed(sample, sums, store.matrix.precision))
