"""The ways of choosing the number of clusters that the studies compare."""

import warnings
from typing import Any

import pandas as pd
from sklearn.base import clone

from em_sgas.estimators.selection import Criterion, choose, compare_fits

_CRITERIA: tuple[Criterion, ...] = ("clusters", "bic", "icl")
WAYS = (*_CRITERIA, "entropy", "merged")


def fit_every_count(estimator: Any, counts: range, X: Any) -> tuple[pd.DataFrame, dict[int, Any]]:
    """Return the table of criteria, whose statuses hold what the fits would warn of; and those."""
    criteria = _CRITERIA if estimator.covariance_type == "auto" else _CRITERIA[1:2]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        table, fits = compare_fits(
            lambda count: clone(estimator).set_params(n_components=count),
            list(counts),
            X,
            {"sample_weight": None, "known_labels": None},
            criteria,
            wanted=lambda table: chosen_counts(table).values(),
        )
    return table, fits.models


def chosen_counts(table: pd.DataFrame) -> dict[str, int]:
    """Return the count that each of the `WAYS` takes."""
    counts = [choose(table, criterion) for criterion in _CRITERIA]
    counts += [int(table.icl_entropy.idxmin()), int(table.peaks[choose(table, "bic")])]
    return dict(zip(WAYS, counts, strict=True))
