"""The coverage of the 95% intervals of `pls`, for LV1, in percent of cohorts.

Usage: python -m benchmarks.pls_coverage > docs/calibration/pls-coverage.tsv
They are the percentile intervals of covariance PLS, with four behaviours and 300 voxels. A real
pattern covers half the voxels, or ten if it is focal. For the correlations, the truth is what the
sample's own pattern would give in new people. The last column counts the intervals of
`cv_correlation` that lay wholly above it.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.pls_cohorts import LOADINGS, Setting, cohort, effect, spectrum
from bootpca_cli.stats.bootstrap.resampling import generator
from bootpca_cli.stats.pls.latent import Latent, cross_blocks, resample_weights
from bootpca_cli.stats.pls.validation import CrossValidation, split_half

COHORTS, REPLICATES = 200, 400
COLUMNS = (
    *("study", "split_half", "saliences_not_0", "saliences_0", "weights"),
    *("correlations", "cv_correlation", "cv_too_high"),
)
# The strength is relative to what n can detect, so 6 at n = 200 is the effect of 3 at n = 50.
STUDIES = {
    "White, n = 50, no effect": (Setting(n=50), 0),
    "White, n = 50": (Setting(n=50), 3),
    "White, n = 200": (Setting(n=200), 6),
    "White, n = 50, focal": (Setting(n=50, focal=True), 3),
    "White, n = 200, focal": (Setting(n=200, focal=True), 6),
    "White, n = 50, p = 5,500": (Setting(n=50, p=5500), 3),
    "White, n = 50, p = 5,500, focal": (Setting(n=50, p=5500, focal=True), 3),
    "1/j, n = 50, no effect": (Setting(n=50, decay=1), 0),
    "1/j, n = 50": (Setting(n=50, decay=1), 3),
    "1/j, n = 200": (Setting(n=200, decay=1), 6),
    "1/j, n = 200, a second LV half as large": (Setting(n=200, decay=1, second=0.5), 6),
    "1/j, n = 200, a second LV 0.9 as large": (Setting(n=200, decay=1, second=0.9), 6),
    "1/j, n = 50, log-normal": (Setting(n=50, decay=1, skewed=True), 3),
    "1/j, n = 60 in 24 families": (Setting(decay=1, families=True), 3),
}


def _inside(replicates, truth):
    lower, upper = np.quantile(replicates, [0.025, 0.975], axis=0)
    return (lower <= truth) & (truth <= upper)


def trial(setting, strength, seed):
    own = cohort(setting, strength, seed)
    sample = own.sample
    problem = own.problem(sample)
    latent, units = Latent.of(problem, 1), own.scheme.clusters.max() + 1
    counts = generator(seed).multinomial(units, np.full(units, 1 / units), REPLICATES)
    counts = counts[:, own.scheme.clusters]
    cross, voxels = cross_blocks(problem, counts), sample.image_weights(np.eye(sample.rank)).T
    voxels = voxels @ own.images
    u, v = latent.saliences[:, 0] @ voxels, latent.weights[:, 0]
    sign = np.sign(v @ LOADINGS)
    some = slice(0, None, 1 + 2 * (setting.p // 1000))  # an odd step keeps both kinds
    truth = sign * own.pattern[some] * (strength > 0)
    saliences = _inside((cross.mT @ latent.rotation)[:, :, 0] @ voxels[:, some], truth)
    weights = resample_weights(cross @ cross.mT, latent, False)[1][:, :, 0]
    weights = _inside(weights, sign * LOADINGS / np.linalg.norm(LOADINGS))

    # What this sample's own pattern would give in new people.
    loadings = np.array([LOADINGS, LOADINGS[::-1] * bool(setting.second)])
    signals = np.array([own.pattern @ u, setting.second * np.roll(own.pattern, 1) @ u])
    signals *= effect(setting, strength)
    correlations = signals @ loadings / np.linalg.norm([*signals, *spectrum(setting) * u])
    overall = (
        correlations
        @ v
        / np.sqrt(v**2 @ (1 - np.sum(loadings**2, 0)) + np.sum((loadings @ v) ** 2))
    )
    drawn = problem.model.correlations(problem.images @ latent.saliences, counts)[:, :, 0]
    lower, upper = CrossValidation.of(problem, latent, own.scheme, seed).interval(0.95)
    return (
        split_half(problem, latent, own.scheme, seed)[0][0],
        saliences[truth != 0].mean() if strength else np.nan,
        saliences[truth == 0].mean(),
        weights.mean() if strength else np.nan,
        _inside(drawn, correlations).mean(),
        lower[0] <= overall <= upper[0],
        overall < lower[0],
    )


def main():
    print(*COLUMNS, sep="\t")
    for name, (setting, strength) in STUDIES.items():
        halves, *shares = np.mean([trial(setting, strength, seed) for seed in range(COHORTS)], 0)
        cells = ["n/a" if np.isnan(share) else f"{100 * share:.0f}" for share in shares]
        print(name, f"{halves:z.2f}", *cells, sep="\t", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
