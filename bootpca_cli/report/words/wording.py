"""How a command's results are put into words: `<command>.py` here defines a `WORDING`.

Nothing here draws, so the terminal and the Python API have the words without Matplotlib.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from pkgutil import iter_modules

from bootpca_cli.messages import note
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.words.verdicts import Verdict, spoken


@dataclass(frozen=True)
class Wording:
    """A command's sentences in the methods paragraph, its verdicts, and what it cites."""

    sentences: Callable[[CommandOutput], Sequence[str]] = lambda _: ()
    verdicts: Callable[[CommandOutput], Sequence[Verdict]] = lambda _: ()
    # References by the words that cite them, such as "Fisher et al.". Only cited ones are listed.
    citations: Mapping[str, str] = field(default_factory=dict)
    remarks: Callable[[CommandOutput], Sequence[str]] = lambda _: ()  # these follow the verdicts


def wording_of(results: CommandOutput) -> Wording:
    """The command's own, or none at all if it has nothing to say."""
    module = f"{__package__}.{results.command}"
    return import_module(module).WORDING if find_spec(module) else Wording()


def commands_with_wording() -> list[str]:
    """The commands that have a file here."""
    names = [module.name for module in iter_modules([str(Path(__file__).parent)])]
    return [name for name in names if hasattr(import_module(f"{__package__}.{name}"), "WORDING")]


def say_verdicts(folder: Path, command: str) -> None:
    """Print the verdicts of what a command has written."""
    results = CommandOutput.read(folder, command)
    wording = wording_of(results)
    # The components' shares of the variance are in the table, and would lengthen every line.
    lines = spoken(wording.verdicts(results), with_effects=command != "summary")
    for line in [*lines, *wording.remarks(results)]:
        note(line)
