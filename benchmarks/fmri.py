"""Times --reduce-runs, and measures how far it moves the maps. See docs/fmri.md.

Usage: python -m benchmarks.fmri [--earlier COMMAND] [--small]
The inputs take 9 GB under benchmarks/work/, and stay there.
"""

import argparse
import shlex
import shutil
import sys

import nibabel as nib
import numpy as np

from benchmarks.cohorts import runs
from benchmarks.speed import OUTPUT, PLAIN, THREADS, launch, show, timed_run

R, K = 30, 10
SOME, MANY = (40, 250, 20480, 500), (200, 500, 20480, 500)  # runs, volumes, voxels, replicates
_CALL = "import subprocess, sys; subprocess.run(sys.argv[1:], check=True)"
# The PCA that CanICA and DictLearning start from: one fit, with no bootstrap.
_GROUP_PCA = """
import sys, nibabel as nib, numpy as np
from nilearn.decomposition._multi_pca import _MultiPCA
k, jobs, *paths = sys.argv[1:]
first = nib.load(paths[0])
mask = nib.Nifti1Image(np.ones(first.shape[:3], np.uint8), first.affine)
_MultiPCA(int(k), mask=mask, do_cca=False, standardize=False, detrend=False,
          smoothing_fwhm=None, n_jobs=int(jobs)).fit(paths)
"""


def _maps():
    """The loadings and their SEs, (K, p) each."""
    images = (nib.load(OUTPUT / f"{name}.nii.gz").get_fdata() for name in ("pc", "pc_se"))
    return [values.reshape(-1, values.shape[-1]).T for values in images]


def _compare(reduced, full):
    (own, own_se), (loadings, se) = reduced, full
    shifts = np.abs(own * np.sign(np.vecdot(own, loadings))[:, None] - loadings) / se
    figures = {
        "root mean square shift in SEs": np.sqrt(np.mean(shifts**2, axis=1)),
        "largest shift in SEs": shifts.max(axis=1),
        "median ratio of SEs": np.median(own_se / se, axis=1),
    }
    show("By component", {name: values.round(3).tolist() for name, values in figures.items()})


def study(count, volumes, p, replicates, *more, whole=None):
    """`whole` is the command that analyses the same runs without reducing them."""
    paths, label = runs(count, volumes, p), f"{count} runs of {volumes}"
    job = *paths, "--cluster-by-file", "-k", K, "-B", replicates, *PLAIN, "--no-render"
    quick = show(f"{label}, reduced", timed_run(*job, "--reduce-runs", R, *more))
    if whole:
        reduced = _maps()
        shutil.rmtree(OUTPUT)
        options = "--centre-runs", "--leading", 200, "-o", OUTPUT, "-v", "--threads", THREADS
        slow = launch("-c", _CALL, *shlex.split(whole), "run", *job, *options)
        ratio = round(slow["seconds"] / quick["seconds"], 1)
        show(f"{label}, whole, by {whole}", slow | {"times slower": ratio})
        _compare(reduced, _maps())
    shutil.rmtree(OUTPUT)
    show(f"{label}, nilearn's one group PCA", launch("-c", _GROUP_PCA, K, THREADS, *paths))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    this = f"{shlex.quote(sys.executable)} -m bootpca_cli"
    parser.add_argument("--earlier", default=this, help="the release that reads the whole runs")
    parser.add_argument("--small", action="store_true", help="only check that it works")
    given = parser.parse_args()
    some, many = [(10, 40, 640, 20)] * 2 if given.small else (SOME, MANY)
    study(*some, whole=given.earlier)
    study(*many, "--leading", 200)


if __name__ == "__main__":
    main()
