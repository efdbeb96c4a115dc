"""The slow, obvious computation: a full SVD of every resample. It shares no code with bootpca."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from tests.helpers import assert_close, assert_maps, by_component, maps, table


def residuals(values, design):
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]


def pca(values, design=None):
    """Centred data, singular values, and components in rows, with positive sums."""
    centred = values - values.mean(axis=0) if design is None else residuals(values, design)
    _, d, v = np.linalg.svd(centred, full_matrices=False)
    return centred, d, v * np.where(v.sum(axis=1) < 0, -1, 1)[:, None]


@dataclass
class Bootstrap:
    centred: np.ndarray
    d: np.ndarray
    basis: np.ndarray  # every sample component
    components: np.ndarray  # (B, K, p)
    singular_values: np.ndarray  # (B, K)
    eigenvalues: np.ndarray
    explained: np.ndarray
    scores: np.ndarray  # (B, n, K)

    @property
    def pc(self):
        return self.basis[: self.components.shape[1]]


def bootstrap(values, resamples, k=3, design=None, signs_from=None):
    centred, d, basis = pca(values, design)
    if signs_from is not None:
        basis[:k] *= np.sign(np.sum(basis[:k] * signs_from, axis=1))[:, None]
    design = np.ones((len(values), 1)) if design is None else design
    results = []
    for rows in resamples:
        fit = np.linalg.lstsq(design[rows], centred[rows], rcond=None)[0]
        everyone = centred - design @ fit
        _, own, v = np.linalg.svd(everyone[rows], full_matrices=False)
        v = v[:k] * np.where(np.sum(v[:k] * basis[:k], axis=1) < 0, -1, 1)[:, None]
        squares = own[:k] ** 2
        results.append(
            (v, own[:k], squares / (len(rows) - 1), squares / np.sum(own**2), everyone @ v.T)
        )
    return Bootstrap(centred, d, basis, *map(np.array, zip(*results, strict=True)))


def summaries(estimate, replicates, level=0.95, bound=1):
    mean, se = replicates.mean(axis=0), replicates.std(axis=0, ddof=1)
    margin = stats.norm.ppf((1 + level) / 2) * se
    lower, upper = np.quantile(replicates, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return {
        "": estimate,
        "_mean": mean,
        "_se": se,
        "_z": np.divide(estimate, se, out=np.zeros_like(se), where=se > 1e-12 * se.max()),
        "_moment_lower": np.clip(mean - margin, -bound, bound),
        "_moment_upper": np.clip(mean + margin, -bound, bound),
        "_percentile_lower": lower,
        "_percentile_upper": upper,
    }


def assert_spread(columns, name, estimate, replicates, tolerance=1e-9):
    expected = summaries(estimate, replicates)
    for suffix in ("", "_mean", "_se", "_lower", "_upper"):
        wanted = expected.get(suffix, expected.get("_percentile" + suffix))
        np.testing.assert_allclose(
            columns[name + suffix], wanted, rtol=0, atol=tolerance * np.max(estimate)
        )


def assert_summary(expected, inside=slice(None), tolerance=1e-9, folder="out"):
    """The summary folder's maps, eigenvalues and scores equal the naive ones."""
    k, n = expected.components.shape[1], len(expected.centred)
    for suffix, wanted in summaries(expected.pc, expected.components).items():
        assert_maps(maps("pc" + suffix, folder)[:, inside], wanted)
    components, squares = table("components", folder), expected.d**2
    assert_spread(components, "eigenvalue", squares[:k] / (n - 1), expected.eigenvalues, tolerance)
    assert_spread(
        components, "explained_ratio", squares[:k] / squares.sum(), expected.explained, tolerance
    )
    assert_close(
        by_component(table("scores", folder), k=k), expected.centred @ expected.pc.T, tolerance
    )
