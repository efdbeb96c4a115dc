"""Maps from outside the sample (targets and hypotheses), brought into its span."""

from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.images.stack import open_stack
from bootpca_cli.io.scratch import Scratch
from bootpca_cli.io.tables.matrices import table_maps
from bootpca_cli.paths import Images, as_list, readable
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.stats.bootstrap.regions import OutsideMaps
from bootpca_cli.stats.pca.sample import Sample


def _products(maps: Scratch, span: slice, tile: Array) -> Array:
    """Stack the products of m maps with a tile's images (n, m), and with each other (m, m)."""
    values = maps.read(range(maps.rows), span)
    return np.vstack([tile @ values.T, values @ values.T])


def _read_into_scratch(draft: Draft, images: Images, what: str) -> tuple[list[str], Scratch]:
    """Read the maps' names, and their values within the mask."""
    store = draft.store
    if store.space.is_table:
        parts = [table_maps(readable(path), store.space, store.mask) for path in as_list(images)]
        labels = [name for names, _ in parts for name in names]
        scratch = draft.scratch_rows(what, len(labels), np.float64)
        scratch.write_rows(0, np.vstack([values for _, values in parts]))
        draft.record.read(map(Path, as_list(images)))
        return labels, scratch
    stack = open_stack(images, reference=store.reference)
    scratch = draft.scratch_rows(what, stack.n, np.float64)
    for read in stack.reads:
        for row, values in read.values():
            finite = np.nan_to_num(values[store.mask], nan=0, posinf=0, neginf=0)
            scratch.write_rows(row, finite[None])
    draft.record.read(stack.inputs)
    return stack.labels, scratch


def read_maps(
    draft: Draft, sample: Sample, images: Images, what: str
) -> tuple[list[str], OutsideMaps]:
    """Read maps, and give their names and their projection on the sample's span.

    `what` says what they are, for the progress bar.
    """
    labels, scratch = _read_into_scratch(draft, images, what)
    product_bytes = 8 * len(labels) * (sample.n + len(labels))
    products = PreparedData.of(draft.store).total(
        draft.engine, _products, scratch, f"Projecting the {what}", product_bytes
    )
    maps = OutsideMaps(sample.coordinates(products[: sample.n]), products[sample.n :])
    if empty := [labels[i] for i in np.flatnonzero(np.diag(maps.gram) == 0)]:
        raise BootpcaError(f"{listing(empty)}: zero throughout the mask, so it has no direction.")
    return labels, maps
