"""What a `run` has finished, which the same command takes up again.

New HDF5 files wait in a hidden folder, and move into the results folder together with the summary.
Until then that folder shows the earlier analysis, whole.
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
from bootpca_cli.messages import Passing, note, warn
from bootpca_cli.pipeline.decomposing.plan import SvdPlan
from bootpca_cli.pipeline.reading.integrity import verify_data
from bootpca_cli.pipeline.resampling.replicate import plan_replicates, replicate, saving_indices
from bootpca_cli.pipeline.resampling.schemes import Resampling


class Progress:
    def __init__(self, staging: Staging) -> None:
        self.staging, self._waiting = staging, staging.folder / ".bootpca-unfinished"
        self._svd, self._boot = staging.folder / "svd.h5", staging.folder / "boot.h5"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if not failure:
            shutil.rmtree(self._waiting, ignore_errors=True)
        elif (self._waiting / "svd.h5").exists():
            note(
                f"The images that were read are kept in {self._waiting}, for the next run on them."
            )

    def waiting_files(self) -> list[Path]:
        return sorted(self._waiting.glob("*.h5"), reverse=True)

    def decomposed(self, engine: Engine, plan: SvdPlan) -> Store:
        for path in self._earlier(self._svd):
            with suppress(BootpcaError):
                if plan.is_up_to_date(hdf5.stored_record(path, "svd")):
                    with hdf5.reading(path, "svd") as found:
                        found.check_all()
                    verify_data(engine, store := svd_file.load(path))
                    note("The images and their settings are unchanged, so they are not read again.")
                    plan.record.reuse(store.provenance)
                    return replace(store, path=self._taken(path))
        voxels = plan.choose_voxels(engine)
        shutil.rmtree(self._waiting, ignore_errors=True)
        if others := [path for path in boot_file.dependants(self._svd) if path != self._boot]:
            needs = f"{self._svd} is about to be replaced, and {listing(others)} needs it."
            warn(Passing(f"{needs} To keep it, stop now and choose another -o."))
        store = plan.carry_out(engine, voxels, self.staging, self._svd)
        return store.moved(self._keep("svd.h5").absolute())

    def replicated(self, engine: Engine, store: Store, resampling: Resampling) -> Bootstrapped:
        with saving_indices(resampling, self.staging.record, self._svd, self._boot):
            record = plan_replicates(self.staging.record, store, resampling)
            for path in self._earlier(self._boot):
                with suppress(BootpcaError):
                    if record.is_up_to_date(hdf5.stored_record(path, "boot")):
                        boot = boot_file.load(path, store)
                        record.reuse(boot.provenance)
                        return replace(boot, path=self._taken(path))
            replicate(engine, store, resampling, record, self.staging.path("boot.h5"), self._boot)
            return replace(boot_file.load(self._keep("boot.h5"), store), path=self._boot)

    def _earlier(self, final: Path) -> tuple[Path, Path]:
        return self._waiting / final.name, final

    def _taken(self, path: Path) -> Path:
        """Its final name. If it has that already, no other waits to replace it."""
        if path.parent != self._waiting:
            (self._waiting / path.name).unlink(missing_ok=True)
        return self.staging.folder / path.name

    def _keep(self, name: str) -> Path:
        self._waiting.mkdir(exist_ok=True)
        return self.staging.staged(name).replace(self._waiting / name)
