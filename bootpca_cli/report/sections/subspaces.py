"""What `--subspace` adds to the report."""

from collections.abc import Iterator

from bootpca_cli.pipeline.mapping.columns import parse_span
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.plots.sheets import Layer, Sheet, corrected_maps, z_cut
from bootpca_cli.report.sections.maps import map_parts
from bootpca_cli.report.words.summary import SpanRow, span_rows, span_verdicts
from bootpca_cli.report.words.verdicts import Verdict

_HEADING = "Subspaces"
_CAPTION = (
    "Tied components turn into one another, but the set of all their blends, their span, can still "
    "be stable. The first figure shows how much each place takes part in the span. The others show "
    "a basis: maps whose blends make up the span."
)


def _sheets(summary: CommandOutput, row: SpanRow, verdict: Verdict) -> Iterator[Sheet]:
    """Yield the sheet of each variable's share in a span, then one for each map of its basis."""
    group = row.components
    stem = f"subspace_{group}"
    cut = z_cut(summary)
    length, lower, upper = (summary.values(stem + end) for end in ("", "_lower", "_upper"))
    layers = [
        Layer("Share in span", length, signed=False),
        Layer("Lower limit", lower, signed=False),
    ]
    title = f"Span {group}: {row.explained_ratio:.1%} of the variance"
    yield Sheet(stem, title, layers, {"corrected": (lower, upper)}, verdict=verdict)
    for j in range(len(parse_span(group))):
        loading, lower, upper = (
            summary.values(f"{stem}_basis{end}", j) for end in ("", "_lower", "_upper")
        )
        layers = [Layer("Loading", loading, panel="estimate")]
        corrected = corrected_maps(summary, f"{stem}_basis", j, "_t")
        if corrected:
            layers += corrected.drawn_layers()
        else:
            t = summary.values(f"{stem}_basis_t", j)
            layers.append(Layer(f"t, |t| > {cut:.2f}", t, cut=cut, name="t", panel="z"))
        title = f"Span {group}, map {j + 1}: {row.basis} basis"
        yield Sheet(
            f"{stem}_basis{j + 1}",
            title,
            layers,
            {"corrected": (lower, upper)},
            verdict=verdict,
            corrected=corrected,
            shares_verdict=True,
        )


def subspace_parts(summary: CommandOutput, drawing: Drawing) -> Iterator[Part]:
    """Draw how much each variable takes part in each span, and the maps of its basis."""
    spans = zip(span_rows(summary), span_verdicts(summary), strict=True)
    for index, (row, verdict) in enumerate(spans):
        sheets = _sheets(summary, row, verdict)
        name = f"subspace_{row.components}"
        caption = "" if index else _CAPTION
        yield from map_parts(
            summary, drawing, sheets, heading=_HEADING, caption=caption, curves_name=name
        )
