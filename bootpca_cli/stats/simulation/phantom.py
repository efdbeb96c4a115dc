"""A cohort of grey-matter images with planted components. The model is bootpca's own."""

from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import generator
from bootpca_cli.stats.pca.prepare import smooth

Gaussian = tuple[tuple[float, float, float], float, float]  # MNI centre, SD in mm, weight


def _both_sides(x: float, y: float, z: float, radius: float, weight: float) -> list[Gaussian]:
    return [((-x, y, z), radius, weight), ((x, y, z), radius, weight)]


PATTERNS: dict[str, list[Gaussian]] = {
    "widespread, most in frontal cortex and insula": [
        ((0, -20, 10), 200, 0.5),
        *_both_sides(30, 38, 24, 28, 1),
        *_both_sides(40, 2, 2, 14, 0.8),
    ],
    "medial temporal lobes and posterior cingulate": [
        *_both_sides(26, -20, -16, 14, 1),
        ((0, -52, 28), 14, 0.6),
    ],
    "striatum and thalamus against cerebellum": [
        *_both_sides(22, 6, 2, 10, 1),
        *_both_sides(11, -19, 6, 9, 0.9),
        *_both_sides(28, -66, -36, 18, -0.4),
    ],
    "left against right perisylvian cortex": [((-54, -24, 10), 18, 1), ((54, -24, 10), 18, -1)],
    "occipital cortex": _both_sides(12, -86, 4, 18, 1),
    "sensorimotor cortex": _both_sides(38, -24, 56, 16, 1),
}
_GAINED: Gaussian = ((-42, -62, 42), 12, 1)  # left parietal cortex, which none of those centres on
_GREY_MATTER_FROM = 0.2
_FIRST_SD = 0.06  # of the template's length
_SD_RATIO = 0.55  # of each component to the one before
_ARTEFACT_SDS = 4  # times the first component's
_ARTEFACT_FWHM = 6  # voxels


@dataclass(frozen=True)
class Phantom:
    """A population whose images are a template, plus K components, plus smooth noise."""

    mask: Array  # (x, y, z)
    template: Array  # (p,), with x running fastest
    components: Array  # (K, p), orthonormal
    sds: Array  # (K,)
    noise_sd: float  # as a share of the template's value
    fwhm_in_voxels: Array
    gained: Array  # (p,): a further pattern, orthonormal to the components

    @classmethod
    def on(cls, template: Array, affine: Array, k: int, noise_sd: float, fwhm: float) -> "Phantom":
        """Plant the first k patterns on a grey-matter template. The noise's `fwhm` is in mm."""
        mask = template > _GREY_MATTER_FROM
        values = template.T[mask.T].astype(np.float64)
        positions = np.argwhere(mask.T)[:, ::-1] @ affine[:3, :3].T + affine[:3, 3]
        patterns = [*list(PATTERNS.values())[:k], [_GAINED]]
        maps = np.zeros((k + 1, len(values)))
        for loadings, pattern in zip(maps, patterns, strict=True):
            for centre, radius, weight in pattern:
                squared_distances = np.sum((positions - centre) ** 2, axis=1)
                loadings += weight * values * np.exp(-squared_distances / (2 * radius**2))
        # This makes the maps orthonormal in their order.
        maps = np.linalg.solve(np.linalg.cholesky(maps @ maps.T), maps)
        maps *= np.sign(maps.sum(axis=1, keepdims=True))
        return cls(
            mask=mask,
            template=values,
            components=maps[:k],
            sds=_FIRST_SD * np.linalg.norm(values) * _SD_RATIO ** np.arange(k),
            noise_sd=noise_sd,
            fwhm_in_voxels=fwhm / np.linalg.norm(affine[:3, :3], axis=0),
            gained=maps[k],
        )

    def turned(self, degrees: float) -> "Phantom":
        """Return the population with its first component rotated so far towards `gained`."""
        angle = np.radians(degrees)
        components = self.components.copy()
        components[0] = np.cos(angle) * components[0] + np.sin(angle) * self.gained
        return replace(self, components=components)

    def scores(self, seed: int, subject: int) -> Array:
        """Return a subject's true scores (K,), in units of each component's SD."""
        return generator(seed, subject, 0).standard_normal(len(self.sds))

    def image(self, seed: int, subject: int, faulty: bool = False) -> Array:
        """Return a subject's values (p,) in the mask.

        A faulty image has broad patches too, as a failed registration leaves.
        """
        white = generator(seed, subject, 1).standard_normal(self.mask.shape, dtype=np.float32)
        noise = smooth(white, self.fwhm_in_voxels).T[self.mask.T]
        signal = (self.scores(seed, subject) * self.sds) @ self.components
        if faulty:
            patches = smooth(white, _ARTEFACT_FWHM * np.ones(3)).T[self.mask.T] * self.template
            signal += _ARTEFACT_SDS * self.sds[0] * patches / np.linalg.norm(patches)
        return np.asarray(self.template * (1 + self.noise_sd * noise / noise.std()) + signal)
