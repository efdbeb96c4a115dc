"""Text as the page shows it: with short paths, since reports are shared, and no backticks."""

import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

from markupsafe import Markup, escape

from bootpca_cli.paths import with_slashes
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.plots.style import shared_start

_AT_START = r"(?<![^\s('\"`=,\[+])"
_POSIX_FOLDER = r"/(?:[^\s/<>]+/)+"
_WINDOWS_FOLDER = r"(?:[A-Za-z]:|[/\\])[/\\](?:[^\s/\\<>]+[/\\])+"  # on a drive or a server
_ABSOLUTE_FOLDER = re.compile(f"{_AT_START}(?:{_POSIX_FOLDER}|{_WINDOWS_FOLDER})")


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _strings(entry)


def _folder(path: str) -> str:
    return path[: max(path.rfind("/"), path.rfind(os.sep)) + 1]


def _either_separator(folder: str) -> str:
    """A pattern for the folder, which Windows spells with either slash."""
    return f"[/{re.escape(os.sep)}]".join(map(re.escape, with_slashes(folder).split("/")))


class ShortPaths:
    def __init__(self, found: Sequence[CommandOutput]) -> None:
        images = [name for own in found if not own.is_table for name in own.images]
        common = _folder(shared_start(images)) if images else ""
        named = [str(results.path) for results in found[:1]] + [
            text
            for results in found
            for key, settings in results.record.items()
            if key.endswith("settings")
            for text in _strings(settings)
        ]
        # A folder below the images' own stays, since it may be all that tells two images apart.
        folders = {
            _folder(path)
            for path in named
            if os.path.isabs(path)
            and not (common and with_slashes(path).startswith(with_slashes(common)))
        }
        longest_first = sorted((folders | {common}) - {"", "/"}, key=len, reverse=True)
        choices = "|".join(map(_either_separator, longest_first)) or "(?!)"
        self._known = re.compile(f"{_AT_START}(?:{choices})(?=\\S)")

    def short(self, text: str) -> str:
        """Without the folder that the images share, nor those that lead to other files."""
        return _ABSOLUTE_FOLDER.sub("…/", self._known.sub("", text))

    def html(self, text: str) -> Markup:
        return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(self.short(text)))))
