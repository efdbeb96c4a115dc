"""Loading intervals that allow for noise shrinkage and for rotation. bootpca's own.

With true scores z and the rest of the data N, the sample's component over its cosine with the true
one is exactly that one plus N'(d^2 - N N')^-1 z. So its error at a voxel is the sum over images of
z_i h_i, where h is the voxel's data on the other components, each divided by its gap. The model's
variance takes z to be independent of h. The sandwich does not, and is used where it is larger.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import iadd

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.corrected.maps import interval_maps
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.units import Units, effective_count
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.sample import Sample

_BEYOND_K = 96  # components past these are many and small, and share one gap


@dataclass(frozen=True)
class Voxels:
    """Some prepared voxels, split into their parts on the first M components and the rest."""

    on_components: Array  # (M, w): U'X
    rest: Array  # (n, w)
    squares: Array  # (M + 1, w): of each part


@dataclass(frozen=True)
class Errors:
    """The errors of K corrected maps at some voxels."""

    estimate: Array  # (K, w)
    model_variance: Array  # (K, w)
    beyond: Array  # (K, w): what the squared half-width has beyond t^2 times that
    terms: list[Array]  # K of (units, w), whose squares sum to the sandwich variance

    def blend(self, weights: Array) -> "Errors":
        """Those of m weighted sums of the maps, for weights (m, K, 1) or (m, K, w)."""
        return Errors(
            np.sum(weights * self.estimate, axis=1),
            np.sum(weights**2 * self.model_variance, axis=1),
            np.sum(weights**2 * self.beyond, axis=1),
            [reduce(iadd, map(np.multiply, row, self.terms)) for row in weights],
        )


@dataclass(frozen=True)
class Correction:
    """A `maps.Source`. Its errors are the responses (n, w), scaled to a length of 1."""

    u: Array  # (n, M)
    stretch: Array  # (K,): 1 / (d cos), which turns U'X into corrected loadings
    gains: Array  # (K, M + 1): 1 / (d_k^2 - d_j^2), the last for the rest
    scores: Array  # (K, n): z
    variances: Array  # (K, M + 1): what each of `Voxels.squares` adds to the model's variance
    beyond: Array  # (K, M + 1): the same for `Errors.beyond`
    freedom: Array  # (K,), of the model's variance
    inflation: Array  # (K, units)
    sandwich_freedom: Array  # (K,)
    units: Units
    level: float
    dtype: type[np.floating]  # of those errors

    @classmethod
    def of(
        cls, sample: Sample, spikes: Spikes, level: float, dtype: type[np.floating] = np.float64
    ) -> "Correction":
        k, m = spikes.k, min(sample.rank, spikes.k + _BEYOND_K)
        squares = spikes.spectrum * sample.freedom

        def per_square(values: Array) -> Array:
            """(K, M + 1), from what a squared loading on each component adds (K, n - q)."""
            rest = divide(values[:, m:].sum(axis=1), np.asarray(squares[m:].sum()))
            return np.column_stack([values[:, :m] / squares[:m], rest])

        allowed = np.maximum(spikes.tails**2 / spikes.pooled_coupling, 1)[:, None]
        tilts, freedom = allowed * spikes.model_variance, _model_freedom(sample, spikes)
        t = t_quantile(freedom, level)[:, None]
        # For two components sin(2 angle) / 2 is the t-distributed quantity, not the angle itself.
        margins = np.tan(np.arcsin(np.minimum(2 * t * np.sqrt(tilts), 1)) / 2) ** 2
        beyond = np.maximum(margins - t**2 * tilts, 0)
        # The cosine varies from sample to sample, and with it the scale of the whole map.
        beyond[np.diag_indices(k)] = (
            t[:, 0] ** 2 * np.sum(spikes.rotation_variance**2, axis=1) * spikes.squared_cosine / 2
        )
        gaps = spikes.gaps * sample.freedom
        gains = np.sqrt(per_square(squares / gaps**2))
        gains[:, :m] *= np.sign(gaps[:, :m])
        return cls(
            np.ascontiguousarray(sample.u[:, :m]),
            1 / (sample.d[:k] * np.sqrt(spikes.squared_cosine)),
            gains,
            (sample.u[:, :k] * np.sqrt(spikes.eigenvalues * sample.freedom)).T,
            per_square(tilts),
            per_square(beyond),
            freedom,
            spikes.inflation,
            spikes.effective_units,
            spikes.units,
            level,
            dtype,
        )

    @property
    def k(self) -> int:
        return len(self.stretch)

    def split(self, tile: Array) -> Voxels:
        """From a prepared tile (n, w)."""
        on_components = self.u.T @ tile
        rest = self.u @ -on_components
        rest += tile
        squares = np.vstack([on_components**2, np.einsum("ij,ij->j", rest, rest)])
        return Voxels(on_components, rest, squares)

    def responses(self, voxels: Voxels, k: int) -> Array:
        """h (n, w): how each voxel's loading moves with each image's score on k."""
        found = (self.u * self.gains[k, :-1]) @ voxels.on_components
        found += self.gains[k, -1] * voxels.rest
        return np.asarray(found)

    def errors(self, voxels: Voxels, chosen: range) -> Errors:
        terms = []
        for k in chosen:
            each = self.responses(voxels, k)
            each *= self.scores[k, :, None]
            terms.append(self.units.sums(each) * np.sqrt(self.inflation[k, :, None]))
        return Errors(
            voxels.on_components[chosen] * self.stretch[chosen, None],
            self.variances[chosen] @ voxels.squares,
            self.beyond[chosen] @ voxels.squares,
            terms,
        )

    def spread(self, errors: Errors, chosen: range) -> tuple[Array, Array]:
        """Half-widths and SDs (m, w) of maps that are blends of the chosen components."""
        sandwich = np.array([np.einsum("ij,ij->j", terms, terms) for terms in errors.terms])
        return self._spread(errors.model_variance, errors.beyond, sandwich, chosen)

    def _spread(
        self, model_variance: Array, beyond: Array, sandwich: Array, chosen: range
    ) -> tuple[Array, Array]:
        freedom, units = self.freedom[chosen].min(), self.sandwich_freedom[chosen].min()
        # For independent images, a sandwich that passes the model's by less than this is chance.
        allowance = 1 if self.units.dependent else 1 + 0.5 / np.sqrt(units)
        wider = t_quantile(units, self.level) * np.sqrt(sandwich) / allowance
        t = t_quantile(freedom, self.level)
        sd = np.maximum(np.sqrt(model_variance), wider / t)
        return np.sqrt((t * sd) ** 2 + beyond), sd

    def estimates(self, tile: Array, chosen: range) -> Iterator[tuple[dict[str, Array], Array]]:
        """The split takes differences, and so is in float64. Its parts are orthogonal, and once
        they are scaled, their sum loses no digits and cannot leave the range of float32."""
        voxels, dtype = self.split(tile), self.dtype
        rest_length, rest = np.sqrt(voxels.squares[-1]), np.empty(tile.shape, dtype)
        np.multiply(voxels.rest, divide(np.ones(1), rest_length), out=rest, casting="same_kind")
        u, scratch = self.u.astype(dtype), np.empty_like(rest)
        for k in chosen:
            length = np.sqrt(self.gains[k] ** 2 @ voxels.squares)
            gains = self.gains[k, :, None] * divide(np.ones(1), length)
            responses = u @ (gains[:-1] * voxels.on_components).astype(dtype)
            responses += np.multiply(rest, (gains[-1] * rest_length).astype(dtype), out=scratch)
            size = np.linalg.norm(self.scores[k]) or 1
            score, inflation = self.scores[k, :, None] / size, self.inflation[k, None]
            sums = self.units.squared_sums(score.astype(dtype), responses, inflation.astype(dtype))
            margin, sd = self._spread(
                self.variances[k] @ voxels.squares,
                self.beyond[k] @ voxels.squares,
                sums[0] * (size * length) ** 2,
                range(k, k + 1),
            )
            estimate = voxels.on_components[k] * self.stretch[k]
            yield interval_maps("_corrected", estimate, margin, sd), responses


def t_quantile(freedom: Array | int, level: float) -> Array:
    from scipy.special import stdtrit

    return np.asarray(stdtrit(freedom, (1 + level) / 2))


def _model_freedom(sample: Sample, spikes: Spikes) -> Array:
    """Satterthwaite's count for a voxel of pure noise, on which no component is large."""
    typical = np.median(spikes.spectrum[spikes.spectrum > 0])
    freedom = effective_count(np.minimum(spikes.spectrum, 4 * typical) / spikes.gaps**2)
    # With few voxels the images, not the components, count.
    freedom = np.maximum(freedom, sample.freedom - (sample.rank if sample.complete else sample.p))
    return np.asarray(np.minimum(freedom, spikes.inflation.shape[1] - 1))
