"""Populations whose principal components are known, for the coverage study.

Each has voxels at which a component is exactly 0. A real data set, sampled with replacement, is a
population whose truth is its own PCA.
"""

import csv
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from bootpca_cli.stats.bootstrap.resampling import Scheme

DATA = Path(__file__).parents[2] / "shared/data"
KNOWN = 6  # leading components whose truth is kept
_REAL_VOXELS = 600
_FAILURE_SDS = 7


@dataclass(frozen=True)
class Truth:
    eigenvalues: np.ndarray  # (KNOWN,)
    components: np.ndarray  # (KNOWN, p)
    total: float


@dataclass(frozen=True)
class Planted:
    """Independent scores on fixed maps. Odd components lie in one half, even ones in the other."""

    leading: tuple[float, ...] = ()  # the first variances
    decay: float = 1.0  # the others fall as j^-decay
    rest: float = 0.0  # and sum to this; or, if it is 0, start at 1
    p: int = 800
    scores: str = "gaussian"  # skewed, heavy (t on 5 df), or groups (on the first component)
    scale_sd: float = 0.0  # of the log of a factor on each whole image
    outliers: tuple[float, float] = (0, 1)  # their share, and how many times too large they are
    family: tuple[int, ...] = (1,)  # the sizes of clusters, in turn
    similarity: float = 0.0  # the correlation within a cluster, or between neighbours in time
    block_length: int = 0
    stratified: bool = False
    tied: int = 0  # leading components that are exactly tied, and so have no truth of their own

    @cached_property
    def variances(self):
        tail = np.arange(len(self.leading) + 1.0, self.p + 1) ** -self.decay
        return np.append(self.leading, tail * (self.rest / tail.sum() if self.rest else 1))

    @cached_property
    def maps(self):
        rng, half = np.random.default_rng(0), self.p // 2
        maps = np.zeros((self.p, self.p))
        for side in (0, 1):
            fields = rng.standard_normal((half, half))
            fields[:, :20] = gaussian_filter1d(fields[:, :20], 3, axis=0) ** 3
            maps[side::2, side * half : (side + 1) * half] = np.linalg.qr(fields)[0].T
        return maps

    @cached_property
    def truth(self):
        share, factor = self.outliers
        variances = self.variances * np.exp(2 * self.scale_sd**2) * (1 + share * (factor**2 - 1))
        return Truth(variances[:KNOWN], self.maps[:KNOWN], variances.sum())

    def scheme(self, n):
        if self.block_length:
            return Scheme(np.zeros(n, int), np.arange(n), self.block_length)
        clusters = np.repeat(np.arange(n), np.resize(self.family, n))[:n]
        return Scheme(np.arange(n) % 2 * self.stratified, clusters)

    def _scores(self, rng, n):
        if self.scores == "skewed":
            return (rng.gamma(4, size=(n, self.p)) - 4) / 2
        if self.scores == "heavy":
            return rng.standard_t(5, (n, self.p)) * np.sqrt(0.6)
        scores = rng.standard_normal((n, self.p))
        if self.scores == "groups":
            group = np.arange(n) % 2 if self.stratified else rng.integers(2, size=n)
            scores[:, 0] = 0.8 * (2 * group - 1) + 0.6 * scores[:, 0]
        return scores

    def draw(self, rng, n):
        scores, alike = self._scores(rng, n), self.similarity
        if self.block_length:
            scores[1:] *= np.sqrt(1 - alike**2)
            scores = lfilter([1], [1, -alike], scores, axis=0)
        elif alike:
            shared = self._scores(rng, n)[self.scheme(n).clusters]
            scores = np.sqrt(alike) * shared + np.sqrt(1 - alike) * scores
        share, factor = self.outliers
        scale = rng.lognormal(0, self.scale_sd, n) * np.where(rng.random(n) < share, factor, 1)
        return (scale[:, None] * scores * np.sqrt(self.variances)) @ self.maps


@dataclass(frozen=True)
class Rows:
    """Rows of a fixed matrix. Beside each lie true zeros, made too faint to matter.

    Half of those are an unrelated row's values. The others are the row's own with a random sign, so
    that a person who is extreme is extreme in them too.
    """

    name: str
    failed: float = 0  # the share of scans that failed, and are far too low throughout

    @cached_property
    def rows(self):
        values = SOURCES[self.name]().astype(float)
        values = values[:, values.std(axis=0) > 0]
        values = values[:, np.random.default_rng(0).permutation(values.shape[1])[:_REAL_VOXELS]]
        values[: round(self.failed * len(values))] -= _FAILURE_SDS * values.mean(axis=1).std()
        return values - values.mean(axis=0)

    @cached_property
    def truth(self):
        _, d, v = np.linalg.svd(self.rows, full_matrices=False)
        variances = d**2 / len(self.rows)
        components = np.hstack([v[:KNOWN], np.zeros_like(v[:KNOWN])])
        return Truth(variances[:KNOWN], components, 1.01 * variances.sum())

    def scheme(self, n):
        return Scheme.independent(n)

    def draw(self, rng, n):
        own, unrelated = self.rows[rng.integers(len(self.rows), size=(2, n))]
        zeros = np.where(np.arange(own.shape[1]) % 2, unrelated, rng.choice([-1, 1], (n, 1)) * own)
        return np.hstack([own, 0.1 * zeros])


def _haxby():
    inside = nib.load(DATA / "haxby/mask.nii.gz").get_fdata() != 0
    runs = nib.load(DATA / "haxby/bold.nii.gz").get_fdata()[inside].T.reshape(12, 121, -1)
    return (runs - runs.mean(axis=1, keepdims=True)).reshape(12 * 121, -1)


def _aomic():
    parts = []
    for path in sorted(DATA.glob("aomic/*thickness*.tsv")):
        with open(path, newline="") as file:
            names, *rows = csv.reader(file, delimiter="\t")
        regions = [
            i for i, name in enumerate(names) if i and "Mean" not in name and "thickness" in name
        ]
        parts.append(np.array(rows)[:, regions].astype(float))
    return np.hstack(parts)


@cache
def lesions(least=0.1):
    paths = sorted(DATA.glob("lesions/*.nii.gz"))
    maps = np.array([np.asarray(nib.load(path).dataobj)[::4, ::4, ::4].ravel() for path in paths])
    return maps[:, (maps != 0).mean(axis=0) >= least]


def _simulated_lesions():
    rng, place = np.random.default_rng(0), np.indices((30, 20)).reshape(2, -1).T
    centres, radii = rng.normal((13, 9), (4, 2), (5000, 2)), rng.lognormal(1.5, 0.45, (5000, 1))
    return np.linalg.norm(place - centres[:, None], axis=2) < radii


SOURCES = {
    "haxby": _haxby,
    "thalamus": lambda: np.load(DATA / "thalamus/thickness.npy"),
    "aomic": _aomic,
    "lesions": lesions,
    "simulated lesions": _simulated_lesions,
}
_WHITE = {"decay": 0, "rest": 1.0}

CLEAN = {
    "1/j": Planted(),
    "j^-1.5": Planted(decay=1.5),
    "strong spikes": Planted((1, 0.25, 0.06), **_WHITE),
    "weak spikes": Planted((0.12, 0.03), **_WHITE),
}
DEVELOPED_ON = CLEAN | {
    "unequal scales": Planted(scale_sd=0.35),
    "outliers": Planted(outliers=(0.02, 4)),
    "two groups": Planted((2,), scores="groups"),
    "simulated lesions": Rows("simulated lesions"),
    "twins": Planted((2,), family=(2,), similarity=0.6),
    "repeated scans": Planted((0.6, 0.15), **_WHITE, family=(3,), similarity=0.8),
    "AR 0.5": Planted((2,), similarity=0.5, block_length=5),
    "tied networks": Planted((1, 1, 1), decay=0.5, rest=3, tied=3),
    "haxby": Rows("haxby"),
    "thalamus": Rows("thalamus"),
}
# These were first run after the method was fixed.
UNSEEN = {
    "aomic": Rows("aomic"),
    "lesions": Rows("lesions"),
    "heavy tails": Planted((1.5, 0.5), decay=0.5, rest=2, scores="heavy"),
    "mild outliers, skewed": Planted((1, 0.3), **_WHITE, scores="skewed", outliers=(0.05, 2.5)),
    "stratified groups": Planted((1.2, 0.3), decay=0.7, rest=1, scores="groups", stratified=True),
    "unequal families": Planted((3, 0.9), family=(1, 2, 4), similarity=0.5, scale_sd=0.2),
    "AR 0.8": Planted((1, 0.2), **_WHITE, similarity=0.8, block_length=10),
}
POPULATIONS = DEVELOPED_ON | UNSEEN
# A sample that lacks the failures cannot show them, so this one is reported apart.
WITH_FAILURES = POPULATIONS | {"aomic with failed scans": Rows("aomic", failed=0.014)}


def available(name):
    return name == "simulated lesions" or isinstance(POPULATIONS[name], Planted) or DATA.is_dir()
