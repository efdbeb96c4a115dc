"""The `render` step: figures and the HTML report, from an output folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bootpca_cli import limits
from bootpca_cli.errors import UsageError
from bootpca_cli.io.files import PathLike
from bootpca_cli.io.staging import staged_folder
from bootpca_cli.messages import note, recording
from bootpca_cli.steps.engine import Compute


def render(
    folder: PathLike,
    output: PathLike | None = None,
    *,
    background: PathLike | None = None,
    dpi: int = 200,
    dimensions: Sequence[int] = (1, 2),
    **options: Any,
) -> Path:
    """Draw what `summarize` and the other commands left in a folder. Returns the report's path."""
    from bootpca_cli.report.page import write_report

    Compute(**options)
    check_dpi(dpi)
    check_dimensions(dimensions)
    output = Path(output) if output else Path(folder) / "figures"
    with recording(), staged_folder(output, "render", []) as staging:
        write_report(Path(folder), staging, background, dpi, (dimensions[0], dimensions[1]))
    note(f"Wrote {output / 'report.html'} and its figures.")
    return output / "report.html"


def check_dpi(dpi: int) -> None:
    limits.check_range("--dpi", dpi, 30, 1200)


def check_dimensions(dimensions: Sequence[int]) -> None:
    if len(dimensions) != 2 or len(set(dimensions)) != 2 or min(dimensions) < 1:
        raise UsageError("--dimensions takes two different components, counted from 1, as in 3,4.")
