"""The processors and memory that may be used."""

from bootpca_cli.engine.resources import default_threads


def test_default_threads_follow_the_scheduler(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    assert default_threads() == 6
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    assert default_threads() == 3
