"""The pieces that a report is made of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.images.regrid import open_single
from bootpca_cli.io.staging import Staging
from bootpca_cli.io.tables.tsv import Columns
from bootpca_cli.paths import PathLike
from bootpca_cli.report.results import Results
from bootpca_cli.report.slices import Layer, Slicer
from bootpca_cli.report.verdicts import Verdict

_ROWS_LISTED = 60


@dataclass(frozen=True)
class Part:
    """A figure or a table, with its caption."""

    heading: str
    caption: str
    name: str = ""
    figure: Figure | None = None
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = field(default_factory=tuple)
    verdict: Verdict | None = None  # shown beside it


@dataclass(frozen=True)
class Drawing:
    staging: Staging
    background: PathLike | None
    dimensions: tuple[int, int]


def table_part(
    heading: str,
    caption: str,
    table: Columns,
    names: Sequence[str] = (),
    keep: Sequence[int] | None = None,
) -> Part:
    header = [name for name in names or table if name in table]
    chosen = range(len(table[header[0]])) if keep is None else keep
    words = {"image", "name", "map"}
    rows = [
        [table[name][row] if name in words else _number(table[name][row]) for name in header]
        for row in chosen[:_ROWS_LISTED]
    ]
    more = f" The first {_ROWS_LISTED} of {len(chosen)} rows are shown." * (
        len(chosen) > _ROWS_LISTED
    )
    return Part(
        heading, caption + more, header=[name.replace("_", " ") for name in header], rows=rows
    )


def _number(cell: str) -> str:
    try:
        value = float(cell)
    except ValueError:
        return cell
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def slicer_for(results: Results, mean: str, extent: str, drawing: Drawing) -> Slicer:
    """Slices through the voxels where the map named `extent` is not zero."""
    space, background, inside = (
        results.space(mean),
        results.volume(mean),
        results.volume(extent) != 0,
    )
    other = None
    if drawing.background:
        stack = open_single(drawing.background)
        drawing.staging.protect(stack.inputs)
        if stack.space.kind != "volume":
            raise BootpcaError(f"{drawing.background}: a background must be a volume.")
        other, background = (
            stack.space,
            np.nan_to_num(stack.load()[0], posinf=0, neginf=0).reshape(
                stack.space.shape, order="F"
            ),
        )
    elif background[inside].min() < 0:  # a contrast has no anatomy, so show the mask's outline
        background = inside * (1 + 0.3 * np.tanh(background / (background[inside].std() or 1)))
    return Slicer(space, inside, background, other, results.record["orientation_guessed"])


def z_cut(results: Results) -> float:
    return NormalDist().inv_cdf((1 + results.settings["level"]) / 2)


def map_layers(results: Results, stem: str, title: str, index: int) -> list[Layer]:
    cut = z_cut(results)
    layers = [
        Layer(title, results.volume(stem, index)),
        Layer("SE", results.volume(f"{stem}_se", index), signed=False),
        Layer(f"Z, |Z| > {cut:.2f}", results.volume(f"{stem}_z", index), cut=cut),
    ]
    if f"{stem}_fwe_corrp" in results.record["maps"]:
        level, t = results.settings["level"], results.volume(f"{stem}_corrected_t", index)
        passed = results.volume(f"{stem}_fwe_corrp", index) >= np.float32(level)
        least = float(np.abs(t[passed]).min()) if passed.any() else float(np.abs(t).max()) + 1
        layers.append(Layer(f"t, FWE p ≤ {1 - level:.2g}", t * passed, cut=0.99 * least))
    return layers
