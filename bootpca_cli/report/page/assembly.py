"""Draws every part of a report, and writes the figures and the page."""

import gc
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from bootpca_cli.io.staging import Staging
from bootpca_cli.messages import track, warn
from bootpca_cli.report.commands.reporter import reporter_of
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.html import PageEntry, page
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.plots.export import export
from bootpca_cli.report.sections.corrected_peaks import write_peaks

_PARTS_BETWEEN_COLLECTIONS = 24


def report_parts(outputs: Sequence[CommandOutput], drawing: Drawing) -> Iterator[Part]:
    """Draw each part. A number follows the names of a command's second and later results."""
    times_seen: Counter[str] = Counter()
    for results in track(outputs, len(outputs), "Drawing"):
        times_seen[results.command] += 1
        number = times_seen[results.command]
        suffix = f"_{number}" if number > 1 else ""
        for part in reporter_of(results).parts(results, drawing):
            yield replace(part, name=part.name + suffix)
        results.finish_reading()


def write_report(
    outputs: Sequence[CommandOutput],
    drawing: Drawing,
    staging: Staging,
    formats: Sequence[str],
    dpi: int,
) -> None:
    """Write every figure in each of the formats, the tables that go with them, and report.html."""
    drawn: list[tuple[PageEntry, Future[bytes] | None]] = []
    with ThreadPoolExecutor(1) as compressor:
        for count, part in enumerate(report_parts(outputs, drawing), start=1):
            if count % _PARTS_BETWEEN_COLLECTIONS == 0:
                gc.collect()  # a figure is a cycle of few objects that holds megabytes
            if part.figure is None:
                drawn.append((PageEntry(part), None))
                continue
            png = export(part.figure, part.name, staging, formats, dpi, compressor)
            file = f"{part.name}.{formats[0]}"
            inches = part.figure.get_figwidth()
            drawn.append((PageEntry(replace(part, figure=None), file, inches), png))
    entries = [replace(entry, png=png.result()) if png else entry for entry, png in drawn]
    write_peaks(drawing)
    _warn_of_unused_options(outputs, drawing)
    text = page(outputs, [entry for entry in entries if entry.part.on_page], drawing)
    staging.path("report.html").write_bytes(text.encode("utf-8", "backslashreplace"))


def _warn_of_unused_options(outputs: Sequence[CommandOutput], drawing: Drawing) -> None:
    scene = drawing.scene
    if drawing.meshes and not (scene and scene.cortex):
        warn("--mesh is not used, since these results have no maps on a surface.")
    if drawing.background and not (scene and scene.volume):
        warn("--background is not used, since these results have no maps in a volume.")
    if drawing.cuts and not (scene and scene.volume):
        warn("--slices is not used, since these results have no maps in a volume.")
    if drawing.panels and not scene:
        warn("--panels is not used, since these results have no maps of a brain.")
    if drawing.colour_by and outputs[0].command != "summary":
        warn("--colour-by is not used, since there is no summary with scores.")
