"""boot.h5: the replicates, in coordinates that do not grow with p. See docs/hdf5.md."""

import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import fill, open_movable
from bootpca_cli.io.store import hdf5, svd_file
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.paths import PathLike
from bootpca_cli.stats.bootstrap.replicates import Replicates
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.bootstrap.streamed import Coordinates, Streamed
from bootpca_cli.stats.pca.sample import Sample

LOADED_BYTES = 32 << 20  # larger coordinates stay in the file


@dataclass(frozen=True)
class Bootstrapped:
    """A boot.h5 with the svd.h5 that it was made from."""

    path: Path  # its final name, which the file may not have yet
    store: Store
    sample: Sample  # the store's, unless the bootstrap centred runs or took out a flat shift
    scheme: Scheme
    replicates: Replicates
    provenance: dict[str, Any]

    @property
    def settings(self) -> dict[str, Any]:
        """The options of the bootstrap, from its record."""
        return dict(self.provenance["settings"])

    @property
    def conditional(self) -> bool:
        """Whether each component was resampled with the earlier ones taken as known."""
        return bool(self.settings["condition"] == "previous")

    @property
    def nbytes(self) -> int:
        """The memory that its large arrays take. Coordinates that stay in the file take none."""
        a = self.replicates.a
        coordinate_bytes = a.nbytes if isinstance(a, np.ndarray) else 0
        return coordinate_bytes + self.sample.u.nbytes + self.replicates.counts.nbytes

    @cached_property
    def content_id(self) -> str:
        """An id of the sample and its replicates, by which results are known to belong together."""
        svd_id = np.frombuffer(self.store.content_id.encode(), np.uint8)
        replicates = self.replicates
        return hdf5.content_id(svd_id, replicates.singular_values, replicates.total_squares)


def save(out: hdf5.Writer, boot: Bootstrapped, resamples: Sequence[Array]) -> None:
    """Write all of a boot.h5 but A, which was written as the replicates were found."""
    out["singular_values"] = boot.replicates.singular_values
    out["total_squares"] = boot.replicates.total_squares
    out["counts"] = boot.replicates.counts
    if all(len(resample) == boot.sample.n for resample in resamples):
        out["indices"] = np.array(resamples, np.int32)
    out["scheme/strata"] = boot.scheme.strata
    out["scheme/clusters"] = boot.scheme.clusters
    out.file["scheme"].attrs["block_length"] = boot.scheme.block_length
    if boot.sample is not boot.store.sample:
        out["sample/U"] = boot.sample.u
        out["sample/d"] = boot.sample.d
        out["sample/design"] = boot.sample.design
    out.file.attrs.update(boot.store.link(boot.path.parent))
    out.file.attrs["content_id"] = boot.content_id
    out.stamp("boot", boot.provenance)


class _StoredCoordinates:
    """Reads parts of A (B, dimensions, K) from a boot.h5.

    It keeps the file open, so that it reads the same one even if that is renamed or replaced.
    """

    def __init__(self, path: Path, offset: int, shape: tuple[int, ...]) -> None:
        self._path = path
        self._offset = offset
        self._shape = shape
        self._file = open_movable(path)
        self._lock = threading.Lock()  # threads share the position in the file
        weakref.finalize(self, self._file.close)

    def __call__(self, replicates: range, coordinates: range) -> Array:
        _, dimensions, k = self._shape
        values = np.empty((len(replicates), len(coordinates), k), "<f8")
        try:
            with self._lock:
                for b, replicate in zip(replicates, values, strict=True):
                    first_row = b * dimensions + coordinates.start
                    self._file.seek(self._offset + 8 * k * first_row)
                    fill(self._file, replicate.reshape(-1).view(np.uint8))
        except (OSError, EOFError) as error:
            raise BootpcaError(
                f"{self._path}: cannot be read ({str(error) or 'truncated'})."
            ) from None
        return values


def _read_coordinates(contents: hdf5.Contents, path: Path) -> Coordinates:
    """Return A as an array, or if it is large as something that reads it in parts."""
    dataset = contents.file["A"]
    offset = dataset.id.get_offset()  # None if it was repacked
    if dataset.nbytes <= LOADED_BYTES or offset is None or dataset.dtype != "<f8":
        return np.asarray(contents["A"])
    contents.check("A")
    return Streamed(_StoredCoordinates(path, offset, dataset.shape), dataset.shape)


def _attribute(path: Path, kind: str, name: str) -> object:
    """Return an attribute of a file, or None if that is no sound file of this kind."""
    with suppress(BootpcaError), hdf5.reading(path, kind) as contents:
        return contents.attrs[name]
    return None


def dependants(svd: Path) -> list[Path]:
    """List the boot files beside an svd file, or one folder down, that need it as it is now."""
    svd_id = _attribute(svd, "svd", "content_id")
    if not svd_id:
        return []
    nearby = [*sorted(svd.parent.glob("*")), *sorted(svd.parent.glob("[!.]*/*"))]
    return [
        path
        for path in nearby
        if path.suffix.lower() in (".h5", ".hdf5", "")
        and path.is_file()
        and _attribute(path, "boot", "svd_content_id") == svd_id
    ]


def load(path: Path, svd: PathLike | Store | None = None) -> Bootstrapped:
    """Read a boot.h5 with its svd.h5, which is the one that it links to unless `svd` is given."""
    with hdf5.reading(path, "boot") as contents:
        store = svd_file.load_for(path, contents.attrs, "bootstrap", svd)
        sample = store.sample
        record = contents.record()
        if record["settings"]["condition"] == "flat":
            store = store.without_flat_shift()
        if "sample/U" in contents:
            sample = Sample(
                contents["sample/U"],
                contents["sample/d"],
                contents["sample/design"],
                sample.p,
                cleaned_dof=sample.cleaned_dof,
            )
        block_length = int(contents.file["scheme"].attrs["block_length"])
        stretches = store.cohort.stretches if block_length else None
        scheme = Scheme(
            contents["scheme/strata"], contents["scheme/clusters"], block_length, stretches
        )
        replicates = Replicates(
            _read_coordinates(contents, path),
            contents["singular_values"],
            contents["total_squares"],
            contents["counts"],
        )
        replicates = replicates.of_whole_runs(sample.reduction)
        return Bootstrapped(path, store, sample, scheme, replicates, record)
