"""What `regress` adds to the report."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.report.commands.reporter import Reporter
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.plots.sheets import bootstrap_sheet
from bootpca_cli.report.plots.style import BLUE, GREY, ORANGE, panels, styled
from bootpca_cli.report.sections.maps import map_parts
from bootpca_cli.report.words.regress import pattern_verdicts

# A title repeats the verdict, since a figure may be shown on its own.
_TITLE_ENDINGS = {"stable": "", "caveats": ": with a caveat"}


def _parts(results: CommandOutput, drawing: Drawing) -> Iterator[Part]:
    record = results.record
    heading = f"Regression on {results.settings['outcome']}"
    groups = record.get("groups")
    (verdict,) = pattern_verdicts(results)
    response = f"log odds of {groups[1]} against {groups[0]}" if groups else "outcome"
    title = verdict.name + _TITLE_ENDINGS.get(verdict.colour, ": not confirmed")
    sheet = bootstrap_sheet(
        results, "pattern", 0, name="pattern", title=title, quantity="Weight", verdict=verdict
    )
    yield from map_parts(
        results,
        drawing,
        [replace(sheet, short_name="Disease pattern" if groups else "Regression pattern")],
        heading=heading,
        caption=f"The change in the {response} for a unit change at each place, by the components. "
        "The cut on Z is uncorrected: it does not allow for the size of the map.",
        curves_name="pattern",
        background="pattern_background",
        extent="pattern_mean",
    )
    if results.has("roc.tsv"):
        caption = (
            "Left: each image's expression of the pattern, from the replicates that left it out, "
            "in SDs of the reference group. Right: the mean ROC curve of the left-out images, with "
            f"the middle {100 * results.settings['level']:g}% of the replicates' curves."
        )
        yield Part(heading, caption, "predictions", discrimination(results))
    elif not groups and record["out_of_bag_rmse"] is not None:
        yield Part(heading, verdict.detail, "predictions", predictions(results))


@styled
def predictions(regression: CommandOutput) -> Figure:
    """Plot each image's out-of-bag prediction against its outcome."""
    table = regression.table("predictions.tsv")
    figure, (axes,) = panels(1, 3.2)
    outcome = table.numbers("outcome")
    diagonal = [outcome.min(), outcome.max()]
    axes.plot(diagonal, diagonal, color=GREY, lw=0.8)
    axes.scatter(outcome, table.numbers("out_of_bag"), s=12, color=BLUE)
    axes.set(xlabel=regression.settings["outcome"], ylabel="Mean out-of-bag prediction")
    return figure


@styled
def discrimination(regression: CommandOutput) -> Figure:
    """Plot the two groups' out-of-bag expression of the pattern, beside the ROC curve."""
    table = regression.table("predictions.tsv")
    roc = regression.table("roc.tsv")
    figure, (groups, curve) = panels(2, 3.0)
    outcome = table.numbers("outcome")
    z = table.numbers("out_of_bag_z")
    jitter = np.random.default_rng(0).uniform(-0.18, 0.18, len(z))
    groups.axhline(0, color=GREY, lw=0.8)
    groups.scatter(outcome + jitter, z, s=12, c=np.where(outcome, ORANGE, BLUE), lw=0)
    groups.set_xticks([0, 1], regression.record["groups"])
    groups.set(xlim=(-0.6, 1.6), ylabel="Out-of-bag expression (z)")

    false_positives = roc.numbers("false_positive_rate")
    lower = roc.numbers("true_positive_rate_lower")
    upper = roc.numbers("true_positive_rate_upper")
    curve.fill_between(false_positives, lower, upper, color=BLUE, alpha=0.15, lw=0)
    curve.plot([0, 1], [0, 1], color=GREY, lw=0.8)
    curve.plot([0, *false_positives], [0, *roc.numbers("true_positive_rate")], color=BLUE)
    curve.set(xlabel="False positive rate", ylabel="True positive rate", aspect="equal")
    curve.set_title(f"Out-of-bag AUC {regression.record['out_of_bag_auc']:.2f}")
    return figure


REPORTER = Reporter(_parts)
