"""How fast images are read: python -m benchmarks.reading

Each figure is the best of several runs, on files that the system has in its cache.
"""

import gzip
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip
from scipy.ndimage import gaussian_filter

from bootpca_cli.engine.opening import open_engine
from bootpca_cli.engine.options import RunningOptions
from bootpca_cli.io.files import open_bytes
from bootpca_cli.io.images.stack import open_stack
from bootpca_cli.io.records import Record
from bootpca_cli.io.staging import staged_file
from bootpca_cli.pipeline.cohort.opening import open_cohort
from bootpca_cli.pipeline.reading.ingest import ingest
from bootpca_cli.pipeline.reading.options import MaskOptions, SvdOptions
from bootpca_cli.pipeline.reading.voxels import choose_voxels
from bootpca_cli.stats.screening.image_statistics import image_statistics

RNG = np.random.default_rng(0)
MNI_2MM = (91, 109, 91)


class Unfinished(Exception):
    """Keeps a file that has no decomposition from being published."""


def best_seconds(
    *jobs: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The jobs take turns, so that a busy moment does not fall on one of them alone."""
    times = np.empty((repeats, len(jobs)))
    for repeat, index in np.ndindex(times.shape):
        start = clock()
        jobs[index]()
        times[repeat, index] = clock() - start
    return times.min(axis=0).tolist()


def read_stage(images: list[Path], mask: Path | None, threads: int) -> None:
    """All that `svd` does before it decomposes: open, mask, read, check and store."""
    options, output = SvdOptions(mask=mask), images[0].with_name("svd.h5")
    with open_engine(RunningOptions(threads=threads)) as engine:
        opened = open_cohort(images, options)
        voxels = choose_voxels(engine, opened, options, MaskOptions())
        with suppress(Unfinished), staged_file(output, Record()) as staging:
            ingest(engine, opened, voxels, options, staging, output.name)
            raise Unfinished


def cifti(folder: Path, count: int = 20) -> None:
    axes = nib.cifti2.cifti2_axes
    places = axes.BrainModelAxis.from_mask(np.arange(32492) < 29696, name="CortexLeft")
    places += axes.BrainModelAxis.from_mask(np.arange(32492) < 29716, name="CortexRight")
    inside = np.arange(np.prod(MNI_2MM)).reshape(MNI_2MM) % 28 == 0
    inside.flat[28 * 31870 :] = False
    places += axes.BrainModelAxis.from_mask(inside, name="ThalamusLeft", affine=np.eye(4))
    image = nib.Cifti2Image(np.ones((1, len(places)), "f4"), (axes.ScalarAxis(["map"]), places))
    image.nifti_header.set_intent("ConnDenseScalar")
    header = image.to_bytes()[: -4 * len(places)]
    paths = [folder / f"s{i}.dscalar.nii" for i in range(count)]
    for path in paths:
        path.write_bytes(header + RNG.standard_normal(len(places), np.float32).tobytes())
    (first,) = best_seconds(lambda: open_stack(paths[0]).load(), repeats=1)
    (each,) = best_seconds(lambda: open_stack(paths).load())
    print(
        f"CIFTI, {len(places):,} values: {1000 * first:.0f} ms for the first file, and "
        f"{1000 * each / count:.1f} ms a file for {count}"
    )


def merged(folder: Path, count: int = 100) -> None:
    """As FSL-VBM leaves it: smoothed float32 volumes in one gzip stream, and a mask."""
    axes = np.meshgrid(*(np.linspace(-1, 1, size) for size in MNI_2MM), indexing="ij")
    radius = np.sqrt(sum(axis**2 for axis in axes))
    smooth = gaussian_filter(RNG.standard_normal(MNI_2MM), 1.5)
    header, path, mask = nib.Nifti1Header(), folder / "merged.nii.gz", folder / "mask.nii"
    header.set_data_shape((*MNI_2MM, count))
    header.set_sform(np.eye(4), 4)
    with gzip.open(path, "wb", compresslevel=6) as file:
        file.write(header.binaryblock + bytes(4))
        for i in range(count):
            volume = (0.5 + np.roll(smooth, (i, i // 91), (0, 1))) * (radius < 0.95)
            file.write(volume.astype("f4").tobytes("F"))
    nib.save(nib.Nifti1Image((radius < 0.76).astype("u1"), np.eye(4)), mask)

    def inflate() -> None:
        buffer = bytearray(1 << 22)
        with open_bytes(path) as stream:
            while stream.readinto(buffer):
                pass

    cases = [(given, threads) for given in (mask, None) for threads in (2, 1)]
    jobs = [lambda case=case: read_stage([path], *case) for case in cases]
    floor, *times = best_seconds(inflate, *jobs)
    print(f"One 4D .nii.gz of {count} volumes: {floor:.2f} s to inflate with ISA-L")
    for (given, threads), seconds in zip(cases, times, strict=True):
        kind = "a mask" if given else "the default mask"
        print(f"  {kind}, --threads {threads}: {seconds / floor:.2f} times that")
    floor, *times = best_seconds(inflate, *jobs[1::2], repeats=3, clock=time.process_time)
    print(f"  in processor time, on one thread: {times[0] / floor:.2f} and {times[1] / floor:.2f}")


def checks(folder: Path, count: int = 24, shape: tuple[int, ...] = (150, 200, 100)) -> None:
    paths = [folder / f"s{i}.nii.gz" for i in range(count)]
    for path in paths:
        volume = 5 + RNG.standard_normal(shape, np.float32)
        with igzip.open(path, "wb", compresslevel=1) as file:
            file.write(nib.Nifti1Image(volume, np.eye(4)).to_bytes())
    values = volume.ravel()
    whole, own, finite = best_seconds(
        lambda: read_stage(paths, None, 1),
        lambda: [image_statistics(values) for _ in paths],
        lambda: [np.isfinite(values).all() for _ in paths],
        repeats=3,
        clock=time.process_time,
    )
    print(
        f"Images of {values.size:,} voxels: their figures take {own / whole:.1%} of the reading, "
        f"where a test for finite values alone would take {finite / whole:.1%}"
    )


if __name__ == "__main__":
    for benchmark in (cifti, merged, checks):
        with tempfile.TemporaryDirectory() as scratch:
            benchmark(Path(scratch))
