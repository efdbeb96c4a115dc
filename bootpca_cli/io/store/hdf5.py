"""What svd.h5 and boot.h5 share: identity, version, checksums, and safe opening."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.records import Stored, plain
from bootpca_cli.io.staging import refuse_folder
from bootpca_cli.version import __version__

FORMAT_VERSION = 4
_MAKERS = {"svd": "bootpca svd", "boot": "bootpca bootstrap"}
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PIECE_BYTES = 16 << 20
_CHECKSUMS = "checksums"  # the dataset that holds them
_ATTRIBUTES = "attributes"  # the key there for the checksum of all attributes


def content_id(*arrays: Array) -> str:
    """Return 32 digits of a SHA-256 of the arrays' values, whatever their byte order."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).data)
    return digest.hexdigest()[:32]


def crc32(array: Array, start: int = 0) -> int:
    """Return the CRC-32 of an array's bytes, going on from the checksum `start`."""
    return int(isal_zlib.crc32(array.reshape(-1).view(np.uint8).data, start))


def checksum(value: Any) -> int:
    """Return the CRC-32 of a text, of texts joined by NUL, or of an array with type and shape."""
    if isinstance(value, str | list):
        text = value if isinstance(value, str) else "\0".join(value)
        return int(isal_zlib.crc32(text.encode()))
    array = np.asarray(value, order="C")
    return crc32(array, _type_and_shape_checksum(array))


def _type_and_shape_checksum(array: Any) -> int:
    return int(isal_zlib.crc32(f"{array.dtype.str}{array.shape}".encode()))


def _attributes_text(file: Any) -> str:
    """Write the attributes of the root and its groups as one text."""
    groups = {name: item for name, item in file.items() if isinstance(item, h5py.Group)}
    attributes = {name: dict(group.attrs) for name, group in {"": file, **groups}.items()}
    return json.dumps(plain(attributes), sort_keys=True)


@dataclass(frozen=True)
class StreamedDataset:
    """A dataset that is too large to hold. Its rows must be written in their order."""

    dataset: Any
    name: str
    checksums: dict[str, int]

    def __setitem__(self, rows: slice, values: Array) -> None:
        values = np.ascontiguousarray(values, self.dataset.dtype)
        self.dataset[rows] = values
        self.checksums[self.name] = crc32(values, self.checksums[self.name])


class Writer:
    """Writes datasets, and keeps their checksums for the stamp."""

    def __init__(self, file: Any) -> None:
        self.file = file
        self._checksums: dict[str, int] = {}

    def __setitem__(self, name: str, value: Array | str | Sequence[str]) -> None:
        dtype = h5py.string_dtype() if isinstance(value, list) else None
        self.file.create_dataset(name, data=value, dtype=dtype)
        self._checksums[name] = checksum(value)

    def streamed(self, name: str, shape: tuple[int, ...]) -> StreamedDataset:
        """Make a dataset of float64 that will be written some rows at a time."""
        dataset = self.file.create_dataset(name, shape, np.float64)
        self._checksums[name] = _type_and_shape_checksum(dataset)
        return StreamedDataset(dataset, name, self._checksums)

    def stamp(self, kind: str, record: Mapping[str, Any]) -> None:
        """Write the file's kind, version, record and checksums. Nothing may be written after it."""
        self.file.attrs.update(format=f"bootpca-{kind}", format_version=FORMAT_VERSION)
        self["provenance"] = json.dumps(record)
        self._checksums[_ATTRIBUTES] = checksum(_attributes_text(self.file))
        self.file[_CHECKSUMS] = np.bytes_(json.dumps(self._checksums))


class Contents:
    """Reads datasets, each against its checksum. Format 1 has none."""

    def __init__(self, file: Any) -> None:
        self.file = file
        self.attrs = file.attrs
        self.checked = int(file.attrs["format_version"]) != 1 or _CHECKSUMS in file
        self._checksums = json.loads(file[_CHECKSUMS][()]) if self.checked else {}
        self._check(_ATTRIBUTES, _attributes_text(file))

    def __contains__(self, name: str) -> bool:
        return name in self._checksums or name in self.file

    def __getitem__(self, name: str) -> Any:
        dataset = self.file[name]
        value = dataset.asstr()[()] if h5py.check_string_dtype(dataset.dtype) else dataset[()]
        if getattr(value, "dtype", None) == np.dtype(object):  # an array of texts
            value = value.tolist()
        self._check(name, value)
        return value

    def record(self, name: str = "provenance") -> Any:
        """Read a dataset of JSON, by default the file's own record."""
        return json.loads(self[name])

    def check_all(self) -> None:
        """Check every dataset that has a checksum."""
        for name in self._checksums.keys() - {_ATTRIBUTES}:
            self.check(name)

    def check(self, name: str) -> None:
        """Raise ValueError if a dataset is damaged. A large array is never held whole."""
        dataset = self.file[name]
        if dataset.dtype.kind not in "iuf" or dataset.nbytes <= _PIECE_BYTES:
            self[name]  # to read it is to check it
            return
        if not self.checked:
            return
        rows_per_piece = max(1, _PIECE_BYTES * len(dataset) // dataset.nbytes)
        actual = _type_and_shape_checksum(dataset)
        for start in range(0, len(dataset), rows_per_piece):
            actual = crc32(dataset[start : start + rows_per_piece], actual)
        self._compare(name, actual)

    def _check(self, name: str, value: Any) -> None:
        self._compare(name, checksum(value))

    def _compare(self, name: str, actual: int) -> None:
        if self.checked and actual != self._checksums[name]:
            raise ValueError(f"the checksum of its {name} is wrong")


def is_hdf5(path: Path) -> bool:
    """Say whether a file can be read, and starts as HDF5 does."""
    try:
        return check_readable(path).startswith(_SIGNATURE)
    except BootpcaError:
        return False


def kind_of(file: Any) -> str:
    """Return "svd" or "boot" for an open file of bootpca's, and other text for any other."""
    return str(file.attrs.get("format", "")).removeprefix("bootpca-")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Read through a Python file, which takes no lock.

    HDF5's own driver refuses a file that this process already has open with another kind of lock,
    as a notebook may.
    """
    with open(path, "rb") as raw, h5py.File(raw, "r") as file:
        yield file


def check_replaceable(path: Path, kind: str) -> None:
    """Refuse an -o that names something else, as when a shell pattern follows -o."""
    refuse_folder(path)
    if not path.is_file() or path.stat().st_size == 0:
        return
    try:
        with _opened(path) as file:
            replaceable = kind_of(file) == kind
    except (OSError, KeyError, RuntimeError, ValueError):
        replaceable = path.suffix.lower() in (".h5", ".hdf5") and is_hdf5(path)  # but damaged
    if not replaceable:
        raise BootpcaError(
            f"{path} exists, and is not an output of `{_MAKERS[kind]}`, so it will not be "
            "overwritten. Choose another -o."
        )


@contextmanager
def reading(path: Path, kind: str | None) -> Iterator[Contents]:
    """Open a bootpca file of this kind, or of either if that is None.

    A fault within the block is reported as damage to the file. No lock is taken, since a file is
    never changed once it has its name.
    """
    makers = " or ".join(f"`{maker}`" for name, maker in _MAKERS.items() if kind in (name, None))
    if not check_readable(path).startswith(_SIGNATURE):
        raise BootpcaError(f"{path}: not an HDF5 file. Give the file that {makers} wrote.")
    try:
        with _opened(path) as file:
            actual_kind = kind_of(file)
            if actual_kind not in _MAKERS or kind not in (actual_kind, None):
                maker = _MAKERS.get(actual_kind)
                what = f"the output of `{maker}`" if maker else "not a bootpca file"
                raise BootpcaError(f"{path} is {what}. Give the file that {makers} wrote.")
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise BootpcaError(
                    f"{path} has the newer format version {version}; bootpca {__version__} reads "
                    f"up to {FORMAT_VERSION}. Upgrade bootpca."
                )
            yield Contents(file)
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        raise BootpcaError(f"{path}: truncated or corrupt ({error}). Run {makers} again.") from None


def stored_record(path: Path, kind: str) -> Stored:
    """Return a file's record, or an empty one if there is no sound file of this kind."""
    with suppress(BootpcaError), reading(path, kind) as contents:
        return dict(contents.record())
    return {}


@contextmanager
def writing(path: Path, mode: str, **layout: int) -> Iterator[Writer]:
    """Create a file (mode "w") or add to one ("r+"), with h5py's settings of `layout`.

    It is written through a Python file, since HDF5's own driver can crash when the disk fills.
    """
    raw_mode = "w+b" if mode == "w" else "r+b"
    with open(path, raw_mode) as raw, h5py.File(raw, mode, **layout) as file:
        yield Writer(file)
