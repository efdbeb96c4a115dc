"""Part of a stored cohort, decomposed as `svd` would have done it, from svd.h5 alone."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.records import Record
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.io.store.part import SomeRows
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.limits import MOST_FILLED
from bootpca_cli.pipeline.cohort.opening import part_of_cohort
from bootpca_cli.pipeline.cohort.options import CohortOptions
from bootpca_cli.pipeline.cohort.rows import choose_stored
from bootpca_cli.pipeline.decomposing.decompose import decompose_data, reserve_decomposition
from bootpca_cli.pipeline.reading.gaps import Gaps, variables_in_words
from bootpca_cli.pipeline.reading.prepared import PreparedData, TileReader
from bootpca_cli.pipeline.resampling.nesting import numbered_in_order
from bootpca_cli.pipeline.resampling.options import BootstrapOptions, SchemeOptions
from bootpca_cli.pipeline.resampling.replicate import find_replicates, plan_replicates
from bootpca_cli.pipeline.resampling.schemes import Resampling, check_units, resamples_of
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.linalg import column_basis


def chosen_part(
    engine: Engine, store: Store, options: CohortOptions, used: Sequence[str | None]
) -> Store:
    """Return the store of those whom the options keep. `used` names the question's columns."""
    if not options.narrows:
        return store
    rows, excluded = choose_stored(store.cohort, options, [name for name in used if name])
    if len(rows) == len(store.cohort.labels):
        return store
    if store.cohort.series:
        raise BootpcaError(
            f"{store.path}: holds fMRI runs, which are chosen as they are cleaned. Give --where, "
            "--exclude and --drop-missing to `svd` or `run`."
        )
    return part_of(engine, store, np.array(rows), excluded)


def part_of(
    engine: Engine, store: Store, rows: Array, excluded: Sequence[dict[str, Any]] = ()
) -> Store:
    """Fit the covariates and any scaling or fill on these rows, and decompose them."""
    name = str(store.path)
    cohort = part_of_cohort(store.cohort, rows, store.provenance["settings"], name)
    cohort = replace(cohort, excluded=list(excluded))
    whole = store.preparation
    preparation = replace(
        whole,
        slope=whole.slope[rows],
        intercept=whole.intercept[rows],
        design=column_basis(cohort.design),
        shift=None,
    )
    matrix = SomeRows(store.on_disk, rows)
    data = PreparedData(TileReader(matrix, preparation), store.chunks)
    provenance = dict(store.provenance)
    if checks := provenance.get("input_checks"):
        provenance["input_checks"] = {
            column: [values[row] for row in rows] for column, values in checks.items()
        }
    if preparation.fills:
        gaps = Gaps.of(data)
        if (too_many := gaps.shares > MOST_FILLED).any():
            raise BootpcaError(
                f"{name}: over {MOST_FILLED:.0%} of these people lack "
                f"{variables_in_words(store.space, store.mask, too_many)}, which is too many to "
                "fill. Choose the people in `svd` or `run`, which leaves such variables out."
            )
        gaps.refuse_blocks(name, cohort.labels, store.space, store.mask)
        provenance["filled"] = gaps.facts
    reserve_decomposition(engine, data.n, data.p)
    found = decompose_data(engine, data, matrix.precision, name)
    return replace(
        store,
        matrix=matrix,
        preparation=preparation,
        sample=found.sample,
        image_sums=found.image_sums,
        varying=found.varying,
        cohort=cohort,
        provenance=provenance,
        gram=None,
        mean=found.mean,
        whole=store,
    )


def bootstrapped_again(engine: Engine, boot: Bootstrapped, part: Store) -> Bootstrapped:
    """Bootstrap a part of a cohort with the design, the K, the B and the seed of the whole."""
    if part.rows is None:
        return boot
    if boot.settings.get("indices"):
        raise BootpcaError(
            f"{boot.path}: its resamples were given by --indices, and are of the whole cohort."
        )
    whole = boot.scheme
    strata, clusters = (numbered_in_order(of[part.rows]) for of in (whole.strata, whole.clusters))
    scheme = Scheme(strata, clusters, whole.block_length)
    check_units(scheme, part.cohort.labels)
    options = BootstrapOptions(**_among(boot.settings, BootstrapOptions))
    design = SchemeOptions(**_among(boot.settings, SchemeOptions))
    resamples = resamples_of(scheme, options, options.k)
    resampling = Resampling(scheme, resamples, design, options, [], part.cohort.table)
    record = plan_replicates(Record(), part, resampling)
    return find_replicates(engine, part, resampling, record, boot.path)


def _among(settings: Mapping[str, Any], kind: type) -> dict[str, Any]:
    return {each.name: settings[each.name] for each in fields(kind) if each.name in settings}
