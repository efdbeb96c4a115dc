"""Loading intervals that allow for noise shrinkage and for rotation. bootpca's own.

The corrected loading is x_k = v_k / cos. Its error at a voxel is a sum over the other sample
components j of their loading there times a tilt, whose variance `Spikes` gives. The leading terms
are rotation and the rest is the voxel's own noise, so no number of true components is assumed.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.sample import Sample


@dataclass(frozen=True)
class Correction:
    weights: Array  # (rank, n): D^-1 U', which turns a tile into all its loadings
    stretch: Array  # (K,): 1 / cos
    tilts: Array  # (K, rank): the variance that a squared loading on j adds to x_k
    margins: Array  # (K, rank): the same for the interval's squared half-width
    freedom: Array  # (K,)

    @classmethod
    def of(cls, sample: Sample, spikes: Spikes, level: float) -> "Correction":
        from scipy.special import stdtrit

        tilts = spikes.rotation_variance[:, : sample.rank]
        # Satterthwaite's count for a voxel of pure noise, on which no component is large.
        noise = np.minimum(spikes.spectrum, 4 * np.median(spikes.spectrum[: sample.rank]))
        shares = noise / spikes.gaps**2
        freedom = np.maximum(divide(shares.sum(axis=1) ** 2, np.sum(shares**2, axis=1)), 1)
        if sample.rank < sample.freedom:  # few voxels: the images, not the components, count
            freedom = np.maximum(freedom, sample.freedom - sample.rank)
        t = stdtrit(freedom, (1 + level) / 2)[:, None]
        # For two components sin(2 angle) / 2 is the t-distributed quantity, not the angle itself.
        margins = np.tan(np.arcsin(np.minimum(2 * t * np.sqrt(tilts), 1)) / 2) ** 2
        margins = np.maximum(margins, t**2 * tilts)
        # The cosine varies from sample to sample, and with it the scale of the whole map.
        margins[np.diag_indices(spikes.k)] = (
            t[:, 0] ** 2 * np.sum(tilts**2, axis=1) * spikes.squared_cosine / 2
        )
        weights = np.ascontiguousarray((sample.u / sample.d).T)
        return cls(weights, 1 / np.sqrt(spikes.squared_cosine), tilts, margins, freedom)

    @property
    def k(self) -> int:
        return len(self.stretch)


def intervals(plan: Correction, loadings: Array) -> dict[str, Array]:
    """Maps (K, w) by suffix, from all the loadings (rank, w) of some voxels."""
    squares = loadings**2
    centre = loadings[: plan.k] * plan.stretch[:, None]
    margin = np.sqrt(plan.margins @ squares)
    return {
        "_corrected": np.clip(centre, -1, 1),
        "_corrected_lower": np.clip(centre - margin, -1, 1),
        "_corrected_upper": np.clip(centre + margin, -1, 1),
        "_corrected_t": divide(centre, np.sqrt(plan.tilts @ squares)),
    }
