"""What `regress` adds to the report."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from bootpca_cli.errors import counted
from bootpca_cli.report.maps import map_parts
from bootpca_cli.report.parts import Drawing, Part
from bootpca_cli.report.reporter import Reporter
from bootpca_cli.report.results import Results
from bootpca_cli.report.sheets import bootstrap_sheet
from bootpca_cli.report.style import BLUE, GREY, panels, styled


def regress_parts(results: Results, drawing: Drawing) -> Iterator[Part]:
    record, heading = results.record, f"Regression on {results.settings['outcome']}"
    caption = "The change in the outcome for a unit change at each place, through the components."
    sheet = bootstrap_sheet(
        results, "pattern", 0, name="pattern", title="Regression pattern", quantity="Weight"
    )
    yield from map_parts(
        results,
        drawing,
        [sheet],
        heading=heading,
        caption=caption,
        curves_name="pattern",
        background="pattern_background",
        extent="pattern_mean",
    )
    if record["out_of_bag_rmse"] is not None:
        caption = (
            f"Out-of-bag RMSE {record['out_of_bag_rmse']:.4g}, against "
            f"{record['out_of_bag_baseline_rmse']:.4g} without the components."
        )
        yield Part(heading, caption, "predictions", predictions(results))


@styled
def predictions(regression: Results) -> Figure:
    table, name = regression.table("predictions.tsv"), regression.settings["outcome"]
    figure, (axes,) = panels(1, 3.2)
    outcome = table.numbers("outcome")
    axes.plot(*[[outcome.min(), outcome.max()]] * 2, color=GREY, lw=0.8)
    axes.scatter(outcome, table.numbers("out_of_bag"), s=12, color=BLUE)
    axes.set(xlabel=name, ylabel="Mean out-of-bag prediction")
    return figure


def regress_sentences(results: Results) -> list[str]:
    own = results.settings
    ridge = f" with a ridge penalty of {own['ridge']:g}" * bool(own["ridge"])
    scores = counted(results.record["k"], "component score")
    return [
        f"The outcome {own['outcome']} was regressed on {scores}{ridge}, in the sample and in each "
        "resample (Fisher et al., 2016)."
    ]


REPORTER = Reporter(regress_parts, regress_sentences)
