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
from bootpca_cli.report.brain.strips import Scale, Strip, painted, strip_figure
from bootpca_cli.report.plots.sheets import Layer

_VIEWS, _BARS, _PIXELS = 4, 5, (600, 192)


@dataclass(frozen=True)
class Thumbnail:
    png: bytes = b""
    bars: Sequence[tuple[str, float]] = ()  # the largest variables, as shares of the first

    @classmethod
    def of_strip(cls, strip: Strip, values: Array, scale: Scale) -> Self:
        views = np.split(painted(strip, values, scale), len(strip.captions), axis=1)
        chosen = np.unique(np.linspace(0, len(views) - 1, _VIEWS).round().astype(int))
        picture = Image.fromarray(np.hstack([views[at] for at in chosen]))
        across, up = picture.width, picture.height * strip.aspect
        zoom = min(_PIXELS[0] / across, _PIXELS[1] / up)
        size, file = (max(round(across * zoom), 1), max(round(up * zoom), 1)), io.BytesIO()
        picture.resize(size, Image.Resampling.BOX).save(file, "png", compress_level=3)
        return cls(png=file.getvalue())

    @classmethod
    def of_variables(cls, names: Sequence[str], values: Array) -> Self:
        values = np.nan_to_num(values)
        largest = np.argsort(-np.abs(values), kind="stable")[:_BARS]
        scale = abs(values[largest[0]]) or 1
        return cls(bars=[(names[at], float(values[at] / scale)) for at in largest])


def mask_figure(strip: Strip, title: str) -> Figure:
    """The analysed places are tinted, so that the anatomy shows through."""
    tinted = replace(strip, places=np.where(strip.places == OUTSIDE, OUTSIDE, 0))
    return strip_figure(tinted, title, [Layer("Mask", np.ones(1))], [_Tint(0, 1, False, 0)], False)


class _Tint(Scale):
    def paint(self, values: Array, greys: Array, light: Array | float = 1.0) -> Array:
        return np.asarray(0.6 * greys[..., None] + (0, 70, 100)).astype(np.uint8)
