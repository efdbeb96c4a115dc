"""The level and the power of the report's table of people's amplitudes. See docs/fmri.md.

Usage: python -m benchmarks.amplitudes [COHORTS]
Each cohort has six correlated amplitudes and six columns: two groups, a rare diagnosis, four sites,
age, a score with gaps, and skewed motion. The effect is a difference between the two groups in the
first amplitude, in SDs of its log.
"""

import sys
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from bootpca_cli.report.sections.associations import Column
from bootpca_cli.stats.association.family_wise import family_wise_p


def finds_a_link(rng, n, kind, effect, permutations=999):
    """With no effect, whether any link is marked. With one, whether that link is."""
    group = np.arange(n) % 2
    logs = 0.6 * rng.standard_normal((n, 1)) + 0.8 * rng.standard_normal((n, 6))
    logs[:, 0] += effect * group
    amplitudes = np.exp(0.3 * logs)
    if kind == "outliers":
        amplitudes[rng.random(n) < 0.05] *= 4
    cells = {
        "group": group,
        "rare": rng.permutation(n) < max(2, n // 10),
        "site": [f"site {site}" for site in rng.permutation(n) % 4],
        "age": rng.normal(50, 10, n),
        "score": [value if value < 0.8 else "n/a" for value in rng.random(n)],
        "motion": np.exp(rng.standard_normal(n)),
    }
    columns = [Column.of(name, list(map(str, column))) for name, column in cells.items()]
    p_values = family_wise_p(amplitudes, [column.measured for column in columns], permutations)
    return (p_values[0, 0] if effect else p_values.min()) <= 0.05


def main(cohorts=600):
    print("| People | Amplitudes | No effect | 0.8 SD | 1.2 SD |\n" + "| --- " * 5 + "|")
    for n, kind in product((20, 60, 200), ("log-normal", "outliers")):
        rng = np.random.default_rng(n)
        shares = [
            np.mean([finds_a_link(rng, n, kind, effect, 199) for _ in range(int(cohorts))])
            for effect in (0, 0.8, 1.2)
        ]
        print(f"| {n} | {kind} | " + " | ".join(f"{share:.1%}" for share in shares) + " |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
