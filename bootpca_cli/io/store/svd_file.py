"""svd.h5: the masked data, their space, and the sample's decomposition. See docs/hdf5.md."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.files import preallocate
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.store import hdf5
from bootpca_cli.io.store.chunks import Chunk, StoredMatrix
from bootpca_cli.io.tables.table import Table
from bootpca_cli.stats.pca.prepare import Preparation
from bootpca_cli.stats.pca.sample import Sample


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


@dataclass(frozen=True)
class Store:
    path: Path
    space: Space
    mask: Array  # (space.size,) of bool
    matrix: StoredMatrix
    kept: Array  # (stored columns,) of bool
    preparation: Preparation
    sample: Sample
    image_sums: Array  # (n,): each prepared image's sum over the voxels
    varying: int  # voxels that are not zero throughout, once prepared
    cohort: Cohort
    provenance: dict[str, Any]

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
    with hdf5.writing(path, "w") as file:
        matrix = StoredMatrix.create(file, path, n, columns, dtype)
    preallocate(path)
    return matrix


def finish(store: Store, mean: Array) -> None:
    space, cohort = store.space, store.cohort
    with hdf5.writing(store.matrix.path, "r+") as file:
        file["U"], file["d"], file["design"] = store.sample.u, store.sample.d, store.sample.design
        file["mean"], file["image_sums"] = mean, store.image_sums
        file["mask"] = store.mask.view(np.uint8).reshape(space.shape[::-1])
        file["kept"] = store.kept.view(np.uint8)
        file["slope"], file["intercept"] = store.preparation.slope, store.preparation.intercept
        file["space/affine"], file["space/shape"] = space.affine, space.shape
        file["space/detail"] = space.detail
        file["space"].attrs.update(
            kind=space.kind, code=space.code, units=space.units, guessed=int(space.guessed)
        )
        images = file.create_group("images")
        hdf5.write_strings(images, "labels", cohort.labels)
        hdf5.write_strings(images, "files", cohort.files)
        images["runs"], images["design"] = cohort.runs, cohort.design
        images["covariates"] = json.dumps(cohort.covariates)
        images["table"] = json.dumps(cohort.table and vars(cohort.table))
        images.attrs["timed"] = int(cohort.timed)
        file.attrs["unit_variance"] = int(store.preparation.unit_variance)
        file.attrs["varying"] = store.varying
        file.attrs["content_id"] = store.content_id
        hdf5.stamp(file, "svd", store.provenance)


def load(path: Path) -> Store:
    with hdf5.reading(path, "svd") as file:
        place, images = file["space"], file["images"]
        space = Space(
            place.attrs["kind"],
            tuple(place["shape"][()].tolist()),
            place["affine"][()],
            int(place.attrs["code"]),
            place.attrs["units"],
            bool(place.attrs["guessed"]),
            place["detail"].asstr()[()],
        )
        table = hdf5.read_record(images, "table")
        cohort = Cohort(
            hdf5.read_strings(images["labels"]),
            hdf5.read_strings(images["files"]),
            images["runs"][()],
            table and Table(**table),
            hdf5.read_record(images, "covariates"),
            images["design"][()],
            bool(images.attrs["timed"]),
            hdf5.read_record(file).get("excluded", []),
        )
        mask, design = file["mask"][()].reshape(-1).view(bool), file["design"][()]
        scaled = bool(file.attrs["unit_variance"])
        return Store(
            path,
            space,
            mask,
            StoredMatrix.of(file["data"], path),
            file["kept"][()].view(bool),
            Preparation(file["slope"][()], file["intercept"][()], design, scaled),
            Sample(file["U"][()], file["d"][()], design, int(np.count_nonzero(mask))),
            file["image_sums"][()],
            int(file.attrs["varying"]),
            cohort,
            hdf5.read_record(file),
        )


def read_mean(path: Path) -> Array:
    with hdf5.reading(path, "svd") as file:
        return np.asarray(file["mean"][()])
