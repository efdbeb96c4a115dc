"""A map of edges as a matrix of regions, ordered by network."""

import io
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image

from bootpca_cli.arrays import Array
from bootpca_cli.io.edges import as_square
from bootpca_cli.pipeline.connectomes.networks import Networks
from bootpca_cli.report.plots.sheets import Layer, Sheet
from bootpca_cli.report.plots.style import WIDTH, short_labels, styled

COLOURS = colormaps["RdBu_r"].with_extremes(bad="0.8")
_MOST_NAMED = 40  # regions or networks along an axis
_LETTERS = 22  # of a name
_LEAST_SHARE = 0.018  # of an axis, between the names of two networks
_MOST_PLAIN = 150  # regions whose cells can be seen one by one
_MOST_DOTTED = 0.02  # of the cells
_THUMBNAIL_PIXELS = 192


@dataclass(frozen=True)
class RegionOrder:
    """The regions in the order in which they are drawn."""

    names: list[str]  # in the data's order
    order: Array  # (R,): the region in each row
    networks: list[tuple[str, int]]  # each one's name and size, in turn

    @classmethod
    def of(cls, regions: list[str], networks: Networks | None) -> Self:
        """Put each network's regions together. With no networks they keep their order."""
        if not networks:
            return cls(regions, np.arange(len(regions)), [])
        sizes = np.bincount(networks.codes).tolist()
        order = np.argsort(networks.codes, kind="stable")
        return cls(networks.regions, order, list(zip(networks.names, sizes, strict=True)))

    def square(self, edges: Array) -> Array:
        """Return the matrix (R, R) of these edges, as it is drawn."""
        return np.asarray(as_square(edges)[np.ix_(self.order, self.order)])


def colour_limit(layer: Layer) -> float:
    """Choose the size at which the colours saturate, which few edges reach."""
    sizes = np.abs(layer.values if layer.scaled_as is None else layer.scaled_as)
    return float(np.nanpercentile(sizes, 99.5)) or float(np.nanmax(sizes)) or 1.0


def _panels(sheet: Sheet) -> list[tuple[str, Array]]:
    """List the estimate, any maps on its scale, and the edges that pass."""
    estimate = sheet.estimate
    others = [layer for layer in sheet.layers[1:] if layer.scaled_as is not None]
    panels = [(layer.title, layer.values) for layer in (*others, estimate)]
    if corrected := sheet.corrected:
        passes = corrected.passes("fwe")
        known = np.count_nonzero(np.isfinite(estimate.values))
        title = f"{np.count_nonzero(passes):,} of {known:,} pass FWE p ≤ {1 - corrected.level:.2g}"
        panels.append((title, estimate.values * passes))
    return panels


@styled
def connectome_figure(regions: RegionOrder, sheet: Sheet) -> Figure:
    """Draw a sheet's edges beside those that pass its threshold. Grey edges were not analysed."""
    panels = _panels(sheet)
    row_count = -(-len(panels) // 2)
    column_count = min(len(panels), 2)
    size = (
        WIDTH * (0.4 + 0.3 * column_count),
        (3.7 if regions.networks else 4.2) * row_count + 0.2,
    )
    figure = Figure(figsize=size, layout="compressed")
    grid = figure.subplots(row_count, column_count, squeeze=False).ravel()
    limit = colour_limit(sheet.estimate)
    for index, (axes, (title, values)) in enumerate(zip(grid, panels, strict=False)):
        image = axes.imshow(regions.square(values), cmap=COLOURS, vmin=-limit, vmax=limit)
        axes.set_title(title, fontsize=8)
        _label(axes, regions, on_left=index % 2 == 0)
        if sheet.corrected and index == len(panels) - 1 and len(regions.order) > _MOST_PLAIN:
            _enlarge_edges(axes, regions.square(values))
    for axes in grid[len(panels) :]:
        axes.set_axis_off()
    figure.colorbar(image, ax=list(grid), label=sheet.estimate.title, shrink=0.7 / row_count)
    figure.suptitle(sheet.title, x=0.01, ha="left", fontsize=9)
    return figure


def _enlarge_edges(axes: Any, square: Array) -> None:
    """Put a dot on each edge that is not zero, if they are few, since a cell is hard to see."""
    rows, columns = np.nonzero(np.nan_to_num(square))
    if len(rows) < _MOST_DOTTED * square.size:
        colours = COLOURS(np.where(square[rows, columns] > 0, 0.9, 0.1))
        axes.scatter(columns, rows, 1.5, colours, "s", linewidths=0, rasterized=True)


def _label(axes: Any, regions: RegionOrder, on_left: bool) -> None:
    """Rule the networks off and name them, or else name the regions if they are few."""
    count = len(regions.order)
    axes.spines[:].set_visible(True)
    if regions.networks:
        names, sizes = zip(*regions.networks, strict=True)
        ends = np.cumsum(sizes) - 0.5
        lines = {"colors": "0.25", "lw": 0.4}
        axes.hlines(ends[:-1], -0.5, count - 0.5, **lines)
        axes.vlines(ends[:-1], -0.5, count - 0.5, **lines)
        ticks: dict[float, str] = {}
        for centre, name in zip(ends - np.array(sizes) / 2, names, strict=True):
            if centre - max(ticks, default=-count) >= 2 * _LEAST_SHARE * count:
                ticks[centre] = name
    elif count <= _MOST_NAMED:
        ticks = dict(enumerate(regions.names))
    else:
        ticks = {row: regions.names[row] for row in range(0, count, -(-count // 12))}
    labels = _telling_labels(list(ticks.values()))
    font_size = 6.5 if len(ticks) <= 25 else 4.5
    axes.set_xticks(list(ticks), labels, rotation=90, fontsize=font_size)
    axes.set_yticks(list(ticks), labels if on_left else [""] * len(ticks), fontsize=font_size)
    axes.tick_params(length=0)


def _telling_labels(names: list[str]) -> list[str]:
    """Shorten names to their starts, unless more of them differ at their ends."""
    starts = [name if len(name) <= _LETTERS else f"{name[: _LETTERS - 1]}…" for name in names]
    return max(starts, short_labels(names, _LETTERS), key=lambda labels: len(set(labels)))


def connectome_thumbnail(regions: RegionOrder, layer: Layer) -> bytes:
    """Paint a small PNG of a map."""
    shares = regions.square(layer.values) / colour_limit(layer)
    picture = Image.fromarray(COLOURS((shares + 1) / 2, bytes=True)[:, :, :3])
    file = io.BytesIO()
    picture.resize((_THUMBNAIL_PIXELS,) * 2, Image.Resampling.BOX).save(file, "png")
    return file.getvalue()
