"""The tables of `pls`. docs/pls.md defines their columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.pipeline.mapping.columns import ColumnValues, spread_columns
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.corrected.saliences import CorrectedSaliences
from bootpca_cli.stats.linalg import project_out
from bootpca_cli.stats.pls.latent import Latent, Problem, cross_blocks, resample_weights
from bootpca_cli.stats.pls.models import Behavioural
from bootpca_cli.stats.pls.validation import (
    CrossValidation,
    correlation,
    doubts,
    mixing,
    split_half,
    verdict,
)
from bootpca_cli.steps.pls.replicates import PlsReplicates
from bootpca_cli.steps.pls.study import PlsStudy


@dataclass(frozen=True)
class Tables:
    """Builds the tables of `pls`, which share one cross-validation."""

    study: PlsStudy
    problem: Problem
    for_held_out: Problem  # with any strata and lost degrees of freedom fitted, as in the test
    latent: Latent
    replicates: PlsReplicates
    level: float
    seed: int

    @cached_property
    def _cross_validation(self) -> CrossValidation:
        return CrossValidation.of(
            self.for_held_out, self.latent, self.study.bootstrap_scheme, self.seed
        )

    @cached_property
    def _replicate_weights(self) -> Array:
        """Each replicate's weights (B, m, K)."""
        has_contrasts = self.problem.contrasts is not None
        return resample_weights(self.replicates.products, self.latent, has_contrasts)[1]

    @cached_property
    def _raw_brain_scores(self) -> Array:
        return np.asarray(self.problem.images @ self.latent.saliences)

    @cached_property
    def _design_scores(self) -> Array:
        return np.asarray(self.problem.model.predictors @ self.latent.weights)

    @property
    def brain_scores(self) -> Array:
        """The brain scores (n, K), less their fit on the model's nuisance terms."""
        return project_out(self.problem.model.nuisance, self._raw_brain_scores)

    def latent_variables(
        self, p: Array, corrected: CorrectedSaliences, mapped: bool
    ) -> ColumnValues:
        """Build latent.tsv, from the p values (K,).

        `mapped` says that the corrected maps are written, so that the verdicts are of those.
        """
        latent = self.latent
        lower, upper = self._cross_validation.interval(self.level)
        half_saliences, half_weights = split_half(
            self.for_held_out, latent, self.study.bootstrap_scheme, self.seed
        )
        cosines = np.sum(self._replicate_weights * latent.weights, axis=1).mean(axis=0)
        contrast_names = self.study.contrast_names[: latent.k]
        alpha = 1 - self.level + 1e-12
        may_mix = (p <= alpha) & (not contrast_names)  # the weights of contrasts are fixed
        mixed = mixing(self._replicate_weights, latent.weights, may_mix)
        evidence = zip(p, lower, half_saliences, cosines, mixed, doubts(corrected), strict=True)
        columns: ColumnValues = {
            "component": range(1, latent.k + 1),
            "singular_value": latent.singular_values,
            "p": p,
            "explained_ratio": latent.singular_values**2 / latent.total,
            "correlation": correlation(self.brain_scores, self._design_scores),
            "cv_correlation": self._cross_validation.correlations,
            "cv_correlation_lower": lower,
            "cv_correlation_upper": upper,
            "split_half_salience": half_saliences,
            "split_half_weights": half_weights,
            "weights_cosine": cosines,
            "mixing": mixed,
            "verdict": [verdict(alpha, *row, corrected=mapped) for row in evidence],
        }
        if contrast_names:
            columns["contrast"] = contrast_names
        columns["clearance"] = corrected.clearance
        columns["effective_images"] = corrected.effective_units
        return columns

    def weights(self) -> ColumnValues:
        """Build weights.tsv, with a row for each latent variable and row of M."""
        model = self.problem.model
        latent = self.latent
        sample_counts = np.ones((1, self.study.sample.n))
        spread = Spread.of(latent.weights, self._replicate_weights, self.level)
        matrices = spread_columns("weight", spread)  # each is (m, K)
        if isinstance(model, Behavioural):
            correlations = model.correlations(self._raw_brain_scores, sample_counts)[0]
            spread = Spread.of(correlations, self.replicates.profiles, self.level)
            matrices |= spread_columns("correlation", spread)
            predictors = self.for_held_out.model.predictors
            matrices["cv_correlation"] = self._cross_validation.by_column(predictors, model.blocks)
        else:
            cell_means = cross_blocks(self.problem, sample_counts)[0] @ latent.saliences
            spread = Spread.of(cell_means, self.replicates.profiles, self.level)
            matrices |= spread_columns("brain_score", spread)
        columns: ColumnValues = {"component": np.repeat(np.arange(1, latent.k + 1), model.width)}
        columns |= {kind: names * latent.k for kind, names in self.study.row_labels.items()}
        return columns | {name: values.T.ravel() for name, values in matrices.items()}

    def scores(self, images: list[str]) -> ColumnValues:
        """Build latent_scores.tsv: each image's brain and design scores, fitted and held out."""
        scores_by_kind = {
            "brain": self._raw_brain_scores,
            "design": self._design_scores,
            "brain_cv": self._cross_validation.brain.mean(axis=0),
            "design_cv": self._cross_validation.design.mean(axis=0),
        }
        columns: ColumnValues = {"image": images, **self.study.image_labels}
        for j in range(self.latent.k):
            for kind, scores in scores_by_kind.items():
                columns[f"lv{j + 1}_{kind}"] = scores[:, j]
        return columns
