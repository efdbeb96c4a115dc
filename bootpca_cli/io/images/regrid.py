"""Single images that go with a stack: masks, atlases and backgrounds."""

from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.images.stack import Stack, mismatch, open_stack
from bootpca_cli.io.spaces import Space, match
from bootpca_cli.messages import note
from bootpca_cli.paths import Images


def open_single(image: Images) -> Stack:
    stack = open_stack(image)
    if stack.n != 1:
        raise BootpcaError(
            f"{image}: has {stack.n} volumes where one is needed. Pick one, as in '{image},1'."
        )
    return stack


def read_on_grid(
    image: Images, reference: tuple[str, Space], resample: bool, remedy: str = ""
) -> tuple[Array, list[Path]]:
    """A mask or atlas in the reference's order, with 0 for what is not finite, and its files."""
    stack = open_single(image)
    values = np.nan_to_num(stack.load()[0], nan=0, posinf=0, neginf=0)
    name, space = reference
    if reordering := match(stack.space, space):
        if reordering.changes:
            note(f"Reordered exactly to the axes of {name}: {image}.")
        return reordering.apply(values), stack.inputs
    if not (resample and stack.space.kind == space.kind == "volume"):
        raise BootpcaError(mismatch(stack.files[0], stack.space, name, space) + remedy)
    note(f"Resampled {image} to the grid of {name}, by nearest neighbour.")
    return resampled(values, stack.space, space, order=0), stack.inputs


def resampled(values: Array, space: Space, onto: Space, order: int) -> Array:
    from scipy.ndimage import affine_transform

    volume = values.reshape(space.shape, order="F")
    transform = np.linalg.solve(space.affine, onto.affine)
    moved = affine_transform(
        volume, transform, output_shape=onto.shape, order=order, mode="grid-constant"
    )
    return np.asarray(moved.ravel(order="F"))
