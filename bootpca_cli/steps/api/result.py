"""`load` and `Result`: a command's tables, maps, verdicts, figures and methods, as objects."""

import io
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from bootpca_cli.errors import UsageError, counted, listing
from bootpca_cli.paths import PathLike
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.words.methods import methods
from bootpca_cli.report.words.verdicts import Verdict
from bootpca_cli.report.words.wording import wording_of
from bootpca_cli.steps.render import results_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Item = TypeVar("Item")
_COLOURS = {"stable": "#2e7d32", "outliers": "#c62828", "dependent": "#c62828"}
_DOUBTFUL = "#b26a00"


def load(folder: PathLike) -> "Result":
    """Open the folder that a command of any release wrote. Its files are read when they are used.

    The result is the summary's, if the folder has one. Those of other commands are its `analyses`.

    Parameters
    ----------
    folder : path
        The folder that `run`, `summarize`, `pls` or another command wrote.
    """
    place = Path(folder)
    found = results_in(place)
    others = found[1:]
    commands_in = Counter(results.folder for results in others)
    analyses = {}
    for results in others:
        if results.folder == place:
            name = results.command
        elif commands_in[results.folder] == 1 and results.folder.name not in analyses:
            name = results.folder.name
        else:
            name = f"{results.folder.name}/{results.command}"
        analyses[name] = Result(results, summary=found[0])
    return Result(found[0], analyses)


class _OnDemand(Mapping[str, Item]):
    """A mapping whose items are made anew each time that they are asked for."""

    def __init__(self, names: Iterable[str], make: Callable[[str], Item]) -> None:
        self._names = list(names)
        self._make = make

    def __getitem__(self, name: str) -> Item:
        if name not in self._names:
            raise KeyError(f"{name} is not among {listing(self._names, 40)}")
        return self._make(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<{', '.join(self._names)}>"


class Result:
    """What a command found. `load` and `BootstrapPCA` make it, and a notebook shows its verdicts.

    Attributes
    ----------
    tables : mapping of data frames, by their files' stems
    maps : mapping of images, or for a matrix of data frames with a row for each variable
    verdicts : list, each with `name`, `verdict`, `endorsed`, `caveats` and `in_words`
    analyses : dict of the other commands' results, by their command or their folder's name
    methods : str, the methods paragraph of this result and its analyses
    warnings : list of str
    """

    def __init__(
        self,
        results: CommandOutput,
        analyses: Mapping[str, "Result"] | None = None,
        summary: CommandOutput | None = None,
    ) -> None:
        self._results = results
        self._summary = summary or results  # which may have kept an atlas to draw on
        self.analyses = dict(analyses or {})

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """The tables, with numbers as numbers, yes and no as truth values, and NaN for n/a."""
        record = self._results.record
        of_maps = {file for files in record.get("maps", {}).values() for file in files}
        files = [file for file in record["files"] if file.endswith(".tsv") and file not in of_maps]
        return _OnDemand((file.removesuffix(".tsv") for file in files), self._table)

    def _table(self, stem: str) -> pd.DataFrame:
        return pd.DataFrame(self._results.columns(f"{stem}.tsv"))

    @property
    def maps(self) -> Mapping[str, Any]:
        """The maps. Two hemispheres are a pair of images, the left one first."""
        return _OnDemand(self._results.record.get("maps", ()), self._map)

    def _map(self, name: str) -> Any:
        if self._results.is_table:
            return self._table(name).set_index("variable")
        images = self._results.as_images(name)
        return images[0] if len(images) == 1 else tuple(images)

    @property
    def verdicts(self) -> list[Verdict]:
        """How far to trust each component, span, latent variable, pattern or comparison."""
        return list(wording_of(self._results).verdicts(self._results))

    @property
    def methods(self) -> str:
        """The methods paragraph, as the report has it."""
        paragraph, _ = methods(self._with_analyses)
        return paragraph

    @property
    def warnings(self) -> list[str]:
        """Those of this command, and of the steps that it follows from."""
        return list(self._results.record["warnings"])

    @property
    def _with_analyses(self) -> list[CommandOutput]:
        return [self._results, *(other._results for other in self.analyses.values())]

    def plot(self, name: str) -> "Figure":
        """Draw the figure that `render` writes under this name, as in "pc1" or "scree"."""
        # These load Matplotlib, which the tables and the verdicts need not wait for.
        from bootpca_cli.report.brain.viewer import Viewer
        from bootpca_cli.report.page.assembly import report_parts
        from bootpca_cli.report.page.parts import Drawing

        drawing = Drawing(Viewer(spool=None))
        drawing.use_atlas_of(self._summary)
        names = []
        try:
            for part in report_parts(self._with_analyses, drawing):
                if part.figure is None:
                    continue
                if part.name == name.lower() or _is_only_component(part.name, name, self._results):
                    # A notebook shows a figure that pyplot does not know of only by this method.
                    vars(part.figure)["_repr_png_"] = partial(_as_png, part.figure)
                    return part.figure
                names.append(part.name)
        finally:
            for results in self._with_analyses:
                results.close()
        raise UsageError(f"There is no figure '{name}'. Choose among {listing(names, 40)}.")

    def _size(self) -> str:
        record = self._results.record
        observation, variable = self._results.nouns
        sizes = [counted(record["n"], observation), counted(record["p"], variable)]
        if "replicates" in record:
            sizes.append(counted(record["replicates"], "resample"))
        return ", ".join(sizes)

    def _all_verdicts(self) -> Sequence[Verdict]:
        of_analyses = [verdict for other in self.analyses.values() for verdict in other.verdicts]
        return self.verdicts + of_analyses

    def __repr__(self) -> str:
        lines = [f"Result({self._results.command}: {self._size()})"]
        lines += [f"  {verdict.in_words}" for verdict in self._all_verdicts()]
        if self.analyses:
            lines.append(f"  analyses: {', '.join(self.analyses)}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        parts = [f"<p>{self._size()}</p>"]
        for verdict in self._all_verdicts():
            colour = _COLOURS.get(verdict.colour, _DOUBTFUL)
            style = f"border-left: 4px solid {colour}; padding-left: 0.6em"
            text = f"{escape(verdict.in_words)}<br><small>{escape(verdict.effect)}</small>"
            parts.append(f'<p style="{style}">{text}</p>')
        parts += [f"<p>Warning: {escape(warning)}</p>" for warning in self.warnings]
        return "".join(parts)


def _is_only_component(figure: str, wanted: str, results: CommandOutput) -> bool:
    """A matrix's only component has no figure of its own, beside that of all the loadings."""
    return (figure, wanted.lower(), results.record.get("k")) == ("loadings", "pc1", 1)


def _as_png(figure: "Figure") -> bytes:
    from bootpca_cli.report.plots.style import styled

    buffer = io.BytesIO()
    styled(figure.savefig)(buffer, format="png", dpi=110, facecolor="white")
    return buffer.getvalue()
