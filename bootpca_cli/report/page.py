"""report.html: one file that holds its figures, and needs no network or script."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from bootpca_cli.io.staging import Staging
from bootpca_cli.paths import PathLike
from bootpca_cli.report import wording
from bootpca_cli.report.parts import Drawing
from bootpca_cli.report.reporter import reporter_of
from bootpca_cli.report.results import find_results
from bootpca_cli.report.style import save


def write_report(
    folder: Path,
    staging: Staging,
    background: PathLike | None,
    dpi: int,
    dimensions: tuple[int, int],
) -> None:
    found, drawing = find_results(folder), Drawing(staging, background, dimensions)
    sections: dict[str, list[dict[str, Any]]] = {}
    for index, results in enumerate(found):
        earlier = sum(other.command == results.command for other in found[:index])
        for part in reporter_of(results).parts(results, drawing):
            entry: dict[str, Any] = {
                "caption": part.caption,
                "header": part.header,
                "rows": part.rows,
            }
            if part.figure:
                path = staging.path(f"{part.name}{f'_{earlier + 1}' if earlier else ''}.png")
                save(part.figure, path, dpi)
                width = round(125 * part.figure.get_figwidth())
                entry |= {
                    "name": path.name,
                    "width": width,
                    "png": base64.b64encode(path.read_bytes()).decode(),
                }
            sections.setdefault(part.heading, []).append(entry)
    paragraph, references = wording.methods(found)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bootpca_cli.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template("report.html.j2").render(
        record=found[0].record,
        verdicts=[each for results in found for each in reporter_of(results).verdicts(results)],
        sections=sections,
        warnings=list(
            dict.fromkeys(warning for results in found for warning in results.record["warnings"])
        ),
        methods=paragraph,
        references=references,
    )
    staging.path("report.html").write_text(page, "utf-8", errors="backslashreplace")
