"""A matrix's variables as text, so that they can be found, read aloud and chosen by keyboard."""

from collections.abc import Sequence

import numpy as np

from bootpca_cli.report.page.parts import Drawing, Part, short_number
from bootpca_cli.report.plots.sheets import Sheet

_MOST_ROWS = 400


def variable_table(
    drawing: Drawing,
    heading: str,
    variables: Sequence[str],
    sheet: Sheet,
    label: str = "",
    noun: str = "variable",
) -> Part:
    """List a sheet's variables by the size of their estimates. `label` names it in the viewer."""
    estimate = sheet.estimate.values
    known = np.flatnonzero(np.isfinite(estimate))
    order = known[np.argsort(-np.abs(estimate[known]), kind="stable")][:_MOST_ROWS].tolist()
    columns = {sheet.estimate.title.lower(): estimate}
    caption = f"{sheet.label}: the {noun}s, largest first."
    for kind, (lower, upper) in list(sheet.intervals.items())[:1]:
        columns |= {f"{kind} lower": lower, f"{kind} upper": upper}
    if corrected := sheet.corrected:
        columns |= {layer.title: layer.values for layer in corrected.readings("corrected")}
        passing = np.count_nonzero(corrected.passes("fwe"))
        caption += f" {passing:,} of {len(known):,} pass FWE p ≤ {1 - corrected.level:.2g}."
    if len(order) < len(known):
        caption += f" The first {len(order)} are shown."
    rows = [
        [variables[index], *(short_number(values[index]) for values in columns.values())]
        for index in order
    ]
    jumps = []
    if label and drawing.scene:
        drawn = set(drawing.scene.analysed.tolist())
        jumps = [
            {"sheet": label, "variable": index, "pin": drawing.viewer.pin(index)}
            if index in drawn
            else {}
            for index in order
        ]
    header = [noun, *columns]
    return Part(heading, caption, header=header, rows=rows, jumps=jumps, folded=True)
