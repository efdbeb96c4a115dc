"""What svd.h5 and boot.h5 share: identity, version, provenance, and safe opening."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.staging import refuse_folder
from bootpca_cli.version import __version__

FORMAT_VERSION = 1
_MAKERS = {"svd": "bootpca svd", "boot": "bootpca bootstrap"}
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def content_id(*arrays: Array) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).data)
    return digest.hexdigest()[:32]


def stamp(file: Any, kind: str, record: Mapping[str, Any]) -> None:
    file.attrs["format"] = f"bootpca-{kind}"
    file.attrs["format_version"] = FORMAT_VERSION
    file["provenance"] = json.dumps(record)


def read_record(file: Any, name: str = "provenance") -> Any:
    return json.loads(file[name][()])


def write_strings(group: Any, name: str, strings: Sequence[str]) -> None:
    group.create_dataset(name, data=list(strings), dtype=h5py.string_dtype())


def read_strings(dataset: Any) -> list[str]:
    return list(dataset.asstr()[()])


def is_hdf5(path: Path) -> bool:
    try:
        return check_readable(path).startswith(_SIGNATURE)
    except BootpcaError:
        return False


def kind_of(file: Any) -> str:
    return str(file.attrs.get("format", "")).removeprefix("bootpca-")


def check_replaceable(path: Path, kind: str) -> None:
    """Refuse an -o that names something else, as when a shell pattern follows -o."""
    refuse_folder(path)
    if not path.is_file() or path.stat().st_size == 0:
        return
    try:
        with h5py.File(path, "r", locking=False) as file:
            replaceable = kind_of(file) == kind
    except OSError:
        replaceable = path.suffix.lower() in (".h5", ".hdf5")
    if not replaceable:
        raise BootpcaError(
            f"{path} exists, and is not an output of `{_MAKERS[kind]}`, so it will not be "
            "overwritten. Choose another -o."
        )


@contextmanager
def reading(path: Path, kind: str | None) -> Iterator[Any]:
    """Open a bootpca file of that kind. No locks: files are never changed once they are named."""
    makers = " or ".join(f"`{maker}`" for name, maker in _MAKERS.items() if kind in (name, None))
    if not check_readable(path).startswith(_SIGNATURE):
        raise BootpcaError(f"{path}: not an HDF5 file. Give the file that {makers} wrote.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            found = kind_of(file)
            if found not in _MAKERS or kind not in (found, None):
                what = (
                    f"the output of `{_MAKERS[found]}`"
                    if found in _MAKERS
                    else "not a bootpca file"
                )
                raise BootpcaError(f"{path} is {what}. Give the file that {makers} wrote.")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise BootpcaError(
                    f"{path} has the newer format version {version}; bootpca {__version__} reads "
                    f"up to {FORMAT_VERSION}. Upgrade bootpca."
                )
            yield file
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise BootpcaError(f"{path}: truncated or corrupt ({error}). Run {makers} again.") from None


@contextmanager
def writing(path: Path, mode: str) -> Iterator[Any]:
    """Write through a Python file: HDF5's own driver can crash when the disk fills."""
    with open(path, "w+b" if mode == "w" else "r+b") as raw, h5py.File(raw, mode) as file:
        yield file
