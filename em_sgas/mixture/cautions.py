"""Numbers to doubt: columns that are no measurements, and impossible imputations."""

import warnings
from collections.abc import Sequence

import numpy as np

from em_sgas.mixture.kinds import IDENTIFIERS, are_serial_numbers, kind_of
from em_sgas.numerics.linalg import Matrix

_FEWEST_VALUES = 10  # positive ones, before a column counts as positive


def caution_on_columns(points: Matrix, names: Sequence[str]) -> None:
    """Warn of the columns that the commands would leave out, and of ranks. All are fitted."""
    for name, column in zip(names, points.T, strict=True):
        kind = kind_of(column, name)
        if kind == IDENTIFIERS or (not kind and are_serial_numbers(column)):
            kind = "serial numbers, ranks or an identifier"
        if kind:
            message = (
                f"Column {name} looks like {kind}. It was fitted as a measurement; if it is none, "
                "leave it out."
            )
            warnings.warn(message, stacklevel=5)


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
