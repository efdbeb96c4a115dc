"""Corrected maps, and their maps of 1 - p: for components, saliences and patterns alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import batches
from bootpca_cli.io.images.writers import MapSet
from bootpca_cli.io.store.chunks import Chunk
from bootpca_cli.messages import track
from bootpca_cli.passes.mapping.folder import OutputFolder
from bootpca_cli.passes.mapping.loading_maps import FurtherMaps, corrected_maps
from bootpca_cli.passes.reading.prepared import TILE_VOXELS, PreparedData, TileReader
from bootpca_cli.stats.corrected import thresholds
from bootpca_cli.stats.corrected.enhancement import Enhancement
from bootpca_cli.stats.corrected.flips import Flips
from bootpca_cli.stats.corrected.maps import LARGEST, SUFFIXES, Corrected, Null, Source

_TITLES = {"fwe": "family-wise", "fdr": "FDR", "tfce": "TFCE"}
_FEWEST_DRAWS = 8  # in a batch, each of which reads all the data
_MOST_DRAWS = 256  # by then the reading is a small part of the work
_DRAWS_A_TASK = 8


def sign_flips(folder: OutputFolder, units: int, seed: int, count: int) -> Flips | None:
    folder.engine.require(8 * count * units, f"Holding {count:,} sign flips")
    return Flips.of(units, seed, count) if count else None


@dataclass(frozen=True)
class Inference:
    """`further` joins a pass over the data, and `add_adjusted_p` follows that pass."""

    stem: str
    names: Sequence[str]
    source: Source
    null: Null | None
    enhancement: Enhancement | None
    t_suffix: str = "_corrected_t"

    def further(self, suffixes: Sequence[str] = SUFFIXES) -> FurtherMaps:
        return corrected_maps(self.stem, self.source, self.names, self.null, suffixes)

    def add_adjusted_p(self, folder: OutputFolder) -> None:
        """Each t map is a family of its own."""
        if not self.null:
            return
        kinds, names = list(_TITLES)[: 3 if self.enhancement else 2], self.names
        layout = {f"{self.stem}_{kind}_corrp": names for kind in kinds}
        folder.check_free(layout)
        scratch = folder.scratch_rows("adjusted", len(kinds) * len(names), folder.dtype)
        for k in range(len(names)):
            for index, p in enumerate(self._p_values(folder, self.null, k)):
                scratch.write_rows(index * len(names) + k, 1 - p[None])
        folder.add_rows(scratch, layout)
        for kind, name in zip(kinds, layout, strict=True):
            folder.maps[name] = MapSet(f"1 - p, {_TITLES[kind]}", names, folder.maps[name].row)

    def _p_values(self, folder: OutputFolder, null: Null, k: int) -> Iterator[Array]:
        t = folder.maps[self.stem + self.t_suffix].row(k)

        def of_parts(_: None, part: Array) -> tuple[Array, Array]:
            return null.comparable(part, k), thresholds.p_values(part, self.source.freedom[k])

        pieces = np.array_split(t, folder.engine.threads)
        parts = folder.engine.local().silently(of_parts, None, pieces)
        comparable, p = map(np.concatenate, zip(*parts, strict=True))
        yield thresholds.family_wise(comparable, folder.maxima[self.stem + LARGEST][k])
        yield thresholds.false_discovery(p)
        if self.enhancement and not t.any():
            yield np.ones(len(t))
        elif self.enhancement:
            peaks = _largest_enhanced(folder, self, null.count, self.enhancement, k)
            yield thresholds.family_wise(self.enhancement(comparable), peaks)


def _chunk_draws(shared: tuple[TileReader, Corrected, int, slice], chunk: Chunk) -> Array:
    reader, corrected, k, which = shared
    return np.hstack([corrected.draws(tile, k, which) for _, tile in reader.tiles(chunk)])


def _largest_enhanced(
    folder: OutputFolder, inference: Inference, total: int, enhancement: Enhancement, k: int
) -> Array:
    """(total,). A draw is needed whole, so each batch of them is a pass over the data."""
    engine, data = folder.engine, PreparedData.of(folder.store)
    tasks = engine.threads + 2  # those that run, and those whose results wait
    held = enhancement.nbytes + engine.threads * (data.task_bytes + enhancement.working_bytes)
    each = 4 * data.p + tasks * (8 * data.reader.matrix.width + 16 * TILE_VOXELS)
    size = min(max((engine.memory - held) // each, _FEWEST_DRAWS), total, _MOST_DRAWS)
    engine.require(held + size * each, "TFCE")
    starts, corrected = range(0, total, size), Corrected(inference.source, inference.null)
    maps, found = np.empty((size, data.p), np.float32), list[Array]()
    for start in track(starts, len(starts), f"TFCE of {inference.names[k]}"):
        count, shared = min(size, total - start), (data.reader, corrected, k)
        parts = engine.silently(_chunk_draws, (*shared, slice(start, start + count)), data.chunks)
        for chunk, part in zip(data.chunks, parts, strict=True):
            maps[:count, chunk.span] = part
        groups = batches(list(maps[:count]), _DRAWS_A_TASK)
        found += engine.silently(Enhancement.largest, enhancement, groups)
    return np.concatenate(found)
