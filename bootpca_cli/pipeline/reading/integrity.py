"""Checks all the data of an svd.h5."""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.store import hdf5
from bootpca_cli.io.store.chunks import StoredMatrix
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.pipeline.reading.prepared import PreparedData

_AGREEMENT = 1e-9


def _check_chunk(matrix: StoredMatrix, index: int) -> None:
    matrix.read_whole(index)  # reading a chunk tests its checksum


def _image_moments(_: None, __: slice, tile: Array) -> Array:
    """Return each image's sum and sum of squares (2, n) over a tile."""
    return np.array([tile.sum(axis=1), np.vecdot(tile, tile)])


def verify_data(engine: Engine, store: Store) -> None:
    """Read all the stored data, and raise an error if they are corrupt."""
    matrix = store.on_disk
    sample = store.sample
    if store.gram:
        store.gram.times(np.zeros((1, sample.n)))  # a product reads all of it
    if matrix.checksums is not None:
        chunks = range(len(matrix.offsets))
        list(engine.map(_check_chunk, matrix, chunks, "Checking the data", matrix.chunk_bytes))
        return
    # Format 1 has no checksums, but the data must still give what was computed from them.
    sums, squares = PreparedData.of(store).total(
        engine, _image_moments, None, "Checking the data", 16 * sample.n
    )
    with hdf5.reading(store.path, "svd") as file:
        unchanged = file.attrs["content_id"] == store.content_id
    tolerances = _AGREEMENT * np.array([np.sqrt(sample.p) * sample.d[0], sample.d[0] ** 2])
    errors = np.abs([sums - store.image_sums, squares - sample.image_squares]).max(axis=1)
    if not (unchanged and (errors <= tolerances).all()):
        raise BootpcaError(
            f"{store.path}: corrupt; its data no longer fit its decomposition. Run `bootpca svd` "
            "again."
        )
