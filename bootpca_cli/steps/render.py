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
    """Draw what `summarize` and the other commands left in a folder. Return the report's path."""
    folder = Path(options.folder)
    output = Path(options.output) if options.output else folder / "figures"
    report = output / "report.html"
    results = results_in(folder)
    record.read(result.path for result in results)
    record.settle()
    try:
        with staged_results(output, "render", record) as staging, _rare_garbage_collection():
            budget(options).require(max(map(_bytes_to_draw, results)), "Drawing the report")
            _draw(results, staging, options)
    except UpToDate:
        raise UpToDate(report) from None
    finally:
        for result in results:
            result.close()
    note(f"Wrote {report} and its figures.")
    return report


def _bytes_to_draw(result: CommandOutput) -> int:
    """Estimate the memory to draw one whole map. The factors were measured on a grid of 1 mm."""
    maps = result.record.get("maps")
    if not maps or result.record["space"] != "volume":
        return 0
    grid = result.space(next(iter(maps)))
    return int(50 * grid.size + 130 * result.record["p"])


def _draw(results: Sequence[CommandOutput], staging: Staging, options: Render) -> None:
    # These load matplotlib, which `run --no-render` should not wait for.
    from bootpca_cli.io.anatomy.meshes import read_mesh
    from bootpca_cli.pipeline.connectomes.networks import Networks
    from bootpca_cli.pipeline.mapping.parcels import open_parcels
    from bootpca_cli.report.brain.backgrounds import Background
    from bootpca_cli.report.brain.viewer import Viewer
    from bootpca_cli.report.page.assembly import write_report
    from bootpca_cli.report.page.parts import Drawing

    first, second = options.dimensions
    background = None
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
    drawing.use_atlas_of(results[0])
    if options.atlas and not results[0].is_table:
        raise UsageError("render's --atlas is for a matrix. For images, give it to `summarize`.")
    if options.atlas:
        drawing.parcels = partial(open_parcels, options.atlas, options.atlas_names)
    if options.networks:
        if "connectomes" not in results[0].record:
            raise UsageError("render's --networks is for connectomes.")
        drawing.networks = Networks.of(
            results[0].record["connectomes"]["regions"], options.networks
        )
    write_report(results, drawing, staging, options.figure_format, options.dpi)


def results_in(folder: Path) -> list[CommandOutput]:
    """Find the results in a folder and its subfolders that belong together, any summary first."""
    return find_results(folder, partial(_stored_id, folder))


def _stored_id(folder: Path, kind: str) -> str | None:
    """Return the content ID of the folder's svd.h5 or boot.h5, if it has one."""
    from bootpca_cli.io.store import hdf5

    path = folder / f"{kind}.h5"
    if not path.is_file():
        return None
    with hdf5.reading(path, None) as file:
        return file.attrs.get("content_id") if hdf5.kind_of(file) == kind else None


@contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """Keep Python from searching matplotlib's many small objects for garbage again and again."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, 1, 1)
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # age them all, or the next new object starts a search
            gc.freeze()
            gc.unfreeze()
        gc.set_threshold(*thresholds)
