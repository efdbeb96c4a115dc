"""How a command's results are drawn: `<command>.py` here defines a `REPORTER`.

A command without such a file gets a figure for each of its verdicts, from its maps.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec

from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.plots.sheets import bootstrap_sheet
from bootpca_cli.report.sections.maps import map_parts
from bootpca_cli.report.words.verdicts import Verdict
from bootpca_cli.report.words.wording import wording_of


def _plain_verdicts(results: CommandOutput) -> Sequence[Verdict]:
    return wording_of(results).verdicts(results)


def _plain_parts(results: CommandOutput, drawing: Drawing) -> Iterator[Part]:
    """Draw a figure for each verdict, from the first family of maps that the command wrote."""
    stem = next(iter(results.record["maps"]))
    sheets = (
        bootstrap_sheet(
            results,
            stem,
            index,
            name=f"{stem}{index + 1}",
            title=verdict.name,
            quantity="Estimate",
            verdict=verdict,
        )
        for index, verdict in enumerate(_plain_verdicts(results))
    )
    return map_parts(
        results,
        drawing,
        sheets,
        heading=results.command.replace("_", " ").capitalize(),
        caption="Each figure has the estimate, its standard error (SE), and their ratio Z.",
        curves_name=stem,
        background=f"{stem}_background",
        extent=f"{stem}_se",
    )


@dataclass(frozen=True)
class Reporter:
    """A command's parts of the report, and its verdicts as the top of the page shows them."""

    parts: Callable[[CommandOutput, Drawing], Iterable[Part]] = _plain_parts
    verdicts: Callable[[CommandOutput], Sequence[Verdict]] = _plain_verdicts


def reporter_of(results: CommandOutput) -> Reporter:
    """Give the reporter that the command's file defines, or else the plain one."""
    module = f"{__package__}.{results.command}"
    return import_module(module).REPORTER if find_spec(module) else Reporter()
