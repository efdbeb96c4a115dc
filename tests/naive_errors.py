"""Errors found by leaving units out, and scores that make the truth plain. No code is shared."""

import numpy as np


def leave_one_out(statistic, units):
    """(units, ...): what each unit adds to statistic(kept), for a mask `kept` over the images."""
    left_out = np.array([statistic(units != unit) for unit in np.unique(units)])
    return left_out.mean(axis=0) - left_out


def jackknife_se(statistic, units):
    changes = leave_one_out(statistic, units)
    return np.sqrt(np.sum(changes**2, axis=0) * (len(changes) - 1) / len(changes))


def uncorrelated(columns):
    """The columns (n, m), each freed of its mean and of the earlier ones, with a variance of 1."""
    n = len(columns)
    basis, triangle = np.linalg.qr(np.column_stack([np.ones(n), columns]))
    return (basis * np.sign(np.diag(triangle)))[:, 1:] * np.sqrt(n - 1)


def principal_axes(values):
    """Eigenvalues, largest first, and components in rows, each with its largest entry positive."""
    variances, columns = np.linalg.eigh(np.cov(values.T))
    axes = columns.T[::-1]
    largest = axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)]
    return variances[::-1], axes * np.sign(largest)[:, None]
