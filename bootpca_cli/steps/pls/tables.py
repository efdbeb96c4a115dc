"""The tables of `pls`.

The columns of latent.tsv are these.

- `singular_value`, `explained_ratio`: S, and its square's share of M's sum of squares.
- `p`: From the test.
- `correlation`: Of the brain and design scores, in the sample.
- `cv_correlation`, `_lower`, `_upper`: The same in held-out images, pooled over 10 folds and 5
  repeats. Each training set has its own SVD, and clusters are never split.
- `split_half_salience`, `split_half_weights`: The mean cosine between two halves' saliences, or
  weights, over 50 splits. Each is signed by the other, so that chance gives 0.
- `weights_cosine`: The mean cosine between the replicates' weights and the sample's.
- `mixing`: The root mean square part of the replicates' weights that lies along other significant
  LVs.
- `clearance`: How many SEs the LV's corrected singular value lies from 0, or from the nearest other
  LV's. Up to 1 is taken off if that other is large, since it may be a tie that luck has parted.
- `effective_images`: How many equal images, or clusters, would carry as much of the map's noise.
- `verdict`, `caveats`, `contrast`: The verdict, its caveats, and the contrast's name if there is
  one.

`weights.tsv` has a row for each LV and row of M. It gives the `weight`, and either the brain
score's `correlation` with that behaviour or the cell's centred mean `brain_score`, each with an
interval. Those two keep the sample's saliences in every replicate. Behaviours also get a
`cv_correlation`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.pipeline.mapping.columns import Columns, spread_columns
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
    study: PlsStudy
    problem: Problem
    validated: Problem  # the same, with the strata fitted as the test has them
    latent: Latent
    replicates: PlsReplicates
    level: float
    seed: int

    @cached_property
    def _held_out(self) -> CrossValidation:
        return CrossValidation.of(self.validated, self.latent, self.study.resampling, self.seed)

    @cached_property
    def _drawn_weights(self) -> Array:
        fixed = self.problem.contrasts is not None
        return resample_weights(self.replicates.products, self.latent, fixed)[1]

    @cached_property
    def _scores(self) -> tuple[Array, Array]:
        """The brain scores and the design scores, each (n, K)."""
        brain = self.problem.images @ self.latent.saliences
        return brain, self.problem.model.predictors @ self.latent.weights

    @property
    def brain_scores(self) -> Array:
        return project_out(self.problem.model.nuisance, self._scores[0])

    def latent_variables(self, p: Array, corrected: CorrectedSaliences, mapped: bool) -> Columns:
        """`mapped` says whether the corrected maps are written, and so are those judged."""
        latent, design = self.latent, self._scores[1]
        lower, upper = self._held_out.interval(self.level)
        saliences, weights = split_half(self.validated, latent, self.study.resampling, self.seed)
        cosines = np.sum(self._drawn_weights * latent.weights, axis=1).mean(axis=0)
        names, alpha = self.study.contrast_names[: latent.k], 1 - self.level + 1e-12
        mixed = mixing(self._drawn_weights, latent.weights, (p <= alpha) & (not names))
        return {
            "component": range(1, latent.k + 1),
            "singular_value": latent.singular_values,
            "p": p,
            "explained_ratio": latent.singular_values**2 / latent.total,
            "correlation": correlation(self.brain_scores, design),
            "cv_correlation": self._held_out.correlations,
            "cv_correlation_lower": lower,
            "cv_correlation_upper": upper,
            "split_half_salience": saliences,
            "split_half_weights": weights,
            "weights_cosine": cosines,
            "mixing": mixed,
            "verdict": [
                verdict(alpha, *row, corrected=mapped)
                for row in zip(p, lower, saliences, cosines, mixed, doubts(corrected), strict=True)
            ],
            **({"contrast": names} if names else {}),
            "clearance": corrected.clearance,
            "effective_images": corrected.effective_units,
        }

    def weights(self) -> Columns:
        model, latent, once = self.problem.model, self.latent, np.ones((1, self.study.sample.n))
        found = spread_columns("weight", Spread.of(latent.weights, self._drawn_weights, self.level))
        if isinstance(model, Behavioural):
            own = model.correlations(self._scores[0], once)[0]
            spread = Spread.of(own, self.replicates.profiles, self.level)
            found |= spread_columns("correlation", spread)
            predictors = self.validated.model.predictors
            found["cv_correlation"] = self._held_out.by_column(predictors, model.blocks)
        else:
            own = cross_blocks(self.problem, once)[0] @ latent.saliences
            spread = Spread.of(own, self.replicates.profiles, self.level)
            found |= spread_columns("brain_score", spread)
        columns: Columns = {"component": np.repeat(np.arange(1, latent.k + 1), model.width)}
        columns |= {kind: names * latent.k for kind, names in self.study.row_labels.items()}
        return columns | {name: values.T.ravel() for name, values in found.items()}

    def scores(self, images: list[str]) -> Columns:
        kinds = dict(zip(("brain", "design"), self._scores, strict=True))
        kinds["brain_cv"] = self._held_out.brain.mean(axis=0)
        kinds["design_cv"] = self._held_out.design.mean(axis=0)
        columns: Columns = {"image": images, **self.study.image_labels}
        for j in range(self.latent.k):
            columns |= {f"lv{j + 1}_{kind}": values[:, j] for kind, values in kinds.items()}
        return columns
