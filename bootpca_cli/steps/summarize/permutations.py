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
    """A cluster can trade places only with another of its own size and stratum."""
    free = [images for images in thresholds.exchangeable(scheme) if len(images) > 1]
    enough = sum(map(len, free)) >= _FEWEST_UNITS
    most = sum(images.size for images in free) >= _LEAST_SHARE * len(scheme.clusters)
    if scheme.clustered and not (enough and most):
        raise UsageError(
            "--permutations swaps whole clusters of one size within a stratum, and too few of "
            f"these can be swapped: it needs {_FEWEST_UNITS}, holding {_LEAST_SHARE:.0%} of the "
            "images. Leave it out; --intervals corrected still applies."
        )


def shuffles(
    boot: Bootstrapped, correction: Correction, engine: Engine, count: int
) -> ScorePermutations:
    """Draw so many permutations of each component's scores."""
    sample = boot.sample
    engine.require(count * sample.n * (32 + 4 * correction.k), f"Holding {count:,} permutations")
    return ScorePermutations.of(sample, correction, boot.scheme, boot.settings["seed"], count)
