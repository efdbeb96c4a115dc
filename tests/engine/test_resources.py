"""The processors and memory that may be used."""

from pathlib import Path

import pytest

from bootpca_cli.engine import resources
from bootpca_cli.engine.opening import open_engine
from bootpca_cli.engine.options import RunningOptions
from bootpca_cli.errors import BootpcaError
from tests.helpers import cli, planted, save


@pytest.fixture(autouse=True)
def large_machine(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(64)), raising=False)
    for name in resources._THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", Path("own"))
    monkeypatch.setattr(resources, "_CGROUPS", Path("groups"))


@pytest.mark.parametrize(
    "name", ["SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC"]
)
def test_default_threads_follow_the_scheduler(monkeypatch, name):
    assert resources.default_threads() == 64
    monkeypatch.setenv(name, "6")
    assert resources.default_threads() == 6
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    assert resources.default_threads() == 3


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/job/step",
            {
                "job/cpu.max": "250000 100000",
                "job/step/cpu.max": "max 100000",
                "job/memory.max": 1 << 28,
                "job/step/memory.max": "max",
            },
        ),
        ("0::/elsewhere", {"cpu.max": "300000 100000", "memory.max": 1 << 28}),
        (
            "4:cpu,cpuacct:/job\n3:memory:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": 300,
                "cpu,cpuacct/job/cpu.cfs_period_us": 100,
                "cpu,cpuacct/cpu.cfs_quota_us": -1,
                "cpu,cpuacct/cpu.cfs_period_us": 100,
                "memory/job/memory.limit_in_bytes": 1 << 28,
            },
        ),
    ],
)
def test_control_groups_limit_both(own, files):
    Path("own").write_text(own)
    for name, content in files.items():
        Path("groups", name).parent.mkdir(parents=True, exist_ok=True)
        Path("groups", name).write_text(f"{content}\n")
    assert (resources.default_threads(), resources.memory_limit()) == (3, 1 << 28)


@pytest.mark.parametrize(
    ("name", "value"), [("SLURM_MEM_PER_NODE", "3"), ("LSB_CG_MEMLIMIT", "0x300000")]
)
def test_a_job_that_cannot_fit_its_limit_is_refused(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    image = save("all.nii", planted(n=1000))
    assert "this job may use 3.0 MiB" in cli("svd", image, "-o", "svd.h5", code=1)


@pytest.mark.parametrize("name", ["SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK"])
def test_memory_for_each_processor_is_multiplied_by_their_number(monkeypatch, name):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    assert resources.memory_limit() == 100 << 20
    monkeypatch.setenv(name, "6")
    assert resources.memory_limit() == 600 << 20


def test_an_engine_reads_its_limit_once():
    Path("own").write_text("0::/")
    Path("groups").mkdir()
    Path("groups/memory.max").write_text(f"{64 << 20}\n")
    with open_engine(RunningOptions()) as engine:
        Path("groups/memory.max").unlink()
        assert resources.memory_limit() > 65 << 20
        with pytest.raises(BootpcaError, match="this job may use 64 MiB"):
            engine.require(65 << 20, "A task")
