"""Pairs of groups whose true components are known, for the study of `compare`."""

from dataclasses import dataclass
from functools import cached_property

import nibabel as nib
import numpy as np

from benchmarks.populations import DATA, Planted, Rows, lesions
from bootpca_cli.stats.linalg import wishart

K = 2
_WHITE = {"decay": 0, "rest": 1.0, "p": 400}


@dataclass(frozen=True)
class Cohort:
    voxels: np.ndarray  # (n, p)
    is_other: np.ndarray
    clusters: np.ndarray
    components: tuple[np.ndarray, np.ndarray]  # (K, p) each, in the order of the reference
    variances: tuple[np.ndarray, np.ndarray]  # (K,) each
    covariates: np.ndarray  # (n, q)
    unmapped: np.ndarray  # (n, some), with the Gram matrix of further voxels of noise


@dataclass(frozen=True)
class Two:
    """One population, whose images are changed in the other group."""

    base: Planted | Rows
    sizes: tuple[int, int]
    variances: tuple[float, float] = (1, 1)  # the other group's first K, over the reference's
    noise: float = 1  # the same for all the rest
    mixed: int = 0  # this many of the first images go to the two groups in turn
    more_noise: float = 0  # the total variance of 20,000 further voxels
    covariates: int = 0  # each has a large effect, and another in each group
    unit_variance: bool = False
    mutual: bool = False  # the first two turn towards each other, as their errors mostly do

    @property
    def is_real(self):
        return isinstance(self.base, Rows) and self.base.name != "simulated lesions"

    @property
    def span(self):
        return bool(getattr(self.base, "tied", 0))

    def turned(self, maps, cosine):
        """Rows (m, p), once each of the first K components has turned to that cosine."""
        components, sine = self.base.truth.components, np.sqrt(1 - cosine**2)
        for plane in [[0, 1]] if self.mutual else [[0, 4], [1, 5]]:
            change = np.array([[cosine - 1, sine], [-sine, cosine - 1]])
            maps = maps + maps @ components[plane].T @ change @ components[plane]
        return maps

    def draw(self, rng, cosine):
        n, truth = sum(self.sizes), self.base.truth
        is_other = np.arange(n) >= self.sizes[0] + self.mixed // 2
        is_other[: self.mixed] = np.arange(self.mixed) % 2
        own, voxels = truth.components[:K], self.base.draw(rng, n)
        more = np.sqrt(self.variances) - np.sqrt(self.noise)
        scaled = np.sqrt(self.noise) * voxels[is_other] + (voxels[is_other] @ own.T * more) @ own
        voxels[is_other], turned = self.turned(scaled, cosine), self.turned(own, cosine)
        covariates = rng.standard_normal((n, self.covariates)) + is_other[:, None]
        for rows in (is_other, ~is_other):
            effects = rng.standard_normal((1 + self.covariates, voxels.shape[1])) * voxels.std()
            voxels[rows] += effects[0] * (not self.unit_variance) + covariates[rows] @ effects[1:]
        clusters, variances = self.base.scheme(n).clusters, truth.eigenvalues[:K]
        unmapped = self._unmapped(rng, clusters) * np.where(is_other, self.noise, 1)[:, None] ** 0.5
        found = (own, turned), (variances, variances * self.variances)
        if self.unit_variance:
            voxels /= (sds := voxels.std(axis=0, ddof=1))
            found = self._scaled_truth(cosine, sds)
        return Cohort(voxels, is_other, clusters, *found, covariates, unmapped)

    def _unmapped(self, rng, clusters):
        if not self.more_noise:
            return np.empty((len(clusters), 0))
        alike = np.where(clusters[:, None] == clusters, self.base.similarity, 0.0)
        np.fill_diagonal(alike, 1)
        gram = wishart(rng, len(clusters), 20_000) * self.more_noise / 20_000
        return np.linalg.cholesky(alike) @ np.linalg.cholesky(gram)

    def _scaled_truth(self, cosine, sds):
        """For groups of one variance: the components of the voxels as this cohort scaled them."""
        root = np.sqrt(self.base.variances)[:, None] * self.base.maps
        turned = self.turned(root, cosine)
        (_, first, a), (_, second, b) = np.linalg.svd(root / sds), np.linalg.svd(turned / sds)
        return (a[:K], b[:K]), (first[:K] ** 2, second[:K] ** 2)


@dataclass(frozen=True)
class Halves:
    """Real images, dealt at random into two groups. So the groups differ only by chance."""

    name: str
    share: float = 0.5  # in the reference group
    most: int = 200
    unit_variance: bool = False
    span, is_real = False, True

    @cached_property
    def rows(self):
        if self.name == "rare lesions":
            return lesions(0.01)[:, ::8].astype(float)
        if self.name != "emotion regulation":
            return Rows(self.name).rows
        paths = sorted(DATA.glob("emotion_regulation/*.img"))
        images = np.array([nib.load(path).get_fdata().ravel() for path in paths])
        return images[:, np.isfinite(images).all(axis=0)][:, ::100]

    @property
    def sizes(self):
        n = min(len(self.rows), self.most)
        return round(self.share * n), n - round(self.share * n)

    def draw(self, rng, cosine):
        n, none = sum(self.sizes), np.empty((sum(self.sizes), 0))
        voxels, same = rng.permutation(self.rows)[:n], np.eye(K, self.rows.shape[1])
        voxels = voxels / voxels.std(axis=0) ** self.unit_variance
        truth = (same, same), (np.ones(K), np.ones(K))
        return Cohort(voxels, np.arange(n) >= self.sizes[0], np.arange(n), *truth, none, none)


_SPIKES = (1, 0.25)
_STEEP = {"leading": (3, 0.9, 0.25), "decay": 1, "rest": 1.5, "p": 400}
DEVELOPED_ON = {
    "20,000 voxels": Two(Planted(_SPIKES, **_WHITE), (30, 30), more_noise=4),
    "unequal size, variance and noise": Two(
        Planted(_SPIKES, **_WHITE), (100, 30), (0.7, 0.6), 2, more_noise=2
    ),
    "power law": Two(Planted(p=400), (100, 100), mutual=True),
    "power law, unequal": Two(Planted(**_STEEP), (40, 120), (2, 2), 0.5),
    "heavy tails": Two(Planted(**_STEEP, scores="heavy"), (100, 60), (1.5, 1), mutual=True),
    "unequal scales": Two(Planted(**_STEEP, scale_sd=0.35), (60, 100), more_noise=4),
    "outliers": Two(Planted(**_STEEP, outliers=(0.02, 4)), (80, 80)),
    "swapped order": Two(Planted(_SPIKES, **_WHITE), (80, 80), (0.25, 4)),
    "paired": Two(Planted(**_STEEP, family=(2,), similarity=0.8), (60, 60), mixed=120),
    "closely paired": Two(
        Planted(**_STEEP, family=(2,), similarity=0.95), (50, 50), mixed=100, mutual=True
    ),
    "partly paired, noisy": Two(
        Planted(_SPIKES, **_WHITE, family=(2,) * 40 + (1,) * 40, similarity=0.6),
        (70, 50),
        noise=1.5,
        mixed=80,
        more_noise=4,
    ),
    "repeated scans": Two(
        Planted(_SPIKES, **_WHITE, family=(3,), similarity=0.8), (75, 120), more_noise=2
    ),
    "few large clusters": Two(
        Planted(**_STEEP, family=(6,), similarity=0.3), (90, 90), mutual=True
    ),
    "smallest group allowed": Two(Planted((1, 0.08), **_WHITE), (15, 45), noise=2),
    "tied span": Two(Planted((1, 1), decay=0.5, rest=3, tied=2, p=400), (50, 100), (1.5, 0.8)),
    "unit variance": Two(Planted((200, 4), decay=0, rest=30, p=60), (90, 70), unit_variance=True),
    "twelve variables": Two(Planted(**_STEEP | {"p": 12, "rest": 0.4}), (40, 150), (1, 1.5)),
    "thalamus halves": Halves("thalamus"),
    "aomic halves": Halves("aomic", most=226),
    "aomic, a quarter": Halves("aomic", 0.25, 226),
    "aomic halves, unit variance": Halves("aomic", most=226, unit_variance=True),
    "haxby halves": Halves("haxby", most=500),
    "rare lesions, a third": Halves("rare lesions", 1 / 3),
    "skewed, mild outliers, covariates": Two(
        Planted((1, 0.3), decay=0.3, rest=2, p=400, scores="skewed", outliers=(0.05, 2.5)),
        (130, 50),
        (0.8, 1),
        1.5,
        covariates=3,
    ),
    "unequal families in both groups": Two(
        Planted((3, 0.8), decay=0.7, rest=3, p=400, family=(1, 2, 4), similarity=0.5, scale_sd=0.2),
        (70, 98),
        (1, 1.4),
        mixed=84,
    ),
    "two subgroups, swapped, paired": Two(
        Planted((1.5, 0.5), decay=0.5, rest=2, p=400, scores="groups", family=(2,), similarity=0.5),
        (70, 70),
        (0.3, 3.5),
        1.3,
        mixed=140,
    ),
    "simulated lesions": Two(Rows("simulated lesions"), (70, 130), (1.3, 1)),
    "lesion halves": Halves("lesions"),
    "emotion regulation halves": Halves("emotion regulation"),
}
# These were first run after the method was fixed.
UNSEEN = {
    "twins apart, skewed": Two(
        Planted(
            (4, 1, 0.2), decay=0.6, rest=2, p=400, scores="skewed", family=(2,), similarity=0.4
        ),
        (80, 60),
        (0.7, 1.2),
        1.5,
        mutual=True,
        covariates=2,
    ),
    "drop-outs, heavy tails": Two(
        Planted(
            (2, 0.4),
            decay=0.4,
            rest=2,
            p=400,
            scores="heavy",
            family=(2,) * 50 + (1,) * 30,
            similarity=0.7,
        ),
        (80, 50),
        (1.4, 0.8),
        0.7,
        mixed=100,
        more_noise=2,
    ),
    "tied span in families": Two(
        Planted(
            (1.5, 1.5),
            decay=0.8,
            rest=2,
            p=400,
            tied=2,
            family=(1, 3),
            similarity=0.5,
            scale_sd=0.15,
        ),
        (48, 96),
        (0.6, 1.2),
        1.4,
        mixed=40,
    ),
    "thalamus, turned and noisier": Two(Rows("thalamus"), (120, 70), (1.6, 1.6), 1.3, covariates=1),
}
POPULATIONS = DEVELOPED_ON | UNSEEN
