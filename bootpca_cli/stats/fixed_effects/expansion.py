"""The approximate jackknife of the scores in one pass, to first order in the Gram matrix.

This expansion of equation 7 of Josse et al. (2016) is bootpca's own.

Changing cell (i, j) by e changes the Gram matrix by e (u_i x_j' + x_j u_i') + e^2 u_i u_i', with
u_i a unit vector and x_j the column. That moves the aligned scores on dimension a by
e T_a (u_i c_ija + x_j U_ia), with c_ija = U_a'x_j + e U_ia. The covariance is the sum of these
moves' products over all cells, which expands into sums over j that one pass can gather.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.fixed_effects.model import FixedEffectsModel
from bootpca_cli.stats.linalg import divide


@dataclass(frozen=True)
class JackknifeSums:
    """The sums over columns j that the covariances need. Tiles' sums add up."""

    rows: Array  # (pairs, n): sum over j of e_ij^2 c_ija c_ijb
    columns: Array  # (pairs, n, n): sum over j of (sum over i of e_ij^2 U_ia U_ib) x_j x_j'
    mixed: Array  # (S, n, n): sum over j of e_ij^2 c_ija x_j'

    def __add__(self, other: "JackknifeSums") -> "JackknifeSums":
        return JackknifeSums(
            self.rows + other.rows, self.columns + other.columns, self.mixed + other.mixed
        )


def _pairs(k: int) -> list[tuple[int, int]]:
    """List the pairs of dimensions a <= b."""
    return list(combinations_with_replacement(range(k), 2))


def gather(model: FixedEffectsModel, tile: Array) -> JackknifeSums:
    """Return the sums over the voxels of a prepared tile (n, w)."""
    u = model.u
    pairs = _pairs(model.k)
    e = -divide(*model.residuals(tile))  # the change that leaves each cell out
    e_squared = e**2
    c = (u.T @ tile)[:, None, :] + u.T[:, :, None] * e
    return JackknifeSums(
        rows=np.array([np.vecdot(e_squared * c[a], c[b]) for a, b in pairs]),
        columns=np.array([(tile * ((u[:, a] * u[:, b]) @ e_squared)) @ tile.T for a, b in pairs]),
        mixed=np.array([(e_squared * c_a) @ tile.T for c_a in c]),
    )


def _response(model: FixedEffectsModel, a: int) -> Array:
    """Return T_a (n, n).

    Along a component b outside the S dimensions it is d_a / (d_a^2 - d_b^2). Inside them, the
    alignment turns that minus into a plus.
    """
    sample = model.sample
    d_a = model.d[a]
    signs = np.where(np.arange(sample.rank) < model.k, 1, -1)
    beyond_rank = (np.eye(sample.n) - sample.design @ sample.design.T) / d_a
    gains = d_a / (d_a**2 + signs * sample.d**2) - 1 / d_a
    return np.asarray(beyond_rank + (sample.u * gains) @ sample.u.T)


def covariances(model: FixedEffectsModel, sums: JackknifeSums) -> Array:
    """Return the covariance (n, S, S) of each image's scores, from the sums over all voxels."""
    t = [_response(model, a) for a in range(model.k)]
    by_image = np.empty((model.sample.n, model.k, model.k))
    for (a, b), rows, columns in zip(_pairs(model.k), sums.rows, sums.columns, strict=True):
        by_image[:, a, b] = by_image[:, b, a] = (
            (t[a] * t[b]) @ rows
            + np.vecdot(t[a] @ columns, t[b])
            + np.vecdot((t[a] * model.u[:, b]) @ sums.mixed[a], t[b])
            + np.vecdot((t[b] * model.u[:, a]) @ sums.mixed[b], t[a])
        )
    return by_image
