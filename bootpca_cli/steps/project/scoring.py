"""The new images' scores, on the components or on a pattern."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.io.store.pattern_file import Pattern
from bootpca_cli.pipeline.mapping.columns import (
    ColumnValues,
    by_component,
    score_interval_columns,
    spread_columns,
)
from bootpca_cli.pipeline.reading.prepared import TILE_VOXELS, PreparedData
from bootpca_cli.pipeline.resampling.score_spreads import OfImages, columns_by_image
from bootpca_cli.stats.bootstrap.scores import ReplicateScores, by_volume
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.linalg import project_out, refit
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.pls.models import Behavioural
from bootpca_cli.stats.pls.standardised import Correlations
from bootpca_cli.stats.regression.discrimination import z_scores
from bootpca_cli.stats.regression.logistic import probability
from bootpca_cli.stats.screening.out_of_distribution import NewImageSums
from bootpca_cli.steps.project.new_images import NewImages


def bytes_for(sample: Sample, images: int) -> int:
    """Estimate the memory for the new images' products and coordinates, and a few tiles."""
    tiles = 4 * min(TILE_VOXELS, sample.p)
    return 2 * _product_bytes(sample, images) + 8 * images * (sample.dimensions + tiles)


def _product_bytes(sample: Sample, images: int) -> int:
    return 8 * images * (sample.rank if sample.narrow else sample.n)


@dataclass(frozen=True)
class Scoring:
    """Scores m new images on components, on a regression's pattern, or on saliences."""

    engine: Engine
    data: PreparedData
    sample: Sample
    new: NewImages
    design: Array  # (m, q): the new images' rows of the sample's design
    run_basis: Array  # (m, runs): a basis of their runs' means, where those are removed
    level: float
    check_ranges: bool  # whether each variable is checked against the sample's range

    @cached_property
    def sums(self) -> NewImageSums:
        """The new images' sums over the voxels, from one pass."""
        images = len(self.design)
        tile_bytes = 8 * images * min(TILE_VOXELS, self.sample.p)
        task_bytes = _product_bytes(self.sample, images) + tile_bytes
        shared = (self.new, self.run_basis, self.check_ranges)
        return self.data.total(
            self.engine, _tile_sums, shared, "Projecting", task_bytes, prepared=False
        )

    @cached_property
    def coordinates(self) -> Array:
        """The new images' coordinates in the sample's span, a row for each."""
        products = self.sums.products
        return (products if self.sample.narrow else self.sample.coordinates(products)).T

    def component_scores(self, k: int) -> Array:
        """Return the scores (images, K) on the sample's first components."""
        scores = self.coordinates[:, :k]
        return self.new.reduction.expanded(scores) if self.new.reduction else scores

    def components(self, boot: Bootstrapped) -> ColumnValues:
        """Return the scores on the principal components, with their intervals."""
        replicates = boot.replicates
        reduction = self.new.reduction
        scores = ReplicateScores.of(boot.sample, replicates.a, replicates.counts)
        estimates = self.component_scores(replicates.k)

        def of_rows(rows: slice) -> Array:
            return scores.of_new(self.coordinates[rows], self.design[rows])

        def intervals(images: slice) -> ColumnValues:
            replicated = by_volume(reduction, of_rows, images)
            spread = Spread.of(estimates[images], replicated, self.level)
            return score_interval_columns(spread, False)

        return by_component(estimates) | self._in_batches(intervals, scores, len(estimates))

    def regression(self, pattern: Pattern) -> ColumnValues:
        """Return each image's expression of the pattern and its prediction, with intervals."""
        sample = pattern.sample
        counts = pattern.counts
        design = self.design
        if not design.shape[1]:  # the regression has an intercept even if the PCA was not centred
            sample = replace(sample, design=np.ones((sample.n, 1)))
            design = np.ones((len(design), 1))
        self.engine.require(32 * counts.size, f"Keeping {len(counts) - 1:,} regressions")
        scores = ReplicateScores.of(sample, pattern.coordinates, counts)
        offsets = np.nan_to_num(pattern.extras["offsets"])[:, :, None]
        logistic = "reference" in pattern.extras
        if logistic:
            sample_expression = scores.of_images()[:, :, 0]
            reference_counts = counts * pattern.extras["reference"]

        def intervals(images: slice) -> ColumnValues:
            expression = scores.of_new(self.coordinates[images], design[images])[:, :, 0]
            columns = self._spread_columns("expression", expression)
            if logistic:
                columns |= self._spread_columns(
                    "expression_z", z_scores(expression, sample_expression, reference_counts)
                )
            if self.run_basis.shape[1]:  # a new run's own level of the outcome is unknown
                return columns
            predicted = expression + _fits(sample, counts, offsets, design[images])[:, :, 0]
            if logistic:
                return columns | self._spread_columns("probability", probability(predicted))
            return columns | self._spread_columns("prediction", predicted)

        return self._in_batches(intervals, scores, len(self.design))

    def latent_variables(self, pattern: Pattern) -> ColumnValues:
        """Return the brain scores on the saliences of `pls`, with their intervals."""
        if "rotation" in pattern.extras:
            return self._brain_columns(self._correlation_scores(pattern))
        scores = ReplicateScores.of(pattern.sample, pattern.coordinates, pattern.counts)

        def intervals(images: slice) -> ColumnValues:
            return self._brain_columns(scores.of_new(self.coordinates[images], self.design[images]))

        return self._in_batches(intervals, scores, len(self.design))

    def _correlation_scores(self, pattern: Pattern) -> Array:
        """Return the scores (1 + B, m, K) of correlation PLS.

        Its saliences lie outside the sample's span, so they are found again, tile by tile.
        """
        sample = pattern.sample
        counts = pattern.counts
        model = Behavioural(pattern.extras["behaviours"], pattern.extras["cells"], sample.design)
        correlations = Correlations.of(model, counts)
        rotation = pattern.extras["rotation"]
        task_bytes = 8 * len(counts) * rotation.shape[1] * (sample.n + len(self.design))
        task_bytes += correlations.nbytes * TILE_VOXELS // sample.n
        shared = (self.new, correlations, rotation)
        products = self.data.total(
            self.engine, _tile_brain_scores, shared, "Projecting", task_bytes, prepared=False
        )
        of_sample, of_new = np.split(products.mT, [sample.n], axis=1)
        fits = _fits(sample, counts, project_out(sample.design, of_sample), self.design)
        return np.asarray(project_out(self.run_basis, of_new) - fits)

    def _brain_columns(self, scores: Array) -> ColumnValues:
        """Summarise the brain scores (1 + B, m, K)."""
        columns: ColumnValues = {}
        for j in range(scores.shape[2]):
            columns |= self._spread_columns(f"lv{j + 1}_brain", scores[:, :, j])
        return columns

    def _spread_columns(self, name: str, values: Array) -> ColumnValues:
        """Summarise values (1 + B, m), which are the sample's and then the replicates'."""
        return dict(spread_columns(name, Spread.of(values[0], values[1:], self.level)))

    def _in_batches(
        self, intervals: OfImages, scores: ReplicateScores, images: int
    ) -> ColumnValues:
        """Join the columns that `intervals` gives for a few of the images at a time."""
        resident_bytes = self.sample.u.nbytes + scores.counts.nbytes + scores.stacked.nbytes
        resident_bytes += self.sums.products.nbytes + self.coordinates.nbytes
        per_image = scores.stacked[0].size
        return dict(columns_by_image(self.engine, intervals, images, per_image, resident_bytes))


def _tile_sums(shared: tuple[NewImages, Array, bool], span: slice, stored: Array) -> NewImageSums:
    new, run_basis, check_ranges = shared
    return new.sums(span, stored, run_basis, check_ranges)


def _tile_brain_scores(
    shared: tuple[NewImages, Correlations, Array], span: slice, stored: Array
) -> Array:
    """Multiply the sample and the new images by each replicate's saliences: (1 + B, K, n + m)."""
    new, correlations, rotation = shared
    sample, images = new.tiles(span, stored)
    saliences = rotation.T @ correlations(sample)
    products = saliences.reshape(-1, sample.shape[1]) @ np.vstack([sample, images]).T
    return np.asarray(products.reshape(*saliences.shape[:2], -1))


def _fits(sample: Sample, counts: Array, values: Array, rows: Array) -> Array:
    """Fit each replicate's values (B, n, K) on the design, and predict (B, m, K) at new `rows`."""
    return np.array(
        [
            refit(sample.design, weights, of_replicate, rows)
            for weights, of_replicate in zip(counts, values, strict=True)
        ]
    )
