"""The permutations behind the components' family-wise maps."""

from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import UsageError
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.corrected import thresholds
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.corrected.thresholds import ScorePermutations

_FEWEST_UNITS = 10
_LEAST_SHARE = 0.8


def refuse_unexchangeable(scheme: Scheme) -> None:
    """Refuse a design in which too few clusters have another of their size and stratum."""
    swappable = [clusters for clusters in thresholds.exchangeable(scheme) if len(clusters) > 1]
    enough_clusters = sum(map(len, swappable)) >= _FEWEST_UNITS
    images = sum(clusters.size for clusters in swappable)
    enough_images = images >= _LEAST_SHARE * len(scheme.clusters)
    if scheme.clustered and not (enough_clusters and enough_images):
        raise UsageError(
            "--permutations swaps whole clusters of one size within a stratum, and too few of "
            f"these can be swapped: it needs {_FEWEST_UNITS}, holding {_LEAST_SHARE:.0%} of the "
            "images. Leave it out; --intervals corrected still applies."
        )


def draw_permutations(
    boot: Bootstrapped, correction: Correction, engine: Engine, count: int
) -> ScorePermutations:
    """Draw `count` permutations of each component's scores."""
    sample = boot.sample
    engine.require(count * sample.n * (32 + 4 * correction.k), f"Holding {count:,} permutations")
    return ScorePermutations.of(sample, correction, boot.scheme, boot.settings["seed"], count)
