"""A population that resembles a sample, for `bootpca coverage`. bootpca's own."""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.corrected.spikes import Spikes, effective_variables
from bootpca_cli.stats.linalg import project_out, wishart
from bootpca_cli.stats.pca.sample import Sample, from_gram

_MOST_EXTRA_SPIKES = 20


@dataclass(frozen=True)
class Population:
    """Spikes plus equal noise directions, as many as give the sample's spread of noise eigenvalues.

    Only w voxels are simulated one by one. The rest enter the Gram matrix as a Wishart draw.
    """

    design: Array  # (n, q)
    p: int
    scores: Array  # (n, M): the sample's standardised scores, which are drawn from
    variances: Array  # (M,)
    loadings: Array  # (M, w)
    voxel_sd: Array  # (w,)
    noise_variance: float  # of each noise direction
    noise_directions: int

    @classmethod
    def like(cls, sample: Sample, k: int, tile: Array) -> "Population":
        """From some voxels (n, w) of the prepared data."""
        spectrum = Spikes.of(sample, 1).spectrum
        count = k
        while count < min(k + _MOST_EXTRA_SPIKES, sample.rank // 3) and _above_noise(
            spectrum[count:]
        ):
            count += 1
        noise = spectrum[count:]
        directions = max(1, round(min(effective_variables(noise), sample.p - count)))
        u = sample.u[:, :count]
        return cls(
            sample.design,
            sample.p,
            u * np.sqrt(sample.n),
            np.sort(Spikes.of(sample, count).eigenvalues)[::-1],
            (u / sample.d[:count]).T @ tile,
            np.linalg.norm(project_out(u, tile), axis=0) / np.sqrt(len(noise)),
            float(noise.mean()) * sample.freedom / directions,
            directions,
        )

    def draw(self, rng: np.random.Generator) -> tuple[Sample, Array, Array]:
        """A cohort's decomposition, its w voxels (n, w), and its true scores (n, M)."""
        (n, count), width = self.scores.shape, len(self.voxel_sd)
        picks = rng.integers(n, size=(n, count))
        scores = np.take_along_axis(self.scores, picks, axis=0) * np.sqrt(self.variances)
        followed = rng.standard_normal((n, min(width, self.noise_directions)))
        noise = followed @ followed.T + wishart(rng, n, self.noise_directions - followed.shape[1])
        gram = project_out(self.design, scores @ scores.T + self.noise_variance * noise)
        tile = (
            scores @ self.loadings
            + followed[:, np.arange(width) % followed.shape[1]] * self.voxel_sd
        )
        sample = from_gram(project_out(self.design, gram.T), self.design, self.p)
        return sample, project_out(self.design, tile), scores


def _above_noise(spectrum: Array) -> bool:
    """Whether the first eigenvalue is past the Marchenko-Pastur edge of the others."""
    rest = spectrum[1:]
    return bool(
        spectrum[0] > rest.mean() * (1 + np.sqrt(len(rest) / effective_variables(rest))) ** 2
    )
