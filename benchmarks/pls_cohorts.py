"""Simulated studies whose latent variables are known, for the level and coverage of `pls`."""

from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.linalg import column_basis, project_out
from bootpca_cli.stats.pca import sample as samples
from bootpca_cli.stats.pls.latent import Problem
from bootpca_cli.stats.pls.models import Behavioural, Task, centring_matrix

BEHAVIOURS = 4
LOADINGS = np.array([0.8, 0.6, 0.0, 0.0])  # each behaviour's correlation with the real factor


@dataclass(frozen=True)
class Setting:
    n: int = 60
    p: int = 300
    decay: float = 0.0  # the noise's j-th eigenvalue is j ** -decay
    focal: bool = False  # whether the pattern has ten voxels, or every other one
    second: float = 0.0  # the relative size of a factor on the other behaviours and voxels
    correlated: bool = False  # whether the behaviours share a factor that the brain does not
    skewed: bool = False  # log-normal behaviours and images
    outliers: bool = False  # three people with images and behaviours four times too large
    covariates: bool = False  # four, which act on both
    strata: bool = False  # three sites, which act on both
    families: bool = False  # of one to four alike people
    series: bool = False  # one run, with a lag-one correlation of 0.5
    groups: tuple[int, ...] = ()  # their sizes; the first group's images are `noisier`
    noisier: float = 1.0
    conditions: int = 1
    task: bool = False


@dataclass(frozen=True)
class Cohort:
    images: np.ndarray
    behaviours: np.ndarray
    design: np.ndarray
    groups: np.ndarray
    conditions: np.ndarray
    scheme: Scheme
    pattern: np.ndarray  # (p,) of length 1
    task: bool

    @property
    def sample(self):
        residuals = project_out(self.design, self.images)
        return samples.from_gram(residuals @ residuals.T, self.design, self.images.shape[1])

    @property
    def model(self):
        count = self.conditions.max() + 1
        cells = self.groups * count + self.conditions
        if not self.task:
            return Behavioural(self.behaviours, cells, self.design)
        labels = np.divmod(np.arange(cells.max() + 1), count)
        return Task(centring_matrix("grand", *labels, np.bincount(cells)), cells, self.design)

    def problem(self, sample, contrasts=None):
        return Problem(self.model, sample.scores(), sample.scores(), contrasts)


def spectrum(setting):
    return np.arange(1, setting.p + 1) ** (-setting.decay / 2)


def _noise(rng, setting, clusters, width):
    values = rng.standard_normal((len(clusters), width))
    if setting.families or setting.conditions > 1:
        values = (values + rng.standard_normal(values.shape)[clusters]) / np.sqrt(2)
    for row in range(1, len(values) * setting.series):
        values[row] = 0.5 * values[row - 1] + np.sqrt(0.75) * values[row]
    return values


def pattern(setting):
    values = np.zeros(setting.p)
    inside = slice(0, None, setting.p // 10 if setting.focal else 2)
    values[inside] = np.resize([1, -1, 2, -2], len(values[inside]))
    return values / np.linalg.norm(values)


def effect(setting, strength):
    """The real factor's SD, where `strength` 1 is about the least that can be detected."""
    return strength * np.sqrt(np.linalg.norm(spectrum(setting) ** 2) * 8 / setting.n)


def cohort(setting, strength, seed):
    """With `strength` 0 nothing is real; otherwise there is one real latent variable."""
    rng = np.random.default_rng(seed)
    sizes = setting.groups or (setting.n // setting.conditions,)
    groups = np.repeat(np.arange(len(sizes)), np.array(sizes) * setting.conditions)
    n = len(groups)
    clusters, conditions = np.divmod(np.arange(n), setting.conditions)
    if setting.families:
        clusters = np.repeat(np.arange(n), np.resize([1, 2, 3, 4], n))[:n]
    images = _noise(rng, setting, clusters, setting.p)
    behaviours = _noise(rng, setting, clusters, BEHAVIOURS + 2)
    if setting.skewed:
        images, behaviours = ((np.exp(own) - 1.65) / 2.16 for own in (images, behaviours))
    factor, shared, behaviours = behaviours[:, 0], behaviours[:, 1:2], behaviours[:, 2:]
    if setting.correlated:
        behaviours = (behaviours + shared) / np.sqrt(2)
    behaviours = behaviours * np.sqrt(1 - LOADINGS**2) + factor[:, None] * LOADINGS
    if setting.second:
        behaviours = behaviours * np.sqrt(1 - LOADINGS[::-1] ** 2) + shared * LOADINGS[::-1]
    images *= spectrum(setting) * np.where(groups == 0, setting.noisier, 1)[:, None]
    if setting.outliers:
        images[:3] *= 4
        behaviours[:3] *= 4
    if setting.task:
        factor = groups + conditions
        factor = (factor - factor.mean()) / factor.std()
    both = factor[:, None] * pattern(setting) + setting.second * shared * np.roll(
        pattern(setting), 1
    )
    images += effect(replace(setting, n=n), strength) * both
    design, strata = np.ones((n, 1)), np.arange(n) % 3 * setting.strata
    if setting.covariates or setting.strata:
        confounds = np.eye(3)[strata] if setting.strata else rng.standard_normal((n, 4))
        confounds[:, 0] += groups
        images += confounds @ rng.standard_normal((confounds.shape[1], setting.p))
        behaviours += confounds @ rng.standard_normal((confounds.shape[1], BEHAVIOURS))
        design = design if setting.strata else np.hstack([design, confounds])
    scheme = Scheme(strata, clusters, 6 * setting.series)
    return Cohort(
        images,
        behaviours,
        column_basis(design),
        groups,
        conditions,
        scheme,
        pattern(setting),
        setting.task,
    )
