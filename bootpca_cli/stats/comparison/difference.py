"""The difference between two groups' corrected loadings, and its errors. bootpca's own.

A unit with images in both groups has one term, the difference of its two. That is all that pairing
takes, for people and for families alike.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.comparison.groups import Group, Pair
from bootpca_cli.stats.comparison.influence import SpanInfluence
from bootpca_cli.stats.corrected.flips import Terms
from bootpca_cli.stats.corrected.loadings import t_quantile
from bootpca_cli.stats.corrected.maps import interval_maps
from bootpca_cli.stats.corrected.units import effective_count
from bootpca_cli.stats.linalg import divide, procrustes

SUFFIXES = ("", "_lower", "_upper", "_t", "_reference", "_other")
_FLAT = 1e-3  # of the other group's SD
_LARGEST = 2  # no two loadings differ by more


def parts_of(groups: Sequence[Group], tile: Array, dtype: type[np.floating]) -> list[Array]:
    """Return each group's parts U'X (rank, w) of a tile (n, w) of the whole sample.

    They are in units of the reference's d_1, and so stay within the range of float32.
    """
    scaled = np.empty(tile.shape, dtype)
    np.multiply(tile, 1 / groups[0].sample.d[0], out=scaled, casting="same_kind")
    return [group.project(scaled) for group in groups]


@dataclass(frozen=True)
class DifferenceErrors:
    """The errors of m differences. Each list has an entry for each group, to apply to its parts."""

    unit_slices: list[slice]  # the group's units among those of both groups
    terms: list[Array]  # (m, units, rank), signed as the group enters the difference
    models: list[Array]  # (m, rank): what each squared part adds to the model's variance
    scale_variances: list[float]
    shares: Array  # (all units,), with a sum of 1

    @classmethod
    def of(
        cls,
        groups: Sequence[Group],
        influences: Sequence[SpanInfluence],
        rotation: Array,
        inflated: bool = True,
    ) -> "DifferenceErrors":
        """Combine the two groups' errors. If `inflated`, they allow for selection bias."""
        scale = groups[0].sample.d[0]  # it undoes that of `parts_of`
        rotations = (-np.eye(len(rotation)), rotation)
        terms = []
        models = []
        shares = np.zeros(groups[1].unit_slice.stop)
        for group, influence, signed_rotation in zip(groups, influences, rotations, strict=True):
            inflation = influence.selection_inflation
            gains = scale * (inflation if inflated else np.ones_like(inflation))
            terms.append(np.tensordot(signed_rotation, influence.terms * gains[:, None], 1))
            models.append(signed_rotation**2 @ (influence.model * gains**2))
            shares[group.unit_slice] += influence.shares
        return cls(
            unit_slices=[group.unit_slice for group in groups],
            terms=terms,
            models=models,
            scale_variances=[influence.scale_variance for influence in influences],
            shares=divide(shares, shares.sum()),
        )

    @property
    def dof(self) -> float:
        """The degrees of freedom are the effective number of units."""
        return float(effective_count(self.shares))

    def of_map(self, parts: Sequence[Array], j: int) -> tuple[Array, Array]:
        """Return map j's terms (units, w), and the model's variance over the sandwich's (w,)."""
        terms = np.zeros((len(self.shares), parts[0].shape[1]), parts[0].dtype)
        sandwich, model = np.zeros((2, terms.shape[1]))
        for units, term_weights, model_weights, group_parts in zip(
            self.unit_slices, self.terms, self.models, parts, strict=True
        ):
            group_terms = term_weights[j].astype(group_parts.dtype) @ group_parts
            terms[units] += group_terms
            sandwich += np.einsum("ij,ij->j", group_terms, group_terms)
            model += model_weights[j].astype(group_parts.dtype) @ np.square(group_parts)
        return terms, divide(model, sandwich)


@dataclass(frozen=True)
class Difference:
    """The other group's m maps, signed or rotated to lie nearest, less the reference's."""

    pair: Pair
    weights: list[Array]  # (m, m) for each group: they turn the span's own parts into its maps
    rotation: Array  # (m, m)
    errors: DifferenceErrors | None = None  # without them, the maps are not corrected for noise

    @classmethod
    def of(
        cls,
        groups: Sequence[Group],
        pair: Pair,
        cross: Array,
        influences: Sequence[SpanInfluence] = (),
    ) -> "Difference":
        """Align the pair, given the cosines `cross` (m, m) between the two groups' components."""
        if influences:
            stretches = [influence.stretch for influence in influences]
        else:
            stretches = [np.ones(len(cross))] * 2
        rotation = procrustes(stretches[0][:, None] * cross * stretches[1])
        reference, other = (
            np.diag(stretch * groups[0].sample.d[0] / group.sample.d[span])
            for group, span, stretch in zip(groups, pair, stretches, strict=True)
        )
        errors = DifferenceErrors.of(groups, influences, rotation) if influences else None
        return cls(pair, [reference, rotation @ other], rotation, errors)

    def loadings(self, parts: Sequence[Array]) -> list[Array]:
        """Return each group's aligned maps (m, w)."""
        return [
            weights @ group_parts[span]
            for weights, group_parts, span in zip(self.weights, parts, self.pair, strict=True)
        ]

    def scores(self, groups: Sequence[Group]) -> Array:
        """Return each image's scores (n, m) on its group's maps, of length 1 in each group."""
        reference, other = groups
        scores = np.empty((reference.sample.n + other.sample.n, len(self.rotation)))
        scores[reference.rows] = reference.sample.u[:, self.pair[0]]
        scores[other.rows] = other.sample.u[:, self.pair[1]] @ self.rotation.T
        return scores

    def estimate(
        self, parts: Sequence[Array], j: int, level: float
    ) -> tuple[dict[str, Array], Terms | None]:
        """Return map j's values (w,) by suffix, and its errors if it has any."""
        loadings = self.loadings(parts)
        maps = {"_reference": loadings[0][j], "_other": loadings[1][j]}
        estimate = maps["_other"] - maps["_reference"]
        if not self.errors:
            unbounded = np.full(len(estimate), np.inf)
            return maps | interval_maps("", estimate, unbounded, unbounded, _LARGEST), None

        terms, model_ratio = self.errors.of_map(parts, j)
        sandwich = np.einsum("ij,ij->j", terms, terms).astype(float)
        scaling = np.dot(self.errors.scale_variances, np.sum(np.square(loadings), axis=1))
        # The model guards against a sandwich that came out small. Pairing lowers both alike.
        sd = np.sqrt(sandwich * np.maximum(model_ratio, 1) + scaling)

        # Where one group does not vary, as if it had no lesion there, its error is unknown.
        squares = [np.einsum("ij,ij->j", each, each) for each in parts]
        unknown = np.minimum(*squares) < _FLAT**2 * np.maximum(*squares)
        sd[unknown] = np.inf
        terms[:, unknown] = 0

        dof = self.errors.dof
        margin = t_quantile(np.asarray(dof), level) * sd
        # A few units give most of an error, so flipped sums of their terms have lighter tails than
        # it has. Studentising restores those, and so the draws do without the model's floor.
        errors = Terms(estimate * ~unknown, terms, sandwich, self.errors.shares, 1 / dof)
        return maps | interval_maps("", estimate, margin, sd, _LARGEST), errors


@dataclass(frozen=True)
class DifferenceMaps:
    """A `maps.CorrectedSource`, with a map for each component, and m for a span of m."""

    groups: Sequence[Group]
    differences: Sequence[Difference]
    level: float
    dtype: type[np.floating] = np.float64

    @property
    def _maps(self) -> list[tuple[Difference, int]]:
        """Each map is listed as its difference, and its index within that."""
        return [(each, j) for each in self.differences for j in range(len(each.pair[0]))]

    @property
    def dof(self) -> Array:
        """These are the t maps' degrees of freedom, with 1 for a map that has no errors."""
        return np.array([each.errors.dof if each.errors else 1 for each, _ in self._maps])

    @property
    def nbytes(self) -> int:
        """The errors' terms take so many bytes."""
        all_errors = [each.errors for each in self.differences if each.errors]
        return sum(terms.nbytes for errors in all_errors for terms in errors.terms)

    def estimates(
        self, tile: Array, chosen: range
    ) -> Iterator[tuple[dict[str, Array], Terms | None]]:
        """Yield each chosen map's values (w,) by suffix, and its errors, for a tile (n, w)."""
        parts = parts_of(self.groups, tile, self.dtype)
        for difference, j in self._maps[chosen.start : chosen.stop]:
            yield difference.estimate(parts, j, self.level)
