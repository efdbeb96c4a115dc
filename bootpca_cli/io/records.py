"""The JSON records that commands write, and reading them back."""

import hashlib
import json
import math
import platform
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.text import printable
from bootpca_cli.version import __version__, source_id


def plain(value: Any) -> Any:
    """A value that strict JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def write_json(path: Path, record: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(plain(record), indent=2) + "\n", "utf-8")


def read_json(path: Path) -> dict[str, Any]:
    check_readable(path)
    try:
        record = json.loads(path.read_text("utf-8"))
    except ValueError:
        record = None
    if not isinstance(record, dict) or record.get("program") != "bootpca":
        raise BootpcaError(f"{path}: damaged, or not written by bootpca. Run its command again.")
    return record


def fingerprint(described: Any, files: Iterable[Path]) -> str:
    """It changes with the description, with any change to one of the files, and with bootpca."""
    states = [
        (path, (found := path.stat()).st_size, found.st_mtime_ns, found.st_ctime_ns)
        for path in files
    ]
    text = json.dumps(plain([source_id(), described, states]), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def provenance(settings: Mapping[str, Any], warnings: Sequence[str]) -> dict[str, Any]:
    import h5py  # `render` needs neither, and should not wait for them
    import nibabel

    versions = {module.__name__: module.__version__ for module in (np, nibabel, h5py)}
    return {
        "program": "bootpca",
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"bootpca": __version__, "python": platform.python_version(), **versions},
        "source_id": source_id(),
        "settings": plain(settings),
        "warnings": [printable(warning) for warning in warnings],
    }
