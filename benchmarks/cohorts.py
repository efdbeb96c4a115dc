"""Image files to time bootpca on. They are made once, under benchmarks/work/."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np

WORK = Path(os.environ.get("BOOTPCA_BENCH_DIR", Path(__file__).parent / "work"))
_MNI_1MM = np.array([182, 218, 182])
_PAPER_VOXELS = 2_979_666
_PLANTED = 30


def cohort(n, p):
    """(image paths, mask path): float32 .nii.gz files with p voxels inside an ellipsoid.

    The mask fills 41% of the grid. As in Fisher et al.'s MRI data, the first component stands
    clear, the next two are close, and thirty hold about half of the variance.
    """
    folder = WORK / f"n{n}-p{p}"
    paths, mask_path = [folder / f"{i:04d}.nii.gz" for i in range(n)], folder / "mask.nii.gz"
    if mask_path.exists():
        return paths, mask_path
    folder.mkdir(parents=True, exist_ok=True)
    shape = np.round(_MNI_1MM * (p / _PAPER_VOXELS) ** (1 / 3)).astype(int)
    place = np.indices(shape, np.float32).reshape(3, -1).T / shape - 0.5
    inside = np.sort(np.argsort(np.sum(place**2, axis=1), kind="stable")[:p])
    waves = np.random.default_rng(0).normal(0, 15, (_PLANTED, 3))
    maps = np.cos((waves @ place[inside].T).astype(np.float32))
    sds = 0.02 * np.sqrt(np.append([8, 2.4], 2.1 * np.arange(1, _PLANTED - 1) ** -0.7))

    def save(path, values):
        volume = np.zeros(shape, values.dtype)
        volume.flat[inside] = values
        nib.save(nib.Nifti1Image(volume, np.eye(4)), path)

    def make(index):
        rng = np.random.default_rng([1, index])
        signal = (rng.standard_normal(_PLANTED) * sds).astype(np.float32) @ maps
        save(paths[index], 0.6 + signal + 0.065 * rng.standard_normal(p, np.float32))

    with ThreadPoolExecutor() as pool:
        list(pool.map(make, range(n)))
    save(mask_path, np.ones(p, np.uint8))
    return paths, mask_path


def load(paths, mask_path):
    """(n, p), in float64."""
    mask = np.asanyarray(nib.load(mask_path).dataobj) != 0
    return np.array([np.asanyarray(nib.load(path).dataobj)[mask] for path in paths], float)
