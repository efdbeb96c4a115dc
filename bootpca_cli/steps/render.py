"""The `render` step: figures and the HTML report, from an output folder."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from bootpca_cli.engine.opening import budget
from bootpca_cli.errors import UsageError
from bootpca_cli.io.images.regrid import open_single
from bootpca_cli.io.records import Record, UpToDate
from bootpca_cli.io.staging import Staging, staged_results
from bootpca_cli.messages import note
from bootpca_cli.paths import as_list
from bootpca_cli.pipeline.recording import recorded_step
from bootpca_cli.report.gathering import find_results
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.steps.options.render import Render

_OBJECTS_BETWEEN_COLLECTIONS = 500_000


@recorded_step(Render)
def render(options: Render, record: Record) -> Path:
    """Draw what `summarize` and the other commands left in a folder. Returns the report's path."""
    folder = Path(options.folder)
    output = Path(options.output) if options.output else folder / "figures"
    report = output / "report.html"
    found = results_in(folder)
    record.read(results.path for results in found)
    record.settle()
    try:
        with staged_results(output, "render", record) as staging, _collecting_seldom():
            budget(options).require(max(map(_bytes_to_draw, found)), "Drawing the report")
            _draw(found, staging, options)
    except UpToDate:
        raise UpToDate(report) from None
    finally:
        for results in found:
            results.close()
    note(f"Wrote {report} and its figures.")
    return report


def _bytes_to_draw(results: CommandOutput) -> int:
    """Whole maps are drawn one by one. The factors were measured on a grid of 1 mm."""
    maps = results.record.get("maps")
    if not maps or results.record["space"] != "volume":
        return 0
    return int(50 * results.space(next(iter(maps))).size + 130 * results.record["p"])


def _draw(found: Sequence[CommandOutput], staging: Staging, options: Render) -> None:
    # These load matplotlib, which `run --no-render` should not wait for.
    from bootpca_cli.io.anatomy.meshes import read_mesh
    from bootpca_cli.pipeline.mapping.parcels import open_parcels
    from bootpca_cli.report.brain.backgrounds import Background
    from bootpca_cli.report.brain.viewer import Viewer
    from bootpca_cli.report.page.assembly import write_report
    from bootpca_cli.report.page.parts import Drawing

    background, (first, second) = None, options.dimensions
    if options.background:
        stack = open_single(options.background)
        staging.record.read(stack.inputs)
        background = Background.of_image(stack, as_list(options.background)[0])
    drawing = Drawing(
        Viewer(staging.scratch("viewer")),
        staging,
        background,
        [read_mesh(path) for path in as_list(options.mesh)],
        options.view,
        (first, second),
        options.colour_by,
        options.slices,
        options.panels,
    )
    drawing.use_atlas_of(found[0])
    if options.atlas and not found[0].is_table:
        raise UsageError("render's --atlas is for a matrix. For images, give it to `summarize`.")
    if options.atlas:
        drawing.parcels = partial(open_parcels, options.atlas, options.atlas_names)
    write_report(found, drawing, staging, options.figure_format, options.dpi)


def results_in(folder: Path) -> list[CommandOutput]:
    """Find the results in a folder and its subfolders that belong together, any summary first."""
    return find_results(folder, partial(_stored_id, folder))


def _stored_id(folder: Path, kind: str) -> str | None:
    from bootpca_cli.io.store import hdf5

    if not (path := folder / f"{kind}.h5").is_file():
        return None
    with hdf5.reading(path, None) as file:
        return file.attrs.get("content_id") if hdf5.kind_of(file) == kind else None


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """matplotlib makes many small objects, which Python would keep searching for garbage."""
    earlier = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, 1, 1)
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # age them all, or the next new object starts a search
            gc.freeze()
            gc.unfreeze()
        gc.set_threshold(*earlier)
