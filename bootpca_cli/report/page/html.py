"""report.html: one file that holds its figures and its viewer, and needs no network."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import jinja2

from bootpca_cli.errors import counted
from bootpca_cli.messages import recorded
from bootpca_cli.report.brain.viewer import ViewerContent
from bootpca_cli.report.commands.reporter import reporter_of
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part, Spot
from bootpca_cli.report.page.short_paths import ShortPaths
from bootpca_cli.report.words.methods import methods, terms
from bootpca_cli.report.words.units import ResampledUnits
from bootpca_cli.report.words.wording import wording_of

_PAGE_BYTES = 14_000_000  # the viewer takes what the figures leave, so that the page can be mailed
_STEPS = ("run", "svd", "bootstrap", "summarize")


@dataclass(frozen=True)
class PageEntry:
    """A part whose figure, if it had one, is now a PNG, with its file's name and its width."""

    part: Part
    file: str = ""
    inches: float = 0
    png: bytes = b""


def page(outputs: Sequence[CommandOutput], entries: Sequence[PageEntry], drawing: Drawing) -> str:
    """Fill the page's template with the verdicts, the viewer, the entries and the methods."""
    sections: dict[str, list[PageEntry]] = {}
    for entry in entries:
        sections.setdefault(entry.part.heading, []).append(entry)
    figure_bytes = sum(len(entry.png) for entry in entries) * 4 // 3  # in base 64
    viewer_content = drawing.viewer.content(_PAGE_BYTES - figure_bytes)
    edges = drawing.edge_viewer.content
    scripts = _scripts(viewer_content) + ([_asset("edges.js")] if edges else [])
    paragraph, references = methods(outputs)
    earlier_warnings = [warning for results in outputs for warning in results.record["warnings"]]
    # One who has looked for a pattern wants its verdict before those of the components, but what
    # is endorsed comes before all else.
    summary_last = sorted(outputs, key=lambda results: results.command == "summary")
    template = _template(ShortPaths(outputs))
    verdicts = [
        verdict for results in summary_last for verdict in reporter_of(results).verdicts(results)
    ]
    verdicts.sort(key=lambda verdict: (not verdict.endorsed, verdict.kind != "stable"))
    parts_with_verdicts = [entry.part for entry in entries if entry.part.verdict]
    return template.render(
        record=outputs[0].record,
        facts=_facts(outputs[0]),
        verdicts=verdicts,
        beside=[part.verdict for part in parts_with_verdicts],
        thumbnails=[part.thumbnail for part in parts_with_verdicts],
        commands=_commands(outputs),
        remarks=wording_of(outputs[0]).remarks(outputs[0]),
        terms=terms(outputs[0]),
        viewer=viewer_content,
        edges=edges,
        sections=sections,
        warnings=list(dict.fromkeys([*earlier_warnings, *recorded()])),
        methods=paragraph,
        references=references,
        scripts=scripts,
        # Only these scripts may run, whatever a file's or a column's name holds.
        script_hashes=" ".join(map(_script_hash, scripts)),
    )


def _commands(outputs: Sequence[CommandOutput]) -> list[str]:
    """List the commands that made the results, in an order in which they can be run again."""
    lines = [line for results in outputs for line in results.record.get("commands", ())]

    def stage(line: str) -> int:
        command = line.split()[1]
        return _STEPS.index(command) if command in _STEPS else len(_STEPS)

    return sorted(dict.fromkeys(filter(None, lines)), key=stage)


def _template(paths: ShortPaths) -> jinja2.Template:
    """Load the page's template, with the filters that it uses."""

    def short_spots(spots: Sequence[Spot]) -> list[Spot]:
        return [(x, y, paths.short(name)) for x, y, name in spots]

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bootpca_cli.report.page", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {
        "prose": paths.html,
        "short": paths.short,
        "short_spots": short_spots,
        "base64": _base64,
    }
    return environment.get_template("report.html.j2")


def _facts(results: CommandOutput) -> list[str]:
    """List the sizes and the date that stand below the page's title."""
    record = results.record
    observation, variable = results.nouns
    facts = [counted(record["n"], observation), counted(record["p"], variable)]
    if "bootstrap_settings" in record and (units := ResampledUnits.of(results)).are_clusters:
        facts[0] += f" of {units}" if units.count else ""
    if "replicates" in record:
        facts.append(counted(record["replicates"], "resample"))
    date = record["created"][:10]
    return [*facts, date]


def _scripts(viewer_content: ViewerContent | None) -> list[str]:
    scripts = [_asset("hover.js")]
    if viewer_content:
        if viewer_content.library:
            scripts.append(viewer_content.library)
        scripts.append(_asset("viewer.js"))
    return scripts


def _asset(name: str) -> str:
    return files("bootpca_cli.report.page").joinpath("assets", name).read_text("utf-8")


def _script_hash(script: str) -> str:
    """Name a script as a content security policy does."""
    digest = hashlib.sha256(script.encode()).digest()
    return f"'sha256-{_base64(digest)}'"


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
