"""Where float32 stands in for float64, it agrees, and where it would not, it is not used."""

from pathlib import Path

import numpy as np
import pytest

from bootpca_cli.io.store import svd_file
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.corrected.maps import Corrected
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.pca import rounding
from bootpca_cli.stats.pca.prepare import Preparation, Tile
from bootpca_cli.stats.pca.sample import from_rows
from tests.helpers import assert_close, planted, run, save

SHAPE = (40, 40, 35)
N = 64
P = 56_000


def decomposed(data, *options):
    """The stored decomposition, and that of a direct SVD."""
    data = data.astype(np.float32)
    mask = save("mask.nii", np.ones(P), SHAPE)
    run(save("all.nii", data, SHAPE, np.float32), "-m", mask, "-k", 2, *options, replicates=2)
    mean = data.mean(axis=0, dtype=float)
    u, d, vt = np.linalg.svd(data - mean, full_matrices=False)
    return svd_file.load(Path("out/svd.h5")), mean, u * np.sign(vt.sum(axis=1)), d


@pytest.mark.parametrize(("scale", "mean"), [(1, 10), (1e-6, 10), (1e6, 1e4)])
def test_the_gram_matrix_of_a_usual_spectrum(scale, mean):
    data = planted(N, P, sds=(400, 250, 150), mean=mean)
    data[:, :100] = 0.7
    store, expected_mean, u, d = decomposed(scale * data)
    errors = np.abs(store.sample.d / d[: N - 1] - 1)
    assert 1e-12 < errors.max() < (5e-7 if mean == 10 else 2e-6)
    assert_close(store.sample.u[:, :3], u[:, :3], 1e-6)
    np.testing.assert_allclose(store.read_mean(), expected_mean, rtol=0, atol=2e-6 * scale)
    assert np.array_equal(store.read_mean()[:100], expected_mean[:100])


@pytest.mark.parametrize("trial_is_fooled", [False, True])
@pytest.mark.parametrize("fault", ["steep", "duplicate", "huge", "tiny", "noise"])
def test_the_gram_matrix_is_in_float64_where_it_must_be(fault, trial_is_fooled, monkeypatch):
    data = planted(N, P, sds=(1e4, 6e3) if fault == "steep" else (400, 250))
    data *= {"huge": 1e18, "tiny": 1e-22}.get(fault, 1)
    rank = N - 1
    if fault == "noise":
        data = planted(N, P, sds=(400, 0))
    if fault == "duplicate":
        data[1] = data[0]
        rank = N - 2
    if trial_is_fooled:
        monkeypatch.setattr(rounding, "seems_to_hold", lambda trial, k: True)
    store, _, _, d = decomposed(data)
    np.testing.assert_allclose(store.sample.d, d[:rank], rtol=1e-10)


@pytest.mark.parametrize("reason", ["lesion maps", "bca"])
def test_the_gram_matrix_is_in_float64_for_counts(reason):
    data = planted(N, P, sds=(400, 250), mean=0)
    store, _, _, d = (
        decomposed(data, "--intervals", "bca") if reason == "bca" else decomposed(data > 0)
    )
    np.testing.assert_allclose(store.sample.d, d[: N - 1], rtol=1e-10)


def corrections(data):
    """The corrected maps of three components: as the commands make them, and in float64."""
    stored = data.astype(np.float32)
    n, p = stored.shape
    preparation = Preparation(np.ones(n), np.zeros(n), np.full((n, 1), n**-0.5))
    sample = from_rows(preparation.apply(stored), preparation.design, p)
    spikes = Spikes.of(sample, 3, Units())
    quick, exact = (Correction.of(sample, spikes, 0.95, kind) for kind in (np.float32, np.float64))
    found, expected = (Corrected(each).maps(Tile(preparation, stored)) for each in (quick, exact))
    return quick.rounds, found, expected


@pytest.mark.parametrize("n", [12, 130])
@pytest.mark.parametrize(
    ("scale", "faint"), [(1, 1), (1, 1e-12), (1, 1e-42), (1e12, 1), (1e-12, 1)]
)
def test_corrected_maps_at_awkward_voxels(n, scale, faint):
    rng = np.random.default_rng(n)
    data = planted(n, 3000, sds=(80, 40, 20), mean=100)
    leading = np.linalg.svd(data - data.mean(axis=0), full_matrices=False)[0][:, :1]
    data[:, :10] = 5
    data[:, 10:20] = rng.random((n, 10)) < 0.1
    data[:, 20:30] = leading + 1e-5 * rng.normal(size=(n, 10))  # nearly all on one component
    data[:, 30:40] *= faint
    rounds, found, expected = corrections(scale * data)
    assert rounds or scale != 1
    for suffix, values in found.items():
        assert_close(values, expected[suffix], 5e-6)
    np.testing.assert_allclose(found["_corrected_t"], expected["_corrected_t"], 1e-5, 1e-5)


def test_corrected_maps_of_a_steep_spectrum_are_in_float64():
    rounds, found, expected = corrections(planted(130, 3000, sds=(1e5, 3e4, 1e4), mean=0))
    assert not rounds
    assert_close(found["_corrected_t"], expected["_corrected_t"], 2e-6)
