"""Numbers to doubt: serial numbers, and impossible imputations."""

import warnings
from collections.abc import Sequence

import numpy as np

from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import Matrix

_MOST_ROWS = 20_000  # that are looked at
_FEWEST_VALUES = 10  # positive ones, before a column counts as positive
_FEWEST_SERIALS = 30  # so many measurements would hardly ever be close neighbours without a tie


def caution_on_columns(points: Matrix, names: Sequence[str]) -> None:
    """Warn of serial numbers, which are fitted all the same."""
    for name, column in zip(names, points[:_MOST_ROWS].T, strict=True):
        if are_serial_numbers(column):
            message = (
                f"Column {name} holds distinct whole numbers in runs, like serial numbers or "
                "ranks. It was fitted as a measurement; if it is none, leave it out."
            )
            warnings.warn(message, stacklevel=5)


def are_serial_numbers(column: Vector) -> bool:
    """Tell whether whole numbers never repeat, although most follow another at the least step."""
    values = column[~np.isnan(column)]
    if len(values) < _FEWEST_SERIALS or np.any(values != np.round(values)):
        return False
    steps = np.diff(np.sort(values) / 2)  # halved, so that none overflows
    return bool(steps.min() > 0 and np.mean(steps == steps.min()) > 0.5)


def caution_on_negative_fills(
    points: Matrix, rows: Matrix, fills: Sequence[Matrix], names: Sequence[str]
) -> None:
    """Warn of negative values that were put into the gaps of ``rows``, in columns without any."""
    is_gap = np.isnan(rows)
    counts = np.sum([(is_gap & (each < 0)).sum(axis=0) for each in fills], axis=0)
    is_positive = ~(points < 0).any(axis=0) & ((points > 0).sum(axis=0) >= _FEWEST_VALUES)
    listed = [
        f"{names[j]} ({counts[j]} of {len(fills) * is_gap[:, j].sum()})"
        for j in np.flatnonzero(is_positive & (counts > 0)).tolist()
    ]
    if listed:
        message = (
            f"Negative values were filled into column(s) that have none: {', '.join(listed)}. The "
            "clusters are unbounded; if such values are impossible, fit the columns' logarithms "
            "(--log)."
        )
        warnings.warn(message, stacklevel=3)
