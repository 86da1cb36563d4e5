"""The ways of choosing the number of clusters that the studies compare."""

import warnings
from typing import Any

import pandas as pd

from em_sgas.estimators.selection import Criterion, choose, compare_fits

_CRITERIA: tuple[Criterion, ...] = ("clusters", "bic", "icl")
WAYS = (*_CRITERIA, "entropy", "merged")


def fit_every_count(models: dict[int, Any], X: Any) -> pd.DataFrame:
    """Return the table of criteria. Its statuses hold what the fits would warn of."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return compare_fits(models, X, None, _CRITERIA, wanted=lambda t: chosen_counts(t).values())[
            0
        ]


def chosen_counts(table: pd.DataFrame) -> dict[str, int]:
    """Return the count that each of the `WAYS` takes."""
    counts = [choose(table, criterion) for criterion in _CRITERIA]
    counts += [int(table.icl_entropy.idxmin()), int(table.peaks[choose(table, "bic")])]
    return dict(zip(WAYS, counts, strict=True))
