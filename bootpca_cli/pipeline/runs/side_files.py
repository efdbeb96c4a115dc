"""Finds the files that describe runs, and keeps what was read and what is doubtful."""

from collections import defaultdict
from pathlib import Path

from bootpca_cli.errors import listing
from bootpca_cli.io.bids import Fit, RunFileFinder, SideFile
from bootpca_cli.messages import warn
from bootpca_cli.paths import Readable


class SideFiles:
    """The files beside the runs. Each kind of doubt about them becomes one warning for all."""

    def __init__(self) -> None:
        self.finder = RunFileFinder()
        self.read: list[Path] = []  # the files that were read
        self._doubts: dict[str, list[str]] = defaultdict(list)  # message: its examples

    def doubt(self, message: str, example: str) -> None:
        """Keep a warning for later. Its examples will take the place of {} in the message."""
        self._doubts[message].append(example)

    def warn(self) -> None:
        """Give the warnings that have been gathered."""
        for message, examples in self._doubts.items():
            warn(message.replace("{}", listing(list(dict.fromkeys(examples)), 3)))

    def used(self, path: Readable) -> Readable:
        """Record that the result depends on a file, and return it."""
        self.read.append(Path(path))
        return path

    def accept(self, file: SideFile, run: str) -> Path:
        """Take a file that was found for a run, with a doubt if its name does not quite fit."""
        if file.fit is Fit.LOOSE:
            self.doubt(
                "These were taken to belong together, although their names differ: {}. If they do, "
                "spell the names alike.",
                f"{file.path} and {run}",
            )
        self.used(file.path)
        return file.path
