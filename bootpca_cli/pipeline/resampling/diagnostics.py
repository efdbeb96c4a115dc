"""The verdicts on a sample's components, as every command comes to them."""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import counted
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.inference.procedure import Caveat, resting_on_outliers
from bootpca_cli.pipeline.resampling.replicate import solve_replicates
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.bootstrap.streamed import Coordinates
from bootpca_cli.stats.corrected.verdict import Diagnostics, Suspects
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.stability.ties import Ties


def for_inference(sample: Sample) -> Sample:
    """Count the degrees of freedom that the data lost beforehand as fitted, and warn of them.

    The result is for verdicts and tests. Resamples must not use it.
    """
    if sample.lost_dof:
        warn(
            f"The images have {counted(sample.lost_dof, 'degree')} of freedom fewer than their "
            "number implies, as after site means or covariates were removed, or an image was "
            "repeated. Verdicts, tests and corrected intervals allow for it; the plain intervals "
            "do so only if you give the data as they were, with --covariates."
        )
    return sample.with_lost_fitted()


def diagnose(
    engine: Engine,
    sample: Sample,
    scheme: Scheme,
    a: Coordinates,
    dependent: bool,
    conditional: bool = False,
) -> Diagnostics:
    """Find the diagnostics of K components from their replicates' coordinates a (B, rank, K)."""
    k = a.shape[2]

    def solve_without(counts: Array) -> Array:
        return solve_replicates(engine, sample, counts, k, conditional, "Leaving out outliers").a[:]

    suspects = Suspects.of(sample, k, solve_without)
    return Diagnostics.of(for_inference(sample), scheme, a, suspects, not conditional, dependent)


def clear_cuts(diagnostics: Diagnostics) -> list[int]:
    """List the numbers of components after which the tilts and Bartlett's test both find a gap."""
    by_bartlett = np.flatnonzero(Ties.of(diagnostics.sample).safe_cut) + 1
    return [cut for cut in diagnostics.groups.cuts if cut in by_bartlett]


def safe_cuts(diagnostics: Diagnostics) -> list[int]:
    """List the clear cuts up to K before which the components would be called stable together."""
    within_k = [cut for cut in clear_cuts(diagnostics) if cut <= diagnostics.spikes.k]
    return [cut for cut in within_k if diagnostics.span(range(cut)).verdict == "stable"]


def inherited_caveats(diagnostics: Diagnostics, group: range) -> list[Caveat]:
    """Return the caveat of anything made from these components, if outliers lead any of them."""
    names = [f"PC{j + 1}" for j in group if diagnostics.components[j].verdict == "outliers"]
    if not names and diagnostics.span(group).verdict == "outliers":
        names = [f"PC{j + 1}" for j in group]
    return [resting_on_outliers(names)] if names else []
