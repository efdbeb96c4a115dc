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
from bootpca_cli.io.store.part import SomeRows
from bootpca_cli.io.store.series import Series, read_series, write_series
from bootpca_cli.io.tables.table import Table
from bootpca_cli.paths import PathLike, relative_path
from bootpca_cli.stats.pca.prepare import Preparation
from bootpca_cli.stats.pca.sample import Remainder, Sample
from bootpca_cli.stats.runs.motion import MotionCheck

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
        _, first_volumes = np.unique(self.runs, return_index=True)
        return np.repeat(first_volumes, self.reduced)

    @property
    def stretches(self) -> Array | None:
        """For fMRI runs, a label for each volume that changes at each gap and each new run."""
        return self.series.stretches(self.runs) if self.series else None

    def motion_check(self, scores: Array) -> MotionCheck | None:
        """For fMRI runs, how the volumes' scores (N, K) follow the head."""
        if not (series := self.series):
            return None
        dof = np.array(series.runs["freedom"]) if series.dof else None
        return MotionCheck.of(scores, series.motion, series.head, self.runs, dof)


@dataclass(frozen=True)
class Store:
    """A decomposed sample with its data: what an svd.h5 holds, or the same in memory."""

    path: Path  # its final name, for links and messages; the bytes are at `on_disk.path`
    space: Space
    mask: Array  # (space.size,) of bool
    matrix: StoredMatrix | MatrixInMemory | SomeRows
    kept: Array  # (stored columns,) of bool
    preparation: Preparation
    sample: Sample
    image_sums: Array  # (n,): each prepared image's sum over the voxels
    varying: int  # voxels that are not zero throughout, once prepared
    cohort: Cohort
    provenance: dict[str, Any]
    gram: StoredGram | None = None  # with --leading
    mean: Array | None = None  # (p,), where there is no file to read it from
    whole: "Store | None" = None  # if this is a part of the cohort in the file

    @property
    def rows(self) -> Array | None:
        """For a part of a cohort, its rows in the whole."""
        return self.matrix.rows if isinstance(self.matrix, SomeRows) else None

    @property
    def on_disk(self) -> StoredMatrix:
        """The matrix of a store that has a file."""
        assert isinstance(self.matrix, StoredMatrix)
        return self.matrix

    def read_mean(self) -> Array:
        """Return the mean image (p,), reading it from the file if there is one."""
        if self.mean is not None:
            return self.mean
        with hdf5.reading(self.on_disk.path, "svd") as contents:
            return np.asarray(contents["mean"])

    @property
    def variables(self) -> set[str]:
        """The names of the variables, for a sample from a table."""
        return set(self.space.variables)

    @property
    def runs_in_brief(self) -> dict[str, Any]:
        """What the record of an analysis says of its fMRI runs."""
        series = self.cohort.series
        assert series
        return {
            "count": len(series.runs["file"]),
            "cleaned": series.dof is not None,
            "denoising": self.provenance.get("denoising"),
            "reduced": series.reduced,
            "variance_kept": self.sample.image_squares.sum() / self.sample.total_squares,
        }

    @property
    def connectomes_in_brief(self) -> dict[str, Any]:
        """What the record of an analysis says of its connectomes."""
        return {"regions": self.space.region_names, "denoising": self.provenance.get("denoising")}

    def link(self, folder: Path) -> dict[str, Any]:
        """Return the attributes by which a file in that folder finds and recognises this one."""
        relative = relative_path(self.path.parent.resolve() / self.path.name, folder.resolve())
        return {"svd_path": relative, "svd_content_id": self.content_id}

    def without_flat_shift(self) -> "Store":
        """Return a store whose preparation also takes each image's mean over voxels out of it."""
        shift = self.image_sums / self.sample.p
        return replace(self, preparation=replace(self.preparation, shift=shift))

    def moved(self, path: Path) -> "Store":
        """Return this store as it is after its file has been renamed to `path`."""
        gram = replace(self.gram, path=path) if self.gram else None
        sample = self.sample
        if gram and sample.remainder:
            sample = replace(sample, remainder=replace(sample.remainder, times=gram.times))
        return replace(self, matrix=replace(self.on_disk, path=path), sample=sample, gram=gram)

    @property
    def chunks(self) -> list[Chunk]:
        """The chunks of the matrix that hold analysed voxels."""
        return self.matrix.chunks(self.kept)

    @cached_property
    def content_id(self) -> str:
        """An id of the decomposition and the mask, by which later files recognise this one."""
        if self.whole:
            return self.whole.content_id
        return hdf5.content_id(self.sample.u, self.sample.d, self.image_sums, self.mask)

    @property
    def reference(self) -> tuple[str, Space]:
        """The space that other images must match, after the words for it in a message."""
        return f"the images in {self.path}", self.space


def begin(path: Path, n: int, columns: int, dtype: type[np.generic]) -> StoredMatrix:
    """Start an svd.h5 with room for its data (n, columns), and return the matrix to fill."""
    smallest_chunk = n * min(columns, LEAST_WIDTH) * np.dtype(dtype).itemsize
    layout = {"alignment_threshold": smallest_chunk, "alignment_interval": PAGE_BYTES}
    with hdf5.writing(path, "w", **layout) as out:
        matrix = StoredMatrix.create(out.file, path, n, columns, dtype)
    preallocate(path)
    return matrix


def finish(store: Store, mean: Array) -> None:
    """Complete an svd.h5 whose data have been written. `mean` is the mean image (p,)."""
    sample = store.sample
    assert store.on_disk.checksums is not None
    with hdf5.writing(store.on_disk.path, "r+") as out:
        out["data_checksums"] = store.on_disk.checksums
        out["U"] = sample.u
        out["d"] = sample.d
        out["design"] = sample.design
        if store.gram:
            out["gram_checksums"] = store.gram.checksums
        if remainder := sample.remainder:
            out["remainder/image_squares"] = remainder.image_squares
            out["remainder/probes"] = remainder.probes
            out["remainder/fourth_powers"] = np.array([remainder.fourth_powers])
        out["mean"] = mean
        out["image_sums"] = store.image_sums
        out["mask"] = store.mask.view(np.uint8).reshape(store.space.shape[::-1])
        out["kept"] = store.kept.view(np.uint8)
        out["slope"] = store.preparation.slope
        out["intercept"] = store.preparation.intercept
        _write_space(out, store.space)
        _write_cohort(out, store.cohort)
        if store.cohort.series:
            write_series(out, store.cohort.series, sample.reduction)
        out.file.attrs["unit_variance"] = int(store.preparation.unit_variance)
        out.file.attrs["fills"] = int(store.preparation.fills)
        out.file.attrs.update(
            varying=store.varying, content_id=store.content_id, data_type=store.matrix.dtype.str
        )
        out.stamp("svd", store.provenance)


def _write_space(out: hdf5.Writer, space: Space) -> None:
    out["space/affine"] = space.affine
    out["space/shape"] = np.array(space.shape)
    out["space/detail"] = space.detail
    out.file["space"].attrs.update(
        kind=space.kind, code=space.code, units=space.units, guessed=int(space.guessed)
    )


def _read_space(contents: hdf5.Contents) -> Space:
    attributes = contents.file["space"].attrs
    space = Space(
        attributes["kind"],
        tuple(contents["space/shape"].tolist()),
        contents["space/affine"],
        int(attributes["code"]),
        attributes["units"],
        bool(attributes["guessed"]),
        contents["space/detail"],
    )
    return space.named(contents["images/files"][0])


def _write_cohort(out: hdf5.Writer, cohort: Cohort) -> None:
    out["images/labels"] = list(cohort.labels)
    out["images/files"] = list(cohort.files)
    out["images/runs"] = cohort.runs
    out["images/design"] = cohort.design
    out["images/covariates"] = json.dumps(cohort.covariates)
    table_fields = None
    if cohort.table:
        table_fields = {name: getattr(cohort.table, name) for name in _TABLE_FIELDS}
    out["images/table"] = json.dumps(table_fields)
    out.file["images"].attrs["timed"] = int(cohort.timed)


def _read_cohort(contents: hdf5.Contents, record: dict[str, Any], series: Series | None) -> Cohort:
    table = None
    if table_fields := contents.record("images/table"):
        table = Table(**table_fields).declaring(record.get("categorical_columns", ()))
    return Cohort(
        labels=contents["images/labels"],
        files=contents["images/files"],
        runs=contents["images/runs"],
        table=table,
        covariates=contents.record("images/covariates"),
        design=contents["images/design"],
        timed=bool(contents.file["images"].attrs["timed"]),
        excluded=record.get("excluded", []),
        series=series,
    )


def _read_remainder(contents: hdf5.Contents, gram: StoredGram | None) -> Remainder | None:
    """Read what a file made with --leading keeps of its other components."""
    if not gram or "remainder/probes" not in contents:
        return None
    image_squares = contents["remainder/image_squares"]
    (fourth_powers,) = contents["remainder/fourth_powers"]
    return Remainder(image_squares, fourth_powers, contents["remainder/probes"], gram.times)


def load(path: Path) -> Store:
    """Read an svd.h5, but for its data, mean and Gram matrix, which are read as they are needed."""
    with hdf5.reading(path, "svd") as contents:
        record = contents.record()
        series, reduction = read_series(contents)
        space = _read_space(contents)
        cohort = _read_cohort(contents, record, series)
        mask = contents["mask"].reshape(-1).view(bool)
        design = contents["design"]
        checksums = contents["data_checksums"] if contents.checked else None
        if contents.checked and contents.attrs["data_type"] != contents.file["data"].dtype.str:
            raise ValueError("the type of its data has changed")
        gram = None
        if "gram_checksums" in contents:
            n = len(design)
            gram = StoredGram.of(contents.file["gram"], path, n, contents["gram_checksums"])
        remainder = _read_remainder(contents, gram)
        sample = Sample(
            contents["U"],
            contents["d"],
            design,
            int(np.count_nonzero(mask)),
            remainder,
            cleaned_dof=series.cleaned_dof if series else None,
            reduction=reduction,
        )
        matrix = StoredMatrix.of(contents.file["data"], path, checksums)
        kept = contents["kept"].view(bool)
        preparation = Preparation(
            contents["slope"],
            contents["intercept"],
            design,
            bool(contents.attrs["unit_variance"]),
            fills=bool(contents.attrs.get("fills")),
        )
        return Store(
            path=path,
            space=space,
            mask=mask,
            matrix=matrix,
            kept=kept,
            preparation=preparation,
            sample=sample,
            image_sums=contents["image_sums"],
            varying=int(contents.attrs["varying"]),
            cohort=cohort,
            provenance=record,
            gram=gram,
        )


def load_for(
    path: Path, link: Mapping[str, Any], command: str, svd: PathLike | Store | None
) -> Store:
    """Load the svd file that `command` made `path` from, and refuse one that has changed.

    That is `svd` if it is given, and else the file that `link`, from `Store.link`, points to.
    """
    # If `path` is a symbolic link, the svd file may lie by the link or by the file itself.
    candidates = [folder / str(link["svd_path"]) for folder in (path.parent, path.resolve().parent)]
    svd = svd or next(filter(Path.exists, candidates), None)
    if not svd:
        raise BootpcaError(
            f"{path}: its svd file, {candidates[0]}, is missing. Say where it is with --svd."
        )
    store = svd if isinstance(svd, Store) else load(Path(svd))
    if store.content_id != str(link["svd_content_id"]):
        raise BootpcaError(
            f"{store.path} has changed since {path} was made from it. Run `bootpca {command}` "
            "again, or name the right file with --svd."
        )
    return store
