"""Corrected saliences and patterns, their null maps, and TFCE, against direct computations."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats
from scipy.sparse.csgraph import connected_components

from benchmarks import enhancement as shapes
from benchmarks import pls_corrected
from benchmarks.pls_cohorts import Setting, cohort
from benchmarks.pls_populations import DESIGNED_ON
from bootpca_cli.io.anatomy.grid import OUTSIDE, Grid
from bootpca_cli.io.anatomy.neighbours import neighbour_graph
from bootpca_cli.stats.corrected.enhancement import Enhancement
from bootpca_cli.stats.corrected.flips import Flips, Terms
from bootpca_cli.stats.corrected.maps import LARGEST, Corrected
from bootpca_cli.stats.corrected.pattern import CorrectedPattern
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.pls.validation import doubts
from tests import naive, naive_pls
from tests.helpers import assert_close


def naive_cross(own, rows, correlation):
    cells, design = own.model.cells[rows], own.design[rows]
    if own.task:
        means = naive_pls.adjusted_means(own.images[rows], cells, design)
        return own.model.centring @ means
    return naive_pls.behavioural(own.images[rows], own.behaviours[rows], cells, design, correlation)


@pytest.mark.parametrize(
    ("settings", "correlation", "contrast"),
    [
        ({"second": 0.4}, False, None),
        ({"second": 0.1, "correlated": True, "covariates": True}, True, None),
        ({"groups": (200, 250), "second": 0.05}, True, None),
        ({"groups": (200, 250)}, True, (1, 1, 0, 0, -0.3, 0, 0, 0)),
        ({"families": True, "second": 0.4}, False, None),
        ({"task": True, "groups": (90, 150, 210), "noisier": 2}, False, None),
        ({"task": True, "groups": (70, 80), "conditions": 3}, False, None),
    ],
)
def test_with_many_images_the_ses_are_the_jackknifes(settings, correlation, contrast):
    own = cohort(Setting(n=450, p=8, decay=1, **settings), 25, 1)
    contrast = contrast and np.array(contrast)[:, None] / np.linalg.norm(contrast)
    images, _, latent, found = pls_corrected.corrected(own, correlation, contrast)
    left_out = []
    for cluster in np.unique(own.scheme.clusters):
        cross = naive_cross(own, own.scheme.clusters != cluster, correlation)
        free = naive_pls.latent(cross, latent.weights)[0][0]
        left_out.append(free if contrast is None else cross.T @ contrast[:, 0])
    left_out /= np.linalg.norm(left_out, axis=1, keepdims=True)
    maps = Corrected(found).maps(images)
    margin = (maps["_corrected_upper"] - maps["_corrected_lower"])[0] / 2
    se = margin / stats.t.ppf(0.975, found.effective_units[0])
    np.testing.assert_allclose(se, left_out.std(axis=0) * len(left_out) ** 0.5, rtol=0.07)
    assert_close(maps["_corrected"][0], left_out.mean(axis=0), 0.02)


def test_the_noise_is_taken_out_of_the_length():
    own = cohort(Setting(n=40, p=3000, focal=True), 3, 0)
    images, _, latent, found = pls_corrected.corrected(own)
    scaled = stats.zscore(own.behaviours, ddof=1) / 39
    fit = np.column_stack([np.ones(40), scaled])
    projector, rest = naive.residuals(np.eye(40), fit), naive.residuals(images, fit)
    noise = np.linalg.solve(projector**2, np.sum(rest**2, axis=1))
    values, vectors = np.linalg.eigh(scaled.T @ (images @ images.T - np.diag(noise)) @ scaled)
    v = vectors[:, -1] * np.sign(vectors[:, -1] @ latent.weights[:, 0])
    estimate = Corrected(found).maps(images)["_corrected"][0]
    assert_close(estimate, images.T @ scaled @ v / values[-1] ** 0.5, 1e-7)
    assert abs(latent.saliences[:, 0] @ own.pattern) < 0.7
    assert abs(estimate @ own.pattern) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("kind", ["images", "families", "linear", "logistic"])
def test_each_flip_is_studentised_again(kind):
    own = cohort(Setting(p=30, decay=1, families=kind == "families"), 4, 2)
    images, _, _, found = pls_corrected.corrected(own)
    if kind in ("linear", "logistic"):
        outcome = 1.0 * (own.behaviours[:, 0] > 0)
        found = CorrectedPattern.of(own.sample, Units(), 2, outcome, 0, 0.95, kind == "logistic")
    flips, ((_, seen),) = Flips.of(found.unit_count, 3, 300), found.estimates(images, range(1))
    null, expected = seen.terms + np.outer(seen.shares, seen.estimate), []
    for signs in flips.signs:
        total = signs @ null
        sandwich = np.sum((signs[:, None] * null - np.outer(seen.shares, total)) ** 2, axis=0)
        floor = seen.floor + seen.slope * (seen.estimate**2 - total**2)
        expected.append(seen.allowance * total / np.sqrt(np.maximum(sandwich, floor)))
    drawn = Corrected(found, flips)
    assert_close(drawn.draws(images, 0, slice(None)), expected, 1e-4)
    assert_close(drawn.draws(images, 0, slice(140, 143)), expected[140:143], 1e-4)
    assert_close(drawn.maps(images)[LARGEST][0], np.abs(expected).max(axis=1), 1e-4)


@pytest.mark.parametrize("floor", [0, 0.7, 1, 3])
def test_the_largest_flip_is_found_without_trying_every_voxel(floor):
    rng = np.random.default_rng(1)
    sizes, terms = 10.0 ** rng.integers(-30, 30, 900), rng.standard_t(5, (40, 900))
    terms[:, 0] = 0
    estimate, floors = terms.sum(axis=0) * sizes, floor * np.sum(terms**2, axis=0) * sizes**2
    own = Terms(estimate, (terms - terms.mean(axis=0)) * sizes, floors, np.full(40, 0.025), 0.025)
    flips = Flips.of(40, 0, 300)
    assert_close(flips.largest(own, 0), np.abs(flips.draws(own, 0, slice(None))).max(axis=1), 1e-5)


def test_a_logistic_patterns_outer_margins_are_the_jackknifes():
    rng, n = np.random.default_rng(4), 300
    own = cohort(Setting(n=n, p=6, decay=2), 0, 4)
    images = own.images - own.images.mean(axis=0)
    outcome = 1.0 * (rng.logistic(size=n) < images @ [1.5, 1, 2, 0, 0, 0])
    found = CorrectedPattern.of(own.sample, Units(), 2, outcome, 0, 0.95, True)
    found = Corrected(found).maps(images)
    left_out = []
    for kept in ~np.eye(n, dtype=bool):
        x, y, beta = images[kept] - images[kept].mean(axis=0), outcome[kept], np.zeros(3)
        axes = np.linalg.svd(x, full_matrices=False)[2][:2]
        z = np.column_stack([x @ axes.T, np.ones(n - 1)])
        for _ in range(7):
            chances = 1 / (1 + np.exp(-z @ beta))
            beta += np.linalg.solve((z.T * chances * (1 - chances)) @ z, z.T @ (y - chances))
        left_out.append(beta[:2] @ axes)
    assert_close(found["_corrected"][0], np.mean(left_out, axis=0), 0.04)
    outer = np.abs([found[f"_corrected_{end}"] - found["_corrected"] for end in ("lower", "upper")])
    np.testing.assert_allclose(outer.max(0)[0] / 1.97, np.std(left_out, 0) * n**0.5, rtol=0.2)


def test_the_level_holds_in_a_small_noisy_group():
    population = DESIGNED_ON["Task, 10 / 20 / 30, the first twice as noisy"]
    trials = [pls_corrected.trial(population, seed)[1] for seed in range(30)]
    strong, zeros, any_false, _, power = np.mean(trials, axis=0)
    assert 0.93 < strong < 0.975 and 0.93 < zeros < 0.975
    assert any_false < 0.075 and power > 0.5


@pytest.mark.parametrize(
    ("settings", "strength", "holds"),
    [
        ({}, 6, True),
        ({"second": 0.9}, 6, False),
        ({}, 0.5, False),
        ({"outliers": True, "n": 40}, 6, False),
    ],
)
def test_ties_luck_and_outliers_are_withheld(settings, strength, holds):
    setting = replace(Setting(n=100, p=40, decay=1), **settings)
    found = [pls_corrected.corrected(cohort(setting, strength, seed))[3] for seed in range(20)]
    assert np.mean([(not doubts(each)[0]) == holds for each in found]) >= 0.95


@pytest.mark.parametrize("space", ["volume", "sphere"])
@pytest.mark.parametrize(("kind", "band"), [("smooth", 2048), ("rough", 7), ("scattered", 40)])
def test_enhancement_is_the_integral_over_heights(space, kind, band, monkeypatch):
    monkeypatch.setattr("bootpca_cli.stats.corrected.enhancement._SMALLEST_BAND", band)
    _, neighbours, power = getattr(shapes, space)()
    noise = np.random.default_rng(0).standard_normal(shapes.P)
    maps = {"smooth": neighbours @ noise, "rough": noise, "scattered": noise * (noise > 1.2)}
    t = maps[kind].round(1)
    expected = np.zeros(len(t))
    for side in (t, -t):
        heights = np.unique([0, *side[side > 0]])
        for low, high in pairwise(heights):
            above = np.flatnonzero(side >= high)
            labels = connected_components(neighbours[above][:, above])[1]
            expected[above] += np.bincount(labels)[labels] ** power * (high**3 - low**3) / 3
    np.testing.assert_allclose(Enhancement(neighbours, power)(t), expected, rtol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_voxels_are_neighbours_if_they_touch(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 9, 3)
    places, chosen = rng.permutation(shape.prod()).reshape(shape), rng.random(shape.prod()) < 0.5
    grid = Grid(np.where(chosen[places], places, OUTSIDE), np.eye(4))
    where = np.transpose(np.unravel_index(np.argsort(places.ravel())[chosen], shape))
    expected = np.abs(where[:, None] - where).max(axis=2) == 1
    assert (neighbour_graph(chosen, grid, []).toarray() == expected).all()
