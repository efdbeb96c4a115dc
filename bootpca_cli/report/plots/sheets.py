"""The maps that are shown together, whatever space they lie in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import series
from bootpca_cli.messages import warn
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.words.verdicts import Verdict

LONG_CURVE = 2000  # variables; more are closer than the pixels, and replicates would be a blur
_TESTS = ("fdr", "fwe", "tfce")
_BEST_FIRST = ("corrected", "percentile", "bca", "moment")


@dataclass(frozen=True)
class Layer:
    """One row of a figure, and one choice in the viewer."""

    title: str
    values: Array  # flat, as `Results.values` gives them
    signed: bool = True
    cut: float = 0.0  # nothing smaller than this is drawn
    name: str = ""  # in the viewer, where the cut can change; by default the title
    panel: str = ""  # what --panels calls it
    scaled_as: Array | None = None  # the map that sets its colours, if layers are to share them


@dataclass(frozen=True)
class Adjusted:
    """A corrected t map, with its maps of 1 - p."""

    t: Array
    corrp: Mapping[str, Array]  # by kind: fdr, fwe and perhaps tfce. The last makes the clusters
    level: float

    @property
    def kind(self) -> str:
        return list(self.corrp)[-1]

    def layer(self, kind: str) -> Layer:
        passed = self.corrp[kind] >= self.level - 1e-7  # it may be stored in single precision
        size = np.abs(self.t)
        least = float(size[passed].min() if passed.any() else np.nanmax(size) + 1)
        title = f"t, {kind.upper()} p ≤ {1 - self.level:.2g}"
        return Layer(title, self.t * passed, cut=0.99 * least, panel=kind)


@dataclass(frozen=True)
class Sheet:
    """One component or pattern: a figure of its own, or one panel for a table's variables."""

    name: str  # of the figure's file
    title: str  # what stands before a colon names it in the viewer and in a panel
    layers: Sequence[Layer]  # the estimate comes first
    # By kind. Curves show them all, and the viewer the first.
    intervals: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)
    draws: Sequence[Array] = ()  # replicates of the estimate, for a table
    verdict: Verdict | None = None
    adjusted: Adjusted | None = None

    def rows(self, panels: Sequence[str]) -> list[int]:
        """The layers that --panels asks for. All of them, if it names none that there is."""
        names, last = [layer.panel for layer in self.layers], len(self.layers) - 1
        if self.layers[last].cut:
            panels = [names[last] if panel == "thresholded" else panel for panel in panels]
        if missing := [panel for panel in panels if panel not in names and all(names)]:
            warn(
                f"--panels has {series(missing)}, which some of these results lack. Their "
                "figures show the other rows."
            )
        chosen = [names.index(panel) if panel else last for panel in panels if panel in names]
        return list(dict.fromkeys(chosen or range(len(names))))

    @property
    def label(self) -> str:
        return self.title.partition(":")[0]


def z_cut(results: CommandOutput) -> float:
    return NormalDist().inv_cdf((1 + results.settings["level"]) / 2)


def bootstrap_sheet(
    results: CommandOutput,
    stem: str,
    index: int,
    *,
    name: str,
    title: str,
    quantity: str,
    ratio: str = "Z",
    verdict: Verdict | None = None,
) -> Sheet:
    """For maps with the suffixes of `pc`: the estimate, its SE and Z, and what else is there."""
    cut, maps = z_cut(results), results.record["maps"]

    def read(suffix: str) -> Array:
        return results.values(stem + suffix, index)

    layers = [
        Layer(quantity, read(""), panel="estimate"),
        Layer("SE", read("_se"), signed=False, panel="se"),
        Layer(f"{ratio}, |{ratio}| > {cut:.2f}", read("_z"), cut=cut, name=ratio, panel="z"),
    ]
    if adjusted := adjusted_maps(results, stem, index):
        layers += map(adjusted.layer, list(adjusted.corrp)[1:])
    kinds = [kind for kind in _BEST_FIRST if f"{stem}_{kind}_lower" in maps]
    intervals = {
        kind: (read(f"_{kind}_lower"), read(f"_{kind}_upper"))
        for kind in (kinds if results.is_table else kinds[:1])
    }
    return Sheet(name, title, layers, intervals, _draws(results, stem, index), verdict, adjusted)


def adjusted_maps(
    results: CommandOutput, stem: str, index: int, t_suffix: str = "_corrected_t"
) -> Adjusted | None:
    names = {kind: f"{stem}_{kind}_corrp" for kind in _TESTS}
    written = results.record["maps"]
    corrp = {kind: results.values(name, index) for kind, name in names.items() if name in written}
    if not corrp:
        return None
    return Adjusted(results.values(stem + t_suffix, index), corrp, results.settings["level"])


def _draws(results: CommandOutput, stem: str, index: int) -> list[Array]:
    if not results.has(f"{stem}_draws.tsv") or results.record["p"] > LONG_CURVE:
        return []
    own, draws = list(results.table(f"{stem}.tsv"))[index + 1], results.table(f"{stem}_draws.tsv")
    return [draws.numbers(column) for column in draws if column.rpartition("_")[0] == own]
