"""The sample's decomposition X = U D V', for X of n images by p voxels. V is never formed.

This follows Fisher et al. (2016), section 1.1 and supplement 5.1, where X is Y'. The second pass
that refines small components, and the rule for signs, are bootpca's own.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.linalg import (
    column_basis,
    divide,
    leading_eigenpairs,
    project_out,
    robust_svd,
)
from bootpca_cli.stats.runs.reduction import Reduction

# The Gram matrix squares the spectrum, so below this share of d_1 a direction is rounding.
RANK_TOLERANCE = 1e-6
# Below this share, the Gram matrix leaves fewer than ten digits, and a second pass restores them.
REFINE_BELOW = 3e-3
_CLEAR_OF_THE_EDGE = 3  # times the lower edge of Marchenko and Pastur
_PANEL_ROWS = 512
_PROBES = 64
_TALL = 10  # rows for each column
_WELL_CONDITIONED = 1e-4  # the last eigenvalue over the first


@dataclass(frozen=True)
class Remainder:
    """What is known of the components that were not computed."""

    image_squares: Array  # (n,): each image's sum of squares on them
    fourth_powers: float  # the sum of their d^4
    probes: Array  # (n, probes): their part of the Gram matrix, times random vectors
    times: Callable[..., Array]  # rows (m, n) to rows times the whole Gram matrix


@dataclass(frozen=True)
class Sample:
    """The sample's PCA, as U and D.

    A map in the data's span has coordinates on the components. Where only the leading ones were
    computed, 2 n more coordinates follow for the map's remainder: its weights on the images, and
    then the images' scores on it.
    """

    u: Array  # (n, rank)
    d: Array  # (rank,), descending
    design: Array  # (n, q), orthonormal: what is regressed out (the mean, covariates, runs)
    p: int
    remainder: Remainder | None = None
    cleaned_dof: int | None = None  # the degrees of freedom that cleaning fMRI runs has left
    reduction: Reduction | None = None  # if the n rows are runs' temporal components

    @property
    def complete(self) -> bool:
        """Whether every component was computed."""
        return self.remainder is None

    @property
    def narrow(self) -> bool:
        """Whether it has far fewer components than images, and is best worked on in those."""
        return self.complete and 2 * self.rank < self.n

    @property
    def dimensions(self) -> int:
        """The number of coordinates that a map has."""
        return self.rank if self.complete else self.rank + 2 * self.n

    def identity(self, k: int) -> Array:
        """Return the coordinates (dimensions, k) of the first k components themselves."""
        return np.eye(self.dimensions, k)

    @property
    def n(self) -> int:
        """The number of rows. They are the images, unless runs were reduced."""
        return len(self.u)

    @property
    def rank(self) -> int:
        """The number of components that were computed."""
        return len(self.d)

    @property
    def dof(self) -> int:
        """The degrees of freedom that the design, and any cleaning of runs, leave to the rows."""
        after_design = self.n - int(self.design.shape[1])
        after_cleaning = max(self.cleaned_dof or self.n, self.rank)
        return min(after_design, after_cleaning)

    @property
    def images(self) -> int:
        """The number of images that the n rows stand for."""
        return len(self.reduction.runs) if self.reduction else self.n

    @property
    def centred(self) -> bool:
        """Whether the voxels' means were removed."""
        return bool(self.design.shape[1] or self.reduction)

    def by_image(self, values: Array) -> Array:
        """Turn the rows' values (n, m) into the images' (images, m)."""
        return self.reduction.expanded(values) if self.reduction else values

    @property
    def lost_dof(self) -> int:
        """The number of directions among the images that do not vary, though the voxels allow it.

        If the voxels held only `rank` dimensions instead, the smallest eigenvalue would lie below
        about (1 - sqrt(rank / dof))^2 of the middle one: the edge of Marchenko and Pastur.
        """
        dof = self.dof
        if not (self.complete and dof / 2 < self.rank < min(dof, self.p)):
            return 0
        edge = (1 - np.sqrt(self.rank / dof)) ** 2
        smallest_over_middle = (self.d[-1] / np.median(self.d)) ** 2
        is_clear = smallest_over_middle > _CLEAR_OF_THE_EDGE * max(edge, 1e-4)
        return dof - self.rank if is_clear else 0

    def with_lost_fitted(self) -> "Sample":
        """Return the sample with the directions of `lost_dof` counted as regressed out."""
        if not self.lost_dof:
            return self
        if self.cleaned_dof:
            return replace(self, cleaned_dof=self.rank)
        noise = np.random.default_rng(0).standard_normal((self.n, self.lost_dof))
        lost_directions = np.linalg.qr(project_out(np.hstack([self.design, self.u]), noise))[0]
        return replace(self, design=np.hstack([self.design, lost_directions]))

    @property
    def eigenvalues(self) -> Array:
        """The variance (rank,) along each component."""
        return np.asarray(self.d**2 / (self.images - 1))

    @property
    def explained(self) -> Array:
        """The share (rank,) of the total variance that each component explains."""
        return np.asarray(self.d**2 / self.total_squares)

    @property
    def spectrum(self) -> Array:
        """Every squared singular value, padded with zeros to the degrees of freedom.

        A remainder stands as equal values with the same sum and sum of squares.
        """
        squares = self.d**2
        if self.remainder and (total := self.remainder.image_squares.sum()) > 0:
            fewest = total / squares[-1]  # so that none is larger than a computed one
            matching = divide(total**2, np.asarray(self.remainder.fourth_powers))
            count = int(min(np.ceil(max(matching, fewest)), self.dof - self.rank))
            squares = np.append(squares, np.full(count, total / count))
        return np.pad(squares, (0, self.dof - len(squares)))

    @property
    def total_squares(self) -> float:
        """The data's sum of squares, with any remainder and whatever a reduction has dropped."""
        if self.reduction:
            return float(self.reduction.squares.sum())
        of_remainder = self.remainder.image_squares.sum() if self.remainder else 0
        return float(np.sum(self.d**2) + of_remainder)

    def squares_on(self, chosen: Array) -> Array:
        """Return each row's sum of squares (n,) on the chosen components and any remainder.

        `chosen` (rank,) is true or 1 for each component that counts.
        """
        squares = np.einsum("ij,ij,j->i", self.u, self.u, chosen * self.d**2)
        if self.remainder:
            squares = squares + self.remainder.image_squares
        return np.asarray(squares)

    @cached_property
    def image_squares(self) -> Array:
        """Each row's sum of squares (n,)."""
        return self.squares_on(np.ones(self.rank))

    def scores(self, k: int | None = None) -> Array:
        """Return the scores U D (n, k) on the first k components, or on all of them."""
        return np.asarray(self.u[:, :k] * self.d[:k])

    def gram_times(self, vectors: Array) -> Array:
        """Return X X' times the vectors (n, m)."""
        if self.remainder:
            return self.remainder.times(np.ascontiguousarray(vectors.T)).T
        return np.asarray(self.u @ (self.d[:, None] ** 2 * (self.u.T @ vectors)))

    def image_weights(self, coordinates: Array) -> Array:
        """Return W (n, m) with X'W = V A, for coordinates A (dimensions, m): W = U D^-1 A."""
        weights = self.u @ (coordinates[: self.rank] / self.d[:, None])
        if not self.complete:
            weights = weights + coordinates[self.rank : -self.n]
        return np.asarray(weights)

    def scores_on(self, coordinates: Array, images: slice = slice(None)) -> Array:
        """Return the images' scores (b, images, m) on maps with coordinates (b, dimensions, m)."""
        scaled = coordinates[:, : self.rank] * self.d[:, None]
        scores = np.tensordot(self.u[images], scaled, axes=(1, 1)).swapaxes(0, 1)
        if self.complete:
            return scores
        return np.asarray(scores + coordinates[:, -self.n :][:, images])

    def coordinates(self, products: Array) -> Array:
        """Return V'M (dimensions, m), from the products X M (n, m) of the data with any maps M.

        Their dot product with a map's coordinates is that of M with the map.
        """
        on_u = self.u.T @ products
        if self.complete:
            return np.asarray(on_u / self.d[:, None])
        on_remainder = products - self.u @ on_u
        return np.vstack([on_u / self.d[:, None], on_remainder, np.zeros_like(products)])

    def products(self, coordinates: Array) -> Array:
        """Return X M (n, m) from V'M, which is the inverse of `coordinates`."""
        products = self.u @ (coordinates[: self.rank] * self.d[:, None])
        if not self.complete:
            products = products + coordinates[self.rank : -self.n]
        return np.asarray(products)


def add_gram(gram: Array, tile: Array) -> None:
    """Add tile tile' to the lower triangle of gram, with no second n x n array."""
    for start in range(0, len(tile), _PANEL_ROWS):
        panel = tile[start : start + _PANEL_ROWS]
        stop = start + len(panel)
        gram[start:stop, start:stop] += panel @ panel.T
        if start:
            gram[start:stop, :start] += panel @ tile[:start].T


def _truncated(u: Array, d: Array, design: Array, p: int) -> Sample:
    """Return the sample without the components that are only rounding."""
    rank = min(int(np.sum(d > RANK_TOLERANCE * d[0])), len(u) - design.shape[1], p)
    return Sample(project_out(design, u[:, :rank]), d[:rank].copy(), design, p)


def from_gram(gram: Array, design: Array, p: int) -> Sample:
    """Decompose the data, given the lower triangle of X X' (n, n)."""
    try:
        values, vectors = leading_eigenpairs(gram, len(gram))
    except np.linalg.LinAlgError:
        vectors, values, _ = robust_svd(np.tril(gram) + np.tril(gram, -1).T)
    return _truncated(vectors, np.sqrt(np.maximum(values, 0)), design, p)


def from_leading(
    values: Array,
    vectors: Array,
    design: Array,
    p: int,
    times: Callable[[Array], Array],
    diagonal: Array,
    fourth_powers: float,
) -> Sample:
    """Build a sample with a remainder from the Gram matrix's leading eigenpairs.

    `times` multiplies rows by that matrix, and `fourth_powers` is the sum of its squared entries.
    """
    sample = _truncated(vectors, np.sqrt(np.maximum(values, 0)), design, p)
    if sample.rank < len(values):  # the data have no more
        return sample
    noise = project_out(sample.u, np.random.default_rng(0).standard_normal((sample.n, _PROBES)))
    remainder = Remainder(
        image_squares=np.maximum(diagonal - sample.image_squares, 0),
        fourth_powers=max(fourth_powers - values @ values, 0),
        probes=project_out(sample.u, times(np.ascontiguousarray(noise.T)).T),
        times=times,
    )
    return replace(sample, remainder=remainder)


def from_rows(rows: Array, design: Array, p: int) -> Sample:
    """Decompose any (n, m) matrix whose Gram matrix is that of the data."""
    # The smaller Gram matrix saves time and memory.
    if len(rows) - design.shape[1] > _TALL * rows.shape[1]:
        with suppress(np.linalg.LinAlgError):
            values, vectors = leading_eigenpairs(rows.T @ rows, rows.shape[1])
            if np.isfinite(values[0]) and values[-1] > _WELL_CONDITIONED * values[0] > 1e-200:
                d = np.sqrt(values)
                return Sample(rows @ (vectors / d), d, design, p)
    u, d, _ = robust_svd(rows)
    return _truncated(u, d, design, p)


def needs_refining(sample: Sample) -> bool:
    """Say whether a component is so small that the Gram matrix has cost it precision."""
    return sample.rank > 0 and bool(sample.d[-1] < REFINE_BELOW * sample.d[0])


def refined(sample: Sample, whitened_gram: Array) -> Sample:
    """Restore full precision from the Gram matrix of D^-1 U'X, which is close to I.

    With that matrix = L L', the rows of U D L have the Gram matrix of the data.
    """
    return from_rows(sample.scores() @ np.linalg.cholesky(whitened_gram), sample.design, sample.p)


def signed(sample: Sample, image_sums: Array, precision: float) -> Sample:
    """Make each component's loadings sum to a positive number, given the sums X 1 (n,).

    Where the sum is zero to rounding, the largest score is made positive. `precision` is the
    machine epsilon of the input's data type.
    """
    if sample.rank == 0:
        return sample
    loading_sums = image_sums @ sample.u / sample.d
    rounding = (8 * precision + 1e-13 * np.sqrt(sample.p)) * sample.d[0] / sample.d
    largest_scores = sample.u[np.argmax(np.abs(sample.u), axis=0), np.arange(sample.rank)]
    signs = np.sign(np.where(np.abs(loading_sums) > rounding, loading_sums, largest_scores))
    return replace(sample, u=sample.u * signs)


def adjusted_for(sample: Sample, columns: Array) -> Sample:
    """Return the unsigned decomposition after also regressing out columns (n, m)."""
    design = column_basis(np.hstack([sample.design, columns]))
    adjusted = from_rows(project_out(design, sample.scores()), design, sample.p)
    return replace(adjusted, cleaned_dof=sample.cleaned_dof)


def without_flat_shift(sample: Sample, image_sums: Array) -> Sample:
    """Return the unsigned decomposition after taking from each image its mean over the voxels."""
    flat = sample.coordinates(image_sums[:, None]) / np.sqrt(sample.p)
    # With a the flat map's coordinates and S the scores, X (I - 11'/p) X' = S (I - a a') S'.
    # And (I - g a a')^2 = I - a a' for this g.
    g = 1 / (1 + np.sqrt(max(0.0, 1 - float(np.sum(flat**2)))))
    scores = sample.scores()
    shifted = from_rows(scores - g * (scores @ flat) @ flat.T, sample.design, sample.p)
    return replace(shifted, cleaned_dof=sample.cleaned_dof)
