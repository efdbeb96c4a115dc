"""fMRI runs: their motion and what cleaning left of them, and the scores as time series."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.arrays import Array
from bootpca_cli.io.tables.tsv import MISSING, Columns
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Part, Spot, table_part
from bootpca_cli.report.plots.labels import spots
from bootpca_cli.report.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    WIDTH,
    even_panels,
    short_labels,
    styled,
    whole_ticks,
)
from bootpca_cli.stats.bootstrap.resampling import members
from bootpca_cli.stats.runs.spectra import mean_spectra

_HEADING = "Runs"
_MOST_COMPONENTS = 10
_LISTED = (
    *("image", "mean_displacement", "volumes", "volumes_kept", "freedom"),
    *("variance_removed", "variance_kept"),
)


def run_parts(summary: CommandOutput) -> Iterator[Part]:
    if not summary.has("runs.tsv"):
        return
    runs = summary.table("runs.tsv")
    motion = np.nan_to_num(runs.numbers("mean_displacement"))
    figure, places = _overview(runs, bool(summary.record["runs"]["reduced"]))
    caption = (
        "Each point is a run, from runs.tsv. Displacement is how far the head moved from one "
        "volume to the next. Variance is removed by cleaning, and kept by --reduce-runs."
    )
    yield Part(_HEADING, caption, "runs", figure, spots=places)
    order, names = np.argsort(-motion, kind="stable").tolist(), short_labels(runs["file"], 60)
    caption = "The runs, those that moved most first." if motion.any() else "The runs."
    caption += " Freedom counts the volumes, less what was fitted." * ("freedom" in runs)
    known = {name: cells for name, cells in runs.items() if set(cells) != {MISSING}}
    yield table_part(_HEADING, caption, Columns(known | {"image": names}), _LISTED, order)
    shown = order[len(order) // 2]
    caption = (
        f"The scores over time in one run, {names[shown]}, and their spectra over all runs. A "
        "network's power lies mostly below 0.1 Hz."
    )
    if motion.any():
        caption += (
            " The run is the median one for motion. r is the correlation of the score, or of its "
            "size, with displacement within all runs."
        )
    yield Part(_HEADING, caption, "time_courses", _time_courses(summary, runs, shown))


@styled
def _overview(runs: Columns, reduced: bool) -> tuple[Figure, list[Spot]]:
    shown = {
        "Mean displacement (mm)": runs.numbers("mean_displacement"),
        "Volumes kept (%)": 100 * runs.numbers("volumes_kept") / runs.numbers("volumes"),
    }
    if (name := "variance_kept" if reduced else "variance_removed") in runs:
        shown[f"{name.replace('_', ' ').capitalize()} (%)"] = 100 * runs.numbers(name)
    shown = {title: values for title, values in shown.items() if np.isfinite(values).any()}
    figure, all_axes = even_panels(len(shown), 1.9, left=0.5, legend=0)
    places: list[Spot] = []
    for axes, (title, values) in zip(all_axes, shown.items(), strict=True):
        known = np.flatnonzero(np.isfinite(values))
        axes.scatter(known, values[known], s=10, color=BLUE, lw=0)
        top = 105 if "%" in title else 1.1 * values[known].max() or 1
        axes.set(title=title, xlabel="Run", ylim=(0, top))
        whole_ticks(axes)
        names = [runs["file"][run] for run in known]
        places += spots(axes, np.column_stack([known, values[known]]), names)
    return figure, places


@styled
def _time_courses(summary: CommandOutput, runs: Columns, shown: int) -> Figure:
    volumes, table = summary.table("volumes.tsv"), summary.table("scores.tsv")
    k, trs = min(summary.record["k"], _MOST_COMPONENTS), runs.numbers("tr")
    timed = bool(np.isfinite(trs).all())
    trs = trs if timed else np.ones(len(trs))
    scores = np.column_stack([table.numbers(f"pc{j + 1}") for j in range(k)])
    numbers, groups = volumes.numbers("volume").astype(int), members(volumes.numbers("run"))
    frequencies, power = mean_spectra([(numbers[own], scores[own]) for own in groups], trs)
    own, motion = groups[shown], volumes.numbers("framewise_displacement")
    moved = bool(np.isfinite(motion[own]).any())
    figure = Figure(figsize=(WIDTH, 0.8 * (k + moved) + 0.6), layout="constrained")
    grid = figure.subplots(k + moved, 2, sharex="col", squeeze=False, width_ratios=[3, 1])
    times = np.arange(numbers[own].max() + 1) * trs[shown]

    def with_gaps(values: Array) -> Array:
        spaced = np.full(len(times), np.nan)
        spaced[numbers[own]] = values[own]
        return spaced

    correlations = summary.table("components.tsv").numbers("motion_correlation")
    for j, (course, spectrum) in enumerate(grid[:k]):
        course.axhline(0, color=GREY, lw=0.5)
        course.plot(times, with_gaps(scores[:, j]), ".-", color=BLUE, lw=0.8, ms=1.5)
        r = f"\nr = {correlations[j]:z.2f}" * bool(np.isfinite(correlations[j]))
        course.set_ylabel(f"PC{j + 1}{r}")
        spectrum.fill_between(frequencies, power[:, j], color=BLUE, lw=0)
        spectrum.set(yticks=[], ylim=(0, None), xlim=(0, frequencies[-1]))
    if moved:
        grid[-1, 0].plot(times, with_gaps(motion), color=ORANGE, lw=0.8)
        grid[-1, 0].set(ylabel="Moved\n(mm)", ylim=(0, None))
        grid[-1, 1].remove()
    grid[0, 1].set_title("Power")
    grid[-1, 0].set_xlabel("Seconds" if timed else "Volume")
    grid[k - 1, 1].set_xlabel("Hz" if timed else "Cycles a volume")
    grid[k - 1, 1].tick_params(labelbottom=True)
    figure.align_ylabels(grid[:, 0])
    return figure
