"""Maps of 1 - p that allow for the size of the map: family-wise, by FDR, and by TFCE."""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import batches
from bootpca_cli.io.images.writers import MapSet
from bootpca_cli.io.store.chunks import Chunk
from bootpca_cli.messages import track
from bootpca_cli.pipeline.inference.analysis import NoiseCorrected
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.reading.prepared import TILE_VOXELS, PreparedData, TileReader
from bootpca_cli.stats.corrected import thresholds
from bootpca_cli.stats.corrected.enhancement import Enhancement
from bootpca_cli.stats.corrected.maps import LARGEST, Corrected, Null
from bootpca_cli.stats.pca.prepare import Tile

_TITLES = {"fwe": "family-wise", "fdr": "FDR", "tfce": "TFCE"}
_FEWEST_DRAWS = 8  # in a batch, each of which reads all the data
_MOST_DRAWS = 256  # by then the reading is a small part of the work
_DRAWS_PER_TASK = 8


@dataclass(frozen=True)
class AdjustedMaps:
    """The adjusted p values of a draft's corrected t maps. Each map is adjusted on its own."""

    stem: str
    names: Sequence[str]
    corrected: NoiseCorrected
    null: Null
    enhancement: Enhancement | None

    def add_to(self, draft: Draft) -> None:
        """Add `stem_fwe_corrp`, `stem_fdr_corrp` and, with TFCE, `stem_tfce_corrp`."""
        kinds = [kind for kind in _TITLES if kind != "tfce" or self.enhancement]
        layout = {f"{self.stem}_{kind}_corrp": self.names for kind in kinds}
        draft.check_free(layout)
        count = len(self.names)
        scratch = draft.scratch_rows(f"{self.stem}_adjusted", len(kinds) * count, draft.dtype)
        for k in range(count):
            for position, p in enumerate(self._p_values(draft, k)):
                scratch.write_rows(position * count + k, 1 - p[None])
        draft.add_rows(scratch, layout)
        for kind, name in zip(kinds, layout, strict=True):
            draft.maps[name] = MapSet(f"1 - p, {_TITLES[kind]}", self.names, draft.maps[name].row)

    def _p_values(self, draft: Draft, k: int) -> Iterator[Array]:
        """Yield the adjusted p values of map k, of each kind in turn."""
        t = draft.maps[self.stem + self.corrected.t_suffix].row(k)
        dof = self.corrected.source.dof[k]
        largest = self.null.as_sample_t(draft.maxima[self.stem + LARGEST][k], k)
        yield thresholds.family_wise(t, largest)
        pointwise = _in_pieces(draft, partial(thresholds.p_values, dof=dof), t)
        yield thresholds.false_discovery(pointwise)
        if self.enhancement and not t.any():
            yield np.ones(len(t))
        elif self.enhancement:
            maxima = self._enhanced_maxima(draft, self.enhancement, k)
            maxima[np.isinf(largest)] = np.inf  # such a draw ties with the sample
            comparable = _in_pieces(draft, partial(self.null.comparable, k=k), t)
            yield thresholds.family_wise(self.enhancement(comparable), maxima)

    def _enhanced_maxima(self, draft: Draft, enhancement: Enhancement, k: int) -> Array:
        """Find the largest TFCE value of each null draw.

        A draw is needed whole, so each batch of them is a pass over the data.
        """
        engine = draft.engine
        data = PreparedData.of(draft.store)
        total = self.null.count
        tasks = engine.threads + 2  # those that run, and those whose results wait
        fixed_bytes = enhancement.nbytes
        fixed_bytes += engine.threads * (data.task_bytes + enhancement.working_bytes)
        draw_bytes = 4 * data.p + tasks * (8 * data.reader.matrix.width + 16 * TILE_VOXELS)
        fitting = max((engine.memory - fixed_bytes) // draw_bytes, _FEWEST_DRAWS)
        batch = min(fitting, total, _MOST_DRAWS)
        engine.require(fixed_bytes + batch * draw_bytes, "TFCE")

        corrected = Corrected(self.corrected.source, self.null)
        draws = np.empty((batch, data.p), np.float32)
        maxima: list[Array] = []
        starts = range(0, total, batch)
        for start in track(starts, len(starts), f"TFCE of {self.names[k]}"):
            count = min(batch, total - start)
            shared = data.reader, corrected, k, slice(start, start + count)
            parts = engine.silently(_chunk_draws, shared, data.chunks)
            for chunk, part in zip(data.chunks, parts, strict=True):
                draws[:count, chunk.span] = part
            groups = batches(list(draws[:count]), _DRAWS_PER_TASK)
            maxima += engine.silently(Enhancement.largest, enhancement, groups)
        return np.concatenate(maxima)


def _in_pieces(draft: Draft, function: Callable[[Array], Array], values: Array) -> Array:
    """Apply a slow function of each value, on all the threads."""
    pieces = np.array_split(values, draft.engine.threads)
    return np.concatenate([*draft.engine.local().silently(operator.call, function, pieces)])


def _chunk_draws(shared: tuple[TileReader, Corrected, int, slice], chunk: Chunk) -> Array:
    """Compute one batch of the null draws of map k, at a chunk's voxels."""
    reader, corrected, k, batch = shared
    tiles = (Tile(reader.preparation, stored) for _, stored in reader.stored(chunk))
    return np.hstack([corrected.draws(tile, k, batch) for tile in tiles])
