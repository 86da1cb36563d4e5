"""The rank check. Derived columns are linear functions of earlier ones, but for any rounding."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from em_sgas.mixture.checks import distinct_rows
from em_sgas.mixture.data import Data
from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import Matrix

_MOST_ROWS = 2000
# Rows beyond the columns' number, before an exact relation is believed, and a rounded one.
_SPARE_IF_EXACT, _SPARE_IF_ROUNDED = 3, 10
_EXACT = 1e-6  # in standard units; above float32's rounding
_COARSE = 0.05  # rounding error past this hides a relation as much as it shows one
_FEWEST_VALUES = 20  # with fewer, a few tight clusters could pass for a line
_FAR = 1e4  # past this, a row's own floating-point error would show
_SLACK = 1.5  # on the variance that rounding explains


class Derived(NamedTuple):
    """A column, and the earlier ones that it follows from."""

    column: int
    sources: list[int]
    is_exact: bool

    def describe(self, names: list[str]) -> str:
        how = "" if self.is_exact else ", but for rounding"
        sources = ", ".join(names[j] for j in self.sources)
        return f"Column {names[self.column]} is a linear function of {sources}{how}."


def find_derived(data: Data) -> list[Derived]:
    """Regress each column on the earlier ones, and compare what is left with their rounding."""
    rows = data.points[:: 1 + len(data.points) // (10 * _MOST_ROWS)]
    rows = distinct_rows(rows[(np.abs(rows) < _FAR).all(axis=1)])  # a gap fails this too
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    if len(rows) < data.dim + _SPARE_IF_EXACT:
        return _among_pairs(data)
    is_long = len(rows) >= data.dim + _SPARE_IF_ROUNDED
    errors = np.maximum(_rounding_errors(rows, data) * is_long, _EXACT)
    triangle: Matrix = np.linalg.qr(rows - rows.mean(axis=0), mode="r")  # type: ignore[assignment]
    free, found = [0], []
    for j in range(1, data.dim):
        slopes = np.linalg.lstsq(triangle[:, free], triangle[:, j])[0]
        left = np.sum((triangle[:, j] - triangle[:, free] @ slopes) ** 2) / (len(rows) - j - 1)
        explained = errors[j] ** 2 + np.sum((slopes * errors[free]) ** 2)
        # A source is a column without which that variance would double.
        variances = np.sum(np.linalg.pinv(triangle[:, free]) ** 2, axis=1)
        sources = [free[k] for k in np.flatnonzero(slopes**2 > variances * explained * len(rows))]
        allowed = min(_SLACK * explained, _COARSE**2)
        if sources and left < allowed and _holds_throughout(data.points[:, [*sources, j]], allowed):
            found.append(Derived(j, sources, bool(left < _EXACT**2)))
        else:
            free.append(j)
    return found


def _holds_throughout(points: Matrix, allowed: float) -> bool:
    """Tell whether the last column follows from the others in all rows, not just the sampled."""
    rows = points[(np.abs(points) < _FAR).all(axis=1)]
    rows -= rows.mean(axis=0)
    misses = rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
    return bool(np.mean(misses**2) < allowed)


def _among_pairs(data: Data) -> list[Derived]:
    """Too few complete rows fit any regression, so only copies of single columns can be judged."""
    found: dict[int, Derived] = {}
    for pair in _matching_pairs(data.points[:_MOST_ROWS]) if data.dim > 2 else ():
        own = {
            name: getattr(data, name)[..., pair] for name in ("points", "centre", "scale", "steps")
        }
        for each in find_derived(data._replace(**own)):
            found.setdefault(pair[1], Derived(int(pair[1]), [int(pair[0])], each.is_exact))
    return sorted(found.values())


def _matching_pairs(rows: Matrix) -> NDArray[np.intp]:
    """Return the pairs of columns that are all but proportional where both are observed."""
    shown, values = 1.0 * ~np.isnan(rows), np.nan_to_num(rows)
    sizes, sums = np.maximum(shown.T @ shown, 1), values.T @ shown
    spreads = np.sqrt(np.maximum((values**2).T @ shown - sums**2 / sizes, 0))
    products = np.abs(values.T @ values - sums * sums.T / sizes)
    return np.argwhere(np.triu(products > (1 - _COARSE**2) * spreads * spreads.T, 1))


def _rounding_errors(rows: Matrix, data: Data) -> Vector:
    """Return the standard deviation of each column's rounding error, or 0 if that is coarse."""
    errors = np.zeros(data.dim)
    for j, column in enumerate(rows.T):
        if len(np.unique(column)) >= _FEWEST_VALUES:
            written = _last_places(data.centre[j] + data.scale[j] * column) / data.scale[j]
            errors[j] = np.sqrt(np.mean(np.maximum(written, data.steps[j]) ** 2) / 12)
    return errors * (errors < _COARSE)


def _last_places(values: Vector) -> Vector:
    """Return the unit of each value's last digit, with so many decimals or significant digits."""
    sizes = np.abs(values[np.abs(values) > 1e-12 * np.abs(values).max()])
    leading, units = 10 ** np.floor(np.log10(sizes) + 1e-9), np.zeros(len(sizes))
    for first in (leading, np.full(len(sizes), leading.max())):
        for unit in (first / 10**digits for digits in range(9)):
            if np.all(np.abs(sizes / unit - np.round(sizes / unit)) < 1e-4):
                units = np.maximum(units, unit)
                break
    return units
