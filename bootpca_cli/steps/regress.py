"""The `regress` step: principal component regression, with its pattern's variability."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from bootpca_cli.declaration import step
from bootpca_cli.engine.opening import open_engine
from bootpca_cli.errors import BootpcaError, UsageError, listing
from bootpca_cli.io.store import boot_file
from bootpca_cli.messages import note, warn
from bootpca_cli.passes.columns import spread_columns
from bootpca_cli.passes.folder import output_folder
from bootpca_cli.passes.loading_maps import interval_request, map_job
from bootpca_cli.passes.options.maps import ImageOptions, IntervalOptions
from bootpca_cli.passes.replicate import jackknife
from bootpca_cli.passes.schemes import cohort_table
from bootpca_cli.stats.bootstrap import pointwise
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.linalg import project_out
from bootpca_cli.stats.regression.linear import OutOfBag, fit
from bootpca_cli.steps.options.regress import Regress


@step(Regress)
def regress(options: Regress) -> Path:
    """Regress a column on the K scores in the sample and in every replicate."""
    intervals, images = IntervalOptions.of(options), ImageOptions.of(options)
    outcome, table, ridge = options.outcome, options.table, options.ridge
    analysis, output = boot_file.load(Path(options.boot), options.svd), options.output
    if "corrected" in intervals.intervals:
        raise UsageError(
            "--intervals corrected is for a component's loadings, not for a regression pattern."
        )
    if analysis.conditional:
        raise UsageError(
            f"{options.boot} was made with --condition previous, so a replicate's components are "
            "not one PCA. Bootstrap without it."
        )
    intervals.refuse_bca(bool(analysis.scheme.block_length))
    store, sample, replicates, scheme = (
        analysis.store,
        analysis.sample,
        analysis.replicates,
        analysis.scheme,
    )
    settings = (
        {"outcome": outcome, "table": table, "ridge": ridge} | asdict(intervals) | asdict(images)
    )
    inputs = [analysis.path, *([Path(table)] if table else [])]
    with (
        open_engine(options) as engine,
        output_folder(
            engine,
            Path(output),
            "regress",
            store,
            inputs,
            settings,
            analysis.provenance["warnings"],
            images,
        ) as folder,
    ):
        rows, labels, k = (
            cohort_table(store.cohort, table, "--outcome"),
            store.cohort.labels,
            replicates.k,
        )
        y = rows.numbers(rows.find(outcome), labels)
        if np.linalg.norm(project_out(sample.design, y - y.mean())) <= 1e-10 * np.linalg.norm(y):
            raise BootpcaError(
                f"{rows.source}: column '{outcome}' is constant, or is one of the covariates, so "
                "there is nothing to predict."
            )
        own = fit(sample, np.eye(sample.rank, k)[None], np.ones((1, sample.n)), y, ridge)
        drawn = fit(sample, replicates.a, replicates.counts, y, ridge)
        influence = None
        if "bca" in intervals.intervals:
            left_out = fit(
                sample, jackknife(engine, sample, scheme, k), scheme.jackknife_counts(), y, ridge
            )
            influence = scheme.influence(left_out.patterns[:, :, None])
        plan = pointwise.ReplicateWeights.of(
            sample,
            own.patterns.T,
            drawn.patterns[:, :, None],
            interval_request(intervals, folder.dtype is np.float64, np.inf),
            influence,
        )
        folder.compute(map_job(sample, "pattern", ["pattern"], plan), "Voxel summaries")
        folder.add_mean("pattern_background")

        spread = Spread.of(own.coefficients[0], drawn.coefficients, intervals.level)
        folder.table(
            "coefficients.tsv",
            {"component": range(1, k + 1), **spread_columns("coefficient", spread)},
        )
        bag = OutOfBag.of(drawn, replicates.counts, y)
        folder.table(
            "predictions.tsv",
            {
                "image": labels,
                "outcome": y,
                "fitted": own.predictions[0],
                "out_of_bag": bag.prediction,
                "out_of_bag_replicates": bag.replicates,
            },
        )
        if scheme.block_length:
            warn(
                "Left-out volumes lie next to drawn ones in time, so the out-of-bag error is too "
                "low."
            )
        if unscored := [labels[row] for row in np.flatnonzero(bag.replicates == 0)]:
            warn(
                f"No out-of-bag prediction for {listing(unscored, 5)}: every replicate drew it, "
                "or missed its whole run or covariate level."
            )
        error, baseline = np.sqrt([bag.squared_error, bag.baseline_squared_error])
        folder.record = {
            "k": k,
            "replicates": len(replicates.a),
            "r_squared": 1
            - np.sum((y - own.predictions[0]) ** 2) / np.sum((y - own.baseline[0]) ** 2),
            "out_of_bag_rmse": error,
            "out_of_bag_baseline_rmse": baseline,
            "out_of_bag_r_squared": 1 - (error / baseline) ** 2,
        }
    if np.isfinite(error):
        note(
            f"Out-of-bag RMSE for {outcome}: {error:.4g}, against {baseline:.4g} without the "
            "components."
        )
    return Path(output)
