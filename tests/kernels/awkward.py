"""Sizes and values on which a kernel might go wrong."""

import numpy as np

SEEDS = range(24)


def sizes(rng):
    """Images, draws and voxels, which are often the fewest allowed, and seldom fill a vector."""
    n = rng.choice([3, 4, 5, 7, 16, 17, 33, 47, 96, 131])
    count = rng.choice([2, 3, 5, 6, 7, 40, 199, 1000])
    return int(n), int(count), int(rng.choice([1, 2, 15, 33, 64, 65, 150]))


def voxels(rng, n, width):
    """A tile (n, w) with a steep or flat spectrum, and a voxel of each awkward kind."""
    spectrum = np.geomspace(1, rng.choice([1, 0.03]), n)
    tile = np.linalg.qr(rng.normal(size=(n, n)))[0] * spectrum @ rng.normal(size=(n, width))
    kinds = rng.integers(9, size=width)
    tile[:, kinds == 0] = 0
    tile[:, kinds == 1] = np.eye(n)[:, :1]  # a lesion that one image has
    tile[:, kinds == 2] = np.sign(tile[:, kinds == 2])
    tile[rng.integers(n), kinds == 3] *= 1e3
    tile[:, kinds == 4] *= 1e12
    tile[:, kinds == 5] *= 1e-12
    return tile.astype(np.float32)


def replicate_weights(rng, count, n):
    """Weights (B, n) that sum to 0 over the replicates: tied, skewed, or with one far out."""
    weights = rng.multinomial(n, np.full(n, 1 / n), count).astype(float)
    if rng.random() < 0.5:
        weights = weights @ rng.normal(size=(n, n))
    if rng.random() < 0.3:
        weights[0] *= 50
    return weights - weights.mean(axis=0)
