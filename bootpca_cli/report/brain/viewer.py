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
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.plots.sheets import Layer, Sheet
from bootpca_cli.report.plots.style import interval_name

_BRAINSPRITE = ("_assets/js/brainsprite.min.js", "plotting/data/js/brainsprite.min.js")
_BYTES_A_VALUE = 2.6  # half precision, deflated a little, in base 64
_LEAST_ROOM = 2_000_000  # bytes that the maps get, however large the figures are
_SHOWN_VOXELS = 1_500_000  # of the cubes that the planes are drawn from
_SHOWN_SIDE = 140  # a coarse grid is magnified to at most so many cubes along its longest side
_HALF_TOP = 2**15  # what a map's largest value is scaled to, for half precision's whole range


@dataclass(frozen=True)
class ViewerContent:
    """What the page holds for its viewer."""

    settings: dict[str, Any]
    arrays: list[str]  # deflated, in base 64; the settings refer to them by position
    library: str  # brainsprite's script, if there are planes to draw
    notes: list[str]


class Viewer:
    """Gathers sheets on disk, since how finely they can be kept depends on them all."""

    def __init__(self, spool: Path | None) -> None:
        self._spool = spool
        self._scene: Scene | None = None
        self._sheets: list[dict[str, Any]] = []
        self._arrays: list[str] = []
        self._pinned: list[int] = []

    def add(
        self, scene: Scene, sheet: Sheet, scales: Sequence[Scale], results: CommandOutput
    ) -> str:
        """Keep a sheet's layers, readings and first interval, and return its unique label."""
        if self._spool is None:  # there is no page to view it on
            return sheet.label
        self._scene = scene
        layers = list(sheet.layers)
        scales = list(scales)
        if sheet.corrected:
            layers += sheet.corrected.readings(f"Corrected {sheet.estimate.title.lower()}")
        readings = range(len(scales), len(layers))
        scales += [replace(scales[0], cut=0)] * len(readings)
        interval = ""
        if sheet.intervals:
            kind, ends = next(iter(sheet.intervals.items()))
            level = results.settings.get("level")
            percent = f"{100 * level:g}% " if level else ""
            interval = f"{percent}{interval_name(kind)} interval"
            for end, values in zip(("Lower", "Upper"), ends, strict=True):
                layers.append(Layer(f"{end} end of the {interval}", values))
                scales.append(replace(scales[0], cut=0))
        entries = []
        with open(self._spool, "ab") as file:
            for index, (layer, scale) in enumerate(zip(layers, scales, strict=True)):
                values = np.nan_to_num(layer.values[scene.analysed], copy=False)
                unit = float(np.abs(values).max()) / _HALF_TOP or 1.0
                entry = {"name": layer.name or layer.title, "unit": unit, "offset": file.tell()}
                entry |= {"isTest": layer.is_test, "readOnly": index in readings}
                entries.append(entry | asdict(scale))
                file.write((values / unit).astype("<f2").data)
        label = sheet.label
        while any(other["label"] == label for other in self._sheets):
            label += f" ({results.folder.name})"  # the same question was asked twice
        verdict = None
        if sheet.verdict:
            words = sheet.verdict.in_words.replace("`", "")
            verdict = {"words": words, "colour": sheet.verdict.colour}
        self._sheets.append(
            {"label": label, "maps": entries, "interval": interval, "verdict": verdict}
        )
        return label

    def pin(self, variable: int) -> int:
        """Keep a variable of the flat maps even in a downsampled view, and number the pin."""
        self._pinned.append(variable)
        return len(self._pinned) - 1

    def content(self, room: int) -> ViewerContent | None:
        """Pack the sheets into about `room` bytes of the page. With no sheets there is no viewer.

        Each packed map has the values of the vertices that show, then the voxels', then the pins'.
        """
        scene = self._scene
        if scene is None:
            return None
        settings: dict[str, Any] = {"volume": None, "cortex": None, "guessed": scene.guessed}
        settings["palettes"] = [palette(signed).ravel().tolist() for signed in (False, True)]
        notes = []
        kept = np.empty(0, int)
        if scene.cortex:
            settings["cortex"], kept = self._pack_cortex(scene.cortex)
        if scene.volume:
            settings["volume"] = self._pack_planes(*scene.volume)
        most_values = max(room - sum(map(len, self._arrays)), _LEAST_ROOM) / _BYTES_A_VALUE

        # Vertices cannot be thinned, so on a surface the later sheets give way.
        map_counts = np.cumsum([len(sheet["maps"]) for sheet in self._sheets])
        sheet_count = max(1, int(np.sum(map_counts * len(kept) <= 0.8 * most_values)))
        sheets = self._sheets[:sheet_count]
        if sheet_count < len(self._sheets):
            notes.append(f"To keep the page small, the viewer stops at {sheets[-1]['label']}.")

        if scene.volume:
            grid, _ = scene.volume
            step, lattice = _thinned(grid, most_values / map_counts[sheet_count - 1] - len(kept))
            inside = lattice != OUTSIDE
            settings["volume"] |= {
                "step": step,
                "shape": lattice.shape,
                "mask": self._pack(inside),
                "first": len(kept),
            }
            kept = np.concatenate([kept, lattice[inside]])
            if step > 1:
                notes.append(
                    f"The view is downsampled to keep the page small: it has one voxel in {step} "
                    "along each axis. The values are those of real voxels, and of the very peak "
                    "after a click on a cluster. The figures and tables use every voxel."
                )
        settings["firstPin"] = len(kept)
        kept = np.append(kept, self._pinned).astype(int)
        if scene.names:
            settings["names"] = {"all": scene.names, "ofRow": self._pack(kept.astype("<i4"))}
        self._pack_maps(sheets, scene.analysed, kept)
        library = nilearn_file(*_BRAINSPRITE).read_text("utf-8") if scene.volume else ""
        return ViewerContent(settings | {"sheets": sheets}, self._arrays, library, notes)

    def _pack(self, array: Array) -> int:
        """Add an array to the page, and return the number by which the settings refer to it."""
        deflated = isal_zlib.compress(array.tobytes(), 1)
        self._arrays.append(base64.b64encode(deflated).decode())
        return len(self._arrays) - 1

    def _pack_maps(self, sheets: list[dict[str, Any]], analysed: Array, kept: Array) -> None:
        """Read each map of these sheets back from the spool, and pack its kept variables."""
        assert self._spool, "only a spool gathers sheets"
        spooled_row = np.empty(analysed[-1] + 1, np.int32)
        spooled_row[analysed] = np.arange(len(analysed))
        rows = spooled_row[kept]
        for sheet in sheets:
            for entry in sheet["maps"]:
                values = np.fromfile(self._spool, "<f2", len(analysed), offset=entry.pop("offset"))
                entry["values"] = self._pack(values[rows])

    def _pack_planes(self, grid: Grid, background: Background) -> dict[str, Any]:
        """Pack the background, and give the settings of the three planes.

        brainsprite draws cubes, so each axis gets a list of the grid's indices to show.
        """
        first, last = background.frame(grid)
        lengths_mm = (last - first + 3) * grid.sizes
        finest_mm = float(grid.sizes.min())
        cube_mm = finest_mm / max(1, _SHOWN_SIDE * finest_mm // lengths_mm.max())
        cube_mm = max(cube_mm, float(lengths_mm.prod() / _SHOWN_VOXELS) ** (1 / 3))
        indices = []
        for start, length_mm, voxel_mm in zip(first, lengths_mm, grid.sizes, strict=True):
            cube_count = max(round(length_mm / cube_mm), 2)
            indices.append(start - 1.5 + (np.arange(cube_count) + 0.5) * cube_mm / voxel_mm)
        return {
            "indices": [along.round(3).tolist() for along in indices],
            "greys": self._pack(background.greys(grid, indices)),
            "decimals": grid.decimals + 1,
            "sizes": grid.sizes.round(4).tolist(),
            "affine": grid.affine[:3].tolist(),
            "inverse": np.linalg.inv(grid.affine)[:3].tolist(),
        }

    def _pack_cortex(self, cortex: Cortex) -> tuple[dict[str, Any], Array]:
        """Pack the cortex's views, and give their settings and the variables that they show."""
        strip = cortex.strip
        assert strip.light is not None
        inside = strip.flat_indices != OUTSIDE
        rows = np.full(strip.flat_indices.shape, OUTSIDE, "<i4")
        shown, rows[inside] = np.unique(strip.flat_indices[inside], return_inverse=True)
        settings = {
            "shape": rows.shape,
            "captions": strip.captions,
            "rows": self._pack(rows),
            "vertices": self._pack(cortex.vertices.astype("<i4")),
            "greys": self._pack(strip.greys),
            "light": self._pack((255 * strip.light).astype(np.uint8)),
        }
        return settings, shown


def _thinned(grid: Grid, most_voxels: float) -> tuple[int, Array]:
    """Find the smallest step along the axes that leaves few enough voxels, and those voxels."""
    for step in itertools.count(1):
        lattice = grid.flat_indices[::step, ::step, ::step]
        if np.count_nonzero(lattice != OUTSIDE) <= max(most_voxels, 1000):
            break
    return step, lattice
