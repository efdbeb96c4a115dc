"""What a column's numbers show of missing codes and of categories. The rules are bootpca's own."""

import numpy as np

from bootpca_cli.arrays import Array

_REPEATED_DIGITS = [digit * (10**length // 9) for digit in (6, 7, 8, 9) for length in range(2, 10)]
_NEARLY_NINES = [10**length - less for length in range(2, 7) for less in (2, 3, 4)]  # 97, 998
_DECIMAL_NINES = [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
_OF_EITHER_SIGN = [*_REPEATED_DIGITS, *_NEARLY_NINES, *_DECIMAL_NINES, 32767, 2**31 - 1]
_OF_ONE_SIGN = [*range(-9, 1), 9, -1000, -32768, 65535, -(2**31)]
_MISSING_CODES = np.array([*_OF_EITHER_SIGN, *np.negative(_OF_EITHER_SIGN), *_OF_ONE_SIGN])
_FILL_VALUES_FROM = 1e20  # netCDF and Fortran fill their gaps with such numbers

# The gap to a missing code must reach so many lengths of the tail, and this share of the range.
_TAIL_LENGTHS = 7.0
_SHARE_OF_RANGE = 0.6
_SHARE_OF_RANGE_IF_PLAIN = 0.9  # for a code that is neither nines nor the only negative value

_MOST_ZEROS = 0.1  # as a share of the other values; more are data
_COLUMNS_TRIED = 200
_FEW_LEVELS = 12


def _could_be_missing_code(values: Array) -> Array:
    return (
        np.isin(values, _MISSING_CODES)
        | np.isin(values, _MISSING_CODES.astype(np.float32))
        | (abs(values) >= _FILL_VALUES_FROM)
    )


def _stands_apart(code: float, count: int, rest: Array) -> bool:
    """Say whether a code that occurs `count` times is too far from the sorted rest to be data."""
    gap = max(code - rest[-1], rest[0] - code)
    span = rest[-1] - rest[0]
    step = np.diff(np.unique(rest)).min()
    if gap <= step or (code == 0 and count > max(1, _MOST_ZEROS * len(rest))):
        return False

    # Nines, or the only negative value, are evidence in themselves, and so is repetition.
    all_nines = set(f"{abs(code):.0f}") == {"9"} and abs(code) > 9
    steps_below = 2 if code == -1 else 5
    only_negative = code < 0 <= rest[0] and (gap >= span or gap > steps_below * step)
    evidence = 1
    if only_negative:
        evidence += 1
    if all_nines and abs(code) > 99:
        evidence += 1
    weighted_gap = gap * (min(count, 3) * evidence)
    if all_nines or only_negative:
        too_near = weighted_gap < _SHARE_OF_RANGE * span
    else:
        too_near = gap < _SHARE_OF_RANGE_IF_PLAIN * span
    if too_near:
        return False

    # In an exponential tail, the next gap is on average the mean excess of the values in it.
    inward = -rest[::-1] if code > rest[-1] else rest
    tail = inward[: max(6, len(rest) // 10)]
    mean_excess = np.mean(tail[-1] - tail)
    return bool(weighted_gap >= _TAIL_LENGTHS * max(mean_excess, step))


def missing_codes(values: Array) -> list[float]:
    """Return the missing codes in a column (n,): values such as -9999 and 99, far from the rest."""
    distinct, counts = np.unique(values.astype(float), return_counts=True)
    ordinary = np.flatnonzero(~_could_be_missing_code(distinct))
    if not len(ordinary):
        return []
    # The rest grow outwards, the nearest value first, until both ends meet a gap.
    low = ordinary[0]
    high = ordinary[-1]
    while True:
        rest = np.repeat(distinct[low : high + 1], counts[low : high + 1])
        too_few_to_judge = low == high or len(rest) < 5
        candidates = []
        for neighbour, end in ((low - 1, low), (high + 1, high)):
            if not 0 <= neighbour < len(distinct):
                continue
            if too_few_to_judge or not _stands_apart(distinct[neighbour], counts[neighbour], rest):
                candidates.append((abs(distinct[neighbour] - distinct[end]), neighbour))
        if not candidates:
            return [*distinct[:low].tolist(), *distinct[high + 1 :].tolist()]
        _, nearest = min(candidates)
        low = min(low, nearest)
        high = max(high, nearest)


def missing_codes_by_column(values: Array) -> dict[int, list[float]]:
    """Return the missing codes of each column of a matrix (n, p) that has any.

    Among many columns, one with a gap is no surprise. So a code must stand apart in most of the
    columns that hold it.
    """
    extremes = np.stack([values.min(axis=0), values.max(axis=0)]).astype(float)
    codes_by_column: dict[int, list[float]] = {}
    for code in np.unique(extremes[_could_be_missing_code(extremes)]):
        counts = np.count_nonzero(values == code, axis=0)
        # Among so many values, a few of a small code are chance.
        if 0 < code < 999 and counts.sum() < 1 + len(counts) // 100:
            continue
        columns = np.flatnonzero(counts)
        tried = columns[:: 1 + len(columns) // _COLUMNS_TRIED]
        n_apart = sum(code in missing_codes(values[:, column]) for column in tried)
        if 2 * n_apart > len(tried):
            codes_by_column |= {int(column): missing_codes(values[:, column]) for column in columns}
    return {column: codes for column, codes in sorted(codes_by_column.items()) if codes}


def whole_levels(values: Array) -> int:
    """Count the distinct values if they are whole and repeat enough to be categories, or give 0."""
    distinct = np.unique(values)
    if 2 * len(distinct) > len(values) or (distinct % 1).any():
        return 0
    return len(distinct)


def numbered_like_codes(values: Array, counting: bool) -> bool:
    """Say whether whole numbers (n,) are laid out as labels are.

    A rating counts from 0 or 1 too, so that is evidence only if `counting` is set.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if 3 * len(distinct) > len(values) or distinct[0] < 0:
        return False
    steps = np.diff(distinct).astype(np.int64)
    in_blocks = np.count_nonzero(np.diff(values)) < len(distinct)
    scattered = steps.mean() > 5 and np.median(counts) >= 3
    in_round_steps = not (steps % 2).any() or not (steps % 5).any()  # as doses are

    # A scale thins out towards an end, and a list of sites does not.
    quarter = max(len(distinct) // 4, 1)
    has_full_ends = 6 * min(counts[:quarter].sum(), counts[-quarter:].sum()) >= len(values)
    if len(distinct) <= _FEW_LEVELS:
        like_a_list = distinct[0] in (0, 1) or (has_full_ends and counts.min() >= 4)
    else:
        like_a_list = has_full_ends and distinct[0] == 1
    return bool(in_blocks or (not in_round_steps and (scattered or (counting and like_a_list))))


def rows_differ_as_variables(values: Array) -> bool:
    """Say whether a matrix (n, p) looks transposed.

    Regions differ in their means far more than people do, so it does if the rows differ so.
    """
    n, p = values.shape
    if min(n, p) < 10:
        return False
    values = values[:: 1 + n // 500, :: 1 + p // 500].astype(float)
    with np.errstate(all="ignore"):
        row_means = values.mean(axis=1)
        column_means = values.mean(axis=0)
        # These are medians, so that a few rows in other units are not taken for this.
        row_spread = _median_deviation(row_means)
        column_spread = _median_deviation(column_means)
        noise = _median_deviation(values - row_means[:, None] - column_means)
    are_measurements = (values > 0).mean() > 0.95 and len(np.unique(values)) > _FEW_LEVELS
    return bool(are_measurements and row_spread > 1.5 * noise and row_spread > 2.5 * column_spread)


def _median_deviation(values: Array) -> float:
    return float(np.median(abs(values - np.median(values))))
