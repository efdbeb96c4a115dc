"""From new data to the sample's scores and back, with a few maps in place of the sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.declaration import parameters
from bootpca_cli.errors import BootpcaError, UsageError, listing
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.store.svd_file import Cohort, Store
from bootpca_cli.io.tables.matrices import NamedArray
from bootpca_cli.io.tables.table import Table
from bootpca_cli.messages import recording, warn
from bootpca_cli.pipeline.cohort.covariates import design_columns
from bootpca_cli.pipeline.cohort.selection import choose_images
from bootpca_cli.pipeline.cohort.tables import cohort_table
from bootpca_cli.pipeline.objects import admit_objects
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.stats.linalg import divide
from bootpca_cli.steps.options.project import Project
from bootpca_cli.steps.project.checks import covariate_flags

# The share of the components, in their worst direction, that may lie where an image has no value.
_NOTABLE_GAP, _LARGEST_GAP = 0.05, 0.5


@dataclass(frozen=True)
class Projection:
    """The mean, the scaling and the covariates' effects that a sample's components go with."""

    components: Array  # (K, p)
    mean: Array  # (p,)
    scale: Array  # (p,)
    effects: Array  # (columns of the design, K), on the scores
    space: Space
    mask: Array
    cohort: Cohort

    @classmethod
    def of(cls, store: Store, k: int) -> "Projection":
        """Gather them in one pass over the sample."""
        sample, preparation = store.sample, store.preparation
        data = PreparedData.of(store)
        weights = sample.image_weights(sample.identity(k))
        mean = store.read_mean()
        components = np.empty((k, sample.p))
        scale = np.empty(sample.p)
        unadjusted = np.zeros((sample.n, k))
        for span, stored in data.stored_tiles():
            values = preparation.values(stored)
            residuals = preparation.residuals(values)[0]
            scale[span] = preparation.voxel_scale(residuals, stored)
            components[:, span] = weights.T @ residuals * scale[span]
            unadjusted += (values - mean[span]) @ (components[:, span] * scale[span]).T
        design = store.cohort.design
        sizes = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
        effects = np.linalg.lstsq(design / sizes, unadjusted, 1e-9)[0] / sizes[:, None]
        return cls(components, mean, scale, effects, store.space, store.mask, store.cohort)

    def scores(self, data: Any, table_options: Mapping[str, Any]) -> Array:
        """Score a `NamedArray`, or images. `table_options` say where their covariates are."""
        is_array = isinstance(data, NamedArray)
        covariates = [coding["name"] for coding in self.cohort.covariates]
        if is_array != self.space.is_table:
            raise UsageError(
                f"X was {'images' if is_array else 'numbers'} in `fit`. Give the same."
            )
        if covariates and table_options["table"] is None:
            raise UsageError(
                f"The sample was adjusted for {listing(covariates)}; give these again, in `table` "
                "or, as a pipeline needs, as columns of X."
            )
        keywords = {"images": None if is_array else data, **(table_options if covariates else {})}
        with recording():
            # The paths are not used, and empty ones would be warned of.
            options = Project("-", output="-", **admit_objects(parameters(Project), keywords))
            if is_array:
                labels, files = data.row_names(len(data.values))
                scores = (data.values - self.mean) @ (self.components * self.scale).T
                rows = Cohort(labels, files, np.zeros(len(labels)), None, [], scores, False)
                table = cohort_table(rows, options, "covariates") if covariates else None
            else:
                reference = "the images in `fit`", self.space
                chosen = choose_images(options.images, None, options, covariates, reference)
                labels, table = chosen.labels, chosen.table
                scores = self._of_images(chosen.source)
            return np.asarray(scores - self._design(table, labels) @ self.effects)

    def _design(self, table: Table | None, labels: list[str]) -> Array:
        flags = covariate_flags(self.cohort, table, labels)
        flagged = zip(labels, flags, strict=True)
        if unlike := [f"{label} ({', '.join(causes)})" for label, causes in flagged if causes]:
            warn(f"The sample has nobody like {listing(unlike)}, so their scores may be wrong.")
        columns = design_columns(table, self.cohort.covariates, labels)
        design = np.column_stack([np.ones(len(labels)), columns])
        # As in `project`, a new category has the mean effect.
        return np.where(np.isnan(design), self.cohort.design.mean(axis=0), design)

    def _of_images(self, stack: Stack) -> Array:
        """An image that lacks some voxels is fitted by least squares on those that it has."""
        k = len(self.components)
        scores = np.empty((stack.n, k))
        gaps = np.zeros(stack.n)
        for read in stack.reads:
            for row, values in read.values():
                deviations = (values[self.mask] - self.mean) * self.scale
                lacking = ~np.isfinite(deviations)
                deviations[lacking] = 0
                # The components are orthonormal, so on the other voxels V'V = I - lost.
                lost = self.components[:, lacking] @ self.components[:, lacking].T
                gaps[row] = np.linalg.eigvalsh(lost)[-1]
                if gaps[row] <= _LARGEST_GAP:
                    scores[row] = np.linalg.solve(np.eye(k) - lost, self.components @ deviations)
        _report_gaps(stack.labels, gaps)
        return scores

    def data_of(self, scores: Array) -> Array:
        """The data (m, p) that have these scores and nothing else, at the covariates' means."""
        return np.asarray(self.mean + divide(scores @ self.components, self.scale))


def _report_gaps(labels: list[str], gaps: Array) -> None:
    def over(share: float) -> str:
        return listing([f"{labels[row]} ({gaps[row]:.0%})" for row in np.flatnonzero(gaps > share)])

    remedy = "Make one mask of all the images with `bootpca.mask`, and give it as `mask`."
    if unscored := over(_LARGEST_GAP):
        raise BootpcaError(
            f"Most of a component lies where the values are not finite in {unscored}. {remedy}"
        )
    if rough := over(_NOTABLE_GAP):
        warn(
            f"Part of a component lies where the values are not finite in {rough}, so the scores "
            f"rest on the other voxels. {remedy}"
        )
