"""Simulated tables with the columns that mislead a likelihood."""

import numpy as np
import pandas as pd

from em_sgas.density.draws import standard_draws


def stable_noise(rng, n, dim, alpha=2.0):
    return standard_draws(alpha, (n,), dim, rng)


def three_groups(rng, n=400):
    groups = rng.integers(3, size=n)
    values = 20 + 6 * np.eye(3)[groups] + rng.normal(size=(n, 3))
    return pd.DataFrame(values, columns=list("abc")).round(2), groups


def with_zeros(rng, n=400):
    """One group spends nothing."""
    X, groups = three_groups(rng, n)
    return X.assign(spend=np.where(groups == 0, 0, rng.normal(50, 10, n).round(2))), groups


def thin_groups(rng, n, dim, wide, count=2, alpha=2.0):
    """Groups lie 7 apart along one direction, and ``wide`` others are 20 times as spread."""
    groups, rows = rng.integers(count, size=n), stable_noise(rng, n, dim, alpha)
    rows[:, :wide] *= 20
    rows[:, -1] += 7 * groups
    return rows @ np.linalg.qr(rng.normal(size=(dim, dim)))[0], groups


def few_factors(rng, n, dim, count=3, alpha=1.7):
    """Many columns repeat four factors, in which the groups lie apart."""
    groups, rows = rng.integers(count, size=n), stable_noise(rng, n, dim + 4, alpha)
    factors = rows[:, :4] + 7 * np.eye(4)[groups]
    return factors @ rng.normal(size=(4, dim)) + rows[:, 4:], groups
