"""A row of views, worked out once. Drawing a map on it is then a look-up for each pixel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox, TransformedBbox
from PIL import Image

from bootpca_cli.arrays import Array
from bootpca_cli.io.anatomy.grid import OUTSIDE
from bootpca_cli.report.plots.sheets import Layer
from bootpca_cli.report.plots.style import WIDTH, styled

_SIGNED = LinearSegmentedColormap.from_list(
    "signed", ["#9ff3ff", "#1673e6", "#20306b", "#6b1d1d", "#e8420f", "#ffe95c"]
)
_SCALE_SAMPLE = 100_000  # about the most values that a scale is worked out from
_BAR_GREY = 140  # what shows through a colour bar
# In inches.
_LEFT = 0.3
_RIGHT = 0.8
_BOTTOM = 0.22
_TOP = 0.3
_GAP = 0.06
_TALLEST = 2.0


@dataclass(frozen=True)
class Strip:
    """Views of equal width side by side, as one picture with its top row first."""

    flat_indices: Array  # (height, width): where each pixel's value is in a flat map, or OUTSIDE
    greys: Array  # (height, width), 0 to 255: what shows where no value is drawn
    captions: Sequence[str]  # one for each view
    aspect: float = 1.0  # a pixel's height over its width
    sides: Sequence[str] = ()  # the letters at a view's left and right
    light: Array | None = None  # (height, width), 0 to 1: the shading of a surface


def palette(signed: bool) -> Array:
    """Give the colours of a signed or an unsigned map: (256, 3), from 0 to 255."""
    colours = _SIGNED if signed else colormaps["viridis"]
    return np.asarray(colours(np.arange(256), bytes=True))[:, :3]


@dataclass(frozen=True)
class Scale:
    """A rule that turns values into colours. The viewer's script paints by the same rule."""

    least: float
    largest: float
    signed: bool
    cut: float

    @classmethod
    def of(cls, layer: Layer, analysed: Array) -> Self:
        """Fit a scale to a layer's values in the mask, so that only the most extreme saturate."""
        values = layer.values if layer.scaled_as is None else layer.scaled_as
        sample = np.nan_to_num(values[analysed[:: 1 + len(analysed) // _SCALE_SAMPLE]])
        sizes = np.abs(sample)
        largest = max(float(np.percentile(sizes, 99.8)), 1.5 * layer.cut)
        largest = largest or float(sizes.max()) or 1.0
        least = -largest if layer.signed else float(sample.min())
        # An unsigned scale starts at 0, unless the map is so flat that it needs its own range.
        if not (layer.signed or largest > least > largest / 2):
            least = 0.0
        return cls(least, largest, layer.signed, layer.cut)

    def paint(self, values: Array, greys: Array, light: Array | float = 1.0) -> Array:
        """Paint values over greys of the same shape, and give their colours: (..., 3)."""
        share = (np.nan_to_num(values) - self.least) / (self.largest - self.least)
        colours = palette(self.signed)[(256 * share).clip(0, 255).astype(np.uint8)]
        size = np.abs(values)
        # With no cut, small signed values fade out, so that the background shows through.
        fades = self.signed and not self.cut
        opacity = np.minimum(4 * size / self.largest, 1) if fades else size >= self.cut
        opacity = np.nan_to_num(opacity).astype(np.float32)
        over = opacity * light
        under = (1 - opacity) * greys
        return np.asarray(colours * over[..., None] + under[..., None]).astype(np.uint8)


def painted(strip: Strip, values: Array, scale: Scale) -> Array:
    """Paint a flat map on a strip, and give the picture: (height, width, 3)."""
    picture = np.repeat(strip.greys[..., None], 3, axis=2)
    inside = strip.flat_indices != OUTSIDE
    light = 1.0 if strip.light is None else strip.light[inside]
    picture[inside] = scale.paint(values[strip.flat_indices[inside]], strip.greys[inside], light)
    return picture


class _Picture(Artist):
    """Pixels stretched over a box. matplotlib's own images take far longer to resample."""

    def __init__(self, box: TransformedBbox, pixels: Array) -> None:
        super().__init__()
        self._box = box
        self._image = Image.fromarray(pixels).convert("RGBA")

    def draw(self, renderer: RendererBase) -> None:
        zoom = renderer.get_image_magnification()
        width, height = (math.ceil(side * zoom) for side in self._box.size)
        stretched = self._image.resize((width, height), Image.Resampling.NEAREST)
        context = renderer.new_gc()
        renderer.draw_image(context, self._box.x0, self._box.y0, np.array(stretched)[::-1])
        context.restore()


class _Canvas:
    """A figure that is addressed in inches. It has no axes, which would take most of the time."""

    def __init__(self, width: float, height: float) -> None:
        self.figure = Figure(figsize=(width, height))
        self.size = np.array([width, height])

    def text(self, x: float, y: float, words: str, **style: Any) -> None:
        self.figure.text(x / self.size[0], y / self.size[1], words, **style)

    def picture(self, x: float, y: float, width: float, height: float, pixels: Array) -> None:
        box = Bbox(np.array([[x, y], [x + width, y + height]]) / self.size)
        self.figure.add_artist(_Picture(TransformedBbox(box, self.figure.transFigure), pixels))

    def colour_bar(self, x: float, y: float, height: float, scale: Scale) -> None:
        ramp = np.linspace(scale.largest, scale.least, 256)[:, None]
        self.picture(x, y, 0.09, height, scale.paint(ramp, np.full(ramp.shape, _BAR_GREY)))
        for tick in MaxNLocator(4, steps=[1, 2, 5]).tick_values(scale.least, scale.largest):
            if scale.least <= tick <= scale.largest:
                tick_y = y + height * (tick - scale.least) / (scale.largest - scale.least)
                label = f"{tick + 0:.6g}".replace("-", "\N{MINUS SIGN}")  # -0 + 0 has no sign
                self.text(x + 0.12, tick_y, label, fontsize=6.5, va="center")


@styled
def strip_figure(
    strip: Strip,
    title: str,
    layers: Sequence[Layer],
    scales: Sequence[Scale],
    colour_bars: bool = True,
) -> Figure:
    """Draw a figure that has a row for each layer, painted on the strip by its scale."""
    aspect = strip.aspect * strip.flat_indices.shape[0] / strip.flat_indices.shape[1]
    width = min(WIDTH - _LEFT - _RIGHT, _TALLEST / aspect)
    height = width * aspect
    view_width = width / len(strip.captions)
    pitch = max(height, 0.9) + _GAP
    figure_height = _BOTTOM + _TOP + len(layers) * pitch
    figure_width = max(_LEFT + width + _RIGHT, 3.2)
    canvas = _Canvas(figure_width, figure_height)
    title_size = min(9, 125 * (figure_width - _LEFT) / max(len(title), 1))
    canvas.text(_LEFT, figure_height - 0.08, title, fontsize=title_size, va="top")
    corners = (0.03, "left"), (view_width - 0.03, "right")
    for row, (layer, scale) in enumerate(zip(layers, scales, strict=True)):
        middle = figure_height - _TOP - (row + 0.5) * pitch
        bottom = middle - height / 2
        top = middle + height / 2
        canvas.picture(_LEFT, bottom, width, height, painted(strip, layer.values, scale))
        if layer.nothing_passes:
            style = {"color": "white", "fontsize": 8, "bbox": {"color": "black", "pad": 2}}
            words = "Nothing passes this threshold"
            canvas.text(_LEFT + width / 2, middle, words, ha="center", va="center", **style)
        size = min(8, 125 * pitch / max(*map(len, layer.title.split("\n")), 1))
        canvas.text(0.18, middle, layer.title, rotation=90, ha="center", va="center", fontsize=size)
        if colour_bars:
            canvas.colour_bar(_LEFT + width + 0.07, middle - pitch / 2 + 0.11, pitch - 0.22, scale)
        for letter, (x, align) in zip(strip.sides, corners, strict=False):
            style = {"color": "white", "fontsize": 6.5, "bbox": {"color": "black", "pad": 0.5}}
            canvas.text(_LEFT + x, top - 0.03, letter, ha=align, va="top", **style)
    # The captions stand below the last row.
    for index, caption in enumerate(strip.captions):
        x = _LEFT + (index + 0.5) * view_width
        canvas.text(x, bottom - 0.04, caption, fontsize=7, ha="center", va="top")
    return canvas.figure
