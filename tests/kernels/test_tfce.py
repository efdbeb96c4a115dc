"""The compiled TFCE gives the values of NumPy's, and of an independent package."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.sparse import csr_array
from scipy.spatial import ConvexHull

from bootpca_cli.lattice import Lattice
from bootpca_cli.stats.corrected.enhancement import Enhancement
from tests.kernels import awkward


def volume(rng):
    """A map that is rough or smooth, in a mask that is whole, ragged, or in two pieces."""
    shape = rng.choice([1, 2, 5, 14, 19, 24], 3, p=[0.1, 0.1, 0.1, 0.2, 0.2, 0.3])
    inside = rng.random(shape) < rng.choice([0.2, 0.9, 1])
    inside[shape[0] // 3] &= rng.random() < 0.5
    inside[-1, -1, -1] = True
    numbers = np.full(shape, -1)
    numbers[inside] = rng.permutation(np.count_nonzero(inside))
    t = np.empty(np.count_nonzero(inside))
    t[numbers[inside]] = gaussian_filter(rng.normal(size=shape), rng.choice([0, 1.5]))[inside]
    return Lattice.of(numbers), 0.5, t / np.abs(t).max()


def surface(rng):
    points = rng.normal(size=(rng.choice([4, 30, 3000]), 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    faces = ConvexHull(points).simplices
    edges = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    graph = csr_array((np.ones(faces.size, bool), edges), shape=(len(points),) * 2)
    t = np.sin(4 * points[:, 0]) + rng.choice([0.1, 2]) * rng.normal(size=len(points))
    return graph + graph.T, 1, t


@pytest.mark.parametrize("seed", awkward.SEEDS)
@pytest.mark.parametrize("space", [volume, surface])
def test_maps_and_their_maxima(kernels, space, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    neighbours, power, t = space(rng)
    outlying = np.where(np.arange(len(t)) == 0, 50, t)
    maps = [t, t.round(1), t * (t > 0.3), outlying, 0 * t, 0 * t - 2, 1e8 * t, 1e-8 * t]
    enhancement = Enhancement(neighbours, power)
    found = [enhancement(each) for each in maps]
    largest = enhancement.largest(maps)
    monkeypatch.setenv("BOOTPCA_KERNELS", "numpy")
    for each, values, peak in zip(maps, found, largest, strict=True):
        expected = enhancement(each)
        np.testing.assert_allclose(values, expected, rtol=0, atol=1e-6 * expected.max())
        np.testing.assert_allclose(peak, expected.max(), rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("space", [volume, surface])
def test_the_tfce_package_agrees(space, seed):
    package = pytest.importorskip("tfce")
    neighbours, power, t = space(np.random.default_rng(seed))
    graph = neighbours.graph if space is volume else neighbours
    expected = np.abs(package.tfce(t.astype(np.float32), adjacency=graph, E=power, H=2))
    found = Enhancement(neighbours, power)(t)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * expected.max())
