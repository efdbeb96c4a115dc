"""Finds where the data have gaps, for --fill-missing, and refuses those that it cannot fill."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.spaces import Space
from bootpca_cli.limits import MOST_LACKING
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.stats.pca import filling


def missing_shares(data: PreparedData, rows: Array | slice = slice(None)) -> Array:
    """Return the share (p,) of these images that lack each variable."""
    return np.concatenate([np.isnan(tile[rows]).mean(axis=0) for _, tile in data.stored_tiles()])


def weighted_losses(data: PreparedData, weights: Array) -> Array:
    """Return how much (n, K) each image lacks, by the weights (K, p) of the variables."""
    losses = np.zeros((data.n, len(weights)))
    for span, tile in data.stored_tiles():
        losses += filling.weighted_gaps(np.isnan(tile)) @ weights[:, span].T
    return losses


def variables_in_words(space: Space, mask: Array, chosen: Array) -> str:
    """Name some of the analysed variables, or count them if they are voxels."""
    if not space.is_table:
        return f"{np.count_nonzero(chosen):,} voxels"
    return listing(np.array(space.variables)[mask][chosen].tolist())


@dataclass(frozen=True)
class Gaps:
    """How much was filled, and how far that distorts the covariances."""

    shares: Array  # (p,): of the images that lack each variable
    losses: Array  # (n,): about the share of the variables that each image lacks
    distortions: Array  # (p,): see `filling.distortions`
    lacking: Array  # (n,): that share exactly
    variance_added: float  # the share of the prepared data's total that the fill added

    @classmethod
    def of(cls, data: PreparedData) -> "Gaps":
        """Survey the data, in three passes."""
        shares = missing_shares(data)
        losses = weighted_losses(data, np.full((1, data.p), 1 / data.p))[:, 0]
        distortions, variances = np.empty((2, data.p))
        lacking = np.zeros(data.n)
        for span, tile in data.stored_tiles():
            distortions[span] = filling.distortions(np.isnan(tile), losses)
            lacking += np.isnan(tile).sum(axis=1) / data.p
            variances[span] = data.reader.preparation.apply(tile).var(axis=0)
        return cls(
            shares, losses, distortions, lacking, float(shares @ variances / (variances.sum() or 1))
        )

    @property
    def facts(self) -> dict[str, Any]:
        """What a record keeps of them."""
        return {
            "cells": round(self.shares.sum() * len(self.losses)),
            "variables": int(np.count_nonzero(self.shares)),
            "largest_share": float(self.shares.max()),
            "variance_added": self.variance_added,
        }

    @property
    def are_in_blocks(self) -> bool:
        """Whether the same people lack so many variables that intervals may not hold."""
        return bool(self.distortions.max() > filling.MOST_DISTORTION)

    def refuse_blocks(self, name: str, labels: Sequence[str], space: Space, mask: Array) -> None:
        """Refuse gaps that are in blocks or take most of someone's data, and name the people."""
        if empty := list(compress(labels, self.lacking > MOST_LACKING + 1e-9)):
            raise BootpcaError(
                f"{name}: over half of the values of {listing(empty)} are missing, which is too "
                "many to fill. Leave those out with --exclude, or in a table with --drop-missing."
            )
        if not self.are_in_blocks:
            return
        worst = np.argsort(-self.losses, kind="stable")
        people = [labels[row] for row in worst if self.losses[row] > self.losses.max() / 2]
        variables = variables_in_words(space, mask, self.distortions > filling.MOST_DISTORTION)
        raise BootpcaError(
            f"{name}: the gaps cannot be filled, as the same people ({listing(people, 3)}) lack "
            f"much of the data ({variables}). Those loadings would be too large, and their "
            "intervals may not hold. Leave those people out with --exclude, or those variables "
            "with a lower --fill-missing."
        )
