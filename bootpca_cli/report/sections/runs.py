"""fMRI runs: their motion and what cleaning left of them, and the scores as time series."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.arrays import Array
from bootpca_cli.io.tables.tsv import MISSING, Columns
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Part, Spot, table_part
from bootpca_cli.report.plots.labels import locate_spots
from bootpca_cli.report.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    WIDTH,
    even_panels,
    short_labels,
    styled,
)
from bootpca_cli.stats.bootstrap.resampling import members
from bootpca_cli.stats.runs.spectra import mean_spectra

_HEADING = "Runs"
_MOST_COMPONENTS = 10
_LISTED_COLUMNS = (
    "image",
    "mean_displacement",
    "volumes",
    "volumes_kept",
    "freedom",
    "variance_removed",
    "variance_kept",
)


def run_parts(summary: CommandOutput) -> Iterator[Part]:
    """Show the runs' motion and cleaning, and the scores over time, if the cohort is of runs."""
    if not summary.has("runs.tsv"):
        return
    runs = summary.table("runs.tsv")
    figure, spots = _overview(runs, bool(summary.record["runs"]["reduced"]))
    caption = (
        "Each point is a run, from runs.tsv. Displacement is how far the head moved from one "
        "volume to the next. Variance is removed by cleaning, and kept by --reduce-runs."
    )
    yield Part(_HEADING, caption, "runs", figure, spots=spots)

    motion = np.nan_to_num(runs.numbers("mean_displacement"))
    order = np.argsort(-motion, kind="stable").tolist()
    names = short_labels(runs["file"], 60)
    caption = "The runs, those that moved most first." if motion.any() else "The runs."
    if "freedom" in runs:
        caption += " Freedom counts the volumes, less what was fitted."
    known = {name: cells for name, cells in runs.items() if set(cells) != {MISSING}}
    yield table_part(_HEADING, caption, Columns(known | {"image": names}), _LISTED_COLUMNS, order)

    median_run = order[len(order) // 2]
    caption = (
        f"The scores over time in one run, {names[median_run]}, and their spectra over all runs. A "
        "network's power lies mostly below 0.1 Hz."
    )
    if motion.any():
        caption += (
            " The run is the median one for motion. r is the correlation of the score, or of its "
            "size, with displacement within all runs."
        )
    figure = _time_courses(summary, runs, median_run, names[median_run])
    yield Part(_HEADING, caption, "time_courses", figure)
    most_moved = order[0]
    if motion.any() and most_moved != median_run:
        caption = f"The same for the run that moved most, {names[most_moved]}."
        figure = _time_courses(summary, runs, most_moved, names[most_moved])
        yield Part(_HEADING, caption, "time_courses_most_motion", figure)


@styled
def _overview(runs: Columns, were_reduced: bool) -> tuple[Figure, list[Spot]]:
    """Plot each run's motion, volumes and variance, as far as they are known."""
    measures = {
        "Mean displacement (mm)": runs.numbers("mean_displacement"),
        "Volumes kept (%)": 100 * runs.numbers("volumes_kept") / runs.numbers("volumes"),
    }
    column = "variance_kept" if were_reduced else "variance_removed"
    if column in runs:
        measures[f"{column.replace('_', ' ').capitalize()} (%)"] = 100 * runs.numbers(column)
    measures = {title: values for title, values in measures.items() if np.isfinite(values).any()}
    figure, all_axes = even_panels(len(measures), 1.9, left=0.5, legend=0)
    spots: list[Spot] = []
    labels = short_labels(runs["file"], 28)
    for axes, (title, values) in zip(all_axes, measures.items(), strict=True):
        known = np.flatnonzero(np.isfinite(values))
        axes.scatter(known, values[known], s=10, color=BLUE, lw=0)
        top = 105 if "%" in title else (1.2 * values[known].max() or 1)
        axes.set(title=title, xlabel="Runs, in their order", xticks=[], ylim=(0, top))
        axes.set_xlim(-0.5, len(values) - 0.5)
        # The run that is worst by this measure is named.
        worst = known[values[known].argmin() if "kept" in title else values[known].argmax()]
        if np.ptp(values[known]):
            side = "left" if worst < len(values) / 2 else "right"
            offset = {"xytext": (0, -9 if "kept" in title else 3), "textcoords": "offset points"}
            axes.annotate(labels[worst], (worst, values[worst]), fontsize=6.5, ha=side, **offset)
        names = [runs["file"][run] for run in known]
        spots += locate_spots(axes, np.column_stack([known, values[known]]), names)
    return figure, spots


@styled
def _time_courses(summary: CommandOutput, runs: Columns, shown_run: int, name: str) -> Figure:
    """Plot each component's scores in one run beside their spectrum in all, above the motion."""
    volumes = summary.table("volumes.tsv")
    score_table = summary.table("scores.tsv")
    k = min(summary.record["k"], _MOST_COMPONENTS)
    scores = np.column_stack([score_table.numbers(f"pc{j + 1}") for j in range(k)])
    trs = runs.numbers("tr")
    is_timed = bool(np.isfinite(trs).all())
    if not is_timed:
        trs = np.ones(len(trs))
    numbering = "acquired_volume" if "acquired_volume" in volumes else "volume"
    volume_numbers = volumes.numbers(numbering).astype(int)
    rows_by_run = members(volumes.numbers("run"))
    series = [(volume_numbers[rows], scores[rows]) for rows in rows_by_run]
    frequencies, power = mean_spectra(series, trs)

    shown_rows = rows_by_run[shown_run]
    times = np.arange(volume_numbers[shown_rows].max() + 1) * trs[shown_run]
    if is_timed and "seconds" in volumes:
        times[volume_numbers[shown_rows]] = volumes.numbers("seconds")[shown_rows]
    motion = volumes.numbers("framewise_displacement")
    has_motion = bool(np.isfinite(motion[shown_rows]).any())
    row_count = k + 1 if has_motion else k
    figure = Figure(figsize=(WIDTH, 0.8 * row_count + 0.6), layout="constrained")
    grid = figure.subplots(row_count, 2, sharex="col", squeeze=False, width_ratios=[3, 1])

    def with_gaps(values: Array) -> Array:
        """Take the shown run's values, with NaN for the volumes that were not kept."""
        spaced = np.full(len(times), np.nan)
        spaced[volume_numbers[shown_rows]] = values[shown_rows]
        return spaced

    correlations = summary.table("components.tsv").numbers("motion_correlation")
    for j, (course, spectrum) in enumerate(grid[:k]):
        course.axhline(0, color=GREY, lw=0.5)
        course.plot(times, with_gaps(scores[:, j]), ".-", color=BLUE, lw=0.8, ms=1.5)
        label = f"PC{j + 1}"
        if np.isfinite(correlations[j]):
            label += f"\nr = {correlations[j]:z.2f}"
        course.set_ylabel(label)
        spectrum.fill_between(frequencies, power[:, j], color=BLUE, lw=0)
        spectrum.set(yticks=[], ylim=(0, None), xlim=(0, frequencies[-1]))
    if has_motion:
        grid[-1, 0].plot(times, with_gaps(motion), color=ORANGE, lw=0.8)
        grid[-1, 0].set(ylabel="Moved\n(mm)", ylim=(0, None))
        grid[-1, 1].remove()
    grid[0, 0].set_title(name)
    grid[0, 1].set_title("Power")
    grid[-1, 0].set_xlabel("Seconds" if is_timed else "Volume")
    grid[k - 1, 1].set_xlabel("Hz" if is_timed else "Cycles a volume")
    grid[k - 1, 1].tick_params(labelbottom=True)
    figure.align_ylabels(grid[:, 0])
    return figure
