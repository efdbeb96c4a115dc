"""The `info` step: what an HDF5 file holds, and how it was made."""

from pathlib import Path
from typing import Any

from bootpca_cli.declaration import step
from bootpca_cli.io.records import plain
from bootpca_cli.io.store import hdf5, svd_file
from bootpca_cli.steps.options.info import Info

_LEADING = 10


@step(Info)
def info(options: Info) -> dict[str, Any]:
    """A description that JSON can hold. A boot.h5 is described even without its svd.h5."""
    path = Path(options.file)
    with hdf5.reading(path, None) as opened:
        facts = {
            "file": path,
            "kind": hdf5.kind_of(opened),
            "format_version": opened.attrs["format_version"],
        }
        record = hdf5.read_record(opened)
        if facts["kind"] == "boot":
            count, rank, k = opened["A"].shape
            facts |= {"n": opened["counts"].shape[1], "rank": rank, "k": k, "replicates": count}
            facts |= {name: opened.attrs[name] for name in ("svd_path", "svd_content_id")}
            return dict(plain(facts | record))
    record.pop("input_checks", None)  # the summary tabulates these
    store = svd_file.load(path)
    sample = store.sample
    facts |= {
        "n": sample.n,
        "p": sample.p,
        "rank": sample.rank,
        "space": store.space.describe(),
        "storage": store.matrix.dtype.name,
        "eigenvalues": sample.eigenvalues[:_LEADING],
        "explained_ratio": sample.explained[:_LEADING],
        "content_id": store.content_id,
        "images": store.cohort.labels,
    }
    return dict(plain(facts | record))
