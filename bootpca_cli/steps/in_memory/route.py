"""The one route of `bootstrap_pca` and `BootstrapPCA`: `run`, in a folder that does not stay."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bootpca_cli.arrays import Array
from bootpca_cli.declaration import parameters
from bootpca_cli.io.records import Record, read_json
from bootpca_cli.io.store import boot_file
from bootpca_cli.io.store.boot_file import Analysis
from bootpca_cli.io.temporary import temporary_folder
from bootpca_cli.messages import recording
from bootpca_cli.passes.held import as_files
from bootpca_cli.report.results import Results
from bootpca_cli.steps.options.run import Run
from bootpca_cli.steps.run import analyse


@dataclass(frozen=True)
class Analysed:
    analysis: Analysis
    summary: Results
    arrays: dict[str, Array]  # a matrix's maps, each (K, p), which as text would be slow
    resamples: Path


@contextmanager
def analysed(data: Any, **options: Any) -> Iterator[Analysed]:
    """`options` are those of `run`. The files are there until the block ends."""
    with temporary_folder() as scratch, recording():
        folder, resamples = Path(scratch, "results.d"), Path(scratch, "resamples.tsv")
        own = {"output": folder, "save_indices": resamples, "format": "nii", "render": False}
        arrays: dict[str, Array] = {}
        with as_files(parameters(Run), {"images": data, **options, **own}) as given:
            analyse(Run(**given), Record(arrays=arrays))
            summary = Results("summary", folder, read_json(folder / "summary.json"))
            arrays.pop("pc_draws", None)  # which only the figures use
            yield Analysed(boot_file.load(folder / "boot.h5", None), summary, arrays, resamples)
