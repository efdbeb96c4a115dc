"""Single images that go with a stack: masks, atlases and backgrounds."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.brain_models import Structure, same_volume
from bootpca_cli.io.images.entries import open_entries
from bootpca_cli.io.images.hemispheres import join_hemispheres
from bootpca_cli.io.images.stack import Stack, mismatch, note_placement, stack_of
from bootpca_cli.io.sides import other_side
from bootpca_cli.io.spaces import MESH_KINDS, UNCHANGED, Space, match
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import Images


def open_single(image: Images, onto: Space | None = None, both_sides: bool = False) -> Stack:
    """Open exactly one image, which is meant for the space `onto`.

    For data of both hemispheres, one hemisphere's file brings the other that lies beside it.
    """
    entries = open_entries(image)
    source = entries[0].source
    both_sides = both_sides or bool(onto and len(onto.meshes) > 1)
    if source and len(entries) == 1 and source.space.kind in MESH_KINDS and both_sides:
        folder, name = os.path.split(source.name.given)
        partner = os.path.join(folder, other_side(name))
        if other_side(name) != name and os.path.lexists(partner):
            if source.name.selector:
                partner += f"[{source.name.selector}]"
            entries += open_entries(partner)
    stack = stack_of(join_hemispheres(entries, onto))
    if len(set(stack.files)) > 1:
        raise BootpcaError(
            f"{listing(list(dict.fromkeys(stack.files)), 3)}: one image is needed, or a left and a "
            "right hemisphere."
        )
    if stack.n != 1:
        file = stack.files[0]
        raise BootpcaError(
            f"{file}: has {stack.n} volumes where one is needed. Pick one, as in '{file},1'."
        )
    return stack


def read_on_grid(
    image: Images, reference: tuple[str, Space], resample: bool, remedy: str = ""
) -> tuple[Array, list[Path]]:
    """Read a mask or atlas as `finite_values` and `on_grid` give it, and list its files."""
    stack = open_single(image, reference[1])
    return on_grid(stack, finite_values(stack), reference, resample, remedy), stack.inputs


def finite_values(stack: Stack) -> Array:
    """Return the first image's flat values, with 0 for what is not finite."""
    return np.asarray(np.nan_to_num(stack.load()[0], nan=0, posinf=0, neginf=0))


def on_grid(
    stack: Stack, values: Array, reference: tuple[str, Space], resample: bool, remedy: str
) -> Array:
    """Bring flat values from the space of a one-image stack to that of `reference` (name, space).

    A volume on another grid is resampled if `resample`, and is otherwise refused with `remedy`.
    Surface data are matched by structure and vertex.
    """
    file = stack.files[0]
    reference_name, reference_space = reference
    reordering = match(stack.space, reference_space)
    placement = (stack.reads[0].source, reordering or UNCHANGED)
    note_placement([placement], reference_name, reference_space)
    if reordering:
        return reordering.apply(values)
    are_volumes = stack.space.kind == reference_space.kind == "volume"
    if are_volumes and resample:
        note(f"Resampled {file} to the grid of {reference_name}, by nearest neighbour.")
        return resampled(values, stack.space, reference_space, order=0)
    matched = _by_structure(file, values, stack.space.parted, reference_space.parted)
    if matched is None:
        problem = mismatch(file, stack.space, reference_name, reference_space)
        raise BootpcaError(problem + remedy if are_volumes else problem)
    return matched


def resampled(values: Array, space: Space, onto: Space, order: int) -> Array:
    """Resample a flat volume by a spline of this order, with 0 beyond its edges."""
    from scipy.ndimage import affine_transform

    volume = values.reshape(space.shape, order="F")
    transform = np.linalg.solve(space.affine_mm, onto.affine_mm)
    moved = affine_transform(
        volume, transform, output_shape=onto.shape, order=order, mode="grid-constant", cval=0
    )
    return np.asarray(moved.ravel(order="F"))


def _by_structure(file: str, values: Array, space: Space, onto: Space) -> Array | None:
    """Move values by structure and vertex, or by voxel. Return None if the spaces do not fit."""
    available = space.structures
    wanted = onto.structures
    if len(available) == len(wanted) == 1 and not (available[0].name and wanted[0].name):
        available = [replace(available[0], name=wanted[0].name)]
    matched = np.zeros(onto.size)
    uncovered = []
    for target in wanted:
        if target.affine is None:
            parts = [part for part in available if part.name == target.name and part.affine is None]
        else:
            parts = [part for part in available if part.affine is not None]
        if any(part.grid != target.grid or not same_volume(part, target) for part in parts):
            return None
        whole = np.zeros(target.grid)
        for part in parts:
            whole[_subscripts(part)] = values[part.span]
        matched[target.span] = whole[_subscripts(target)]
        if not parts:
            uncovered.append(target.name)
    if len(uncovered) == len(wanted) or (uncovered and onto.halves):
        return None
    if uncovered:
        warn(f"{file} does not cover {listing(uncovered, 4)}, and counts as 0 there.")
    note(f"{file} was matched to the images by structure and vertex.")
    return matched


def _subscripts(structure: Structure) -> tuple[Array, ...]:
    """Return the index that picks a structure's vertices or voxels from its whole grid."""
    return tuple(structure.indices.reshape(len(structure.indices), -1).T)
