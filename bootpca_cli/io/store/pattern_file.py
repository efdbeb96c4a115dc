"""regress.npz and pls.npz: a pattern and its replicates, kept so that `project` can use them.

In a replicate, the mean, covariate effects and components are that replicate's, so `project` gives
the sample's own images their scores and intervals back. With centred runs the intervals differ, as
only a sample run's mean is resampled.
"""

import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.store import svd_file
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.paths import PathLike
from bootpca_cli.stats.pca.sample import Sample

COMMANDS = ("regress", "pls")
_VERSION = 2  # of a pattern of part of a cohort. Any other is still of version 1
_EXTRA_PREFIX = "own_"  # starts the stored names of the arrays that only one command has


@dataclass(frozen=True)
class Pattern:
    """The pattern of a `regress` or `pls`: first in the sample, and then in B replicates."""

    command: str
    store: Store
    sample: Sample  # the store's, unless runs were centred or a flat shift taken out
    by_run: bool  # whether blocks were drawn, within centred runs
    counts: Array  # (1 + B, n)
    coordinates: Array  # (1 + B, rank, K); of rank 0 where the pattern leaves the sample's span
    extras: dict[str, Array] = field(default_factory=dict)  # what the command needs besides
    # Where it is of part of the cohort, and has been read, its rows. The store is then the whole.
    rows: Array | None = None


def save(path: Path, pattern: Pattern, folder: Path) -> None:
    """Write a pattern to `path`. `folder` is where the file will finally lie."""
    store = pattern.store
    sample = pattern.sample
    arrays: dict[str, Any] = {
        _EXTRA_PREFIX + name: values for name, values in pattern.extras.items()
    }
    if store.rows is not None:
        arrays["rows"] = store.rows
    if sample is not store.sample or store.whole:
        arrays |= {"u": sample.u, "d": sample.d, "design": sample.design}
    arrays |= store.link(folder)
    with open(path, "wb") as file:
        np.savez(
            file,
            version=_VERSION if store.whole else 1,
            command=pattern.command,
            flat=store.preparation.shift is not None,
            by_run=pattern.by_run,
            counts=pattern.counts.astype(np.min_scalar_type(pattern.counts.max())),
            coordinates=pattern.coordinates,
            **arrays,
        )


def find(path: Path) -> Path | None:
    """Return the pattern file that a folder, a record or the file itself names, or else None."""
    if not path.is_dir():
        if path.suffix == ".json" and path.stem in COMMANDS:
            return path.with_suffix(".npz")
        return path if path.suffix == ".npz" else None
    candidates = [path / f"{command}.npz" for command in COMMANDS]
    files = [file for file in candidates if file.exists()]
    if len(files) > 1:
        raise BootpcaError(f"{path} holds two patterns. Name {files[0]} or {files[1]}.")
    if not (files or (path / "boot.h5").exists()):
        raise BootpcaError(
            f"{path} has no regress.npz or pls.npz, and no boot.h5. Give the folder of `regress` "
            "or `pls` for a pattern, or that of `run` for the components."
        )
    return files[0] if files else None


def load(path: Path, svd: PathLike | None = None) -> Pattern:
    """Read a pattern with its svd file, which is the one that it links to unless `svd` is given."""
    check_readable(path)
    try:
        with open(path, "rb") as file:
            arrays = dict(np.load(file, allow_pickle=False))
        version = int(arrays["version"])
        command = str(arrays["command"])
    except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile):
        raise BootpcaError(
            f"{path}: damaged, or not a pattern. Run `bootpca regress` or `bootpca pls` again."
        ) from None
    if version > _VERSION:
        raise BootpcaError(f"{path} was written by a newer bootpca. Upgrade bootpca.")
    store = svd_file.load_for(path, arrays, command, svd)
    if arrays["flat"]:
        store = store.without_flat_shift()
    sample = store.sample
    if "u" in arrays:
        sample = replace(sample, u=arrays["u"], d=arrays["d"], design=arrays["design"])
    extras = {
        name.removeprefix(_EXTRA_PREFIX): values
        for name, values in arrays.items()
        if name.startswith(_EXTRA_PREFIX)
    }
    counts = arrays["counts"].astype(np.int32)
    by_run = bool(arrays["by_run"])
    return Pattern(
        command, store, sample, by_run, counts, arrays["coordinates"], extras, arrays.get("rows")
    )
