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


def _side_file(source: Source) -> Path | None:
    stem = split_extension(str(source.name.header))[0]
    return next((Path(stem + end) for end in (".mat", ".MAT") if os.path.lexists(stem + end)), None)


def _affines(path: Path) -> tuple[Array, bool]:
    """(volumes, 4, 4), and whether left and right are a guess.

    SPM2's `mat` includes the left-right flip; SPM99's `M` leaves it to a setting.
    """
    from scipy.io import loadmat

    check_readable(path)
    try:
        found = loadmat(path, variable_names=["mat", "M"])
        guessed = "mat" not in found
        matrices = np.array(found["M" if guessed else "mat"], float).reshape(4, 4, -1)
    except Exception as error:
        raise BootpcaError(f"{path}: not an SPM orientation file ({error}).") from None
    affines = np.moveaxis(matrices, 2, 0) @ _FROM_ZERO
    return _MIRROR @ affines if guessed else affines, guessed


def placed_analyze(source: Source) -> Source:
    path = _side_file(source)
    if path is None or (path.exists() and not path.stat().st_size):
        return source
    affines, guessed = _affines(path)
    first = affines[0] if affines[0].any() else source.space.affine
    space = replace(source.space, affine=first, guessed=guessed)
    return _by_volume(replace(source, space=space, side_files=[path]), affines)


def placed_nifti(source: Source) -> Source:
    """SPM's realignment leaves each volume's place here. Other programs' .mat files are not its."""
    path = _side_file(source)
    try:
        affines, old = _affines(path) if path else (np.empty(0), True)
    except BootpcaError:
        return source
    if old or not path:
        return source
    source = replace(source, side_files=[path])
    placed = _by_volume(source, affines)
    alike = len(affines) == 1 or (affines == affines[0]).all()
    if alike and placed.placements:
        ignored = "SPM would place these by their .mat files; the header is used"
        return replace(source, warnings=[*source.warnings, ignored])
    return placed


def _by_volume(source: Source, affines: Array) -> Source:
    spaces = {
        volume: replace(source.space, affine=affine)
        for volume, affine in enumerate(affines[: source.count])
        if usable_affine(affine)  # zeros leave a volume where the header puts it
    }
    moved = {
        volume: space
        for volume, space in spaces.items()
        if (found := match(space, source.space)) is None or found.changes
    }
    return replace(source, placements=moved)
