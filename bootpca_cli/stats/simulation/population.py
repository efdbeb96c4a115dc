"""A population that resembles a sample, for `bootpca coverage`. The model is bootpca's own.

A cohort is a resample of the sample's units. Each drawn image keeps its scores and the size of its
noise, and a unit keeps the correlations of its images' noise, but the noise itself is new.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import Scheme, members
from bootpca_cli.stats.corrected.spikes import Spikes, effective_variables
from bootpca_cli.stats.corrected.units import Units, effective_count
from bootpca_cli.stats.linalg import column_basis, divide, project_out, wishart
from bootpca_cli.stats.pca.sample import Sample, from_gram

_MOST_EXTRA_SPIKES = 20
_FEWEST_IMAGES = 0.12  # a component that rests on a smaller share of the images is their noise


@dataclass(frozen=True)
class SimulatedCohort:
    """One cohort from a `Population`, already decomposed."""

    sample: Sample
    scheme: Scheme
    tile: Array  # (n, w), prepared
    scores: Array  # (n, M): the true ones


@dataclass(frozen=True)
class Population:
    """M spikes, plus as many equal directions of noise as unrelated images' similarity implies.

    Only w voxels are simulated one by one. The rest enter the Gram matrix as a Wishart draw.
    """

    design: Array  # (n, q)
    scheme: Scheme
    p: int
    scores: Array  # (n, M)
    variances: Array  # (M,)
    loadings: Array  # (M, w)
    voxel_sd: Array  # (w,), for an image whose noise has length 1
    noise: Array  # (n, n): the Gram matrix of the sample's noise
    noise_directions: int

    @classmethod
    def like(cls, sample: Sample, scheme: Scheme, k: int, tile: Array) -> "Population":
        """Fit a population with at least k spikes, given some voxels (n, w) of prepared data."""
        n_spikes = _count_spikes(sample, k)
        broad = effective_count(sample.u[:, :n_spikes].T ** 2) > _FEWEST_IMAGES * sample.n
        chosen = np.flatnonzero(broad | (np.arange(n_spikes) < k))
        spikes = Spikes.of(sample, n_spikes, Units.of(scheme))
        variances = np.sort(spikes.eigenvalues[chosen])[::-1]
        u = sample.u[:, chosen]

        noise_scores = np.delete(sample.scores(), chosen, axis=1)
        projector = project_out(np.hstack([sample.design, u]), np.eye(sample.n))
        # The fit has taken a share of each image's noise, which is given back.
        noise_scores /= np.sqrt(np.maximum(np.diag(projector), 0.1))[:, None]
        noise = noise_scores @ noise_scores.T
        noise_length = np.sqrt(np.diag(noise) @ np.diag(projector))
        return cls(
            design=sample.design,
            scheme=scheme,
            p=sample.p,
            scores=u * np.sqrt(sample.n * variances),
            variances=variances,
            loadings=(u / sample.d[chosen]).T @ tile,
            voxel_sd=np.linalg.norm(project_out(u, tile), axis=0) / noise_length,
            noise=noise,
            noise_directions=_noise_directions(noise, projector, scheme, sample.p - len(chosen)),
        )

    def draw(self, rng: np.random.Generator) -> SimulatedCohort:
        """Draw a new cohort, and decompose it."""
        images, pieces = self.scheme.draw_pieces(rng)
        n = len(images)
        width = len(self.voxel_sd)
        scores = self.scores[images]
        root = self._noise_root(images, pieces)

        n_explicit = min(width, self.noise_directions)
        explicit = rng.standard_normal((n, n_explicit))
        white_gram = explicit @ explicit.T + wishart(rng, n, self.noise_directions - n_explicit)
        gram = scores @ scores.T + root @ white_gram @ root.T / self.noise_directions
        voxel_noise = (root @ explicit)[:, np.arange(width) % n_explicit] * self.voxel_sd

        design = column_basis(self.design[images])
        clusters = pieces if self.scheme.clustered else np.arange(n)
        return SimulatedCohort(
            sample=from_gram(project_out(design, project_out(design, gram).T), design, self.p),
            scheme=Scheme(self.scheme.strata[images], clusters, self.scheme.block_length),
            tile=project_out(design, scores @ self.loadings + voxel_noise),
            scores=scores,
        )

    def _noise_root(self, images: Array, pieces: Array) -> Array:
        """Return a square root of the drawn images' noise covariance, which is 0 between pieces."""
        root = np.zeros((len(images), len(images)))
        for piece in members(pieces):
            values, vectors = np.linalg.eigh(self.noise[np.ix_(images[piece], images[piece])])
            root[np.ix_(piece, piece)] = vectors * np.sqrt(np.maximum(values, 0))
        return root


def _count_spikes(sample: Sample, k: int) -> int:
    """Count the first k components, and those that follow while they stand above the noise."""
    spectrum = sample.spectrum
    most = min(k + _MOST_EXTRA_SPIKES, sample.rank // 3)
    count = k
    while count < most and _above_noise(spectrum[count:]):
        count += 1
    return count


def _above_noise(spectrum: Array) -> bool:
    """Say whether the first eigenvalue is past the Marchenko-Pastur edge of the others."""
    others = spectrum[1:]
    edge = others.mean() * (1 + np.sqrt(len(others) / effective_variables(others))) ** 2
    return bool(spectrum[0] > edge)


def _noise_directions(noise: Array, projector: Array, scheme: Scheme, most: int) -> int:
    """Estimate how many equal directions the noise amounts to, from its Gram matrix.

    In q equal directions, unrelated images' noise has a squared correlation of 1 / q.
    """
    images = np.arange(len(noise))
    unrelated = scheme.clusters[:, None] != scheme.clusters
    unrelated &= np.abs(images[:, None] - images) >= scheme.block_length

    def mean_squared_correlation(gram: Array) -> float:
        squares = divide(gram**2, np.outer(np.diag(gram), np.diag(gram)))
        return float(squares[unrelated].mean())

    # The fit itself makes residuals alike, as much as its projector's entries are.
    excess = mean_squared_correlation(noise) - mean_squared_correlation(projector)
    return int(np.clip(1 / max(excess, 1e-12), 1, max(most, 1)))
