"""All the views that a cohort's maps are drawn in, and what the reader should know of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bootpca_cli.arrays import Array
from bootpca_cli.io.anatomy import meshes
from bootpca_cli.io.anatomy.grid import Grid
from bootpca_cli.io.anatomy.meshes import Hemisphere, Mesh, Surface
from bootpca_cli.io.spaces import MESH_KINDS, Space
from bootpca_cli.messages import warn
from bootpca_cli.report.brain.backgrounds import Background
from bootpca_cli.report.brain.planes import AXES, chosen_planes
from bootpca_cli.report.brain.slices import fullest_planes, slice_strip
from bootpca_cli.report.brain.strips import Strip
from bootpca_cli.report.brain.surfaces import Cortex, cortex_views

_ASSUMED = (
    "fsaverage is assumed from the number of vertices. If the data were sampled on another "
    "surface, the picture is wrong: give that surface with `--mesh`"
)
_HOW_TO_DRAW = (
    "Give `bootpca render` the surface that the data were sampled on, with `--mesh` once for each "
    "hemisphere."
)


@dataclass
class Scene:
    """The views of one brain, and notes on them for the caption of its first figures."""

    analysed: Array  # the indices, in a flat map, of the variables that are in the mask
    guessed: bool  # whether left and right are a guess
    strips: dict[str, Strip] = field(default_factory=dict)  # by name; the main one comes first
    notes: list[str] = field(default_factory=list)
    volume: tuple[Grid, Background] | None = None
    cortex: Cortex | None = None
    surfaces: Sequence[Surface] = ()
    names: Sequence[str] = ()  # of the variables, where those are a matrix's columns
    # Where regions have several measures: the variable that each place shows for each, or OUTSIDE.
    measures: dict[str, Array] = field(default_factory=dict)
    structures: Sequence[int] = ()  # the variables that are subcortical, and have no place
    in_mni: bool = False  # whether the grid's coordinates are those of MNI space

    def add_slices(
        self,
        space: Space,
        grid: Grid,
        background: Background,
        views: Sequence[str],
        cuts: Sequence[str],
    ) -> None:
        """Add a strip of slices for each view. A mask of one slice is shown in its own plane."""
        self.volume = grid, background
        self.in_mni = background.is_template
        self.notes.append(f"The background of the slices is {background.described}.")
        if self.guessed:
            self.notes.append("The headers do not say which side is left, so L and R are a guess.")
        if grid.oblique:
            self.notes.append("The grid is oblique, so a slice's coordinate is that of its middle.")
        first, last = grid.box()
        flat_views = [view for view, axis in AXES.items() if first[axis] == last[axis]]
        planes = chosen_planes(grid, views, cuts)
        shown_views = [flat_views[-1]] if flat_views else list(planes)
        prefix = "" if space.kind == "volume" else "subcortex_"
        for view in shown_views:
            strip = slice_strip(grid, background, AXES[view], self.guessed, planes.get(view, ()))
            self.strips[prefix + view] = strip

    def best_views(self, values: Array, count: int) -> Strip:
        """Give the main strip, or if that is of slices, so many through a flat map's peaks."""
        view, strip = next(iter(self.strips.items()))
        if not self.volume or view not in AXES:
            return strip
        grid, background = self.volume
        planes = fullest_planes(grid, AXES[view], values, count)
        return slice_strip(grid, background, AXES[view], self.guessed, planes)

    def add_cortex(
        self, space: Space, hemispheres: list[Hemisphere], user_meshes: Sequence[Mesh], mean: Array
    ) -> None:
        """Add a strip of the cortex, on the user's meshes or else on fsaverage, if that fits."""
        surfaces, doubt = meshes.choose_surfaces(space, hemispheres, user_meshes, mean)
        if user_meshes:
            if doubt:
                self._warn(f"The surface maps may be scrambled: {doubt}.")
            if len(surfaces) < len(hemispheres):
                _, mesh = surfaces[0]
                self.notes.append(f"Only the {mesh.side} side has a mesh. {_HOW_TO_DRAW}")
        elif doubt:
            self._warn(f"The surface maps are not drawn: {doubt}.")
            return
        else:
            reason = "the files' names give fsaverage" if space.template else _ASSUMED
            self.notes.append(f"The surface is the inflated fsaverage5, since {reason}.")
            if not hemispheres[0].side:
                self.notes.append("The files do not name their hemisphere, so the left is a guess.")
        if space.kind in MESH_KINDS and max(len(surfaces), len(hemispheres)) > 1:
            self.notes.append("The values are taken as the left hemisphere's, then the right's.")
        self.surfaces = surfaces
        self.cortex = cortex_views(surfaces)
        self.strips["cortex"] = self.cortex.strip

    def _warn(self, fault: str) -> None:
        """Warn of a fault in the surface, and say the same in the caption."""
        warn(f"{fault} {_HOW_TO_DRAW}")
        self.notes.append(f"{fault} {_HOW_TO_DRAW}")
