"""Times `render` against an earlier commit's, on the same summary. See docs/performance.md.

Usage: python -m benchmarks.render [COMMIT] [N_IMAGES]
"""

import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.cohorts import cohort

ROOT = Path(__file__).resolve().parents[1]
VOXELS = 300_000
ROUNDS = 7


def bootpca(source, work, *arguments):
    """Seconds on the clock and of the processors, with compiled code, as when it is installed."""
    settings = os.environ | {"PYTHONPATH": str(source), "PYTHONPYCACHEPREFIX": str(work / "pyc")}
    settings.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-m", "bootpca_cli", *map(str, arguments)]
    used, start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    subprocess.run(command, cwd=work, env=settings, check=True, capture_output=True)
    return time.perf_counter() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def main(commit="27a103e", n="352"):
    paths, mask = cohort(int(n), VOXELS)
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        archive = subprocess.check_output(["git", "archive", commit, "bootpca_cli"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(work / "source", filter="data")
        sources = {"earlier": work / "source", "now": ROOT}
        # Each draws its own summary of the cohort, so that today's has all that it now shows.
        for label, source in sources.items():
            images = [path.resolve() for path in paths]
            bootpca(source, work, "run", *images, "-m", mask.resolve(), "-o", label)
        rounds = np.array(
            [
                [bootpca(source, work, "render", label) for label, source in sources.items()]
                for _ in range(ROUNDS)
            ]
        )
        for label, (clock, processors) in zip(sources, np.median(rounds, axis=0), strict=True):
            figures = work / label / "figures"
            result = {
                "seconds": round(clock, 2),
                "processor seconds": round(processors, 2),
                "figures": len(list(figures.glob("*.png"))),
                "page MB": round((figures / "report.html").stat().st_size / 1e6, 1),
            }
            print(f"{label}: {json.dumps(result)}")
        clock, processors = np.median(rounds[:, 1] / rounds[:, 0], axis=0)
        print(f"Now over earlier: {clock:.2f} on the clock, {processors:.2f} in processor time")


if __name__ == "__main__":
    main(*sys.argv[1:])
