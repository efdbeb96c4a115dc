"""Whether the tests notice a small, plausible mistake in a formula of `bootpca_cli/stats/`.

Usage: python -m benchmarks.mutations [WORD ...]
With words, only the files whose paths hold one of them are changed. Each mistake is made alone, in
a temporary copy of the source. The exit status is 1 if any is missed, or can no longer be made.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from xml.etree import ElementTree

ROOT = Path(__file__).resolve().parents[1]
STATS = Path("bootpca_cli/stats")


class Mutation(NamedTuple):
    file: str  # in STATS
    old: str  # occurs there once; it is short, so that it outlives most renamings
    new: str
    tests: str  # a file in tests/


CHANCE = "stats/test_chance.py"
COHORTS = "pipeline/test_cohorts.py"
CONNECTOMES = "steps/test_connectomes.py"
COMPARISON = "stats/test_comparison_margins.py"
CORRECTED = "stats/test_corrected_margins.py"
FLIPS = "stats/test_flips.py"
PERMUTATION = "stats/test_permutation.py"
PLS = "stats/test_pls_margins.py"
MUTATIONS = [
    Mutation(
        "association/confounding.py",
        "association.p < _ALPHA / scores.shape[1]",
        "association.p < _ALPHA",
        CHANCE,
    ),
    Mutation("association/correlation.py", "(self.images - 1) / self._residual_dof", "1", CHANCE),
    Mutation(
        "bootstrap/pointwise.py",
        "plan.replicates - 1)",
        "plan.replicates)",
        "steps/test_summarize.py",
    ),
    Mutation("bootstrap/draws.py", ") / 6", ") / -6", "steps/test_summarize.py"),
    Mutation(
        "bootstrap/regions.py",
        "cosines, 1 - level",
        "cosines, 2 - 2 * level",
        "steps/test_summarize.py",
    ),
    Mutation("bootstrap/resampling.py", "(size - 1) / size * ", "", "steps/test_summarize.py"),
    Mutation(
        "bootstrap/spread.py", "(1 + self.level) / 2", "self.level", "steps/test_summarize.py"
    ),
    Mutation("pca/filling.py", "part - fit) / present_shares(gaps)", "part - fit)", COHORTS),
    Mutation("pca/filling.py", "(~gaps.T @ products)", "((gaps | ~gaps).T @ products)", COHORTS),
    Mutation("pca/filling.py", " / np.sqrt(len(losses)))", " / len(losses))", COHORTS),
    Mutation("pca/prepare.py", "if self.fills:  #", "if False:  #", COHORTS),
    Mutation("runs/connectivity.py", "-precision / np", "precision / np", CONNECTOMES),
    Mutation("runs/connectivity.py", "np.arctanh(", "(", CONNECTOMES),
    Mutation("corrected/regional.py", "null.as_sample_t(largest, k)", "0.8 * largest", CONNECTOMES),
    Mutation("../kernels/draws.py", "basis.bound / 2**16", "0", "kernels/test_draws.py"),
    Mutation("../kernels/rounded.py", "0.502 *", "0.25 *", "kernels/test_draws.py"),
    Mutation("../kernels/rounded.py", "float(bound)", "-float(bound)", "kernels/test_maxima.py"),
    Mutation("bootstrap/draws.py", "(close > 0) &", "(close > 9) &", "stats/test_solvers.py"),
    Mutation("corrected/loadings.py", "amplification**2", "1e30", "stats/test_float32.py"),
    Mutation(
        "pca/rounding.py", "_MOST_STEEPNESS * smallest", "1e6 * smallest", "stats/test_float32.py"
    ),
    Mutation("comparison/cosine.py", "2 * self.squares", "self.squares", COMPARISON),
    Mutation(
        "comparison/cosine.py", "chance, max(self.estimate, 0)", "chance, self.estimate", COMPARISON
    ),
    Mutation("comparison/difference.py", "np.maximum(model_ratio, 1)", "1", COMPARISON),
    Mutation("comparison/difference.py", " + scaling", "", COMPARISON),
    Mutation("comparison/influence.py", "1 - 2 * np.sqrt(", "1 - 0 * np.sqrt(", COMPARISON),
    Mutation("comparison/influence.py", "MOST_LEVERAGE))", "0))", COMPARISON),
    Mutation("comparison/ratio.py", "+= sign * divide(", "+= divide(", COMPARISON),
    Mutation("comparison/verdict.py", "least >=", "plain.cosine >=", COMPARISON),
    Mutation("comparison/verdict.py", "inflated=True", "inflated=False", COMPARISON),
    Mutation(
        "corrected/eigenvalues.py", "np.maximum(kurtosis - 1, 2)", "(kurtosis - 1)", CORRECTED
    ),
    Mutation("corrected/eigenvalues.py", "variance += ", "variance += 0 * ", CORRECTED),
    Mutation(
        "corrected/eigenvalues.py", "np.maximum(variance, ", "np.maximum(variance, 0 * ", CORRECTED
    ),
    Mutation(
        "corrected/eigenvalues.py", "np.maximum(gaussian, ", "np.maximum(gaussian, 0 * ", CORRECTED
    ),
    Mutation("corrected/loadings.py", "** 2 + beyond", "** 2", CORRECTED),
    Mutation("corrected/loadings.py", "self._sandwich_factor(chosen) * ", "0 * ", CORRECTED),
    Mutation("corrected/loadings.py", "t[:, 0] ** 2 *", "0 *", CORRECTED),
    Mutation("corrected/pattern.py", "scores + tilting", "scores + 0 * tilting", PLS),
    Mutation("corrected/saliences.py", "np.where(gaps > 0, 1, 0.25)", "0", PLS),
    Mutation("corrected/saliences.py", "theta_direction * 2", "theta_direction * 0", PLS),
    Mutation("corrected/saliences.py", "if self.known_weights", "if True", PLS),
    Mutation("corrected/saliences.py", "if self.known_weights", "if False", PLS),
    Mutation("corrected/loadings.py", "allowance=allowance", "allowance=1", FLIPS),
    Mutation("corrected/loadings.py", "shares / shares.sum()", "0 * shares", FLIPS),
    Mutation(
        "corrected/loadings.py", "errors.model_variance[row],", "0 * errors.beyond[row],", FLIPS
    ),
    Mutation("corrected/subspace.py", "self.rotation[:, j])", "self.rotation[j])", FLIPS),
    Mutation("corrected/units.py", "unit_weights[:, None]", "1", FLIPS),
    Mutation("corrected/spikes.py", "_MOST_TAILS = 1.3", "_MOST_TAILS = 1.0", CORRECTED),
    Mutation("corrected/subspace.py", "len(self.group) > 1", "False", CORRECTED),
    Mutation("corrected/thresholds.py", "(1 + reached)", "reached", "stats/test_corrected.py"),
    Mutation(
        "corrected/thresholds.py",
        "-correlations.min(",
        "correlations.min(",
        FLIPS,
    ),
    Mutation("corrected/units.py", "MOST_LEVERAGE)", "0)", CORRECTED),
    Mutation("corrected/verdict.py", " and swaps <= MOST_SWAPS", "", CORRECTED),
    Mutation("corrected/verdict.py", "MIXING_WEIGHT = 0.3", "MIXING_WEIGHT = 1", CORRECTED),
    Mutation("dependence/similarity.py", "_CERTAIN_Z = 4", "_CERTAIN_Z = 8", "steps/test_study.py"),
    Mutation("dependence/similarity.py", "1.5 + 6 /", "1.5 + 0 /", CHANCE),
    Mutation(
        "fixed_effects/draws.py", "(self.count - 1)", "self.count", "steps/test_fixed_effects.py"
    ),
    Mutation(
        "fixed_effects/model.py",
        "(self.sample.p - self.k)",
        "self.sample.p",
        "steps/test_fixed_effects.py",
    ),
    Mutation("fixed_effects/model.py", "spread / 2", "spread / 4", CHANCE),
    Mutation("pca/prepare.py", "len(residuals) - 1", "len(residuals)", "pipeline/test_designs.py"),
    Mutation("pca/sample.py", "(self.images - 1)", "self.images", "pipeline/test_exactness.py"),
    Mutation("permutation/association.py", "(1 + reached)", "reached", PERMUTATION),
    Mutation(
        "permutation/association.py",
        "max(self.flipped,",
        "max(self.flipped * self.stuck,",
        PERMUTATION,
    ),
    Mutation("permutation/association.py", " - noise + sample_noise", "", PERMUTATION),
    Mutation(
        "permutation/permutations.py",
        "times - times % scheme.block_length",
        "times",
        PERMUTATION,
    ),
    Mutation("pls/hypotheses.py", "np.maximum.accumulate(p)", "p", PLS),
    Mutation("pls/validation.py", "np.sqrt(2 * np.sum(", "np.sqrt(np.sum(", PLS),
    Mutation("pls/validation.py", "np.sign(cosines[:, ::-1])", "np.sign(cosines)", PLS),
    Mutation("pls/validation.py", "cv_lower > 0", "cv_lower > -1", PLS),
    Mutation("pls/validation.py", "AGREEING_HALVES = 0.5", "AGREEING_HALVES = 0", PLS),
    Mutation("regression/discrimination.py", "(total - 1)", "total", "steps/test_regress.py"),
    Mutation("regression/linear.py", " * count / (count - 1)", "", CHANCE),
    Mutation("regression/linear.py", "2 * level - 1", "2 * level**2 - 1", CHANCE),
    Mutation("regression/logistic.py", "(0.5 - p)", "(0.5 - p) / 2", "steps/test_regress.py"),
    Mutation(
        "runs/cleaning.py",
        "squares_after / (length - 1)",
        "squares_after / length",
        "stats/test_runs.py",
    ),
    Mutation("runs/motion.py", "beyond_chance & (", "(", "stats/test_runs.py"),
    Mutation(
        "runs/motion.py", "values if cleaning else", "values if False else", "stats/test_runs.py"
    ),
    Mutation("runs/amplitudes.py", "ddof=1", "ddof=0", "steps/test_amplitudes.py"),
    Mutation(
        "association/family_wise.py", "k).min(axis=1)", "k)[:, 0]", "steps/test_amplitudes.py"
    ),
    Mutation("screening/flags.py", "_SD_PER_MAD = 1.4826", "_SD_PER_MAD = 1.0", CHANCE),
    Mutation("screening/out_of_distribution.py", "squares / (1 + leverage)", "squares", CHANCE),
    Mutation("stability/ties.py", "statistic / 2", "statistic", "steps/test_summarize.py"),
    Mutation("stability/variability.py", "size + 1", "size + 2", "steps/test_summarize.py"),
]


def failures(tests, mutation=None):
    """The name and message of the first test that fails in a copy of the source, in a list."""
    with TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in ("bootpca_cli", "benchmarks", "tests"):
            shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("work"))
        shutil.copy(ROOT / "pyproject.toml", copy)
        if mutation:
            path = copy / STATS / mutation.file
            path.write_text(path.read_text("utf-8").replace(mutation.old, mutation.new), "utf-8")
        report = copy / "report.xml"
        command = [sys.executable, "-m", "pytest", "-xq", f"--junitxml={report}"]
        command += [f"tests/{test}" for test in tests]
        environment = os.environ | {"PYTHONPATH": folder}
        run = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
        if run.returncode not in (0, 1) or not report.exists():
            sys.exit(f"The tests could not be run.\n{run.stdout}{run.stderr}")
        return [
            (case.get("name"), outcome.get("message"))
            for case in ElementTree.parse(report).iter("testcase")
            for outcome in case
            if outcome.tag in ("failure", "error")
        ]


def outcome(mutation):
    """A mistake is caught only by an assertion. A crash shows nothing about the numbers."""
    for name, message in failures([mutation.tests], mutation):
        if message.startswith(("assert", "AssertionError")):
            return "caught", name
        return "crashed", f"{name}: {message.splitlines()[0]}"
    return "missed", mutation.tests


def require_old_texts(mutations):
    stale = []
    for mutation in mutations:
        path = ROOT / STATS / mutation.file
        count = path.read_text("utf-8").count(mutation.old) if path.is_file() else 0
        if count != 1:
            stale.append(f"{mutation.file} holds {mutation.old!r} {count} times, and not once.")
    if stale:
        sys.exit("\n".join([*stale, "Update MUTATIONS in benchmarks/mutations.py."]))


def main(*words):
    chosen = [each for each in MUTATIONS if not words or any(word in each.file for word in words)]
    if not chosen:
        sys.exit(f"No mutation is of a file whose path holds {' or '.join(words)}.")
    require_old_texts(chosen)
    for name, message in failures(sorted({mutation.tests for mutation in chosen})):
        sys.exit(f"{name} fails with no mutation: {message}")
    caught = 0
    for mutation in chosen:
        result, test = outcome(mutation)
        caught += result == "caught"
        change = f"{mutation.old!r} to {mutation.new!r}"
        print(f"{result:8}{mutation.file}: {change}\n{'':8}{test}", flush=True)
    print(f"{caught} of {len(chosen)} were caught.")
    sys.exit(0 if caught == len(chosen) else 1)


if __name__ == "__main__":
    main(*sys.argv[1:])
