"""The largest job that is accepted, and the checks on numeric options."""

from collections.abc import Collection, Sequence

from bootpca_cli.errors import UsageError

MIN_IMAGES = 3
MAX_IMAGES = 100_000
MAX_VOLUMES = 2_000_000  # of runs that are reduced
MAX_VOXELS = 1_000_000_000
MAX_REPLICATES = 1_000_000
MAX_COMPONENTS = 1_000
MAX_REPLICATE_NUMBERS = 2_000_000_000  # B x n x K: 16 GB of float64
MAX_SEED = 2**63 - 1
MOST_FILLED = 0.3  # the share of the people who may lack a variable that is filled
MOST_LACKING = 0.5  # the share of the variables that one person may lack


def check_range(option: str, value: float, low: float, high: float) -> None:
    """Refuse a value below `low` or above `high`."""
    if not low <= value <= high:
        raise UsageError(f"{option} is {value}; it must be from {low:,} to {high:,}.")


def check_level(level: float) -> None:
    """Refuse a confidence level that is not strictly between 0 and 1."""
    if not 0 < level < 1:
        raise UsageError(f"--level is {level}; it must lie between 0 and 1, as in 0.95.")


def check_choices(option: str, values: Sequence[str | None], allowed: Collection[str]) -> None:
    """Refuse any value that is not among those allowed. None stands for no choice."""
    for value in values:
        if value is not None and value not in allowed:
            raise UsageError(f"{option} has no '{value}'; choose from {', '.join(allowed)}.")


def check_job(k: int, replicates: int, seed: int, n: int = MIN_IMAGES) -> None:
    """Refuse a -k, -B or --seed that is out of range, and a bootstrap too large to store."""
    check_range("-k", k, 1, MAX_COMPONENTS)
    check_range("-B", replicates, 2, MAX_REPLICATES)
    check_range("--seed", seed, 0, MAX_SEED)
    if replicates * n * k > MAX_REPLICATE_NUMBERS:
        raise UsageError(
            f"B x n x K is {replicates:,} x {n:,} x {k:,}, above the limit of "
            f"{MAX_REPLICATE_NUMBERS:,}. Lower -B or -k."
        )
