"""Populations of images whose principal components are known, for the coverage study."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator, eigsh

SPECTRA = {
    "strong": (1.0, 0.25),
    "medium": (0.2, 0.05),
    "weak": (0.04, 0.01),
    "close": (0.5, 0.4),
}


@dataclass(frozen=True)
class Design:
    """Planted maps with the given score variances, plus noise of total variance 1."""

    n: int
    variances: tuple[float, ...]
    # white, smooth, unequal (by voxel), images (unequal by image), heavy (t on 5 df), or scaled
    # (white, with each whole image multiplied by a random factor)
    noise: str
    scores: str  # gaussian, skewed (gamma, shape 4), lognormal, uniform, groups
    shape: tuple[int, ...] = (72, 72)
    maps: str = "flat"  # each flat on its own tenth of the voxels, or overlapping blobs
    fwhm: float = 3.0
    k: int = 2

    @property
    def p(self):
        return int(np.prod(self.shape))

    @cached_property
    def planted(self):
        """(components, p), orthonormal."""
        count = len(self.variances)
        if self.maps == "flat":
            maps = (np.arange(self.p) * 10 // self.p == 2 * np.arange(count)[:, None]) * 1.0
        else:
            place = np.indices(self.shape).reshape(len(self.shape), -1).T / self.shape
            centres = np.linspace(0.3, 0.7, count)[:, None, None]
            maps = np.maximum(1 - np.sum((place - centres) ** 2, axis=2) / 0.25**2, 0)
        return np.linalg.solve(np.linalg.cholesky(maps @ maps.T), maps)

    def _smoothed(self, fields):
        sigma = [0] + [self.fwhm / 2.355] * len(self.shape)
        images = fields.reshape(-1, *self.shape)
        return gaussian_filter(images, sigma, mode="wrap").reshape(fields.shape)

    @cached_property
    def _voxel_sd(self):
        sd = np.ones(self.p)
        if self.noise == "unequal":
            sd = np.exp(0.5 * np.random.default_rng(0).standard_normal(self.p))
        sd /= np.linalg.norm(sd)
        if self.noise == "smooth":
            sd /= np.linalg.norm(self._smoothed(np.eye(1, self.p)))
        return sd

    def _coloured(self, white):
        return self._voxel_sd * (self._smoothed(white) if self.noise == "smooth" else white)

    @cached_property
    def truth(self):
        """The population's leading eigenvalues (k,) and eigenvectors (k, p), noise included."""

        def covariance(x):
            signal = (self.planted @ x * self.variances) @ self.planted
            return signal + self._coloured(self._coloured(x[None]))[0]

        operator = LinearOperator((self.p, self.p), covariance, dtype=float)
        values, vectors = eigsh(operator, self.k, v0=self.planted.sum(axis=0) + 1e-3)
        vectors = vectors[:, ::-1].T
        signs = np.where(np.vecdot(vectors, self.planted[: self.k]) < 0, -1, 1)
        return values[::-1], vectors * signs[:, None]

    def draw(self, rng):
        size = (self.n, len(self.variances))
        scores = {
            "gaussian": lambda: rng.standard_normal(size),
            "skewed": lambda: (rng.gamma(4, size=size) - 4) / 2,
            "lognormal": lambda: (
                (rng.lognormal(0, 0.4, size) - np.exp(0.08))
                / np.sqrt(np.exp(0.16) * np.expm1(0.16))
            ),
            "uniform": lambda: rng.uniform(-(3**0.5), 3**0.5, size),
            "groups": lambda: 0.8 * rng.choice([-1, 1], size) + 0.6 * rng.standard_normal(size),
        }[self.scores]()
        if self.noise == "heavy":
            white = rng.standard_t(5, (self.n, self.p)) * np.sqrt(0.6)
        else:
            white = rng.standard_normal((self.n, self.p))
        if self.noise == "images":
            white *= np.sqrt(rng.gamma(6, 1 / 6, (self.n, 1)))
        images = (scores * np.sqrt(self.variances)) @ self.planted + self._coloured(white)
        if self.noise == "scaled":
            images *= np.sqrt(rng.gamma(6, 1 / 6, (self.n, 1)))
        return images


def grid():
    """The designs that the methods were developed on."""
    cells = product(
        (30, 100, 352), SPECTRA.values(), ("white", "smooth", "unequal"), ("gaussian", "skewed")
    )
    return [Design(*cell) for cell in cells]


def held_out():
    """Designs that were first run after the methods were fixed."""
    solid = {"shape": (20, 20, 20), "maps": "blobs", "fwhm": 2.0}
    return [
        Design(20, (2.0, 0.2), "white", "gaussian", **solid),
        Design(45, (0.8, 0.2, 0.05), "smooth", "uniform", k=3, **solid),
        Design(45, (3.0, 0.5), "unequal", "lognormal", **solid),
        Design(60, (0.6, 0.15), "images", "gaussian", **solid),
        Design(60, (0.6, 0.15, 0.03), "heavy", "groups", k=3, shape=(100, 100)),
        Design(80, (10.0, 2.0), "white", "gaussian", shape=(50, 50)),
        Design(150, (0.5, 0.25, 0.12, 0.06), "smooth", "lognormal", **solid),
        Design(150, (0.1, 0.03), "images", "groups", shape=(140, 140)),
        Design(200, (0.3, 0.15, 0.07), "smooth", "gaussian", k=3, shape=(90, 90), fwhm=6.0),
        Design(250, (0.4, 0.1), "heavy", "uniform", shape=(20, 20), maps="blobs"),
        Design(500, (0.06, 0.03), "unequal", "lognormal", **solid),
    ]
