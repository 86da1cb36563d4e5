"""The one input check. Each error names its cause, and the column where there is one."""

import datetime
import warnings
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import get_tags
from sklearn.utils.validation import validate_data

from em_sgas.compiling.signals import call_held
from em_sgas.density.curve import DIM_MAX
from em_sgas.mixture.cautions import caution_on_columns
from em_sgas.mixture.codes import SentinelWarning, describe_codes, find_codes, without_codes
from em_sgas.mixture.gaps import has_values
from em_sgas.mixture.limits import are_bands, describe_limits, without_sign
from em_sgas.mixture.parameters import Constraints
from em_sgas.numerics.linalg import column_ends
from em_sgas.support.frames import as_pandas
from em_sgas.support.missing import as_floats, with_nan

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_CHUNK = 2**16
_IF_MEASURED = "If those are measurements and not gaps, pass detect_codes=False."


class TooFewRowsError(ValueError):
    """The data would do for fewer components."""


def check_table(estimator: BaseEstimator, X: Any, *, reset: bool) -> NDArray[np.float64]:
    """Return ``X`` as float64 rows, and record or compare its column names.

    Missing cells and their codes are NaN, if the estimator's tags allow them.
    """
    X = as_pandas(X)
    if reset:
        _caution_on_categories(X)
    X = _at_limits(with_nan(X), warns=reset)
    _refuse_text(X)
    points = validate_data(
        estimator, X, reset=reset, dtype=np.float64, order="C", ensure_all_finite=False
    )
    if not np.isfinite(points).all():
        refused: dict[str, Any] = {"infinity": np.isinf}
        if not get_tags(estimator).input_tags.allow_nan:
            refused["a missing value (NaN), which this method cannot take,"] = np.isnan
        for cause, test in refused.items():
            rows, columns = np.nonzero(test(points))
            if len(rows):
                count = np.count_nonzero(columns == columns[0])
                raise ValueError(
                    f"Column {column_names(estimator)[columns[0]]} has {cause} in {count} row(s), "
                    f"first at index {rows[0]}. Remove or fill those rows."
                )
    points = _decoded(estimator, points, reset)
    if reset:
        caution_on_columns(points, column_names(estimator))
    return np.require(points, requirements="W")  # kernels are compiled for writable arrays


def column_names(estimator: BaseEstimator) -> list[str]:
    """Return how messages refer to each column: by its quoted name, or else its index."""
    if hasattr(estimator, "feature_names_in_"):
        return [repr(name) for name in estimator.feature_names_in_]
    return [str(index) for index in range(estimator.n_features_in_)]


def column_labels(estimator: BaseEstimator) -> list[str]:
    """Return how results label each column: by its name, or else x0, x1 and so on."""
    default = [f"x{index}" for index in range(estimator.n_features_in_)]
    return list(getattr(estimator, "feature_names_in_", default))


def check_sample_weight(sample_weight: ArrayLike | None, n_rows: int) -> NDArray[np.float64]:
    """Return one weight per row."""
    if sample_weight is None:
        return np.ones(n_rows)
    weights = as_floats(sample_weight).copy()
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},); got {weights.shape}.")
    if not np.all(np.isfinite(weights) & (weights >= 0)):
        raise ValueError("sample_weight must be finite and not negative, with none missing.")
    if not weights.any():
        raise ValueError("sample_weight is zero for every row; at least one must be positive.")
    return weights


def counted_weights(points: NDArray, sample_weight: ArrayLike | None) -> NDArray[np.float64]:
    """Return one weight per row, which is 0 where nothing is observed."""
    weights = check_sample_weight(sample_weight, len(points))
    if np.isnan(points.min()):
        weights *= has_values(points)
    if not weights.any():
        raise ValueError("Every cell is missing (NaN) in the rows that count.")
    return weights


def check_size(points: NDArray, n_rows: float, constraints: Constraints, names: list[str]) -> None:
    """Refuse data with too little in it to determine the model."""
    dim, count = points.shape[1], constraints.n_components
    if dim > DIM_MAX:
        raise ValueError(f"The data have {dim} columns; the density covers at most {DIM_MAX}.")
    needed = count * constraints.rows_per_component(dim)
    needed += dim if constraints.covariance_type == "tied" else 0
    distinct = _count_distinct(points, enough=count)
    if distinct < count <= n_rows:
        raise TooFewRowsError(
            f"{count} components need at least {count} distinct rows; the data have {distinct}."
        )
    if n_rows < needed - 1e-9:
        raise TooFewRowsError(
            f"Too few rows: {count} component(s) in {dim} column(s) need at least {needed}, "
            f"but n_samples={n_rows:g}."
        )
    low, high = column_ends(points)
    constant = np.flatnonzero(high / 2 - low / 2 <= 2 * np.spacing(abs(high))).tolist()
    if constant:
        first, others = constant[0], ", ".join(names[j] for j in constant[1:])
        raise ValueError(
            f"Column {names[first]} is constant (always {high[first]:g}). Leave it out"
            + (f", and likewise {others}." if others else ".")
        )


def check_gaps(
    points: NDArray, row_weights: NDArray, constraints: Constraints, names: list[str]
) -> None:
    """Refuse a column with too few values, and two that are never observed together."""
    is_observed = ~np.isnan(points)
    needed = 2 * constraints.n_components + 1  # a location and a scale for each, and one over
    needed = max(needed, constraints.rows_per_component(len(names)))
    for name, size in zip(names, row_weights @ is_observed, strict=True):
        if size < min(needed, row_weights.sum()) - 1e-9:
            raise TooFewRowsError(
                f"Column {name} has only {size:g} value(s); {constraints.n_components} "
                f"component(s) need at least {needed}. Leave it out."
            )
    shown = is_observed.astype(np.float32)
    for first, second in np.argwhere(np.triu(shown.T @ shown == 0))[:1]:
        cause = f"Columns {names[first]} and {names[second]} are never observed together"
        if constraints.covariance_type in ("full", "tied"):
            raise ValueError(f"{cause}, so their correlation is unknown. Leave one out.")
        if constraints.covariance_type == "auto":
            message = f"{cause}, so their correlation follows only from the other columns."
            warnings.warn(message, stacklevel=6)


def distinct_rows(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each row once, sorted."""
    # While NumPy compares rows, it turns a signal handler's exception into a TypeError.
    return call_held(np.unique, points, axis=0)


def _count_distinct(points: NDArray[np.float64], enough: int) -> int:
    """Count distinct rows, stopping early once there are ``enough``."""
    seen = points[:0]
    starts = [0, *range(min(4 * enough, _CHUNK), len(points), _CHUNK), len(points)]
    for start, stop in pairwise(starts):
        seen = distinct_rows(np.vstack([seen, points[start:stop]]))
        if len(seen) >= enough:
            break
    return len(seen)


def _decoded(estimator: BaseEstimator, points: NDArray[np.float64], reset: bool) -> NDArray:
    """Apply a fit's ``codes_``, and any others that these rows show. Only those are announced."""
    if not isinstance(estimator.detect_codes, bool | np.bool_):
        raise ValueError(f"detect_codes must be True or False, not {estimator.detect_codes!r}.")
    if not reset:
        points = without_codes(points, estimator.codes_)
    found = find_codes(points, not reset) if estimator.detect_codes else {}
    if reset:
        estimator.codes_ = found
    if found:
        said = f"{describe_codes(points, found, column_names(estimator))} {_IF_MEASURED}"
        if not get_tags(estimator).input_tags.allow_nan:
            raise ValueError(f"This method takes no missing cells, and {said}")
        warnings.warn(said, SentinelWarning, stacklevel=5)
    return without_codes(points, found)


def _caution_on_categories(X: Any) -> None:
    if hasattr(X, "iloc") and X.ndim == 2:
        for name, column in X.items():
            if column.dtype == "category" and column.cat.categories.dtype.kind in "biuf":
                message = (
                    f"Column {name!r} is declared categorical, but is fitted as a measurement. "
                    "Leave it out, or convert it with astype(float) if it is one."
                )
                warnings.warn(message, stacklevel=5)


def _columns_of(X: Any) -> list[tuple[str, Any]]:
    """Return the names and columns of a table that could hold other things than numbers."""
    if hasattr(X, "iloc") and X.ndim == 2:
        return [(repr(name), column) for name, column in X.items()]
    if isinstance(X, list | tuple | np.ndarray) and (array := np.asarray(X)).ndim == 2:
        return [(str(index), column) for index, column in enumerate(array.T)]
    return []


def _at_limits(X: Any, warns: bool) -> Any:
    """Return a table with 0.5 for "<0.5". Columns with other text are left as they are."""
    for j, (name, column) in enumerate(_columns_of(X)):
        cells = column.tolist() if column.dtype.kind in "OUT" else []
        bare = [without_sign(cell) if isinstance(cell, str) else cell for cell in cells]
        marked = [a for a, b in zip(cells, bare, strict=True) if a is not b and _is_number(b)]
        words = sum(isinstance(cell, str) and not _is_number(cell) for cell in bare)
        if not marked or words or are_bands({a: float(without_sign(a)) for a in marked}):
            continue
        if hasattr(X, "iloc"):
            (X := X.copy(deep=False)).isetitem(j, np.array(bare, object))
        else:
            (X := np.array(X, object))[:, j] = bare
        if warns:
            warnings.warn(describe_limits(name, len(marked), marked[0]), stacklevel=5)
    return X


def _refuse_text(X: Any) -> None:
    """Name the first column that holds words or dates, which scikit-learn would not."""
    for name, column in _columns_of(X):
        dates = ValueError(f"Column {name} holds dates or times, not numbers. Leave it out.")
        if column.dtype.kind in "mM":
            raise dates
        if column.dtype.kind in "OSUT":
            for index, value in enumerate(column.tolist()):
                if isinstance(value, _TIMES) or type(value).__name__ == "Period":
                    raise dates
                if isinstance(value, str | bytes) and not _is_number(value):
                    raise ValueError(
                        f"Column {name} holds text, not numbers: {value!r} at index {index}."
                    )


def _is_number(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
