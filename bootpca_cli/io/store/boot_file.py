"""boot.h5: the replicates, in coordinates that do not grow with p. See docs/hdf5.md."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.store import hdf5, svd_file
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.paths import PathLike
from bootpca_cli.stats.bootstrap.replicates import Replicates
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.pca.sample import Sample


@dataclass(frozen=True)
class Analysis:
    """A boot.h5 with the svd.h5 that it was made from."""

    path: Path
    store: Store
    sample: Sample  # the store's, unless the bootstrap centred runs or took out a flat shift
    scheme: Scheme
    replicates: Replicates
    provenance: dict[str, Any]

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.provenance["settings"])

    @property
    def conditional(self) -> bool:
        """Whether each component was resampled with the earlier ones taken as known."""
        return bool(self.settings["condition"] == "previous")

    @cached_property
    def content_id(self) -> str:
        svd = np.frombuffer(self.store.content_id.encode(), np.uint8)
        return hdf5.content_id(svd, self.replicates.singular_values, self.replicates.total_squares)

    @property
    def inputs(self) -> list[Path]:
        return [self.path, self.store.path]


def save(path: Path, analysis: Analysis, indices: Array | None) -> None:
    replicates, scheme, sample = analysis.replicates, analysis.scheme, analysis.sample
    svd = analysis.store.path
    relative = os.path.relpath(svd.parent.resolve() / svd.name, analysis.path.parent.resolve())
    with hdf5.writing(path, "w") as file:
        file["A"], file["singular_values"] = replicates.a, replicates.singular_values
        file["total_squares"], file["counts"] = replicates.total_squares, replicates.counts
        if indices is not None:
            file["indices"] = indices
        file["scheme/strata"], file["scheme/clusters"] = scheme.strata, scheme.clusters
        file["scheme"].attrs["block_length"] = scheme.block_length
        if sample is not analysis.store.sample:
            file["sample/U"], file["sample/d"] = sample.u, sample.d
            file["sample/design"] = sample.design
        file.attrs["svd_path"] = Path(relative).as_posix()
        file.attrs["svd_content_id"] = analysis.store.content_id
        file.attrs["content_id"] = analysis.content_id
        hdf5.stamp(file, "boot", analysis.provenance)


def _find_svd(path: Path, relative: str) -> Path:
    for folder in (path.parent, path.resolve().parent):
        if (folder / relative).exists():
            return folder / relative
    raise BootpcaError(
        f"{path}: its svd file, {path.parent / relative}, is missing. Say where it is with --svd."
    )


def load(path: Path, svd: PathLike | None = None) -> Analysis:
    with hdf5.reading(path, "boot") as file:
        store = svd_file.load(Path(svd) if svd else _find_svd(path, file.attrs["svd_path"]))
        if file.attrs["svd_content_id"] != store.content_id:
            raise BootpcaError(
                f"{store.path} has changed since {path} was made from it. Run `bootpca bootstrap` "
                "again, or name the right file with --svd."
            )
        sample, record = store.sample, hdf5.read_record(file)
        if record["settings"]["condition"] == "flat":
            shifted = replace(store.preparation, shift=store.image_sums / sample.p)
            store = replace(store, preparation=shifted)
        if "sample" in file:
            own = file["sample"]
            sample = Sample(own["U"][()], own["d"][()], own["design"][()], sample.p)
        scheme = file["scheme"]
        return Analysis(
            path,
            store,
            sample,
            Scheme(scheme["strata"][()], scheme["clusters"][()], int(scheme.attrs["block_length"])),
            Replicates(
                *(file[name][()] for name in ("A", "singular_values", "total_squares", "counts"))
            ),
            record,
        )
