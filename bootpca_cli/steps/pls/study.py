"""From the table and the options to a model, and a way to resample it."""

from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError, counted, listing, series
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.columns import named_columns
from bootpca_cli.io.tables.contrasts import read_contrasts, row_names
from bootpca_cli.io.tables.headings import Heading, heading
from bootpca_cli.io.tables.id_columns import repeating_people
from bootpca_cli.io.tables.table import Table
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import readable
from bootpca_cli.pipeline.cohort.doubtful_columns import screen_numbers
from bootpca_cli.pipeline.cohort.leaks import refuse_leaks
from bootpca_cli.pipeline.cohort.levels import sorted_levels
from bootpca_cli.pipeline.cohort.tables import cohort_table, declared
from bootpca_cli.pipeline.inference.procedure import Coding, Dependence
from bootpca_cli.pipeline.resampling.dependence import notice_dependence
from bootpca_cli.pipeline.resampling.options import SchemeOptions
from bootpca_cli.pipeline.resampling.schemes import (
    build_scheme,
    refuse_run_levels,
    resampled_sample,
)
from bootpca_cli.stats.bootstrap.resampling import Scheme, members
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.pls.models import Behavioural, Model, Task, centring_matrix, sample_weights
from bootpca_cli.steps.options.pls import Pls

_SMALL_CELL = 10


@dataclass(frozen=True)
class PlsStudy:
    """What `pls` relates the images to, and how it resamples them.

    M is the cross-block matrix. Its m rows are the cells, or each behaviour in each cell.
    """

    sample: Sample
    model: Model
    scheme: Scheme  # as the user gave it, which the tests go by
    bootstrap_scheme: Scheme  # the same object, unless resamples also keep the groups' sizes
    conditions: Array  # (n,)
    image_labels: dict[str, list[str]]  # each image's group and condition
    row_labels: dict[str, list[str]]  # the group, condition and behaviour of each row of M
    centring: str | None
    contrast_names: list[str]
    contrasts: Array | None  # (m, contrasts), each of length 1
    table: Table
    dependence: Dependence | None
    codings: list[Coding]  # of the behaviours that are two groups

    @property
    def keeps_groups(self) -> bool:
        """Whether the resamples keep the groups' sizes. Clusters that span groups prevent it."""
        return self.bootstrap_scheme is not self.scheme


def open_study(store: Store, options: Pls) -> PlsStudy:
    """Read the groups, conditions, behaviours and contrasts, and check that they can be studied."""
    images = store.cohort.labels
    table = cohort_table(store.cohort, options, _flag_needing_table(options))
    cells = _Cells.of(table, images, options)
    scheme = _resampling_scheme(store, table, options)
    dependence = notice_dependence(store, scheme, options.independent, table)
    sample = resampled_sample(store, scheme)
    _check_sizes(table, cells, scheme, bool(options.behaviour))

    behaviours = _Behaviours.of(table, images, options)
    factors = {column: table.codes(column, images) for column in _factors(options).values()}
    amounts = dict(zip(behaviours.names, behaviours.values, strict=True))
    refuse_leaks(store, amounts, factors)
    refuse_run_levels(store, amounts or factors)

    centring = _centring(options)
    model: Model
    if options.behaviour:
        model = _behavioural_model(table, cells, sample, behaviours, options)
        row_labels = cells.labels_by_behaviour(behaviours.names)
    else:
        model = _task_model(table, cells, sample, centring)
        row_labels = dict(cells.labels)
    contrast_names, contrasts = _contrasts(options, row_labels)

    return PlsStudy(
        sample=sample,
        model=model,
        scheme=scheme,
        bootstrap_scheme=_keeping_groups(scheme, cells.groups[cells.of_image]),
        conditions=cells.conditions[cells.of_image],
        image_labels=cells.labels_by_image(),
        row_labels=row_labels,
        centring=centring,
        contrast_names=contrast_names,
        contrasts=contrasts,
        table=table,
        dependence=dependence,
        codings=behaviours.codings,
    )


def _flag_needing_table(options: Pls) -> str:
    """Return the flag to name in the error if there is no table."""
    if options.behaviour:
        return "--behaviour"
    return "--groups" if options.groups else "--conditions"


def _factors(options: Pls) -> dict[str, str]:
    """Return the columns of "group" and of "condition", for those that were given."""
    columns = {"group": options.groups, "condition": options.conditions}
    return {factor: column for factor, column in columns.items() if column}


@dataclass(frozen=True)
class _Cells:
    """The combinations of a group and a condition that occur in the sample."""

    of_image: Array  # (n,)
    groups: Array  # (cells,)
    conditions: Array  # (cells,)
    labels: dict[str, list[str]]  # each cell's group and condition, where there are any

    @classmethod
    def of(cls, table: Table, images: list[str], options: Pls) -> "_Cells":
        """Find each image's cell from the table."""
        position = {"group": 0, "condition": 1}
        codes = np.zeros((len(images), 2), int)
        levels = {}
        for factor, column in _factors(options).items():
            levels[factor], image_codes = sorted_levels(table, table.find(column), images)
            codes[:, position[factor]] = image_codes
            if len(levels[factor]) == 1 and not options.behaviour:
                raise BootpcaError(
                    f"{table.source}: column '{column}' is the same for every image, so there "
                    "is nothing to compare."
                )
        cells, of_image = np.unique(codes, axis=0, return_inverse=True)
        labels = {
            factor: [names[code] for code in cells[:, position[factor]]]
            for factor, names in levels.items()
        }
        return cls(of_image.ravel(), cells[:, 0], cells[:, 1], labels)

    @property
    def names(self) -> list[str]:
        """Each cell's name in messages."""
        return row_names(self.labels) or ["the sample"]

    def labels_by_image(self) -> dict[str, list[str]]:
        """Return each image's group and condition."""
        return {
            factor: [names[cell] for cell in self.of_image] for factor, names in self.labels.items()
        }

    def labels_by_behaviour(self, behaviours: list[str]) -> dict[str, list[str]]:
        """Label the rows of M, which run through the behaviours within each cell."""
        labels = {
            factor: [name for name in names for _ in behaviours]
            for factor, names in self.labels.items()
        }
        labels["behaviour"] = behaviours * len(self.groups)
        return labels


@dataclass(frozen=True)
class _Behaviours:
    """The columns of --behaviour. Task PLS has none."""

    names: list[str]
    values: list[Array]  # each (n,)
    codings: list[Coding]  # of those that are two groups

    @classmethod
    def of(cls, table: Table, images: list[str], options: Pls) -> "_Behaviours":
        """Read each behaviour as numbers, or as 0 and 1 if it names two groups.

        The first group in order is 0, even where `regress` would take the other as its reference:
        that would turn the sign of results that people have published.
        """
        columns = named_columns(table, options.behaviour)
        names = [table.names[column] for column in columns]
        values = []
        codings = []
        for name, column in zip(names, columns, strict=True):
            levels, codes = sorted_levels(table, column, images)
            if len(levels) == 2 and not table.numeric_share(column):
                values.append(codes.astype(float))
                codings.append(Coding(name, *levels))
                continue
            values.append(table.numbers(column, images))
            if name in table.categorical:
                warn(
                    f"{table.source}: behaviour '{name}' holds categories, and is taken as "
                    "amounts. To compare the categories, give it as --groups."
                )
        if codings:
            note(f"Behaviour {listing(codings, 5)}.")
        return cls(names, values, codings)


def _resampling_scheme(store: Store, table: Table, options: Pls) -> Scheme:
    """Build the scheme of the options. With conditions, a person's images stay together."""
    design = replace(SchemeOptions.of(options), table=None, missing=(), numeric=())
    if options.conditions and not (design.cluster or design.cluster_by_file or design.block_length):
        design = replace(design, cluster=_person_column(table, options.conditions))
    return build_scheme(replace(store.cohort, table=table), design)


def _person_column(table: Table, conditions: str) -> str:
    """Find the one column that is named like a person's identifier and repeats."""
    candidates = [
        name
        for name in repeating_people(table)
        if table.find(name) != table.find(conditions) and heading(name) is not Heading.FAMILY
    ]
    if len(candidates) != 1:
        raise UsageError(
            "--conditions needs to know whose images are whose: add --cluster COLUMN, or "
            "--block-length for a time series. If every image is of another person, use --groups."
        )
    warn(
        f"Column '{candidates[0]}' was taken to name the people. To confirm or change that, give "
        "--cluster."
    )
    return candidates[0]


def _keeping_groups(scheme: Scheme, groups: Array) -> Scheme:
    """Stratify the scheme by the images' groups (n,) too, where its clusters and blocks allow."""
    if scheme.block_length:
        return scheme
    if any(np.ptp(groups[images]) for images in scheme.cluster_members):
        note("Some clusters lie in several groups, so the groups' sizes vary between resamples.")
        return scheme
    return replace(scheme, strata=scheme.strata * (groups.max() + 1) + groups)


def _check_sizes(table: Table, cells: _Cells, scheme: Scheme, behavioural: bool) -> None:
    """Refuse cells that are too small to analyse, and warn of those too small to trust."""
    sizes = [len(set(scheme.clusters[images])) for images in members(cells.of_image)]
    fewest = 3 if behavioural else 2
    unit = "cluster" if scheme.clustered else "image"

    def cells_below(limit: int) -> str:
        pairs = zip(cells.names, sizes, strict=True)
        return listing([f"{name} ({size})" for name, size in pairs if size < limit])

    if too_small := cells_below(fewest):
        raise BootpcaError(
            f"{table.source}: each group and condition needs {counted(fewest, unit)}, and there "
            f"are fewer in {too_small}. Merge groups, or leave those images out."
        )
    if small := cells_below(_SMALL_CELL):
        warn(
            f"There are fewer than {counted(_SMALL_CELL, unit)} in {small}, so intervals will be "
            "too narrow and bootstrap ratios too large."
        )


def _behavioural_model(
    table: Table, cells: _Cells, sample: Sample, behaviours: _Behaviours, options: Pls
) -> Behavioural:
    """Build the model of behavioural PLS, and refuse behaviours that have nothing to relate."""
    values = np.column_stack(behaviours.values)
    screen_numbers(table.source, "behaviour", behaviours.names, values, declared(options))
    model = Behavioural(values, cells.of_image, sample.design)
    for name, (images, basis) in zip(cells.names, model.parts, strict=True):
        if len(images) - basis.shape[1] < 2:
            raise BootpcaError(
                f"{table.source}: the covariates are fitted within each group and condition, and "
                f"leave too little of the {len(images)} images of {name}. Run `svd` with fewer."
            )
    constant = []
    for row in np.flatnonzero(~sample_weights(model).any(axis=0)):
        cell, behaviour = divmod(int(row), len(behaviours.names))
        constant.append(f"'{behaviours.names[behaviour]}' in {cells.names[cell]}")
    if constant:
        raise BootpcaError(
            f"{table.source}: a behaviour is constant, or is one of the covariates: "
            f"{listing(constant)}. Leave it out of --behaviour."
        )
    return model


def _centring(options: Pls) -> str | None:
    """Return how the cell means are centred. Behaviours and contrasts leave no choice."""
    if options.behaviour or options.contrasts:
        return None
    return options.centring or ("group" if options.conditions else "condition")


def _task_model(table: Table, cells: _Cells, sample: Sample, centring: str | None) -> Task:
    """Build the model of task PLS, and refuse cells that have no difference left to find."""
    sizes = np.bincount(cells.of_image)
    matrix = centring_matrix(centring or "grand", cells.groups, cells.conditions, sizes)
    if np.abs(matrix).max() < 1e-9:
        raise BootpcaError(
            f"{table.source}: nothing is left of {listing(cells.names)} once they are centred. "
            "Use --centring grand."
        )
    model = Task(matrix, cells.of_image, sample.design)
    if not sample_weights(model).any():
        raise BootpcaError(
            f"{table.source}: the covariates or centred runs already removed a difference between "
            f"{series(cells.names)}. Run `svd` again without that."
        )
    if centring == "group" and np.ptp(cells.groups):
        note("Each group loses its own mean. To compare the groups too, add --centring grand.")
    return model


def _contrasts(options: Pls, row_labels: dict[str, list[str]]) -> tuple[list[str], Array | None]:
    """Read any --contrasts, and return their names and weights (m, contrasts) of length 1."""
    if not options.contrasts:
        return [], None
    path = readable(options.contrasts)
    names, raw_weights = read_contrasts(path, row_labels, _factors(options))
    weights = raw_weights if options.behaviour else raw_weights - raw_weights.mean(axis=0)
    lengths = np.linalg.norm(weights, axis=0)
    is_empty = lengths <= 1e-9 * np.abs(raw_weights).max(axis=0)
    if empty := [names[j] for j in np.flatnonzero(is_empty)]:
        raise BootpcaError(
            f"{path}: the weights of {listing(empty)} compare nothing. Correct them."
        )
    had_mean = abs(raw_weights - weights)[0] > 1e-6 * lengths
    if centred := [names[j] for j in np.flatnonzero(had_mean)]:
        warn(
            f"{path}: the weights of {listing(centred)} do not sum to zero, so they lost their "
            "mean."
        )
    return names, weights / lengths
