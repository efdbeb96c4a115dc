"""The forms in which scikit-learn's and nilearn's users give images, and take maps back."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from sklearn.base import clone

from bootpca_cli.arrays import Array
from bootpca_cli.declaration import parameters
from bootpca_cli.errors import UsageError, series
from bootpca_cli.io.images.entries import open_entries
from bootpca_cli.io.images.regrid import read_on_grid
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.matrices import NamedArray
from bootpca_cli.messages import warn
from bootpca_cli.paths import InMemory
from bootpca_cli.pipeline.objects import admit_objects, is_instance
from bootpca_cli.steps.options.run import Run

# What a masker may do to the images beside masking them.
_MASKER_STEPS = ("smoothing_fwhm", "standardize", "detrend", "low_pass", "high_pass")


def is_surface(value: Any) -> bool:
    """Whether it is nilearn's `SurfaceImage`."""
    return is_instance(value, "nilearn.surface", "SurfaceImage")


def is_image(value: Any) -> bool:
    """Whether it is one image, or the path of one."""
    kinds = (str, os.PathLike, nib.filebasedimages.FileBasedImage)
    return isinstance(value, kinds) or is_surface(value)


def are_images(X: Any) -> bool:
    """Whether it is an image, or a list or a column of them."""
    is_list = isinstance(X, list | tuple)
    is_column = isinstance(X, np.ndarray | pd.Series) and X.ndim == 1
    return is_image(next(iter(X), None) if is_list or is_column else X)


def listed(X: Any) -> Any:
    """A generator, such as that of `iter_img`, as a list. Anything else stays as it is."""
    return list(X) if isinstance(X, Iterator) else X


def volumes_in(images: Sequence[Any]) -> list[int]:
    """How many volumes each of the images, files or patterns stands for."""
    counts = []
    for image in images:
        if is_surface(image):
            counts.append((*image.shape, 1)[1])
        elif isinstance(image, nib.spatialimages.SpatialImage):
            counts.append(int(np.prod(image.shape[3:])))
        else:
            admitted = admit_objects(parameters(Run), {"images": image})
            counts.append(len(open_entries(admitted["images"])))
    return counts


def in_form_of(surface: Any, images: Sequence[Any]) -> Any:
    """One image, or a pair of hemispheres, or nilearn's image on the mesh of a `surface`."""
    if surface is None:
        return images[0] if len(images) == 1 else tuple(images)
    parts = (np.column_stack([array.data for array in image.darrays]) for image in images)
    return type(surface)(surface.mesh, dict(zip(sorted(surface.data.parts), parts, strict=True)))


def is_masker(mask: Any) -> bool:
    """Whether it is one of nilearn's maskers, which are all transformers."""
    return hasattr(mask, "fit_transform")


def mask_of(masker: Any, images: Any) -> Any:
    """The mask of a masker. One that has none yet makes it of the images, and is not changed."""
    if not hasattr(masker, "mask_img") or any(
        hasattr(masker, regions) for regions in ("labels_img", "maps_img", "seeds")
    ):
        raise UsageError(
            f"mask is a {type(masker).__name__}, which gives regions and not voxels. Give a "
            "NiftiMasker or a SurfaceMasker, or give what this one extracts as X."
        )
    if steps := [step for step in _MASKER_STEPS if getattr(masker, step, None)]:
        warn(
            f"Only the masker's voxels are used, and not its {series(steps)}. To apply that too, "
            "give what its `transform` returns as X."
        )
    fitted = getattr(masker, "mask_img_", None)
    return clone(masker).fit(images).mask_img_ if fitted is None else fitted


@dataclass(frozen=True)
class MaskerOrder:
    """Where each analysed voxel stands among a masker's own."""

    positions: Array  # (p,)
    count: int  # the masker's voxels, of which some may not have been analysed

    @classmethod
    def of(cls, mask: Any, store: Store) -> "MaskerOrder":
        """Number the mask's voxels as nilearn does, and read the numbers on the images' grid."""
        if is_surface(mask):
            inside = np.concatenate([part.ravel() for _, part in sorted(mask.data.parts.items())])
            numbers = np.cumsum(inside != 0)
            return cls(numbers[store.mask] - 1, int(numbers[-1]))
        inside = np.asanyarray(mask.dataobj) != 0
        count = int(np.count_nonzero(inside))
        numbered = np.zeros(inside.shape, np.int32)
        numbered[inside] = np.arange(1, count + 1)
        image = InMemory("mask", nib.Nifti1Image(numbered, mask.affine))
        on_grid, _ = read_on_grid(image, store.reference, resample=False)
        return cls(on_grid[store.mask].astype(np.intp) - 1, count)

    def arranged(self, values: Array) -> Array:
        """Put values (..., p) in the masker's order, with 0 for voxels that were not analysed."""
        result = np.zeros((*values.shape[:-1], self.count), values.dtype)
        result[..., self.positions] = values
        return result


def with_labels(X: Any, values: Array, variables: Any) -> NamedArray:
    """Give the numbers of X the names of its `variables`, and its index as the rows' labels."""
    names = () if variables is None else [str(label) for label in variables]
    if not isinstance(X, pd.DataFrame) or X.index.nlevels > 1:
        return NamedArray(values, names)
    labels = [str(label) for label in X.index]
    if len(set(labels)) < len(labels):
        return NamedArray(values, names)
    return NamedArray(values, names, labels, labels_identify=not _numbers_rows(X.index))


def lined_up(rows: Any, X: Any, name: str) -> Any:
    """Put a series or a data frame in the order of X, if both have an index of the same people.

    Unnamed numbers may be all that is left of an earlier order, so these only give a warning.
    """
    if not all(isinstance(each, pd.DataFrame | pd.Series) for each in (rows, X)):
        return rows
    if rows.index.equals(X.index) or not (rows.index.is_unique and X.index.isin(rows.index).all()):
        return rows
    if not (_numbers_rows(X.index) or _numbers_rows(rows.index)):
        return rows.loc[X.index]
    if len(rows) == len(X):
        warn(
            f"`{name}` is taken in the order of its rows, but its index is in another order than "
            f"that of X. To go by the index, give {name}.loc[X.index]."
        )
    return rows


def _numbers_rows(index: pd.Index) -> bool:
    """Say whether an index is pandas' own count of the rows, though it may have been shuffled."""
    return not any(index.names) and index.dtype.kind in "iu"
