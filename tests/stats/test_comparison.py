"""The algebra of comparing two groups, and a quick look at its level."""

from itertools import product

import numpy as np
import pytest

from benchmarks.compare import compared, measure
from benchmarks.compare_populations import Two
from benchmarks.populations import Planted
from bootpca_cli.stats.comparison.cosine import Distance
from bootpca_cli.stats.comparison.difference import DifferenceMaps
from tests import naive
from tests.helpers import assert_close

CLEAR = {"leading": (1, 0.1), "decay": 0, "rest": 0.3, "p": 40}


@pytest.mark.parametrize("width", [4, 30])
def test_the_cumulants_are_those_of_every_sign_flip(width):
    rng = np.random.default_rng(width)
    terms, difference = rng.standard_normal((9, width)), rng.standard_normal((1, width))
    found, signs = Distance.of(difference, terms), np.array(list(product((-1, 1), repeat=9)))
    draws = np.sum((signs @ terms) ** 2, axis=1) - np.sum(terms**2)
    assert (2 * found.squares, 8 * found.cubes) == pytest.approx((draws.var(), np.mean(draws**3)))
    products = terms @ terms.T * (1 - np.eye(9))
    assert found.largest == pytest.approx(np.linalg.eigvalsh(products)[-1])


def test_a_family_s_term_is_what_leaving_it_out_changes():
    base = Planted(**CLEAR, family=(1, 3), similarity=0.5)
    cohort = Two(base, (300, 300), mixed=200).draw(np.random.default_rng(0), 0.9)
    voxels, groups, (first, _) = compared(cohort, False, 0)
    source = DifferenceMaps(groups, [first.difference], 0.95)
    ((maps, errors),) = source.estimates(voxels, range(1))

    def difference(kept):
        sides = (~cohort.is_other, "_reference"), (cohort.is_other, "_other")
        found = [(naive.pca(voxels[kept & rows])[2][0], maps[name]) for rows, name in sides]
        reference, other = (own * np.sign(own @ wanted) for own, wanted in found)
        return other - reference

    units = np.empty(600, int)
    for group in groups:
        units[group.rows] = group.units
    whole = difference(units >= 0)
    assert_close(maps[""], whole, 0.01)
    changes = np.array([whole - difference(units != unit) for unit in range(0, 300, 5)])
    assert np.linalg.norm(errors.terms[::5] - changes) < 0.1 * np.linalg.norm(changes)


def test_pairing_takes_the_bias_out_whatever_the_images_order():
    base = Planted((1, 0.02), 0, 0.3, 40, family=(2,) * 25 + (1,) * 30, similarity=0.8)
    population, found = Two(base, (45, 35), mixed=50, more_noise=8), []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        cohort, order = population.draw(rng, 0.8), rng.permutation(80)
        shuffled = type(cohort)(
            *(own if isinstance(own, tuple) else own[order] for own in vars(cohort).values())
        )
        found += [(own.raw_cosine, own.cosine[0]) for own in compared(shuffled, False, seed)[2]]
    raw, corrected = np.mean(found, axis=0)
    assert len(found) >= 10
    assert raw < 0.77
    assert corrected == pytest.approx(0.8, abs=0.015)


def test_the_level_holds_for_unequal_groups_with_heavy_tails():
    population = Two(Planted(**CLEAR, scores="heavy"), (25, 60), (0.6, 1), 2)
    rows = [
        row
        for seed in range(70)
        for row in measure(population, 1, np.random.default_rng(seed), seed)
    ]
    rejects, covered, _, ratio_covered, family_wise, *_ = np.mean(rows, axis=0)
    assert len(rows) > 40
    assert max(rejects, family_wise) <= 0.075
    assert min(covered, ratio_covered) >= 0.92
