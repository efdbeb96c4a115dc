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

    @property
    def nbytes(self) -> int:
        a = self.replicates.a
        held = a.nbytes if isinstance(a, np.ndarray) else 0
        return held + self.sample.u.nbytes + self.replicates.counts.nbytes

    @cached_property
    def content_id(self) -> str:
        svd = np.frombuffer(self.store.content_id.encode(), np.uint8)
        return hdf5.content_id(svd, self.replicates.singular_values, self.replicates.total_squares)


def save(out: hdf5.Writer, boot: Bootstrapped, resamples: Sequence[Array]) -> None:
    """All but A, which was written as the replicates were found."""
    replicates, scheme, sample = boot.replicates, boot.scheme, boot.sample
    out["singular_values"] = replicates.singular_values
    out["total_squares"], out["counts"] = replicates.total_squares, replicates.counts
    if all(len(resample) == sample.n for resample in resamples):
        out["indices"] = np.array(resamples, np.int32)
    out["scheme/strata"], out["scheme/clusters"] = scheme.strata, scheme.clusters
    out.file["scheme"].attrs["block_length"] = scheme.block_length
    if sample is not boot.store.sample:
        out["sample/U"], out["sample/d"] = sample.u, sample.d
        out["sample/design"] = sample.design
    out.file.attrs.update(boot.store.link(boot.path.parent))
    out.file.attrs["content_id"] = boot.content_id
    out.stamp("boot", boot.provenance)


class _StoredCoordinates:
    """It keeps the file open, so that it reads the same one even if that is renamed or replaced."""

    def __init__(self, path: Path, offset: int, shape: tuple[int, ...]) -> None:
        self._path, self._offset, self._shape = path, offset, shape
        self._file = open_movable(path)
        self._turn = threading.Lock()
        weakref.finalize(self, self._file.close)

    def __call__(self, replicates: range, coordinates: range) -> Array:
        _, dimensions, k = self._shape
        values = np.empty((len(replicates), len(coordinates), k), "<f8")
        try:
            with self._turn:
                for b, own in zip(replicates, values, strict=True):
                    self._file.seek(self._offset + 8 * k * (b * dimensions + coordinates.start))
                    fill(self._file, own.reshape(-1).view(np.uint8))
        except (OSError, EOFError) as error:
            raise BootpcaError(f"{self._path}: cannot be read ({error or 'truncated'}).") from None
        return values


def _coordinates(found: hdf5.Contents, path: Path) -> Coordinates:
    dataset = found.file["A"]
    offset = dataset.id.get_offset()  # None if it was repacked
    if dataset.nbytes <= LOADED_BYTES or offset is None or dataset.dtype != "<f8":
        return np.asarray(found["A"])
    found.check("A")
    return Streamed(_StoredCoordinates(path, offset, dataset.shape), dataset.shape)


def dependants(svd: Path) -> list[Path]:
    """The boot files beside an svd file, or one folder down, that need it as it is now."""

    def attribute(path: Path, kind: str, name: str) -> object:
        with suppress(BootpcaError), hdf5.reading(path, kind) as found:
            return found.attrs[name]
        return None

    own = attribute(svd, "svd", "content_id")
    nearby = (path for pattern in ("*", "[!.]*/*") for path in sorted(svd.parent.glob(pattern)))
    return [
        path
        for path in nearby
        if own
        and path.suffix.lower() in (".h5", ".hdf5", "")
        and path.is_file()
        and attribute(path, "boot", "svd_content_id") == own
    ]


def load(path: Path, svd: PathLike | Store | None = None) -> Bootstrapped:
    with hdf5.reading(path, "boot") as found:
        store = svd_file.load_for(path, found.attrs, "bootstrap", svd)
        sample, record = store.sample, found.record()
        if record["settings"]["condition"] == "flat":
            store = store.without_flat_shift()
        if "sample/U" in found:
            own = found["sample/U"], found["sample/d"], found["sample/design"]
            sample = Sample(*own, sample.p, cleaned_dof=sample.cleaned_dof)
        length = int(found.file["scheme"].attrs["block_length"])
        stretches = store.cohort.stretches if length else None
        scheme = Scheme(found["scheme/strata"], found["scheme/clusters"], length, stretches)
        arrays = (found[name] for name in ("singular_values", "total_squares", "counts"))
        replicates = Replicates(_coordinates(found, path), *arrays).of_whole_runs(sample.reduction)
        return Bootstrapped(path, store, sample, scheme, replicates, record)
