"""The new images' scores, on the components or on a pattern."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.io.store.pattern_file import Pattern
from bootpca_cli.pipeline.mapping.columns import (
    Columns,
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


def _sum_bytes(sample: Sample, images: int) -> int:
    return 8 * images * (sample.rank if sample.narrow else sample.n)


def bytes_for(sample: Sample, images: int) -> int:
    """The new images' products and coordinates, and a few tiles of them."""
    tiles = 4 * min(TILE_VOXELS, sample.p)
    return 2 * _sum_bytes(sample, images) + 8 * images * (sample.dimensions + tiles)


def _sums(plan: tuple[NewImages, Array, bool], span: slice, stored: Array) -> NewImageSums:
    new, runs, ranged = plan
    return new.sums(span, stored, runs, ranged)


def _on_saliences(plan: tuple[NewImages, Correlations, Array], span: slice, stored: Array) -> Array:
    """(1 + B, K, n + m): the sample's images and the new ones times each replicate's saliences."""
    new, correlations, rotation = plan
    sample, images = new.tiles(span, stored)
    saliences = rotation.T @ correlations(sample)
    products = saliences.reshape(-1, sample.shape[1]) @ np.vstack([sample, images]).T
    return np.asarray(products.reshape(*saliences.shape[:2], -1))


@dataclass(frozen=True)
class Scoring:
    engine: Engine
    data: PreparedData
    sample: Sample
    new: NewImages
    design: Array  # (m, q): the new images' rows of the sample's design
    runs: Array  # (m, runs): a basis of their own runs' means, where those are removed
    level: float
    ranged: bool  # whether each variable is checked against the sample's range

    @cached_property
    def sums(self) -> NewImageSums:
        images = len(self.design)
        size = _sum_bytes(self.sample, images) + 8 * images * min(TILE_VOXELS, self.sample.p)
        plan = self.new, self.runs, self.ranged
        return self.data.total(self.engine, _sums, plan, "Projecting", size, prepared=False)

    @cached_property
    def coordinates(self) -> Array:
        products = self.sums.products
        return (products if self.sample.narrow else self.sample.coordinates(products)).T

    def _columns(self, name: str, values: Array) -> Columns:
        """From the sample's values and then the replicates' (1 + B, m)."""
        return dict(spread_columns(name, Spread.of(values[0], values[1:], self.level)))

    def _by_image(self, columns: OfImages, scores: ReplicateScores, images: int = 0) -> Columns:
        held = self.sample.u.nbytes + scores.counts.nbytes + scores.stacked.nbytes
        held += self.sums.products.nbytes + self.coordinates.nbytes
        numbers, count = scores.stacked[0].size, images or len(self.design)
        return dict(columns_by_image(self.engine, columns, count, numbers, held))

    def components(self, boot: Bootstrapped) -> Columns:
        replicates, reduction = boot.replicates, self.new.reduction
        scores = ReplicateScores.of(boot.sample, replicates.a, replicates.counts)
        own = self.coordinates[:, : replicates.k]
        own = reduction.expanded(own) if reduction else own

        def of_rows(rows: slice) -> Array:
            return scores.of_new(self.coordinates[rows], self.design[rows])

        def intervals(some: slice) -> Columns:
            drawn = by_volume(reduction, of_rows, some)
            return score_interval_columns(Spread.of(own[some], drawn, self.level), False)

        return by_component(own) | self._by_image(intervals, scores, len(own))

    def regression(self, pattern: Pattern) -> Columns:
        sample, counts, rows = pattern.sample, pattern.counts, self.design
        if not rows.shape[1]:  # the regression has an intercept even if the PCA was not centred
            sample, rows = replace(sample, design=np.ones((sample.n, 1))), np.ones((len(rows), 1))
        self.engine.require(32 * counts.size, f"Keeping {len(counts) - 1:,} regressions")
        scores = ReplicateScores.of(sample, pattern.coordinates, counts)
        offsets, logistic = np.nan_to_num(pattern.own["offsets"]), "reference" in pattern.own
        if logistic:
            own, reference = scores.of_images()[:, :, 0], counts * pattern.own["reference"]

        def intervals(some: slice) -> Columns:
            expression = scores.of_new(self.coordinates[some], rows[some])[:, :, 0]
            columns = self._columns("expression", expression)
            if logistic:
                columns |= self._columns("expression_z", z_scores(expression, own, reference))
            if self.runs.shape[1]:  # a new run's own level of the outcome is unknown
                return columns
            predicted = expression + _fits(sample, counts, offsets[:, :, None], rows[some])[:, :, 0]
            if logistic:
                return columns | self._columns("probability", probability(predicted))
            return columns | self._columns("prediction", predicted)

        return self._by_image(intervals, scores)

    def latent_variables(self, pattern: Pattern) -> Columns:
        def named(drawn: Array) -> Columns:
            each = (self._columns(f"lv{j + 1}_brain", own.T) for j, own in enumerate(drawn.T))
            return {name: values for columns in each for name, values in columns.items()}

        if "rotation" in pattern.own:
            return named(self._outside_the_span(pattern))
        scores = ReplicateScores.of(pattern.sample, pattern.coordinates, pattern.counts)
        return self._by_image(
            lambda some: named(scores.of_new(self.coordinates[some], self.design[some])), scores
        )

    def _outside_the_span(self, pattern: Pattern) -> Array:
        """Scores (1 + B, m, K) on the saliences of correlation PLS, which are found again."""
        sample, counts, own = pattern.sample, pattern.counts, pattern.own
        model = Behavioural(own["behaviours"], own["cells"], sample.design)
        correlations, rotation = Correlations.of(model, counts), own["rotation"]
        size = 8 * len(counts) * rotation.shape[1] * (sample.n + len(self.design))
        size += correlations.nbytes * TILE_VOXELS // sample.n
        plan = self.new, correlations, rotation
        both = self.data.total(self.engine, _on_saliences, plan, "Projecting", size, prepared=False)
        known, new = np.split(both.mT, [sample.n], axis=1)
        fits = _fits(sample, counts, project_out(sample.design, known), self.design)
        return np.asarray(project_out(self.runs, new) - fits)


def _fits(sample: Sample, counts: Array, values: Array, rows: Array) -> Array:
    """Each replicate's fit (B, m, K) of its values (B, n, K), at the new images' design rows."""
    return np.array(
        [refit(sample.design, *each, rows) for each in zip(counts, values, strict=True)]
    )
