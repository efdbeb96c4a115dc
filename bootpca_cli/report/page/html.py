"""report.html: one file that holds its figures and its viewer, and needs no network."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import jinja2

from bootpca_cli.errors import counted
from bootpca_cli.messages import recorded
from bootpca_cli.report.brain.viewer import Viewer
from bootpca_cli.report.commands.reporter import reporter_of
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Part
from bootpca_cli.report.page.short_paths import ShortPaths
from bootpca_cli.report.words.methods import methods, terms

_PAGE_BYTES = 14_000_000  # the viewer takes what the figures leave, so that the page can be mailed


@dataclass(frozen=True)
class PageEntry:
    """A part whose figure, if it had one, is now a PNG."""

    part: Part
    file: str = ""
    inches: float = 0
    png: bytes = b""


def _script(name: str) -> str:
    return files("bootpca_cli.report.page").joinpath("assets", name).read_text("utf-8")


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _facts(results: CommandOutput) -> list[str]:
    record = results.record
    thing, place = results.nouns
    resamples = [counted(record["replicates"], "resample")] if "replicates" in record else []
    sizes = [counted(record["n"], thing), counted(record["p"], place)]
    return [*sizes, *resamples, record["created"][:10]]


def page(found: Sequence[CommandOutput], entries: Sequence[PageEntry], viewer: Viewer) -> str:
    sections: dict[str, list[PageEntry]] = {}
    for entry in entries:
        sections.setdefault(entry.part.heading, []).append(entry)
    content = viewer.content(_PAGE_BYTES - sum(len(entry.png) for entry in entries) * 4 // 3)
    scripts = [_script("hover.js"), *([content.library, _script("viewer.js")] if content else [])]
    scripts = [script for script in scripts if script]
    paragraph, references = methods(found)
    inherited = [warning for results in found for warning in results.record["warnings"]]
    commands = [line for results in found for line in results.record.get("commands", ())]
    # One who has looked for a pattern wants its verdict before those of the components.
    asked = sorted(found, key=lambda results: results.command == "summary")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bootpca_cli.report.page", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    prose = ShortPaths(found)
    environment.filters |= {"prose": prose.html, "short": prose.short, "base64": _base64}
    environment.filters["short_spots"] = lambda spots: [
        (x, y, prose.short(name)) for x, y, name in spots
    ]
    return environment.get_template("report.html.j2").render(
        record=found[0].record,
        facts=_facts(found[0]),
        verdicts=[each for results in asked for each in reporter_of(results).verdicts(results)],
        beside=[entry.part.verdict for entry in entries if entry.part.verdict],
        thumbnails=[entry.part.thumbnail for entry in entries if entry.part.verdict],
        commands=list(dict.fromkeys(commands)),
        terms=terms(found[0]),
        viewer=content,
        sections=sections,
        warnings=list(dict.fromkeys([*inherited, *recorded()])),
        methods=paragraph,
        references=references,
        scripts=scripts,
        # Only these scripts may run, whatever a file's or a column's name holds.
        script_hashes=" ".join(
            f"'sha256-{_base64(hashlib.sha256(script.encode()).digest())}'" for script in scripts
        ),
    )
