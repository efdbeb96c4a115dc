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
    """Those in the folder and its subfolders that come from one svd.h5 and one boot.h5.

    The summary says which. With no summary the folder's own files do, or else the newest record.
    """
    commands = list(dict.fromkeys([*_ORDER, *commands_with_wording()]))
    places = [(folder, command) for command in commands]
    places += [
        (path.parent, command)
        for command in commands[1:]
        for path in sorted(folder.glob(f"[!.]*/{command}.json"))
    ]
    found = [
        CommandOutput(command, place, read_json(path))
        for place, command in places
        if (path := place / f"{command}.json").exists()
    ]
    if not found:
        raise BootpcaError(
            f"{folder}: has no summary.json, so it is not a finished summary. Run `bootpca "
            "summarize` first."
        )
    for kind in ("svd", "boot"):
        found = _of_one_file(folder, found, kind, stored_id)
    return found


def _of_one_file(
    folder: Path, found: list[CommandOutput], kind: str, stored_id: StoredId
) -> list[CommandOutput]:
    key = f"{kind}_content_id"
    users = [each for each in found if key in each.record or f"{kind}strap_settings" in each.record]
    if not users:
        return found
    if users[0].command == "summary":
        model = users[0]
    else:
        model = max(users, key=lambda each: (each.folder == folder, _made(each)))

    def agrees(other: CommandOutput) -> bool:
        # Records of earlier releases do not identify their boot.h5, but have its settings.
        by = key if key in model.record and key in other.record else "bootstrap_settings"
        return other.record.get(by) == model.record.get(by)

    if model.command != "summary" and key in model.record and (own := stored_id(kind)):
        strays = [each for each in users if each.record.get(key) != own]
    else:
        strays = [each for each in users if not agrees(each)]
    if len(strays) == len(found):
        raise BootpcaError(
            f"{folder}: {listing([each.path.name for each in strays])} came from another "
            f"{kind}.h5 than the one in this folder. Make those results again, or move them to a "
            "folder of their own."
        )
    for stray in strays:
        warn(f"{stray.path} was made from another {kind}.h5, and is left out of the report.")
    return [each for each in found if each not in strays]


def _made(results: CommandOutput) -> tuple[str, int]:
    """A record's own time survives copying, and the file's parts those of one second."""
    return results.record["created"], results.path.stat().st_mtime_ns
