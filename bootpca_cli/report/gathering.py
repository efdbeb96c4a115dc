"""Finds the results in a folder that belong to one analysis.

With no summary, the folder's own `svd.h5` and `boot.h5` decide, or else the newest results.
"""

from collections.abc import Callable
from pathlib import Path

from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.records import read_json
from bootpca_cli.messages import warn
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.words.wording import commands_with_wording

# The order of the report. Any other command that has a wording follows these.
_ORDER = ("summary", "stability", "coverage", "regress", "pls", "compare", "fixed_effects")
# Gives the content id of the folder's own svd.h5 or boot.h5, by its kind, or None if it has none.
StoredId = Callable[[str], str | None]


def find_results(folder: Path, stored_id: StoredId) -> list[CommandOutput]:
    """Find the results in a folder and its subfolders that come from one svd.h5 and one boot.h5.

    The summary says which. With no summary the folder's own files do, or else the newest record.
    """
    if folder.is_file():
        raise BootpcaError(f"{folder}: is a file. Give the folder that a command wrote.")
    commands = list(dict.fromkeys([*_ORDER, *commands_with_wording()]))
    paths = [folder / f"{command}.json" for command in commands]
    for command in commands:
        if command != "summary":
            paths += sorted(folder.glob(f"[!.]*/{command}.json"))
    outputs = [
        CommandOutput(path.stem, path.parent, read_json(path)) for path in paths if path.exists()
    ]
    if not outputs:
        raise BootpcaError(
            f"{folder}: has no summary.json, so it is not a finished summary. Run `bootpca "
            "summarize` first."
        )
    for kind in ("svd", "boot"):
        outputs = _from_one_file(folder, outputs, kind, stored_id)
    return outputs


def _from_one_file(
    folder: Path, outputs: list[CommandOutput], kind: str, stored_id: StoredId
) -> list[CommandOutput]:
    """Leave out, with a warning, the results that were made from another HDF5 file of this kind."""
    key = f"{kind}_content_id"
    users = [
        results
        for results in outputs
        if key in results.record or f"{kind}strap_settings" in results.record
    ]
    if not users:
        return outputs
    if users[0].command == "summary":
        reference = users[0]
    else:
        reference = max(users, key=lambda results: (results.folder == folder, _made_at(results)))

    def agrees(other: CommandOutput) -> bool:
        # Records of earlier releases do not identify their boot.h5, but have its settings.
        compared = key if key in reference.record and key in other.record else "bootstrap_settings"
        return other.record.get(compared) == reference.record.get(compared)

    folder_decides = reference.command != "summary" and key in reference.record
    if folder_decides and (content_id := stored_id(kind)):
        strays = [results for results in users if results.record.get(key) != content_id]
    else:
        strays = [results for results in users if not agrees(results)]
    if len(strays) == len(outputs):
        raise BootpcaError(
            f"{folder}: {listing([stray.path.name for stray in strays])} came from another "
            f"{kind}.h5 than the one in this folder. Make those results again, or move them to a "
            "folder of their own."
        )
    for stray in strays:
        warn(f"{stray.path} was made from another {kind}.h5, and is left out of the report.")
    return [results for results in outputs if results not in strays]


def _made_at(results: CommandOutput) -> tuple[str, int]:
    """Give the record's time, which survives copying, then its file's, to order within a second."""
    return results.record["created"], results.path.stat().st_mtime_ns
