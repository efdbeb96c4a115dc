"""Writes figures to files."""

import io
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from bootpca_cli.io.staging import Staging
from bootpca_cli.report.plots.style import styled

_PAGE_DPI = 200  # finer figures would only make the page large
# With no date in them, the same results give the same files.
_METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@styled
def export(
    figure: Figure,
    name: str,
    staging: Staging,
    formats: Sequence[str],
    dpi: int,
    compressor: Executor,
) -> Future[bytes]:
    """Write a file in each format, and give a PNG for the page, which another thread compresses."""
    figure.set(dpi=dpi if "png" in formats else min(dpi, _PAGE_DPI), facecolor="white")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    pixels = canvas.buffer_rgba()  # type: ignore[no-untyped-call]
    height, width, _ = pixels.shape
    rgba = Image.frombuffer("RGBA", (width, height), pixels, "raw", "RGBA", 0, 1)
    path = staging.path(f"{name}.png") if "png" in formats else None
    png = compressor.submit(_compress, rgba.convert("RGB"), figure.dpi, path)
    for file_format in dict.fromkeys(formats):
        if file_format != "png":
            # In memory, since matplotlib hides a full disk behind an error of its own.
            buffer = io.BytesIO()
            figure.savefig(buffer, format=file_format, dpi=dpi, metadata=_METADATA[file_format])
            staging.path(f"{name}.{file_format}").write_bytes(buffer.getvalue())
    return png


def _compress(image: Image.Image, dpi: float, path: Path | None) -> bytes:
    """Write a PNG to the path, if there is one, and return one that is no finer than the page's."""
    buffer = io.BytesIO()
    image.save(buffer, "png", dpi=(dpi, dpi), compress_level=1)
    if path:
        path.write_bytes(buffer.getvalue())
    if dpi <= _PAGE_DPI:
        return buffer.getvalue()
    width, height = (round(side * _PAGE_DPI / dpi) for side in image.size)
    return _compress(image.resize((width, height)), _PAGE_DPI, None)
