"""Each command keeps within --memory and half a gigabyte, on jobs whose replicates would not."""

import platform
import subprocess
import sys

import numpy as np
import pytest

from tests.helpers import COMMAND, cli, planted, run, save, save_table

# A child's peak starts from its parent's, so a small process starts each one.
LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the unit of the peak differs")


def assert_within(budget, *arguments):
    command = [*COMMAND, *map(str, arguments), "--memory", f"{budget}M", "--threads", "2"]
    done = subprocess.run(
        [sys.executable, "-c", LAUNCHER, *command], capture_output=True, text=True
    )
    assert done.returncode == 0 and "--memory" not in done.stderr, done.stderr
    assert int(done.stdout) >> 10 < budget + 512


def test_the_scores_of_many_images():
    """All their replicates would take 290 MB, and their summaries three times that."""
    data = planted(12_000, 6)
    np.save("few.npy", data[:100])
    np.save("many.npy", data)
    run("--matrix", "few.npy", replicates=1000)
    assert_within(64, "project", "out/boot.h5", "many.npy", "-o", "new.tsv")


def test_the_regressions_of_many_images():
    data = planted(6000, 6)
    np.save("rows.npy", data)
    sheet = save_table("t.tsv", y=data[:, 0] + np.cos(np.arange(6000)))
    cli("svd", "--matrix", "rows.npy", "--table", sheet, "-o", "svd.h5")
    assert_within(128, "bootstrap", "svd.h5", "-k", 2, "-o", "boot.h5")
    assert_within(128, "summarize", "boot.h5", "-o", "out")
    assert_within(128, "pls", "svd.h5", "--behaviour", "y", "--permutations", 0, "-o", "out")
    regress = "regress", "boot.h5", "--outcome", "y", "--permutations", 0, "-o", "out"
    assert_within(300, *regress)
    assert "Regressions: keeping 1,000 alone needs" in cli(*regress, "--memory", "64M")


def test_a_run_says_what_it_will_need_before_it_reads():
    printed = run(save("all.nii", planted(40)), "--memory", "1M", replicates=1000)
    assert printed.index("Summarising 1,000 replicates") < printed.index("Decomposed")
    assert printed.count("Summarising") == 1


def test_render_says_what_a_large_grid_will_need():
    run(save("all.nii", planted(8, 27_000), shape=(30, 30, 30)), "-k", 1)
    assert "Drawing the report alone needs" in cli("render", "out", "--dpi", 30, "--memory", "1M")


SCATTERING = """
import resource, numpy
from bootpca_cli.engine.threads import Engine
def resident():
    return int(open("/proc/self/statm").read().split()[1]) * resource.getpagesize() >> 20
def scatter(shared, item):
    return [numpy.ones(1 << 13) for _ in range(1600)][::50]
before = resident()
kept = list(Engine(2, 1 << 30).map(scatter, None, range(2), "Scattering", 1))
print(resident() - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="It is about glibc's allocator.")
def test_a_stage_gives_back_what_its_threads_freed():
    """Each task frees 98 MiB, between small results that stay."""
    assert int(subprocess.check_output([sys.executable, "-c", SCATTERING])) < 30
