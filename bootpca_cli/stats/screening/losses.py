"""The voxels that one image alone rules out, counted with a bit a voxel. bootpca's own."""

from dataclasses import dataclass, field

import numpy as np

from bootpca_cli.arrays import Array


@dataclass
class SoleLosses:
    """A voxel is noted against the first image that lacks it, so memory does not grow with n."""

    once: Array = field(default_factory=lambda: np.zeros(1, np.uint8))  # broadcasts until filled
    twice: Array = field(default_factory=lambda: np.zeros(1, np.uint8))
    firsts: dict[int, tuple[Array, Array]] = field(default_factory=dict)  # row: bytes' places, bits

    def add(self, row: int, bad: Array) -> None:
        bits = np.packbits(bad)
        new = bits & ~self.once
        if len(places := np.flatnonzero(new != 0)):
            self.firsts[row] = places, new[places]
        self.twice, self.once = self.twice | (bits & self.once), self.once | bits

    def absorb(self, other: "SoleLosses") -> None:
        self.twice = self.twice | other.twice | (self.once & other.once)
        self.once = self.once | other.once
        for row, (places, bits) in other.firsts.items():
            if (sole := (bits & ~self.twice[places]) != 0).any():
                self.firsts[row] = places[sole], bits[sole]

    def counts(self, n: int, eligible: Array | None = None) -> Array:
        """(n,): the eligible voxels that the mask would gain without each image."""
        counts = np.zeros(n, np.int64)
        sole = ~self.twice if eligible is None else ~self.twice & np.packbits(eligible)
        for row, (places, bits) in self.firsts.items():
            counts[row] = np.bitwise_count(bits & sole[places]).sum()
        return counts
