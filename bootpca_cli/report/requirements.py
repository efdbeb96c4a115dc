"""What the figures would refuse of a cohort, so that `run` can say so before the long read."""

from collections.abc import Sequence

import numpy as np

from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.anatomy.layout import anatomy_of
from bootpca_cli.io.anatomy.meshes import match_meshes, read_mesh
from bootpca_cli.io.spaces import Space
from bootpca_cli.paths import Images, as_list
from bootpca_cli.report.brain.planes import chosen_planes


def colour_column(wanted: str, columns: Sequence[str]) -> str:
    """Find the column of that name, or else the only one that differs from it in case alone."""
    if not columns:
        raise BootpcaError(
            f"--colour-by {wanted} needs the cohort's table, and these results have none. Give "
            "--table to `run` or `svd`."
        )
    alike = [name for name in columns if name.casefold() == wanted.casefold()]
    if wanted not in columns and len(alike) != 1:
        raise BootpcaError(
            f"--colour-by: the cohort's table has no column '{wanted}'. Its columns are "
            f"{listing(columns, 20)}."
        )
    return wanted if wanted in columns else alike[0]


def check_figures(
    space: Space, columns: Sequence[str], *, mesh: Images | None, colour_by: str | None
) -> None:
    """Refuse a --colour-by that is not among the cohort's `columns`, or a mesh that cannot fit."""
    if colour_by:
        colour_column(colour_by, columns)
    meshes = [read_mesh(path) for path in as_list(mesh)]
    if not meshes or space.kind == "volume" or space.is_table:
        return
    _, hemispheres = anatomy_of(space, np.ones(space.size, bool))
    if hemispheres:
        match_meshes(hemispheres, meshes)


def check_slices(space: Space, views: Sequence[str], cuts: Sequence[str]) -> None:
    """Refuse a cut of --slices that lies outside the images."""
    if not cuts or space.is_table:
        return
    grid, _ = anatomy_of(space, np.ones(space.size, bool))
    if grid:
        chosen_planes(grid, views, cuts)
