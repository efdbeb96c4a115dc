"""The data for the page's viewer, which draws its planes with nilearn's copy of brainsprite.

The viewer keeps the page under 15 MB. Where the maps do not fit, it shows every second or third
voxel along each axis, and says so. Those are the values of real voxels, not averages, and the peaks
in the cluster table are always kept. On a surface it drops the later components instead. The
figures always use every value, and with dozens of components they alone can pass 15 MB; a lower
`--dpi` shrinks them.
"""

import base64
import itertools
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib

from bootpca_cli.arrays import Array
from bootpca_cli.io.anatomy.grid import OUTSIDE, Grid
from bootpca_cli.io.shipped import nilearn_file
from bootpca_cli.report.brain.backgrounds import Background
from bootpca_cli.report.brain.scene import Scene
from bootpca_cli.report.brain.strips import Scale, palette
from bootpca_cli.report.brain.surfaces import Cortex
from bootpca_cli.report.plots.sheets import Layer, Sheet

_BRAINSPRITE = ("_assets/js/brainsprite.min.js", "plotting/data/js/brainsprite.min.js")
_BYTES_A_VALUE = 2.6  # half precision, deflated a little, in base 64
_LEAST_ROOM = 2_000_000
_SHOWN_VOXELS = 1_500_000  # of the cubes that the planes are drawn from
_SHOWN_SIDE = 140
_HALF_TOP = 2**15  # what a map's largest value is scaled to, for half precision's whole range


@dataclass(frozen=True)
class Content:
    settings: dict[str, Any]
    arrays: list[str]  # deflated, in base 64; the settings refer to them by position
    library: str
    notes: list[str]


class Viewer:
    """Gathers sheets on disk, since how finely they can be kept depends on them all."""

    def __init__(self, spool: Path | None) -> None:
        self._spool = spool
        self._scene: Scene | None = None
        self._sheets: list[dict[str, Any]] = []
        self._arrays: list[str] = []
        self._pinned: list[int] = []

    def add(self, scene: Scene, sheet: Sheet, scales: Sequence[Scale], level: float | None) -> str:
        """Returns the sheet's label, which no other has."""
        if self._spool is None:  # there is no page to view it on
            return sheet.label
        self._scene = scene
        layers, scales, interval = list(sheet.layers), list(scales), ""
        for kind, ends in list(sheet.intervals.items())[:1]:
            name = "BCa" if kind == "bca" else kind
            interval = f"{f'{100 * level:g}% ' if level else ''}{name} interval"
            for end, values in zip(("Lower", "Upper"), ends, strict=True):
                layers.append(Layer(f"{end} end of the {interval}", values))
                scales.append(replace(scales[0], cut=0))
        entries = []
        with open(self._spool, "ab") as file:
            for layer, scale in zip(layers, scales, strict=True):
                values = np.nan_to_num(layer.values[scene.analysed], copy=False)
                unit = float(np.abs(values).max()) / _HALF_TOP or 1.0
                entry = {"name": layer.name or layer.title, "unit": unit, "offset": file.tell()}
                entries.append(entry | asdict(scale))
                file.write((values / unit).astype("<f2").data)
        taken = sum(other["title"] == sheet.label for other in self._sheets)
        label = f"{sheet.label} ({taken + 1})" if taken else sheet.label
        self._sheets.append(
            {"title": sheet.label, "label": label, "maps": entries, "interval": interval}
        )
        return label

    def pin(self, place: int) -> int:
        """Keep this place of the flat maps even in a downsampled view. Returns its number."""
        self._pinned.append(place)
        return len(self._pinned) - 1

    def content(self, room: int) -> Content | None:
        """In about `room` bytes of the page."""
        scene, sheets = self._scene, self._sheets
        if scene is None:
            return None
        settings: dict[str, Any] = {"volume": None, "cortex": None, "guessed": scene.guessed}
        settings["palettes"] = [palette(signed).ravel().tolist() for signed in (False, True)]
        notes, kept = [], np.empty(0, int)
        if scene.cortex:
            settings["cortex"], kept = self._cortex(scene.cortex)
        if scene.volume:
            settings["volume"] = self._planes(*scene.volume)
        budget = max(room - sum(map(len, self._arrays)), _LEAST_ROOM) / _BYTES_A_VALUE
        # Vertices cannot be thinned, so on a surface the later sheets give way.
        totals = np.cumsum([len(sheet["maps"]) for sheet in sheets])
        fitting = max(1, int(np.sum(totals * len(kept) <= 0.8 * budget)))
        if fitting < len(sheets):
            notes.append(
                f"To keep the page small, the viewer stops at {sheets[fitting - 1]['label']}."
            )
        if scene.volume:
            grid = scene.volume[0]
            step, places = _thinned(grid, budget / totals[fitting - 1] - len(kept))
            inside = places != OUTSIDE
            settings["volume"] |= {
                "step": step,
                "shape": places.shape,
                "mask": self._packed(inside),
                "first": len(kept),
            }
            kept = np.concatenate([kept, places[inside]])
            if step > 1:
                notes.append(
                    f"The view is downsampled to keep the page small: it has one voxel in {step} "
                    "along each axis. The values are those of real voxels, and of the very peak "
                    "after a click on a cluster. The figures and tables use every voxel."
                )
        if scene.names:
            settings["names"] = {"all": scene.names, "ofRow": self._packed(kept.astype("<i4"))}
        rank = np.empty(scene.analysed[-1] + 1, np.int32)
        rank[scene.analysed] = np.arange(len(scene.analysed))
        assert self._spool, "only a spool gathers sheets"
        settings["firstPin"], rows = len(kept), rank[np.append(kept, self._pinned).astype(int)]
        for entry in (entry for sheet in sheets[:fitting] for entry in sheet["maps"]):
            values = np.fromfile(
                self._spool, "<f2", len(scene.analysed), offset=entry.pop("offset")
            )
            entry["values"] = self._packed(values[rows])
        library = nilearn_file(*_BRAINSPRITE).read_text("utf-8") if scene.volume else ""
        return Content(settings | {"sheets": sheets[:fitting]}, self._arrays, library, notes)

    def _packed(self, array: Array) -> int:
        deflated = isal_zlib.compress(array.tobytes(), 1)
        self._arrays.append(base64.b64encode(deflated).decode())
        return len(self._arrays) - 1

    def _planes(self, grid: Grid, background: Background) -> dict[str, Any]:
        """brainsprite draws cubes, so each axis gets a list of the grid's indices to show."""
        first, last = background.frame(grid)
        lengths = (last - first + 3) * grid.sizes
        smallest = float(grid.sizes.min())
        side = smallest / max(1, _SHOWN_SIDE * smallest // lengths.max())
        side = max(side, float(lengths.prod() / _SHOWN_VOXELS) ** (1 / 3))
        indices = [
            start - 1.5 + (np.arange(max(round(length / side), 2)) + 0.5) * side / size
            for start, length, size in zip(first, lengths, grid.sizes, strict=True)
        ]
        return {
            "indices": [along.round(3).tolist() for along in indices],
            "greys": self._packed(background.greys(grid, indices)),
            "decimals": grid.decimals + 1,
            "affine": grid.affine[:3].tolist(),
            "inverse": np.linalg.inv(grid.affine)[:3].tolist(),
        }

    def _cortex(self, cortex: Cortex) -> tuple[dict[str, Any], Array]:
        strip = cortex.strip
        assert strip.light is not None
        inside, rows = strip.places != OUTSIDE, np.full(strip.places.shape, OUTSIDE, "<i4")
        kept, rows[inside] = np.unique(strip.places[inside], return_inverse=True)
        return {
            "shape": rows.shape,
            "captions": strip.captions,
            "rows": self._packed(rows),
            "vertices": self._packed(cortex.vertices.astype("<i4")),
            "greys": self._packed(strip.greys),
            "light": self._packed((255 * strip.light).astype(np.uint8)),
        }, kept


def _thinned(grid: Grid, most: float) -> tuple[int, Array]:
    """The smallest step along the axes that leaves at most so many voxels, and those voxels."""
    for step in itertools.count(1):
        places = grid.places[::step, ::step, ::step]
        if np.count_nonzero(places != OUTSIDE) <= max(most, 1000):
            break
    return step, places
