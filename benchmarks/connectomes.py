"""Times `run` with its defaults on connectomes of 400 regions. See docs/connectomes.md.

Usage: python -m benchmarks.connectomes [PEOPLE ...]
The matrices and the series of 300 volumes are text with 16 digits, as XCP-D writes them. Those of
1,000 people take 5.6 GB under benchmarks/work/, and stay there.
"""

import shutil
import sys

import numpy as np

from benchmarks.cohorts import WORK
from benchmarks.network_pairs import resting_series
from benchmarks.speed import OUTPUT, show, timed_run

VOLUMES, DIGITS = 300, 16
NETWORKS = ("Vis", "SomMot", "DorsAttn", "SalVentAttn", "Limbic", "Cont", "Default", "Sub")
NAMES = [f"{side}_{each}_{i + 1}" for side in ("LH", "RH") for each in NETWORKS for i in range(25)]
_FOUR_DIGITS = np.array([f"{number:04d}" for number in range(10_000)], "S4")


def lines(values):
    """Rows of numbers below 10 as text, many times faster than np.savetxt makes it."""
    whole = np.round(np.abs(values) * 10**DIGITS).astype(np.int64)
    cells = np.empty((*values.shape, DIGITS + 4), np.uint8)
    cells[:] = list(b"\t-0." + b"0" * DIGITS)
    cells[..., 1] *= values < 0
    cells[..., 2] += (whole // 10**DIGITS).astype(np.uint8)
    groups = whole[..., None] // 10 ** np.arange(DIGITS - 4, -1, -4) % 10_000
    cells[..., 4:] = _FOUR_DIGITS[groups].view(np.uint8)
    return [row.tobytes().replace(b"\0", b"")[1:] for row in cells]


def study_of(people):
    folder = WORK / "connectomes"
    folder.mkdir(parents=True, exist_ok=True)
    names = [name.encode() for name in NAMES]
    networks = np.array([NETWORKS.index(name.split("_")[1]) for name in NAMES])
    for person in range(people):
        matrix_path = folder / f"sub-{person:04d}_relmat.tsv"
        if matrix_path.exists():
            continue
        series = resting_series(np.random.default_rng(person), networks, VOLUMES) / 2
        text = b"\n".join([b"\t".join(names), *lines(series)])
        (folder / f"sub-{person:04d}_timeseries.tsv").write_bytes(text)
        rows = map(b"\t".join, zip(names, lines(np.corrcoef(series.T)), strict=True))
        matrix_path.write_bytes(b"\n".join([b"\t".join([b"Node", *names]), *rows]))
    return [folder / f"sub-{person:04d}" for person in range(people)]


def main(sizes):
    for people in sizes:
        stems = study_of(people)
        matrices = [f"--connectomes={stem}_relmat.tsv" for stem in stems]
        show(f"{people:,} matrices", timed_run(*matrices, "--fisher-z"))
        series = [f"--matrix={stem}_timeseries.tsv" for stem in stems]
        show(f"{people:,} series", timed_run(*series, "--connectivity", "correlation"))
    shutil.rmtree(OUTPUT)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [250, 1000])
