"""The kernels rank the bootstrap's draws as a sort does."""

import numpy as np
import pytest

from bootpca_cli.kernels.draws import MOST_DRAWS, FactoredWeights, ScreenedDraws
from bootpca_cli.kernels.rounded import RoundedWeights
from tests.kernels import awkward


def assert_ranked_as_by_sorting(draws, exact, rng, tolerance):
    """Each voxel is judged by its own size, which is stricter than by the map's largest."""
    count, width = exact.shape
    allowed = tolerance * np.abs(exact).max(axis=0)
    assert np.all(np.abs(draws.se - np.sqrt(np.sum(exact**2, axis=0) / (count - 1))) <= allowed)

    shared = np.array([0, 0.0005, 0.025, 0.05, 0.5, 0.975, 0.9995, 1])
    expected = np.quantile(exact, shared, axis=0)
    assert np.all(np.abs(draws.quantiles(shared[:, None]) - expected) <= allowed)
    each = rng.random(width)
    expected = [np.quantile(column, level) for column, level in zip(exact.T, each, strict=True)]
    assert np.all(np.abs(draws.quantiles(each[None]) - expected) <= allowed)

    # Values on a draw, between draws, and far beyond them all.
    values = exact[0] * rng.choice([1, 0.37, -1e6], width)
    below, close, close_draw = draws.place(values, 3 * allowed)
    offsets = exact - values
    assert np.all(np.sum(offsets < -4 * allowed, axis=0) <= below)
    assert np.all(below <= np.sum(offsets < -2 * allowed, axis=0))
    assert np.all(np.sum(np.abs(offsets) <= 2 * allowed, axis=0) <= close)
    assert np.all(close <= np.sum(np.abs(offsets) <= 4 * allowed, axis=0))
    assert np.all((np.abs(offsets[close_draw, range(width)]) <= 4 * allowed)[close > 0])


@pytest.mark.parametrize("seed", awkward.SEEDS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_draws_that_are_given(kernels, seed, dtype):
    rng = np.random.default_rng(seed)
    n, count, width = awkward.sizes(rng)
    values = awkward.replicate_weights(rng, count, n) @ awkward.voxels(rng, n, width)
    values = values.astype(dtype)
    draws = ScreenedDraws.of_values(kernels, values)
    assert_ranked_as_by_sorting(draws, values.astype(float), rng, 1e-12)


@pytest.mark.parametrize("seed", awkward.SEEDS)
def test_draws_by_the_integer_screen(multiplier, seed):
    rng = np.random.default_rng(seed)
    n, count, width = awkward.sizes(rng)
    count = max(count, 5)  # fewer can be nearly orthogonal to a voxel, which then has no digits
    weights = awkward.replicate_weights(rng, count, n)
    tile = awkward.voxels(rng, n, width + 3)[:, 2:-1]
    tile[:, np.ptp(tile, axis=0) == 0] = 0
    draws = ScreenedDraws.of_product(multiplier, FactoredWeights.of(weights), tile)
    assert_ranked_as_by_sorting(draws, weights @ tile, rng, 1e-5)


def test_draws_that_the_integers_put_in_the_wrong_order(multiplier):
    """The draws differ by less than the integers' errors, so only the margin can sort them out."""
    rng = np.random.default_rng(0)
    weights = rng.normal(size=128) * rng.choice([-1, 1], (1000, 1))
    weights += 3e-4 * rng.normal(size=weights.shape)
    factored = FactoredWeights(
        RoundedWeights.of(weights), FactoredWeights.of(np.eye(128)).factor, 128
    )
    tile = (weights[:1].T + rng.normal(size=(128, 200))).astype(np.float32)
    draws = ScreenedDraws.of_product(multiplier, factored, tile)
    levels = np.array([0.025, 0.3, 0.975])
    expected = np.quantile(weights @ tile, levels, axis=0)
    np.testing.assert_allclose(draws.quantiles(levels[:, None]), expected, rtol=5e-7)


def test_the_most_draws_that_can_be_counted(kernels):
    rng = np.random.default_rng(0)
    values = rng.standard_t(3, (MOST_DRAWS, 3))
    assert_ranked_as_by_sorting(ScreenedDraws.of_values(kernels, values), values, rng, 1e-12)


def test_a_voxel_does_not_depend_on_its_tile(multiplier):
    rng = np.random.default_rng(0)
    weights = FactoredWeights.of(awkward.replicate_weights(rng, 300, 40))
    tile = awkward.voxels(rng, 40, 200)
    whole, part = (
        ScreenedDraws.of_product(multiplier, weights, each).quantiles(np.array([[0.025]]))
        for each in (tile, tile[:, 37:111])
    )
    assert np.array_equal(whole[:, 37:111], part)


@pytest.mark.parametrize("length", [3, 50, 352, 8192])
def test_the_bound_holds_for_a_voxel_made_to_reach_it(length):
    """Each of its values is just short of a half, on the side that the weight makes worst."""
    rng = np.random.default_rng(length)
    rounded = RoundedWeights.of(rng.normal(size=(1, length)))
    scaled = rounded.exact[0, :length].astype(float) * rounded.scale
    whole = np.rint(scaled)
    along_errors = (whole - scaled) / np.linalg.norm(whole - scaled)
    voxel = np.rint(32_600 * along_errors) - 0.499 * np.sign(whole)
    error = whole @ np.rint(voxel) - scaled @ voxel
    assert 0.5 * rounded.bound < error <= rounded.bound
    assert np.linalg.norm(whole) * (32_701 + length**0.5) + 3 * rounded.bound < 2**31 - 2**20


def test_every_rough_draw_is_within_its_margin(multiplier):
    """The margin is what makes the screen exact, though a smaller one would seldom show."""
    rng = np.random.default_rng(0)
    weights = FactoredWeights.of(rng.standard_normal((400, 400)))
    tile = rng.standard_normal((400, 8)).astype(np.float32)
    draws = ScreenedDraws.of_product(multiplier, weights, tile)
    arrays = draws._arrays
    exact = weights.basis.exact @ arrays["whitened"][:8].T * arrays["scale"][:8]
    lanes = 32 if multiplier.name == "avx512" else 16
    rough = arrays["rough"].reshape(-1, 400, lanes)[0, :, :8]
    assert 1 < np.abs(rough - exact).max() <= draws._structure.margin
