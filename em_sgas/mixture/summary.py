"""The table that every estimator's `summary` returns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from em_sgas.mixture.parameters import Parameters

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = ("estimate", "std_error", "lower", "upper", "note")


def check_level(level: float) -> float:
    """Refuse a level that is no probability."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level}.")
    return level


def rows_and_level(X: Any, level: float) -> tuple[Any, float]:
    """Read the arguments of `summary`. A number is no table, so ``summary(0.9)`` gives a level."""
    if isinstance(X, int | float | np.number):
        return None, check_level(float(X))
    return X, check_level(level)


def lay_out(mixture: Parameters, rows: NDArray, columns: NDArray) -> NDArray[np.float64]:
    """Put each component's weight, alpha, location and these shape entries on a last axis."""
    singles = np.stack([mixture.weights, mixture.alphas], axis=-1)
    return np.concatenate([singles, mixture.locations, mixture.shapes[..., rows, columns]], axis=-1)


def summary_table(
    values: Sequence[NDArray], names: list[str], rows: NDArray, columns: NDArray
) -> "pd.DataFrame":
    """Label estimates, errors, lower and upper limits and notes, each as `lay_out` gives them."""
    return labelled_table(values, parameter_labels(names, rows, columns))


def parameter_labels(names: list[str], rows: NDArray, columns: NDArray) -> list[str]:
    """Name what `lay_out` gives."""
    locations = [f"location[{name}]" for name in names]
    return ["weight", "alpha", *locations, *shape_labels(names, rows, columns)]


def shape_labels(names: list[str], rows: NDArray, columns: NDArray) -> list[str]:
    """Name these entries of a shape."""
    return [f"shape[{names[k]}, {names[j]}]" for j, k in zip(rows, columns, strict=True)]


def labelled_table(values: Sequence[NDArray], labels: list[str]) -> "pd.DataFrame":
    """Do as `summary_table` does, for parameters with these labels."""
    import pandas as pd

    index = pd.MultiIndex.from_product(
        [range(len(values[0])), labels], names=["component", "parameter"]
    )
    return pd.DataFrame({h: v.ravel() for h, v in zip(_HEADINGS, values, strict=True)}, index)
