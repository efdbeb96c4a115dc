"""The kernels find each null draw's maximum as a whole product does."""

import numpy as np
import pytest

from bootpca_cli.kernels import maxima
from bootpca_cli.kernels.rounded import RoundedWeights
from tests.kernels import awkward


def unit_voxels(rng, n, width):
    tile = awkward.voxels(rng, n, width).astype(float)
    return (tile / np.maximum(np.linalg.norm(tile, axis=0), 1e-300)).astype(np.float32)


@pytest.mark.parametrize("seed", awkward.SEEDS)
def test_the_largest_correlations(multiplier, seed):
    rng = np.random.default_rng(seed)
    n, count, width = awkward.sizes(rng)
    directions = unit_voxels(rng, n, count).T
    tile = unit_voxels(rng, n, 3 * width)
    at_least = rng.random(count) < 0.1
    found = maxima.largest_products(multiplier, RoundedWeights.of(directions), tile, at_least)
    expected = np.maximum(np.abs(directions.astype(float) @ tile).max(axis=1), at_least)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("seed", awkward.SEEDS)
def test_the_largest_studentised_ratios(multiplier, seed):
    rng = np.random.default_rng(seed)
    n, count, width = awkward.sizes(rng)
    signs = rng.choice([-1.0, 1.0], (count, n))
    shares = rng.dirichlet(np.full(n, 2))
    factor = (shares @ shares + 1 / n - 2 * shares).astype(np.float32)
    tile = unit_voxels(rng, n, 3 * width) * rng.lognormal(0, 0.5, 3 * width).astype(np.float32)
    sums = signs @ tile
    spread = np.sum(tile.astype(float) ** 2, axis=0) + sums * ((signs * factor) @ tile)
    expected = np.max(np.abs(sums) / np.sqrt(np.maximum(spread, 1)), axis=1)
    found = maxima.largest_ratios(multiplier, RoundedWeights.of(signs), factor, tile)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * expected.max())


def test_voxels_that_the_integers_cannot_tell_apart_in_any_order(multiplier):
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(200, 100)) / 10
    tile = (rng.normal(size=(100, 1)) / 10 + 1e-5 * rng.normal(size=(100, 500))).astype(np.float32)
    weights = RoundedWeights.of(directions)
    forwards, backwards = (
        maxima.largest_products(multiplier, weights, each, np.zeros(200))
        for each in (tile, tile[:, ::-1])
    )
    assert np.array_equal(forwards, backwards)
    np.testing.assert_allclose(forwards, np.abs(directions @ tile).max(axis=1), rtol=0, atol=2e-7)
