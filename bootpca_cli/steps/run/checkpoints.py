"""What a `run` has finished, which the same command takes up again.

New HDF5 files wait in a hidden folder, and move into the results folder together with the summary.
Until then that folder shows the earlier analysis, whole. They are handed to the summary's staging
as its `companions`, and `io/staging.py` moves them in with the summary's own files.
"""

import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.staging import Staging
from bootpca_cli.io.store import boot_file, hdf5, svd_file
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.messages import TransientWarning, note, warn
from bootpca_cli.pipeline.decomposing.plan import SvdPlan
from bootpca_cli.pipeline.reading.integrity import verify_data
from bootpca_cli.pipeline.resampling.replicate import plan_replicates, replicate, saving_indices
from bootpca_cli.pipeline.resampling.schemes import Resampling


class Checkpoints:
    """Makes a run's svd.h5 and boot.h5, or reuses those that are up to date.

    As a context manager, it removes the hidden folder on success, and keeps it on failure.
    """

    def __init__(self, staging: Staging) -> None:
        self.staging = staging
        self._waiting_folder = staging.folder / ".bootpca-unfinished"
        self._svd_path = staging.folder / "svd.h5"
        self._boot_path = staging.folder / "boot.h5"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if not failure:
            shutil.rmtree(self._waiting_folder, ignore_errors=True)
        elif (self._waiting_folder / "svd.h5").exists():
            note(
                f"The images that were read are kept in {self._waiting_folder}, for the next run "
                "on them."
            )

    def waiting_files(self) -> list[Path]:
        """List the HDF5 files that have yet to move into the results folder, svd.h5 first."""
        return sorted(self._waiting_folder.glob("*.h5"), reverse=True)

    def decompose(self, engine: Engine, plan: SvdPlan) -> Store:
        """Choose the voxels, ingest and decompose, unless an intact svd.h5 is up to date."""
        for path in self._candidates(self._svd_path):
            with suppress(BootpcaError):
                if plan.is_up_to_date(hdf5.stored_record(path, "svd")):
                    with hdf5.reading(path, "svd") as file:
                        file.check_all()
                    store = svd_file.load(path)
                    verify_data(engine, store)
                    note("The images and their settings are unchanged, so they are not read again.")
                    plan.record.reuse(store.provenance)
                    return replace(store, path=self._adopt(path))

        voxels = plan.choose_voxels(engine)
        shutil.rmtree(self._waiting_folder, ignore_errors=True)
        self._warn_of_dependants()
        store = plan.carry_out(engine, voxels, self.staging, self._svd_path)
        return store.moved(self._set_aside("svd.h5").absolute())

    def bootstrap(self, engine: Engine, store: Store, resampling: Resampling) -> Bootstrapped:
        """Solve the resamples, unless a boot.h5 is up to date."""
        with saving_indices(resampling, self.staging.record, self._svd_path, self._boot_path):
            record = plan_replicates(self.staging.record, store, resampling)
            for path in self._candidates(self._boot_path):
                with suppress(BootpcaError):
                    if record.is_up_to_date(hdf5.stored_record(path, "boot")):
                        boot = boot_file.load(path, store)
                        record.reuse(boot.provenance)
                        return replace(boot, path=self._adopt(path))

            staged_path = self.staging.path("boot.h5")
            replicate(engine, store, resampling, record, staged_path, self._boot_path)
            boot = boot_file.load(self._set_aside("boot.h5"), store)
            return replace(boot, path=self._boot_path)

    def _warn_of_dependants(self) -> None:
        """Warn if boot files other than this run's need the svd.h5 that is to be replaced."""
        others = [path for path in boot_file.dependants(self._svd_path) if path != self._boot_path]
        if others:
            problem = f"{self._svd_path} is about to be replaced, and {listing(others)} needs it."
            warn(TransientWarning(f"{problem} To keep it, stop now and choose another -o."))

    def _candidates(self, final_path: Path) -> tuple[Path, Path]:
        """Return where an unfinished run, and then a finished one, would have left a file."""
        return self._waiting_folder / final_path.name, final_path

    def _adopt(self, path: Path) -> Path:
        """Return a reused file's final path. If it is there already, no other may replace it."""
        if path.parent != self._waiting_folder:
            (self._waiting_folder / path.name).unlink(missing_ok=True)
        return self.staging.folder / path.name

    def _set_aside(self, name: str) -> Path:
        """Move a finished file into the hidden folder, and return its path there."""
        self._waiting_folder.mkdir(exist_ok=True)
        return self.staging.staged(name).replace(self._waiting_folder / name)
