"""Image files to time bootpca on. They are made once, under benchmarks/work/."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from scipy.stats import zscore

WORK = Path(os.environ.get("BOOTPCA_BENCH_DIR", Path(__file__).parent / "work")).absolute()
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


def behaviours(paths, mask_path):
    """A table of five behaviours, a to e, each of which follows a part of these images.

    They have real effects, since a null latent variable can be skipped.
    """
    path = mask_path.with_name("behaviours.tsv")
    if not path.exists():
        parts = np.array_split(load(paths, mask_path), 5, axis=1)
        values = zscore(np.column_stack([part[:, :30].sum(axis=1) for part in parts]))
        values += np.random.default_rng(0).standard_normal(values.shape)
        np.savetxt(path, values, delimiter="\t", header="\t".join("abcde"), comments="")
    return path


def runs(count, volumes, p):
    """Paths of 4D .nii files, as of resting-state fMRI.

    Sixty networks with variances of 1 / j, and a strength that differs by run, hold a third of the
    variance. They follow an AR(1) series, and the rest is noise that is smooth in space.
    """
    folder = WORK / f"runs{count}x{volumes}-p{p}"
    paths = [folder / f"{i:03d}.nii" for i in range(count)]
    if paths[-1].exists():
        return paths
    folder.mkdir(parents=True, exist_ok=True)
    shape = (p // 640, 32, 20) if p % 640 == 0 else (p // 1000, 40, 25)

    def fields(rng, number, sigma):
        found = gaussian_filter(
            rng.standard_normal((number, *shape), np.float32), [0, *[sigma] * 3]
        )
        return found.reshape(number, -1) / found.std()

    maps, sds = fields(np.random.default_rng(0), 60, 2), np.arange(1, 61) ** -0.5
    for index, path in enumerate(paths):
        rng = np.random.default_rng([2, index])
        series = lfilter([0.8], [1, -0.6], rng.standard_normal((volumes, 60)), axis=0)
        signal = (series * sds * rng.lognormal(0, 0.2, 60)).astype(np.float32) @ maps
        values = 100 + signal + 3 * fields(rng, volumes, 0.5)
        nib.save(nib.Nifti1Image(values.T.reshape(*shape, volumes), np.eye(4)), path)
    return paths


def tall_table(n, p):
    """A float32 .npy file: ten factors with variances of 100 / j, and noise of variance 1."""
    path, rng = WORK / f"table{n}x{p}.npy", np.random.default_rng(0)
    if not path.exists():
        WORK.mkdir(parents=True, exist_ok=True)
        factors = np.linalg.qr(rng.standard_normal((p, 10)))[0].T
        scores = rng.standard_normal((n, 10)) * np.sqrt(100 / np.arange(1, 11))
        np.save(path, (scores @ factors + rng.standard_normal((n, p))).astype(np.float32))
    return path


def regional_series(people, volumes, regions):
    """A float32 .npy file of everyone's series in turn, and a table that says whose each row is."""
    path = WORK / f"series{people}x{volumes}x{regions}.npy"
    sheet, rng = path.with_suffix(".tsv"), np.random.default_rng(0)
    if not sheet.exists():
        WORK.mkdir(parents=True, exist_ok=True)
        maps = np.linalg.qr(rng.standard_normal((regions, 20)))[0].T
        sds = np.sqrt(40 / np.arange(1, 21)) * rng.lognormal(0, 0.2, (people, 1, 20))
        series = lfilter([0.8], [1, -0.6], rng.standard_normal((people, volumes, 20)), axis=1)
        values = (series * sds) @ maps + rng.standard_normal((people, volumes, regions))
        np.save(path, values.reshape(-1, regions).astype(np.float32))
        sheet.write_text("series\n" + "".join(f"s{i}\n" * volumes for i in range(people)))
    return path, sheet
