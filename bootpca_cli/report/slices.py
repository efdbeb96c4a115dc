"""Rows of slices through maps, over a background, with the subject's left on the left."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure
from nibabel import orientations

from bootpca_cli.arrays import Array
from bootpca_cli.io.images.regrid import resampled
from bootpca_cli.io.spaces import Space
from bootpca_cli.report.style import WIDTH, styled

_SLICES = 7
_SIDES = (("L", "R"), ("P", "A"))
_SIGNED = LinearSegmentedColormap.from_list(
    "signed", ["#9ff3ff", "#1673e6", "#20306b", "#6b1d1d", "#e8420f", "#ffe95c"]
)


@dataclass(frozen=True)
class Layer:
    title: str
    values: Array  # (x, y, z), in the maps' own axis order
    signed: bool = True
    cut: float = 0.0  # nothing smaller than this is drawn


class Slicer:
    """Chooses the slices once, so that every component is seen in the same places."""

    def __init__(
        self,
        space: Space,
        mask: Array,
        background: Array,
        background_space: Space | None,
        guessed: bool,
    ) -> None:
        self.orientation = orientations.io_orientation(space.affine)
        self.affine = space.affine_mm @ orientations.inv_ornt_aff(self.orientation, space.shape)
        self.guessed = guessed
        self.mask = self.upright(mask)
        spans = [np.flatnonzero(self.mask.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        thin = [axis for axis in (2, 1, 0) if len(spans[axis]) == 1]
        self.axis = thin[0] if thin else 2
        self.plane = [axis for axis in range(3) if axis != self.axis]
        filled = self.mask.sum(axis=tuple(self.plane))
        usable = np.flatnonzero(filled >= 0.1 * filled.max())
        count = min(_SLICES, len(usable))
        self.positions = usable[((np.arange(count) + 0.5) * len(usable) / count).astype(int)]
        self.limits = [
            (spans[axis][0] - 0.5 - (pad := 0.1 * len(spans[axis])), spans[axis][-1] + 0.5 + pad)
            for axis in self.plane
        ]
        self.sizes = np.linalg.norm(self.affine[:3, :3], axis=0)
        if background_space is None:
            self.backgrounds = [self.cut(self.upright(background), at) for at in self.positions]
        else:
            self.backgrounds = [
                self._resampled(background, background_space, at) for at in self.positions
            ]
        low, high = np.percentile(self.backgrounds, [0.5, 99.5])
        self.grey_range = {"vmin": low, "vmax": low + 1.25 * (high - low or 1)}

    def upright(self, volume: Array) -> Array:
        return np.asarray(orientations.apply_orientation(volume, self.orientation))

    def cut(self, volume: Array, position: int) -> Array:
        return np.asarray(np.moveaxis(volume, self.axis, 0)[position].T)

    def _resampled(self, background: Array, space: Space, position: int) -> Array:
        """One slice of another image, at about its own resolution."""
        zoom = np.clip(np.ceil(self.sizes / space.voxel_mm.min()), 1, 8).astype(int)
        zoom[self.axis] = 1
        shape, finer = np.array(self.mask.shape) * zoom, np.diag([*(1 / zoom), 1])
        finer[:3, 3] = (1 / zoom - 1) / 2
        shape[self.axis], finer[self.axis, 3] = 1, position
        onto = Space("volume", tuple(shape), self.affine @ finer)
        source = Space("volume", space.shape, space.affine_mm)
        return self.cut(
            resampled(background.ravel(order="F"), source, onto, 1).reshape(shape, order="F"), 0
        )

    def coordinate(self, position: int) -> str:
        centre = (np.array(self.mask.shape) - 1) / 2
        centre[self.axis] = position
        return f"{'xyz'[self.axis]} = {round(float((self.affine @ [*centre, 1])[self.axis]))}"


def _colours(layer: Layer, top: float) -> Colormap:
    if not layer.signed:
        return colormaps["viridis"]
    values = np.linspace(-1, 1, 512)
    colours = _SIGNED((values + 1) / 2)
    # Small values fade out, so that the background shows through.
    colours[:, 3] = (
        np.abs(values) * top >= layer.cut if layer.cut else np.minimum(4 * np.abs(values), 1)
    )
    return ListedColormap(colours)


def _draw_slice(axes: Any, slicer: Slicer, index: int, values: Array, **scale: Any) -> Any:
    position = slicer.positions[index]
    inside = slicer.cut(slicer.mask, position)
    extent = (-0.5, inside.shape[1] - 0.5, -0.5, inside.shape[0] - 0.5)
    aspect = slicer.sizes[slicer.plane[1]] / slicer.sizes[slicer.plane[0]]
    common = {"origin": "lower", "extent": extent, "aspect": aspect, "interpolation": "nearest"}
    axes.imshow(slicer.backgrounds[index], cmap="gray", **slicer.grey_range, **common)
    image = axes.imshow(
        np.ma.masked_where(~inside, slicer.cut(values, position)), **scale, **common
    )
    axes.set(xlim=slicer.limits[0], ylim=slicer.limits[1], xticks=[], yticks=[], facecolor="black")
    for side, x, align in zip(
        _SIDES[slicer.plane[0]], (0.07, 0.93), ("left", "right"), strict=True
    ):
        mark = side + "?" * (slicer.guessed and side in "LR")
        axes.text(
            x,
            0.98,
            mark,
            color="white",
            fontsize=6.5,
            ha=align,
            va="top",
            transform=axes.transAxes,
            bbox={"color": "black", "pad": 0.5},
        )
    return image


@styled
def slice_figure(slicer: Slicer, title: str, layers: Sequence[Layer]) -> Figure:
    count = len(slicer.positions)
    wide, tall = (
        np.ptp(limits) * slicer.sizes[axis]
        for limits, axis in zip(slicer.limits, slicer.plane, strict=True)
    )
    cell_height = float(np.clip(min(1.0 * _SLICES / count, 2.6) * 0.87 * tall / wide, 0.9, 2.0))
    cell_width = min(cell_height * wide / tall, 6.1 / count)
    left, gap, bottom, top = 0.3, 0.06, 0.22, 0.3
    width, height = (
        min(WIDTH, max(left + count * cell_width + 0.8, 3.2)),
        bottom + top + len(layers) * (cell_height + gap),
    )
    figure = Figure(figsize=(width, height))
    figure.suptitle(title, x=left / width, y=1 - 0.08 / height, ha="left", fontsize=9)

    def box(x: float, y: float, across: float, up: float) -> Any:
        return figure.add_axes((x / width, y / height, across / width, up / height))

    for row, layer in enumerate(layers):
        y = bottom + (len(layers) - 1 - row) * (cell_height + gap)
        values = slicer.upright(layer.values)
        largest = (
            max(float(np.percentile(np.abs(values[slicer.mask]), 99.8)), 1.5 * layer.cut) or 1.0
        )
        least = -largest if layer.signed else float(values[slicer.mask].min())
        # An unsigned scale starts at 0, unless the map is so flat that it needs its own range.
        if not (layer.signed or largest > least > largest / 2):
            least = 0.0
        scale = {"cmap": _colours(layer, largest), "vmin": least, "vmax": largest}
        for index, position in enumerate(slicer.positions):
            axes = box(left + index * cell_width, y, cell_width, cell_height)
            image = _draw_slice(axes, slicer, index, values, **scale)
            axes.set_ylabel(layer.title if index == 0 else "")
            axes.set_xlabel(
                slicer.coordinate(position) if row == len(layers) - 1 else "",
                fontsize=7,
                labelpad=2,
            )
        bar = box(left + count * cell_width + 0.07, y + 0.08, 0.09, cell_height - 0.16)
        bar.set_facecolor("0.55")
        figure.colorbar(image, cax=bar, format="%.3g" if least <= 0 else "%.6g").ax.tick_params(
            labelsize=6.5, length=2
        )
    return figure
