"""The pieces that a report is made of."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from matplotlib.figure import Figure

from bootpca_cli.io.anatomy.grid import Grid
from bootpca_cli.io.anatomy.meshes import Mesh
from bootpca_cli.io.staging import Staging
from bootpca_cli.io.tables.tsv import MISSING, Columns, write_tsv
from bootpca_cli.pipeline.connectomes.networks import NETWORKS, Networks
from bootpca_cli.pipeline.mapping.parcels import Parcels
from bootpca_cli.report.brain.backgrounds import Background
from bootpca_cli.report.brain.edge_viewer import EdgeViewer
from bootpca_cli.report.brain.installed_atlas import HOW_TO_GET_ONE, InstalledAtlas
from bootpca_cli.report.brain.scene import Scene
from bootpca_cli.report.brain.thumbnails import Thumbnail
from bootpca_cli.report.brain.viewer import Viewer
from bootpca_cli.report.outputs import CommandOutput, kept_parcels
from bootpca_cli.report.words.verdicts import Verdict

ROWS_LISTED = 60
_NAMING_COLUMNS = ("image", "name", "map", "result", "region", "components", "matched_to", "group")
# A point of a figure: its distances from the left and the top, as shares of the size, and its name.
Spot = tuple[float, float, str]


@dataclass(frozen=True)
class Part:
    """A figure or a table with its caption, or a caption alone."""

    heading: str
    caption: str
    name: str = ""  # of the figure's file, without the ending
    figure: Figure | None = None
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    verdict: Verdict | None = None  # shown beside it
    thumbnail: Thumbnail | None = None  # shown with the verdict on the first screen
    on_page: bool = True  # else the figure is only a file
    spots: Sequence[Spot] = ()  # named when the pointer is over them
    marked: Collection[tuple[int, int]] = ()  # the rows and columns of cells that stand out
    jumps: Sequence[Mapping[str, Any]] = ()  # for each row, the viewer's sheet, map, mm and pin
    folded: bool = False  # whether its table shows only once its caption is chosen

    @property
    def word_columns(self) -> set[int]:
        """The columns that are set to the left and may wrap: the first, and any with no number."""
        columns = enumerate(zip(*self.rows, strict=True))
        return {index for index, cells in columns if not any(map(_is_number, cells))} | {0}


@dataclass
class Drawing:
    """The user's choices for the figures, and what the parts of one report share."""

    viewer: Viewer
    staging: Staging | None = None  # None where a figure is wanted without a report
    background: Background | None = None
    meshes: Sequence[Mesh] = ()
    views: Sequence[str] = ("axial",)
    dimensions: tuple[int, int] = (1, 2)
    colour_by: str | None = None
    cuts: Sequence[str] = ()
    panels: Sequence[str] = ()
    atlas: CommandOutput | None = None  # the summary, if it has one
    parcels: Callable[[Sequence[str]], Parcels] | None = None  # where a matrix's variables lie
    networks: Networks | None = None  # of a connectome's regions
    edge_viewer: EdgeViewer = field(default_factory=EdgeViewer)
    scene: Scene | None = None  # made when the first map is drawn
    # The rows of peaks.tsv, once a corrected map is drawn.
    peaks: list[dict[str, Any]] | None = None
    short_names: Counter[str] = field(default_factory=Counter)  # of the maps in those rows

    def use_atlas_of(self, summary: CommandOutput) -> None:
        """Take the atlas that a summary kept, to name its peaks or to draw its variables on."""
        if "atlas" in summary.record.get("maps", ()):
            self.atlas = summary
        if "parcels" in summary.record:
            self.parcels = lambda _: kept_parcels(summary)
        if summary.has(NETWORKS):
            table = summary.table(NETWORKS)
            self.networks = Networks(table["region"], table["network"])

    @cached_property
    def installed_atlas(self) -> InstalledAtlas | None:
        """The atlas on this machine, if there is one and it is needed to name peaks."""
        if self.atlas or not (self.scene and self.scene.in_mni and self.staging):
            return None
        if atlas := InstalledAtlas.find():
            self.staging.record.read(atlas.files)
        return atlas

    @property
    def about_regions(self) -> str:
        """What a table of peaks says of where its regions' names come from, after a space."""
        if self.installed_atlas:
            return f" {self.installed_atlas.described}"
        could_be_named = self.scene and self.scene.in_mni and not self.atlas
        return f" {HOW_TO_GET_ONE}" if could_be_named else ""

    def write_table(self, name: str, columns: Mapping[str, Iterable[Any]]) -> None:
        """Write a table beside the figures, if they are being written."""
        if self.staging:
            write_tsv(self.staging.path(name), columns)

    @property
    def grid(self) -> Grid | None:
        """The grid, once maps with a value for each voxel have been drawn on it."""
        if self.scene is None or self.scene.volume is None or self.scene.names:
            return None
        grid, _ = self.scene.volume
        return grid


def table_part(
    heading: str,
    caption: str,
    table: Columns,
    names: Sequence[str] = (),
    keep: Sequence[int] | None = None,
) -> Part:
    """Show a table's first rows, with short numbers.

    `names` chooses among its columns and `keep` among its rows. By default all are taken.
    """
    columns = [name for name in names or table if name in table]
    chosen = range(len(table[columns[0]])) if keep is None else keep
    rows = [
        [_shown_cell(name, table[name][row]) for name in columns] for row in chosen[:ROWS_LISTED]
    ]
    if len(chosen) > ROWS_LISTED:
        caption += f" The first {ROWS_LISTED} of {len(chosen):,} rows are shown."
    return Part(heading, caption, header=[name.replace("_", " ") for name in columns], rows=rows)


def _shown_cell(column: str, cell: str) -> str:
    """Shorten a number, unless it is a name, as that of an image may be."""
    return str(cell) if column in _NAMING_COLUMNS else short_number(cell)


def _is_number(cell: str) -> bool:
    try:
        float(cell.replace(",", "").removesuffix("%"))
    except ValueError:
        return cell == MISSING
    return True


def short_number(cell: str | float) -> str:
    """Round a number to four digits, or a large one to a whole number. Text is left as it is."""
    try:
        value = float(cell)
    except ValueError:
        return str(cell)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
