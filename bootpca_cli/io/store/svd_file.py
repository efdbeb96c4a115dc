"""svd.h5: the masked data, their space, and the sample's decomposition. See docs/hdf5.md."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import preallocate
from bootpca_cli.io.rows import PAGE_BYTES
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.store import hdf5
from bootpca_cli.io.store.chunks import LEAST_WIDTH, Chunk, StoredMatrix
from bootpca_cli.io.store.gram import StoredGram
from bootpca_cli.io.store.in_memory import MatrixInMemory
from bootpca_cli.io.store.series import Series, read_series, write_series
from bootpca_cli.io.tables.table import Table
from bootpca_cli.paths import PathLike, relative_path
from bootpca_cli.stats.pca.prepare import Preparation
from bootpca_cli.stats.pca.sample import Remainder, Sample

_TABLE_FIELDS = ("source", "names", "rows", "lines", "decimal_comma", "marks")


@dataclass(frozen=True)
class Cohort:
    """What is known of each image, beside its values."""

    labels: list[str]
    files: list[str]
    runs: Array  # (n,) labels from 0
    table: Table | None  # matched: a row an image
    covariates: list[dict[str, Any]]  # how each was coded
    design: Array  # (n, columns): what is regressed out, before it is made orthonormal
    timed: bool
    excluded: list[dict[str, Any]] = field(default_factory=list)  # images left out, and why
    series: Series | None = None  # if they are the volumes of fMRI runs

    @property
    def reduced(self) -> int:
        """R, where the sample's rows are not the images, but R components of each run."""
        return self.series.reduced if self.series else 0

    @property
    def rows(self) -> Array:
        """For each of the sample's rows, its image, or the first volume of its reduced run."""
        if not self.reduced:
            return np.arange(len(self.labels))
        return np.repeat(np.unique(self.runs, return_index=True)[1], self.reduced)

    @property
    def stretches(self) -> Array | None:
        return self.series.stretches(self.runs) if self.series else None


@dataclass(frozen=True)
class Store:
    path: Path
    space: Space
    mask: Array  # (space.size,) of bool
    matrix: StoredMatrix | MatrixInMemory
    kept: Array  # (stored columns,) of bool
    preparation: Preparation
    sample: Sample
    image_sums: Array  # (n,): each prepared image's sum over the voxels
    varying: int  # voxels that are not zero throughout, once prepared
    cohort: Cohort
    provenance: dict[str, Any]
    gram: StoredGram | None = None  # with --leading
    mean: Array | None = None  # (p,), where there is no file to read it from

    @property
    def on_disk(self) -> StoredMatrix:
        """The matrix of a store that has a file."""
        assert isinstance(self.matrix, StoredMatrix)
        return self.matrix

    def read_mean(self) -> Array:
        """The mean image (p,)."""
        if self.mean is not None:
            return self.mean
        with hdf5.reading(self.on_disk.path, "svd") as found:
            return np.asarray(found["mean"])

    @property
    def variables(self) -> set[str]:
        """Their names, for a sample from a table."""
        return set(self.space.variables)

    @property
    def runs_in_brief(self) -> dict[str, Any]:
        """For the record of an analysis of fMRI runs."""
        sample, series = self.sample, self.cohort.series
        assert series
        return {
            "count": len(series.runs["file"]),
            "cleaned": series.dof is not None,
            "denoising": self.provenance.get("denoising"),
            "reduced": series.reduced,
            "variance_kept": sample.image_squares.sum() / sample.total_squares,
        }

    def link(self, folder: Path) -> dict[str, Any]:
        """How a file in that folder finds this one again, and knows it."""
        relative = relative_path(self.path.parent.resolve() / self.path.name, folder.resolve())
        return {"svd_path": relative, "svd_content_id": self.content_id}

    def without_flat_shift(self) -> "Store":
        shift = self.image_sums / self.sample.p
        return replace(self, preparation=replace(self.preparation, shift=shift))

    def moved(self, path: Path) -> "Store":
        """The same, after its file has been renamed to `path`."""
        gram, sample = self.gram and replace(self.gram, path=path), self.sample
        if gram and sample.remainder:
            sample = replace(sample, remainder=replace(sample.remainder, times=gram.times))
        return replace(self, matrix=replace(self.on_disk, path=path), sample=sample, gram=gram)

    @property
    def chunks(self) -> list[Chunk]:
        return self.matrix.chunks(self.kept)

    @cached_property
    def content_id(self) -> str:
        return hdf5.content_id(self.sample.u, self.sample.d, self.image_sums, self.mask)

    @property
    def reference(self) -> tuple[str, Space]:
        return f"the images in {self.path}", self.space


def begin(path: Path, n: int, columns: int, dtype: type[np.generic]) -> StoredMatrix:
    smallest_chunk = n * min(columns, LEAST_WIDTH) * np.dtype(dtype).itemsize
    with hdf5.writing(
        path, "w", alignment_threshold=smallest_chunk, alignment_interval=PAGE_BYTES
    ) as writer:
        matrix = StoredMatrix.create(writer.file, path, n, columns, dtype)
    preallocate(path)
    return matrix


def finish(store: Store, mean: Array) -> None:
    space, cohort = store.space, store.cohort
    assert store.on_disk.checksums is not None
    with hdf5.writing(store.on_disk.path, "r+") as out:
        out["data_checksums"] = store.on_disk.checksums
        out["U"], out["d"], out["design"] = store.sample.u, store.sample.d, store.sample.design
        if store.gram:
            out["gram_checksums"] = store.gram.checksums
        if remainder := store.sample.remainder:
            out["remainder/image_squares"] = remainder.image_squares
            out["remainder/probes"] = remainder.probes
            out["remainder/fourth_powers"] = np.array([remainder.fourth_powers])
        out["mean"], out["image_sums"] = mean, store.image_sums
        out["mask"] = store.mask.view(np.uint8).reshape(space.shape[::-1])
        out["kept"] = store.kept.view(np.uint8)
        out["slope"], out["intercept"] = store.preparation.slope, store.preparation.intercept
        out["space/affine"], out["space/shape"] = space.affine, np.array(space.shape)
        out["space/detail"] = space.detail
        out.file["space"].attrs.update(
            kind=space.kind, code=space.code, units=space.units, guessed=int(space.guessed)
        )
        out["images/labels"], out["images/files"] = list(cohort.labels), list(cohort.files)
        out["images/runs"], out["images/design"] = cohort.runs, cohort.design
        out["images/covariates"] = json.dumps(cohort.covariates)
        out["images/table"] = json.dumps(
            cohort.table and {name: getattr(cohort.table, name) for name in _TABLE_FIELDS}
        )
        out.file["images"].attrs["timed"] = int(cohort.timed)
        if cohort.series:
            write_series(out, cohort.series, store.sample.reduction)
        out.file.attrs["unit_variance"] = int(store.preparation.unit_variance)
        out.file.attrs.update(
            varying=store.varying, content_id=store.content_id, data_type=store.matrix.dtype.str
        )
        out.stamp("svd", store.provenance)


def load(path: Path) -> Store:
    with hdf5.reading(path, "svd") as found:
        place, record = found.file["space"].attrs, found.record()
        table, (series, reduction) = found.record("images/table"), read_series(found)
        space = Space(
            place["kind"],
            tuple(found["space/shape"].tolist()),
            found["space/affine"],
            int(place["code"]),
            place["units"],
            bool(place["guessed"]),
            found["space/detail"],
        ).named(found["images/files"][0])
        cohort = Cohort(
            found["images/labels"],
            found["images/files"],
            found["images/runs"],
            table and Table(**table).declaring(record.get("categorical_columns", ())),
            found.record("images/covariates"),
            found["images/design"],
            bool(found.file["images"].attrs["timed"]),
            record.get("excluded", []),
            series,
        )
        mask, design = found["mask"].reshape(-1).view(bool), found["design"]
        checksums = found["data_checksums"] if found.checked else None
        if found.checked and found.attrs["data_type"] != found.file["data"].dtype.str:
            raise ValueError("the type of its data has changed")
        gram, remainder = None, None
        if "gram_checksums" in found:
            gram = StoredGram.of(found.file["gram"], path, len(design), found["gram_checksums"])
        if gram and "remainder/probes" in found:
            squares, (fourth,) = found["remainder/image_squares"], found["remainder/fourth_powers"]
            remainder = Remainder(squares, fourth, found["remainder/probes"], gram.times)
        sample = Sample(found["U"], found["d"], design, int(np.count_nonzero(mask)), remainder)
        return Store(
            path,
            space,
            mask,
            StoredMatrix.of(found.file["data"], path, checksums),
            found["kept"].view(bool),
            Preparation(
                found["slope"], found["intercept"], design, bool(found.attrs["unit_variance"])
            ),
            replace(
                sample, cleaned_dof=series.cleaned_dof if series else None, reduction=reduction
            ),
            found["image_sums"],
            int(found.attrs["varying"]),
            cohort,
            record,
            gram,
        )


def load_for(
    path: Path, link: Mapping[str, Any], command: str, svd: PathLike | Store | None
) -> Store:
    """The svd file that `command` made `path` from: the one given, or else the one it links to."""
    places = [folder / str(link["svd_path"]) for folder in (path.parent, path.resolve().parent)]
    if not (svd := svd or next(filter(Path.exists, places), None)):
        raise BootpcaError(
            f"{path}: its svd file, {places[0]}, is missing. Say where it is with --svd."
        )
    store = svd if isinstance(svd, Store) else load(Path(svd))
    if store.content_id != str(link["svd_content_id"]):
        raise BootpcaError(
            f"{store.path} has changed since {path} was made from it. Run `bootpca {command}` "
            "again, or name the right file with --svd."
        )
    return store
