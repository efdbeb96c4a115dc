"""The voxels that one image alone rules out, counted with a bit a voxel. This is bootpca's own."""

from dataclasses import dataclass, field

import numpy as np

from bootpca_cli.arrays import Array


def _no_voxels() -> Array:
    """Return one empty byte, which broadcasts to any number of voxels."""
    return np.zeros(1, np.uint8)


@dataclass
class SoleLosses:
    """A running count of the voxels that exactly one image lacks.

    A voxel is noted against the first image that lacks it, so memory does not grow with n.
    """

    once: Array = field(default_factory=_no_voxels)  # packed bits: at least one image lacks it
    twice: Array = field(default_factory=_no_voxels)  # at least two do
    # For each row, the voxels that it was the first to lack: the bytes' positions, and their bits.
    firsts: dict[int, tuple[Array, Array]] = field(default_factory=dict)

    def add(self, row: int, bad: Array) -> None:
        """Note the voxels (p,) that the image in this row lacks."""
        bits = np.packbits(bad)
        new_bits = bits & ~self.once
        positions = np.flatnonzero(new_bits != 0)
        if len(positions):
            self.firsts[row] = positions, new_bits[positions]
        self.twice = self.twice | (bits & self.once)
        self.once = self.once | bits

    def absorb(self, other: "SoleLosses") -> None:
        """Take in the count of other images."""
        self.twice = self.twice | other.twice | (self.once & other.once)
        self.once = self.once | other.once
        for row, (positions, bits) in other.firsts.items():
            still_sole = (bits & ~self.twice[positions]) != 0
            if still_sole.any():
                self.firsts[row] = positions[still_sole], bits[still_sole]

    def counts(self, n: int, eligible: Array | None = None) -> Array:
        """Count the eligible voxels that the mask would gain without each image: (n,)."""
        countable = ~self.twice
        if eligible is not None:
            countable = countable & np.packbits(eligible)
        counts = np.zeros(n, np.int64)
        for row, (positions, bits) in self.firsts.items():
            counts[row] = np.bitwise_count(bits & countable[positions]).sum()
        return counts
