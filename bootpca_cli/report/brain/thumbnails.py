"""Small views: a map beside its verdict on the first screen, and the mask on the anatomy."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from bootpca_cli.arrays import Array
from bootpca_cli.io.anatomy.grid import OUTSIDE
from bootpca_cli.report.brain.scene import Scene
from bootpca_cli.report.brain.strips import Scale, Strip, painted, strip_figure
from bootpca_cli.report.plots.sheets import Layer

_MOST_VIEWS = 4
_MOST_BARS = 5
_MOST_WIDTH = 600  # pixels
_MOST_HEIGHT = 192


@dataclass(frozen=True)
class Thumbnail:
    """A small picture of a map, or bars for the largest of a table's variables."""

    png: bytes = b""
    bars: Sequence[tuple[str, float]] = ()  # the largest variables, as shares of the first

    @classmethod
    def of_brain(cls, scene: Scene, values: Array, scale: Scale) -> Self:
        """Paint a flat map on the few views that show it best."""
        strip = scene.best_views(values, _MOST_VIEWS)
        views = np.split(painted(strip, values, scale), len(strip.captions), axis=1)
        chosen = np.unique(np.linspace(0, len(views) - 1, _MOST_VIEWS).round().astype(int))
        picture = Image.fromarray(np.hstack([views[index] for index in chosen]))
        width = picture.width
        height = picture.height * strip.aspect
        zoom = min(_MOST_WIDTH / width, _MOST_HEIGHT / height)
        size = max(round(width * zoom), 1), max(round(height * zoom), 1)
        file = io.BytesIO()
        picture.resize(size, Image.Resampling.BOX).save(file, "png", compress_level=3)
        return cls(png=file.getvalue())

    @classmethod
    def of_variables(cls, names: Sequence[str], values: Array) -> Self:
        """Make a bar for each of the variables that are farthest from zero."""
        values = np.nan_to_num(values)
        largest = np.argsort(-np.abs(values), kind="stable")[:_MOST_BARS]
        scale = abs(values[largest[0]]) or 1
        return cls(bars=[(names[index], float(values[index] / scale)) for index in largest])


def mask_figure(strip: Strip, title: str) -> Figure:
    """Draw the mask as a tint, so that the anatomy shows through."""
    tinted = replace(strip, flat_indices=np.where(strip.flat_indices == OUTSIDE, OUTSIDE, 0))
    tint = _Tint(least=0, largest=1, signed=False, cut=0)
    return strip_figure(tinted, title, [Layer("Mask", np.ones(1))], [tint], colour_bars=False)


class _Tint(Scale):
    """A scale that turns the background blue, whatever the values."""

    def paint(self, values: Array, greys: Array, light: Array | float = 1.0) -> Array:
        return np.asarray(0.6 * greys[..., None] + (0, 70, 100)).astype(np.uint8)
