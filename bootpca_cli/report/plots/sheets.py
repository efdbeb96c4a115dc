"""The maps that are shown together, whatever space they lie in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import series
from bootpca_cli.messages import warn
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.words.verdicts import Verdict
from bootpca_cli.stats.corrected import thresholds

LONG_CURVE = 2000  # variables; more are closer than the pixels, and replicates would be a blur
LEAST_P = 1e-7  # 1 - p is stored to seven decimals, so a smaller p is given as this bound
_TESTS = ("fdr", "fwe", "tfce")
_BEST_FIRST = ("corrected", "percentile", "bca", "moment")


@dataclass(frozen=True)
class Layer:
    """One row of a figure, and one choice in the viewer."""

    title: str
    values: Array  # flat, as `CommandOutput.values` gives them
    signed: bool = True
    cut: float = 0.0  # nothing smaller than this is drawn
    name: str = ""  # in the viewer, where the cut can change; by default the title
    panel: str = ""  # what --panels calls it
    scaled_as: Array | None = None  # the map that sets its colours, if layers are to share them
    is_test: bool = False  # whether it is 0 wherever a test was not passed

    @property
    def nothing_passes(self) -> bool:
        """Whether it would be drawn as an empty brain."""
        return bool(self.cut) and not (np.abs(self.values) >= self.cut).any()


@dataclass(frozen=True)
class CorrectedMaps:
    """A corrected t map, with its maps of 1 - p after correction for the number of tests."""

    t: Array
    corrp: Mapping[str, Array]  # by kind: fdr, fwe and perhaps tfce
    level: float
    estimate: Array | None = None  # the corrected one, where the sheet's own is not

    @property
    def cluster_test(self) -> str:
        """The kind of test whose clusters are listed, which is the last."""
        return list(self.corrp)[-1]

    def passes(self, kind: str) -> Array:
        """Mark the places that pass one kind of test."""
        return thresholds.passes(self.corrp[kind], self.level)

    @property
    def filled_dots(self) -> str:
        """The key to a plot in which the variables that pass are filled dots."""
        test = f"FWE p ≤ {1 - self.level:.2g}"
        return f"Filled dots pass {test}" if self.passes("fwe").any() else f"Nothing passes {test}"

    def readings(self, estimate_title: str) -> list[Layer]:
        """Give what can be read at any place, whether or not it passes: t and the p values."""
        layers = [] if self.estimate is None else [Layer(estimate_title, self.estimate)]
        layers.append(Layer("t", self.t))
        for kind, corrp in self.corrp.items():
            layers.append(Layer(f"p, {kind.upper()}", np.maximum(1 - corrp, LEAST_P)))
        return layers

    def layer(self, kind: str) -> Layer:
        """Threshold the t map by one kind of test."""
        passed = self.passes(kind)
        heights = np.abs(self.t)
        least = float(heights[passed].min() if passed.any() else np.nanmax(heights) + 1)
        title = f"t, {kind.upper()} p ≤ {1 - self.level:.2g}"
        return Layer(title, self.t * passed, cut=0.99 * least, panel=kind, is_test=True)

    def drawn_layers(self) -> list[Layer]:
        """Threshold the t map by each test but the first, FDR, which is only tabulated."""
        _, *kinds = self.corrp
        return [self.layer(kind) for kind in kinds]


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
    corrected: CorrectedMaps | None = None
    shares_verdict: bool = False  # with an earlier sheet, beside which that is shown
    short_name: str = ""  # in the column `map` of peaks.tsv; by default the label

    def rows(self, panels: Sequence[str]) -> list[int]:
        """Find the layers that --panels asks for, or all of them if it names none that there is."""
        names = [layer.panel for layer in self.layers]
        last = len(self.layers) - 1
        if self.layers[last].cut:
            panels = [names[last] if panel == "thresholded" else panel for panel in panels]
        missing = [panel for panel in panels if panel not in names]
        if missing and all(names) and not self.shares_verdict:
            warn(
                f"--panels has {series(missing)}, which some of these results lack. Their "
                "figures show the other rows."
            )
        chosen = [names.index(panel) if panel else last for panel in panels if panel in names]
        return list(dict.fromkeys(chosen or range(len(names))))

    def showing(self, variables: Array) -> "Sheet":
        """Return the sheet in which each place has the values of this variable, or none for -1."""

        def moved(values: Array) -> Array:
            return np.append(values, np.nan)[variables]

        corrected = self.corrected
        if corrected:
            corrp = {kind: moved(values) for kind, values in corrected.corrp.items()}
            estimate = None if corrected.estimate is None else moved(corrected.estimate)
            corrected = replace(corrected, t=moved(corrected.t), corrp=corrp, estimate=estimate)
        return replace(
            self,
            layers=[replace(layer, values=moved(layer.values)) for layer in self.layers],
            intervals={kind: (moved(low), moved(up)) for kind, (low, up) in self.intervals.items()},
            draws=(),
            corrected=corrected,
        )

    @property
    def label(self) -> str:
        """The short name, which is the title up to its colon."""
        return self.title.partition(": ")[0]

    @property
    def estimate(self) -> Layer:
        """The layer that the others describe."""
        return self.layers[0]


def z_cut(results: CommandOutput) -> float:
    """Give the two-sided pointwise threshold on Z at the results' confidence level."""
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
    """Read one map of a family with the suffixes of `pc`: its estimate, SE, Z and what else it has.

    `quantity` is what the figure calls the estimate, and `ratio` what it calls Z.
    """
    cut = z_cut(results)

    def read(suffix: str) -> Array:
        return results.values(stem + suffix, index)

    layers = [
        Layer(quantity, read(""), panel="estimate"),
        Layer("SE", read("_se"), signed=False, panel="se"),
        Layer(f"{ratio}, |{ratio}| > {cut:.2f}", read("_z"), cut=cut, name=ratio, panel="z"),
    ]
    corrected = corrected_maps(results, stem, index)
    if corrected:
        layers += corrected.drawn_layers()
    kinds = [kind for kind in _BEST_FIRST if f"{stem}_{kind}_lower" in results.record["maps"]]
    if not results.is_table:
        kinds = kinds[:1]  # the viewer shows only one
    intervals = {kind: (read(f"_{kind}_lower"), read(f"_{kind}_upper")) for kind in kinds}
    return Sheet(name, title, layers, intervals, _draws(results, stem, index), verdict, corrected)


def corrected_maps(
    results: CommandOutput, stem: str, index: int, t_suffix: str = "_corrected_t"
) -> CorrectedMaps | None:
    """Read one corrected t map and its maps of 1 - p, if the command wrote any."""
    names = {kind: f"{stem}_{kind}_corrp" for kind in _TESTS}
    written = results.record["maps"]
    corrp = {kind: results.values(name, index) for kind, name in names.items() if name in written}
    if not corrp:
        return None
    estimate_name = f"{stem}_corrected"
    estimate = results.values(estimate_name, index) if estimate_name in written else None
    return CorrectedMaps(results.values(stem + t_suffix, index), corrp, results.level, estimate)


def _draws(results: CommandOutput, stem: str, index: int) -> list[Array]:
    """Read the replicates of one map of a table, if they were written and can be told apart."""
    if not results.has(f"{stem}_draws.tsv") or results.record["p"] > LONG_CURVE:
        return []
    map_name = list(results.table(f"{stem}.tsv"))[index + 1]
    draws = results.table(f"{stem}_draws.tsv")
    return [draws.numbers(column) for column in draws if column.rpartition("_")[0] == map_name]
