"""The `render` step: figures and the HTML report, from an output folder."""

from pathlib import Path

from bootpca_cli.declaration import step
from bootpca_cli.io.staging import staged_folder
from bootpca_cli.messages import note, recording
from bootpca_cli.steps.options.render import Render


@step(Render)
def render(options: Render) -> Path:
    """Draw what `summarize` and the other commands left in a folder. Returns the report's path."""
    from bootpca_cli.report.page import write_report

    folder, (first, second) = Path(options.folder), options.dimensions
    output = Path(options.output) if options.output else folder / "figures"
    with recording(), staged_folder(output, "render", []) as staging:
        write_report(folder, staging, options.background, options.dpi, (first, second))
    note(f"Wrote {output / 'report.html'} and its figures.")
    return output / "report.html"
