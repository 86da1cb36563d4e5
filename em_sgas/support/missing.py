"""Every way of saying "missing", turned into NaN. NumPy alone would read what lies under a mask."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from em_sgas.support.frames import as_pandas


def with_nan(values: Any) -> Any:
    """Return ``values`` with NaN for masked cells, None, `pandas.NA` and `pandas.NaT`.

    The original is never changed, and what holds none of these may be returned as it is. Any
    library's frame becomes pandas'.
    """
    if hasattr(values := as_pandas(values), "iloc"):
        return _pandas_with_nan(values)
    if isinstance(values, list | tuple):
        values = _unmasked_items(values)
        if (array := np.asarray(values)).dtype != object:
            return values
        values = array
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind not in "mMV":
        kind = values.dtype.kind
        values = values.astype(float if kind in "biuf" else complex if kind == "c" else object)
        values = values.filled(np.nan)
    if isinstance(values, np.ndarray) and values.dtype == object:
        import pandas as pd

        is_masked = np.frompyfunc(lambda value: value is np.ma.masked, 1, 1)(values)
        return np.where(pd.isna(values) | np.asarray(is_masked, bool), np.nan, values)
    return values


def as_floats(values: Any) -> NDArray[np.float64]:
    """Return a float array with NaN for whatever is missing. It may share the original's memory."""
    return np.asarray(with_nan(values), dtype=np.float64)


def _unmasked_items(items: list | tuple) -> list:
    plain = []
    for item in items:
        if isinstance(item, list | tuple):
            item = _unmasked_items(item)
        plain.append(with_nan(item) if isinstance(item, np.ma.MaskedArray) else item)
    return plain


def _pandas_with_nan(table: Any) -> Any:
    if table.ndim == 1:
        is_plain = isinstance(table.dtype, np.dtype) and table.dtype != object
        return table if is_plain else with_nan(table.to_numpy(object))
    table = table.copy(deep=False)
    for j, dtype in enumerate(table.dtypes):
        if dtype.kind not in "mM" and not (isinstance(dtype, np.dtype) and dtype.kind != "O"):
            column = table.iloc[:, j]
            is_numeric = dtype.kind in "biuf"
            table.isetitem(
                j, column.to_numpy(float, na_value=np.nan) if is_numeric else with_nan(column)
            )
    return table
