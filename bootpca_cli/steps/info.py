"""The `info` step: what an HDF5 file holds, and how it was made."""

from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.declaration import step
from bootpca_cli.engine.opening import open_engine
from bootpca_cli.engine.options import RunningOptions
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.records import plain
from bootpca_cli.io.store import hdf5, svd_file
from bootpca_cli.pipeline.reading.integrity import verify_data
from bootpca_cli.steps.options.info import Info

_LEADING = 10
_PRIVATE = ("input_checks", "origin", "stored_voxels")  # for the summary, and for reuse


@step(Info)
def info(options: Info) -> dict[str, Any]:
    """Describe an svd.h5 or a boot.h5, in a dictionary that JSON can hold.

    A boot.h5 is described even without its svd.h5.
    """
    path = Path(options.file)
    with hdf5.reading(path, None) as opened:
        facts = {
            "file": path,
            "kind": hdf5.kind_of(opened),
            "format_version": opened.attrs["format_version"],
        }
        record = {name: value for name, value in opened.record().items() if name not in _PRIVATE}
        record["inputs"] = list(record.get("inputs", ()))
        if options.verify:
            opened.check_all()
            if opened.checked:
                facts["verified"] = "by its checksums"
            else:
                facts["verified"] = "for consistency; format 1 has no checksums"
        if facts["kind"] == "boot":
            replicates, rank, k = opened.file["A"].shape
            n = opened.file["counts"].shape[1]
            facts |= {"n": n, "rank": rank, "k": k, "replicates": replicates}
            if options.verify and not opened.checked:
                _check_replicates(path, opened["A"])
            facts |= {name: opened.attrs[name] for name in ("svd_path", "svd_content_id")}
            return dict(plain(facts | record))
    return dict(plain(facts | _svd_facts(path, options.verify) | record))


def _svd_facts(path: Path, verify: bool) -> dict[str, Any]:
    store = svd_file.load(path)
    if verify:
        with open_engine(RunningOptions()) as engine:
            verify_data(engine, store)
    sample = store.sample
    return {
        "n": sample.images,
        "p": sample.p,
        "rank": sample.rank,
        "complete": sample.complete,
        "space": store.space.describe(),
        "storage": store.matrix.dtype.name,
        "eigenvalues": sample.eigenvalues[:_LEADING],
        "explained_ratio": sample.explained[:_LEADING],
        "content_id": store.content_id,
        "images": store.cohort.labels,
    }


def _check_replicates(path: Path, a: Array) -> None:
    """Refuse coordinates (B, rank, K) in which a component's length is neither 1 nor 0."""
    lengths = np.linalg.norm(a, axis=1)
    if not (np.isclose(lengths, 1, rtol=0, atol=1e-8) | (lengths == 0)).all():
        raise BootpcaError(
            f"{path}: corrupt; its components are not of length 1. Run `bootpca bootstrap` again."
        )
