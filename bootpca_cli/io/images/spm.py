"""SPM's .mat file beside an image, which places it, or each of its volumes."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import split_extension
from bootpca_cli.io.spaces import match, usable_affine

_FROM_ZERO = np.array([[1.0, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 1], [0, 0, 0, 1]])
_MIRROR = np.diag([-1.0, 1, 1, 1])


def _mat_file(source: Source) -> Path | None:
    stem = split_extension(str(source.name.header))[0]
    for extension in (".mat", ".MAT"):
        if os.path.lexists(stem + extension):
            return Path(stem + extension)
    return None


def _affines(path: Path) -> tuple[Array, bool]:
    """Read the affines (volumes, 4, 4), and whether they are SPM99's.

    SPM2's `mat` includes the left-right flip. SPM99's `M` leaves it to a setting, so left and
    right are then a guess.
    """
    from scipy.io import loadmat

    check_readable(path)
    try:
        variables = loadmat(path, variable_names=["mat", "M"])
        is_spm99 = "mat" not in variables
        matrices = np.array(variables["M" if is_spm99 else "mat"], float).reshape(4, 4, -1)
    except Exception as error:
        raise BootpcaError(f"{path}: not an SPM orientation file ({error}).") from None
    affines = np.moveaxis(matrices, 2, 0) @ _FROM_ZERO
    if is_spm99:
        affines = _MIRROR @ affines
    return affines, is_spm99


def placed_analyze(source: Source) -> Source:
    """Place an Analyze image by the .mat file beside it, if it has one that is not empty."""
    path = _mat_file(source)
    if path is None or (path.exists() and not path.stat().st_size):
        return source
    affines, is_spm99 = _affines(path)
    affine = affines[0] if affines[0].any() else source.space.affine
    space = replace(source.space, affine=affine, guessed=is_spm99)
    return _with_placements(replace(source, space=space, side_files=[path]), affines)


def placed_nifti(source: Source) -> Source:
    """Place a NIfTI file's volumes where SPM's realignment left them, if it moved them apart.

    A .mat file that is SPM99's or another program's is ignored.
    """
    path = _mat_file(source)
    if path is None:
        return source
    try:
        affines, is_spm99 = _affines(path)
    except BootpcaError:
        return source
    if is_spm99:
        return source
    source = replace(source, side_files=[path])
    placed = _with_placements(source, affines)
    all_alike = len(affines) == 1 or (affines == affines[0]).all()
    if all_alike and placed.placements:
        warning = "SPM would place these by their .mat files; the header is used"
        return replace(source, warnings=[*source.warnings, warning])
    return placed


def _with_placements(source: Source, affines: Array) -> Source:
    """Record the space of each volume that these affines put off the source's grid."""
    placements = {}
    for volume, affine in enumerate(affines[: source.count]):
        if not usable_affine(affine):
            continue  # zeros leave a volume where the header puts it
        space = replace(source.space, affine=affine)
        reordering = match(space, source.space)
        if reordering is None or reordering.changes:
            placements[volume] = space
    return replace(source, placements=placements)
