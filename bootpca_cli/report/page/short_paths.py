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
    """Yield every string in a value that was read from JSON, however deep it lies."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _strings(entry)


def _folder(path: str) -> str:
    return path[: max(path.rfind("/"), path.rfind(os.sep)) + 1]


def _either_separator(folder: str) -> str:
    """Make a pattern for the folder, which Windows spells with either slash."""
    return f"[/{re.escape(os.sep)}]".join(map(re.escape, with_slashes(folder).split("/")))


def _named_paths(outputs: Sequence[CommandOutput]) -> list[str]:
    """List the first record's path, and every absolute path in the commands' settings."""
    texts = [str(outputs[0].path)] if outputs else []
    for results in outputs:
        for key, settings in results.record.items():
            if key.endswith("settings"):
                texts += _strings(settings)
    return [text for text in texts if os.path.isabs(text)]


class ShortPaths:
    """Takes the folders that these results name out of any text."""

    def __init__(self, outputs: Sequence[CommandOutput]) -> None:
        images = [name for results in outputs if not results.is_table for name in results.images]
        image_folder = _folder(shared_start(images)) if images else ""
        folders = {image_folder}
        for path in _named_paths(outputs):
            # A folder below the images' own stays, since it may be all that tells two images apart.
            is_below = image_folder and with_slashes(path).startswith(with_slashes(image_folder))
            if not is_below:
                folders.add(_folder(path))
        longest_first = sorted(folders - {"", "/"}, key=len, reverse=True)
        choices = "|".join(map(_either_separator, longest_first)) or "(?!)"  # which never matches
        self._known_folders = re.compile(f"{_AT_START}(?:{choices})(?=\\S)")

    def short(self, text: str) -> str:
        """Remove the known folders, and put an ellipsis for any other absolute one."""
        return _ABSOLUTE_FOLDER.sub("…/", self._known_folders.sub("", text))

    def html(self, text: str) -> Markup:
        """Shorten and escape a text, and set what stands between backticks as code."""
        escaped = str(escape(self.short(text)))
        return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", escaped))
