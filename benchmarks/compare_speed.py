"""Times `compare` beside `summarize`, as whole processes on one svd.h5.

Usage: python -m benchmarks.compare_speed [VOXELS]
All three components are stable in both groups, so that every map is worked out in full.
"""

import sys

import nibabel as nib
import numpy as np

from benchmarks.cohorts import WORK
from benchmarks.speed import THREADS, K, N, launch, show
from bootpca_cli.io.tables.tsv import read_tsv, write_tsv


def main(voxels=300_000):
    folder, rng = WORK / f"compare-p{voxels}", np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)

    def bootpca(command, *arguments):
        return launch("-m", "bootpca_cli", command, *arguments, "--threads", THREADS)

    maps = rng.standard_normal((int(voxels), K), np.float32)
    images = maps @ (rng.standard_normal((N, K)) * 0.5 ** np.arange(K)).T.astype(np.float32)
    images += rng.standard_normal(images.shape, np.float32)
    nib.save(nib.Nifti1Image(images.reshape(-1, 50, 60, N), np.eye(4)), folder / "images.nii")
    write_tsv(folder / "groups.tsv", {"group": np.arange(N) % 2})
    svd, boot, output = folder / "svd.h5", folder / "boot.h5", folder / "output"
    bootpca("svd", folder / "images.nii", "--table", folder / "groups.tsv", "-o", svd)
    bootpca("bootstrap", svd, "-o", boot)
    for more in (("--permutations", 0), ()):
        for job in (("summarize", boot), ("compare", svd, "--groups", "group")):
            show(" ".join(map(str, (job[0], *more))), bootpca(*job, *more, "-o", output, "-v"))
        assert "n/a" not in read_tsv(output / "comparison.tsv")["p"]


if __name__ == "__main__":
    main(*sys.argv[1:])
