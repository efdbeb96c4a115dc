"""False clusters and power of `--tfce`, on a volume and on a mesh.

Usage: python -m benchmarks.enhancement [COHORTS] > docs/calibration/tfce.tsv

The noise is smooth. A null map lies beside a real pattern that it does not touch, so that there is
something to estimate. For saliences there is also a study with nothing real at all.

The noise is smooth, in a cube and on a sphere of 512 places, for 60 people. Each kind of map had
600 null cohorts, and 120 with a weak blob of 50 places; here every cohort counts, whatever its
verdict.
"""

import sys
from dataclasses import replace

import numpy as np
from scipy.spatial import ConvexHull

from benchmarks.pls_cohorts import Setting, cohort
from benchmarks.pls_corrected import FIRST_SEED, LEVEL, corrected, percent, write_table
from bootpca_cli.io.anatomy.grid import Grid
from bootpca_cli.io.anatomy.meshes import Hemisphere, Mesh
from bootpca_cli.io.anatomy.neighbours import neighbour_graph
from bootpca_cli.stats.corrected.enhancement import Enhancement
from bootpca_cli.stats.corrected.flips import Flips
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.corrected.maps import Corrected
from bootpca_cli.stats.corrected.pattern import CorrectedPattern
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.thresholds import ScorePermutations, family_wise
from bootpca_cli.stats.corrected.units import Units

N, P, DRAWS, ANCHORS, BLOB = 60, 512, 39, 20, 50


def volume():
    """A cube of 8 voxels a side: where they are, their neighbours, and the power of the extent."""
    points, grid = np.indices((8, 8, 8)).reshape(3, -1).T, np.arange(P).reshape(8, 8, 8)
    return points, neighbour_graph(np.ones(P, bool), Grid(grid, np.eye(4)), []), 0.5


def sphere():
    height, angle = 1 - (2 * np.arange(P) + 1) / P, np.pi * (3 - 5**0.5) * np.arange(P)
    ring = np.sqrt(1 - height**2)
    points = 6.4 * np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    surface = Hemisphere("", np.arange(P)), Mesh("", "", points, ConvexHull(points).simplices)
    return points, neighbour_graph(np.ones(P, bool), None, [surface]), 1


def saliences(own, seed):
    found = corrected(own)[3]
    return found, Flips.of(found.unit_count, seed, DRAWS)


def pattern(own, seed):
    found = CorrectedPattern.of(own.sample, Units(), 1, own.behaviours[:, 0], 0, LEVEL)
    return found, Flips.of(found.unit_count, seed, DRAWS)


def component(own, seed):
    sample = own.sample
    found = Correction.of(sample, Spikes.of(sample, 1, Units()), LEVEL)
    return found, ScorePermutations.of(sample, found, own.scheme, seed, DRAWS)


def trial(method, smoothing, enhancement, signal, seed):
    """Which of the P places pass with TFCE, and voxel by voxel."""
    own, rng = cohort(Setting(n=N, p=P + ANCHORS), 0, seed), np.random.default_rng([seed, 1])
    factor, behaviours = rng.standard_normal((N, 1)), own.behaviours
    images = own.images.copy()
    images[:, :P] = images[:, :P] @ smoothing
    images += factor * signal
    images -= images.mean(axis=0)
    behaviours = behaviours + factor * [1.5, 1, 0, 0]
    found, null = method(replace(own, images=images, behaviours=behaviours), seed)
    t = null.comparable(Corrected(found).maps(images)["_corrected_t"][0], 0)[:P]
    draws = Corrected(found, null).draws(images, 0, slice(None))[:, :P]
    enhanced = family_wise(enhancement(t), enhancement.largest(draws))
    return enhanced <= 0.05, family_wise(t, np.abs(draws).max(axis=1)) <= 0.05


def rows(cohorts=600):
    seeds = range(FIRST_SEED, FIRST_SEED + int(cohorts))
    for space, (points, neighbours, power) in {"volume": volume(), "mesh": sphere()}.items():
        distances = np.sum((points[:, None] - points) ** 2, axis=2)
        smoothing = np.exp(-distances / 1.5)
        smoothing /= np.linalg.norm(smoothing, axis=0)
        blob = np.argsort(distances[P // 2 + 27], kind="stable").argsort() < BLOB
        anchored, given = np.append(0 * blob, np.full(ANCHORS, 3.0)), Enhancement(neighbours, power)
        studies = {"Saliences, nothing real": (saliences, 0), "Saliences": (saliences, 1)}
        studies |= {"Pattern": (pattern, 1), "Component": (component, 1)}
        for name, (method, real) in studies.items():
            nulls = [trial(method, smoothing, given, real * anchored, seed) for seed in seeds]
            false = np.any(nulls, axis=2)
            row = {"map": name, "space": space, "cohorts": len(seeds)}
            row |= percent("false_clusters", false[:, 0], True)
            row |= percent("false_voxels", false[:, 1], True)
            signal = anchored + np.pad(0.5 * blob, (0, ANCHORS))
            hits = [trial(method, smoothing, given, signal, s) for s in seeds[::5] if real]
            hits = np.reshape(hits, (-1, 2, P))
            row |= percent("power", hits[:, 0, blob].mean(axis=1))
            row |= percent("power_voxel_by_voxel", hits[:, 1, blob].mean(axis=1))
            yield row | percent("spills", hits[:, 0, ~blob].any(axis=1))


if __name__ == "__main__":
    write_table(rows(*sys.argv[1:]))
