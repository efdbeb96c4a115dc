"""The sign flips that give thresholds to spans, and to components of clusters and time series."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cohort_measures import measure
from bootpca_cli.kernels import maxima
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.corrected import thresholds
from bootpca_cli.stats.corrected.flips import Flips
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.corrected.maps import LARGEST, Corrected
from bootpca_cli.stats.corrected.pattern import CorrectedPattern
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.subspace import Subspace
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.pca.prepare import Preparation, Tile
from tests.helpers import assert_close, planted
from tests.stats.samples import decomposed

CLUSTERS = np.repeat(np.arange(24), np.resize([1, 2, 4], 24))
N = len(CLUSTERS)
UNITS = Units.of(Scheme(0 * CLUSTERS, CLUSTERS))
TURN = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]


def cohort(p=90, sds=(30, 28, 26)):
    data = planted(N, p, sds=sds, mean=0)
    return data - data.mean(axis=0), decomposed(data)


def flipped_by_hand(errors, image_weights, signs):
    """Each draw's largest |t|: the null's terms are flipped, and then treated as the data's."""
    shares = np.bincount(CLUSTERS, image_weights**2) / (image_weights @ image_weights)
    null_terms = errors.terms + np.outer(shares, errors.estimate)
    null_floor = errors.floor + errors.slope * errors.estimate**2
    largest = []
    for row in signs:
        terms = row[:, None] * null_terms
        estimate = terms.sum(axis=0)
        sandwich = np.sum((terms - np.outer(shares, estimate)) ** 2, axis=0)
        variance = np.maximum(sandwich, null_floor - errors.slope * estimate**2)
        largest.append(np.abs(estimate / np.sqrt(variance)).max())
    return largest


def test_a_component_is_flipped_by_cluster():
    tile, sample = cohort(sds=(60, 20, 5))
    correction = Correction.of(sample, Spikes.of(sample, 2, UNITS), 0.95)
    flips = Flips.of(24, 0, 30)
    found = Corrected(correction, flips).maps(tile)
    voxels = correction.split(tile)
    for k, (_, errors) in enumerate(correction.estimates(tile, range(2))):
        terms = np.zeros((24, 90))
        np.add.at(terms, CLUSTERS, correction.scores[k, :, None] * correction.responses(voxels, k))
        terms *= np.sqrt(correction.inflation[k, :, None])
        errors = replace(errors, terms=terms, floor=correction.variances[k] @ voxels.squares)
        assert_close(found[LARGEST][k], flipped_by_hand(errors, sample.u[:, k], flips.signs), 1e-5)


def test_each_map_of_a_rotated_basis_is_flipped_with_its_own_weights():
    tile, sample = cohort()
    span = Subspace.of(sample, UNITS, range(3), 0.95, TURN)
    flips = Flips.of(24, 0, 30)
    found = span.maps(tile, flips)
    # A map is a weighted sum of the images, and with p > n its weights follow from it.
    weights = np.linalg.lstsq(tile.T, found["_basis"].T)[0]
    for j, (maps, errors) in enumerate(span.estimates(tile, range(3))):
        assert_close(maps["_t"], found["_basis_t"][j])
        expected = flipped_by_hand(errors, weights[:, j], flips.signs)
        assert_close(found[f"_basis{LARGEST}"][j], expected, 1e-5)


@pytest.mark.parametrize("units", [Units(), UNITS])
@pytest.mark.parametrize(("scale", "faint"), [(1, 1), (1, 1e-18), (1e12, 1), (1e-10, 1)])
def test_a_span_in_float32_is_that_in_float64(scale, faint, units):
    data = planted(N, 3000, sds=(80, 75, 70), mean=100)
    data[:, :10] = 5
    data[:, 10:20] *= faint
    stored = (scale * data).astype(np.float32)
    preparation = Preparation(np.ones(N), np.zeros(N), np.full((N, 1), N**-0.5))
    sample = decomposed(stored.astype(float))
    quick, exact = (
        Subspace.of(sample, units, range(3), 0.95, TURN, kind) for kind in (np.float32, float)
    )
    assert quick.correction.rounds
    flips = Flips.of(quick.correction.unit_count, 0, 20)
    found = quick.maps(Tile(preparation, stored), flips)
    for suffix, expected in exact.maps(Tile(preparation, stored), flips).items():
        assert_close(found[suffix], expected, 1e-5)


def test_a_tall_table_keeps_only_the_permutations_in_its_span(monkeypatch):
    data = planted(120, 12, mean=0)
    tile, sample = data - data.mean(axis=0), decomposed(data)
    scheme = Scheme(np.arange(120) % 2, np.arange(120))
    correction = Correction.of(sample, Spikes.of(sample, 2, Units.of(scheme)), 0.95)

    def largest():
        null = thresholds.ScorePermutations.of(sample, correction, scheme, 0, 25)
        return null.directions.shape[2], Corrected(correction, null).maps(tile)[LARGEST]

    length, found = largest()
    monkeypatch.setattr(thresholds, "direction_length", lambda sample: sample.n)
    monkeypatch.setattr(thresholds, "_NUMBERS_AT_ONCE", 1000)
    whole_length, expected = largest()
    assert (length, whole_length) == (12, 120)
    assert_close(found, expected, 1e-5)


def test_the_level_and_the_power_with_unequal_families():
    cohorts = [measure("unequal families", 150, seed) for seed in range(24)]
    components = [row for rows, _ in cohorts for row in rows if row["verdict"] == "stable"]
    spans = [span for _, span in cohorts if span["verdict"] == "stable"]
    for cases, least_power in ((components, 0.95), (spans, 0.6)):
        assert len(cases) >= 8
        assert np.mean([case["fwe"] for case in cases]) <= 0.1
        assert np.mean([case["power"] for case in cases]) >= least_power


def test_without_kernels_a_permutations_maximum_is_two_sided(monkeypatch):
    monkeypatch.setattr(maxima, "kernels_for", lambda weights: None)
    tile, sample = cohort()
    correction = Correction.of(sample, Spikes.of(sample, 1, Units()), 0.95)
    null = thresholds.ScorePermutations.of(sample, correction, Scheme.independent(N), 0, 25)
    corrected = Corrected(correction, null)
    draws = corrected.draws(tile, 0, slice(None))
    assert_close(corrected.maps(tile)[LARGEST][0], np.abs(draws).max(axis=1), 1e-5)


def test_a_draw_that_flips_nothing_has_the_samples_own_t():
    """Sparse voxels make the sandwich decide, which the sample's t takes with an allowance."""
    data = planted(N, 90, sds=(30, 28), mean=0)
    data[:, :45] *= np.random.default_rng(0).random((N, 45)) < 0.15
    tile, sample = data - data.mean(axis=0), decomposed(data)
    span = Subspace.of(sample, Units(), range(2), 0.95)
    pattern = CorrectedPattern.of(sample, Units(), 2, sample.u[:, 0] + sample.u[:, 5], 0, 0.95)
    found = [(maps["_t"], errors) for maps, errors in span.estimates(tile, range(2))]
    found += [(maps["_corrected_t"], errors) for maps, errors in pattern.estimates(tile, range(1))]
    unflipped = Flips(np.ones((1, N), np.float32))
    for t, errors in found:
        errors = replace(errors, terms=errors.terms - np.outer(errors.shares, errors.terms.sum(0)))
        assert errors.allowance > 1.03
        np.testing.assert_allclose(unflipped.draws(errors, 0, slice(1))[0], t, rtol=0.02)
