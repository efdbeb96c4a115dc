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
    resampled_sample,
)
from bootpca_cli.stats.bootstrap.resampling import Scheme, members
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.pls.models import Behavioural, Model, Task, centring_matrix, sample_weights
from bootpca_cli.steps.options.pls import Pls

_SMALL_CELL = 10


@dataclass(frozen=True)
class _Cells:
    of_image: Array  # (n,)
    groups: Array  # (cells,)
    conditions: Array  # (cells,)
    labels: dict[str, list[str]]  # each cell's group and condition, where there are any

    @classmethod
    def of(cls, table: Table, images: list[str], options: Pls) -> "_Cells":
        names, codes = {}, np.zeros((len(images), 2), int)
        for j, (kind, column) in enumerate(_factors(options).items()):
            if column:
                names[j, kind], codes[:, j] = sorted_levels(table, table.find(column), images)
                if len(names[j, kind]) == 1 and not options.behaviour:
                    raise BootpcaError(
                        f"{table.source}: column '{column}' is the same for every image, so there "
                        "is nothing to compare."
                    )
        cells, of_image = np.unique(codes, axis=0, return_inverse=True)
        labels = {kind: [own[code] for code in cells[:, j]] for (j, kind), own in names.items()}
        return cls(of_image.ravel(), cells[:, 0], cells[:, 1], labels)

    @property
    def names(self) -> list[str]:
        return row_names(self.labels) or ["the sample"]


def _factors(options: Pls) -> dict[str, str | None]:
    return {"group": options.groups, "condition": options.conditions}


@dataclass(frozen=True)
class PlsStudy:
    sample: Sample
    model: Model
    scheme: Scheme  # as the user gave it
    resampling: Scheme  # which keeps the groups too
    conditions: Array  # (n,)
    image_labels: dict[str, list[str]]  # each image's group and condition
    row_labels: dict[str, list[str]]  # the group, condition and behaviour of each row of M
    centring: str | None
    contrast_names: list[str]
    contrasts: Array | None  # (m, contrasts), each of length 1
    table: Table
    dependence: Dependence | None
    codings: list[Coding]  # of the behaviours that are two groups


def open_study(store: Store, options: Pls) -> PlsStudy:
    images = store.cohort.labels
    flag = "--behaviour" if options.behaviour else "--groups" if options.groups else "--conditions"
    table = cohort_table(store.cohort, options, flag)
    cells, design = (
        _Cells.of(table, images, options),
        replace(SchemeOptions.of(options), table=None, missing=(), numeric=()),
    )
    if options.conditions and not (design.cluster or design.cluster_by_file or design.block_length):
        design = replace(design, cluster=_person_column(table, options.conditions))
    scheme = build_scheme(replace(store.cohort, table=table), design)
    dependence = notice_dependence(store, scheme, options.independent, table)
    sample = resampled_sample(store, scheme)
    _check_sizes(table, cells, scheme, bool(options.behaviour))
    rows, centring = dict(cells.labels), None
    columns = named_columns(table, options.behaviour)
    behaviours, codings = _behaviours(table, columns, images)
    measured = [table.names[column] for column in columns]
    factors = {name: table.codes(name, images) for name in _factors(options).values() if name}
    refuse_leaks(store, dict(zip(measured, behaviours, strict=True)), factors)
    model: Model
    if options.behaviour:
        values = np.column_stack(behaviours)
        screen_numbers(table.source, "behaviour", measured, values, declared(options))
        model = Behavioural(values, cells.of_image, sample.design)
        rows = {kind: [name for name in own for _ in columns] for kind, own in rows.items()}
        rows["behaviour"] = measured * len(cells.groups)
        _check_behaviours(table, model, cells, rows["behaviour"])
    else:
        if not options.contrasts:
            centring = options.centring or ("group" if options.conditions else "condition")
        model = _task(table, cells, sample, centring)
    names, contrasts = _contrasts(options, rows) if options.contrasts else ([], None)
    return PlsStudy(
        sample,
        model,
        scheme,
        _keeping_groups(scheme, cells.groups[cells.of_image]),
        cells.conditions[cells.of_image],
        {kind: [own[cell] for cell in cells.of_image] for kind, own in cells.labels.items()},
        rows,
        centring,
        names,
        contrasts,
        table,
        dependence,
        codings,
    )


def _behaviours(
    table: Table, columns: list[int], images: list[str]
) -> tuple[list[Array], list[Coding]]:
    """Each behaviour's values, and the coding of those that are two groups.

    The first group in order is 0, even where `regress` would take the other as its reference: that
    would turn the sign of results that people have published.
    """
    values = []
    codings = []
    for column in columns:
        heading = table.names[column]
        names, codes = sorted_levels(table, column, images)
        if len(names) == 2 and not table.numeric_share(column):
            values.append(codes.astype(float))
            codings.append(Coding(heading, *names))
            continue
        values.append(table.numbers(column, images))
        if heading in table.categorical:
            warn(
                f"{table.source}: behaviour '{heading}' holds categories, and is taken as amounts. "
                "To compare the categories, give it as --groups."
            )
    if codings:
        note(f"Behaviour {listing(codings, 5)}.")
    return values, codings


def _person_column(table: Table, conditions: str) -> str:
    """The one column that is named like an identifier and repeats."""
    found = [name for name in repeating_people(table) if table.find(name) != table.find(conditions)]
    found = [name for name in found if heading(name) is not Heading.FAMILY]
    if len(found) != 1:
        raise UsageError(
            "--conditions needs to know whose images are whose: add --cluster COLUMN, or "
            "--block-length for a time series. If every image is of another person, use --groups."
        )
    warn(
        f"Column '{found[0]}' was taken to name the people. To confirm or change that, give "
        "--cluster."
    )
    return found[0]


def _keeping_groups(scheme: Scheme, groups: Array) -> Scheme:
    if scheme.block_length:
        return scheme
    if any(np.ptp(groups[images]) for images in scheme.cluster_members):
        note("Some clusters lie in several groups, so the groups' sizes vary between resamples.")
        return scheme
    return replace(scheme, strata=scheme.strata * (groups.max() + 1) + groups)


def _check_sizes(table: Table, cells: _Cells, scheme: Scheme, behavioural: bool) -> None:
    sizes = [len(set(scheme.clusters[images])) for images in members(cells.of_image)]
    least, unit = 3 if behavioural else 2, "cluster" if scheme.clustered else "image"

    def below(limit: int) -> str:
        pairs = zip(cells.names, sizes, strict=True)
        return listing([f"{name} ({size})" for name, size in pairs if size < limit])

    if too_few := below(least):
        raise BootpcaError(
            f"{table.source}: each group and condition needs {counted(least, unit)}, and there "
            f"are fewer in {too_few}. Merge groups, or leave those images out."
        )
    if small := below(_SMALL_CELL):
        warn(
            f"There are fewer than {counted(_SMALL_CELL, unit)} in {small}, so intervals will be "
            "too narrow and bootstrap ratios too large."
        )


def _check_behaviours(table: Table, model: Behavioural, cells: _Cells, names: list[str]) -> None:
    each = model.behaviours.shape[1]
    for name, (images, basis) in zip(cells.names, model.parts, strict=True):
        if len(images) - basis.shape[1] < 2:
            raise BootpcaError(
                f"{table.source}: the covariates are fitted within each group and condition, and "
                f"leave too little of the {len(images)} images of {name}. Run `svd` with fewer."
            )
    if flat := [
        f"'{names[j]}' in {cells.names[j // each]}"
        for j in np.flatnonzero(~sample_weights(model).any(axis=0))
    ]:
        raise BootpcaError(
            f"{table.source}: a behaviour is constant, or is one of the covariates: "
            f"{listing(flat)}. Leave it out of --behaviour."
        )


def _task(table: Table, cells: _Cells, sample: Sample, centring: str | None) -> Task:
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


def _contrasts(options: Pls, rows: dict[str, list[str]]) -> tuple[list[str], Array]:
    path = readable(options.contrasts or "")
    sources = {kind: column for kind, column in _factors(options).items() if column}
    names, given = read_contrasts(path, rows, sources)
    weights = given if options.behaviour else given - given.mean(axis=0)
    lengths = np.linalg.norm(weights, axis=0)
    if empty := [names[j] for j in np.flatnonzero(lengths <= 1e-9 * np.abs(given).max(axis=0))]:
        raise BootpcaError(
            f"{path}: the weights of {listing(empty)} compare nothing. Correct them."
        )
    if moved := [names[j] for j in np.flatnonzero(abs(given - weights)[0] > 1e-6 * lengths)]:
        warn(
            f"{path}: the weights of {listing(moved)} do not sum to zero, so they lost their mean."
        )
    return names, weights / lengths
