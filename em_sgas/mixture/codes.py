"""Codes for a missing value, such as -999. `docs/guides/gaps.md` states the rule."""

import functools
import sys
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import Matrix, column_ends

Codes = dict[float, list[int]]  # each with the columns in which it is one

_MOST_ROWS = 5000  # in which codes are sought, besides each column's ends
_FAR = 5  # spreads from the median; a normal column has nothing past four
_VERY_FAR = 100  # for a value that is no customary code, and so could be an instrument's limit
_FEWEST_VALUES = 10  # with fewer, a column's spread says little
_RARE = 0.1  # expected measurements at a value, below which a code elsewhere is one here too
# The greatest chance that so many measurements have a code's value. Short codes are many.
_CHANCE, _CHANCE_IF_SHORT, _LONG = 1e-3, 1e-5, 999
_CLOSE, _ALONE = 3, 10  # in steps; and the least ratio of a code's cells to those of a rival
_MOST_LISTED = 8

# Repeated digits, the two below a run of nines, the limits of integer types, and fill values.
_RUNS = [int(str(digit) * length) for digit in (6, 7, 8, 9) for length in range(2, 11)]
_NINES = [round(10**power - less, 2) for power in range(2, 8) for less in (1, 2, 3, 0.1, 0.01)]
_LIMITS = [2**bits - 1 for bits in (15, 16, 31, 32)]  # 255 is more often a saturated pixel
_LARGEST = [3.4028235e38, sys.float_info.max]  # in single and double precision
_FILLS = [1e20, 1e30, 1e35, 9.96921e36, 9.97e36, 9.9e37, 1e38, 1e308, *_LARGEST]
_NEGATIVE = [-1, -7, -8, -9, -9.9, -9.99, -999.25, -(2**15), -(2**31)]
_WRITTEN = [*_NEGATIVE, *(s * code for s in (-1, 1) for code in _RUNS + _NINES + _LIMITS + _FILLS)]


class SentinelWarning(UserWarning):
    """A code for a missing value was taken as missing, or some wild rows were set aside.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from em_sgas import SentinelWarning, StableMixture
    >>> X = np.random.default_rng(0).normal(size=(200, 2))
    >>> X[:5, 0] = -999
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = StableMixture().fit(X)
    >>> SentinelWarning in [each.category for each in caught], model.codes_
    (True, {-999.0: [0, 1]})
    """


def with_single_precision(values: Sequence[float]) -> Vector:
    """Return the values, and as single precision has those whose digits it can hold."""
    singles = ((value, np.float32(value)) for value in values if abs(value) < 3.5e38)
    faithful = [single for value, single in singles if float(str(single)) == value]
    return np.array([*values, *faithful], float)


_CUSTOMARY = with_single_precision(_WRITTEN)


class _Column(NamedTuple):
    """A column's values other than the suspects. They are halved, so that no distance overflows."""

    centre: float
    spread: float
    step: float  # of rounding
    n_far: float
    is_positive: bool


def find_codes(points: Matrix, are_new: bool = False) -> Codes:
    """Return the values that look like codes, stand apart, and are too frequent for chance.

    Rows that ``are_new`` to a model may hold just a few of one cluster, so only long codes count.
    """
    stride = 1 + len(points) // _MOST_ROWS
    sample = np.vstack([column_ends(points), points[::stride]])
    suspects = np.union1d(sample[np.isin(sample, _CUSTOMARY)], _shared_ends(sample))

    @functools.cache
    def column(j: int) -> _Column | None:
        return _describe_column(sample[:, j], suspects, stride)

    def evidence(value: float, j: int) -> tuple[int, float]:
        return _evidence(value, points[:, j], column(j), suspects)

    codes: Codes = {}
    for value in suspects[abs(suspects) >= _LONG * are_new].tolist():
        holders = np.flatnonzero((sample == value).any(axis=0)).tolist()
        if all(np.isinf(evidence(value, j)[1]) for j in holders):
            continue
        counts, expected = np.array([evidence(value, j) for j in range(points.shape[1])]).T
        level = _CHANCE if abs(value) >= _LONG else _CHANCE_IF_SHORT
        is_sure = special.gammainc(counts, expected) < level  # Poisson's upper tail
        applies = is_sure | (expected < _RARE)
        if is_sure.any() or special.gammainc(counts @ applies, expected[applies].sum()) < level:
            applies &= (counts > 0) | (not 0 < value < _LONG)  # elsewhere, a 99 may be an outlier
            codes[_as_written(value)] = np.flatnonzero(applies).tolist()
    return codes


def without_codes(points: Matrix, codes: Codes) -> Matrix:
    """Return the rows with NaN for their codes. The original is never changed."""
    result = points.copy() if codes else points
    for code, columns in codes.items():
        own = result[:, columns]
        result[:, columns] = np.where(np.isin(own, with_single_precision([code])), np.nan, own)
    return result


def merged(first: Codes, second: Codes) -> Codes:
    """Return the codes of both."""
    return {code: sorted({*first.get(code, ()), *second.get(code, ())}) for code in first | second}


def codes_from_record(pairs: list[Any], n_columns: int) -> Codes:
    """Return the codes whose items a file holds."""
    codes = {float(code): [*map(int, columns)] for code, columns in pairs}
    if not all(0 <= j < n_columns for columns in codes.values() for j in columns):
        raise ValueError("its codes do not match its columns.")
    return codes


def describe_codes(points: Matrix, codes: Codes, names: Sequence[str]) -> str:
    """Say where the rows hold each code. It is empty if they hold none."""
    sentences = []
    for code, columns in codes.items():
        counts = np.isin(points[:, columns], with_single_precision([code])).sum(axis=0)
        places = [f"{names[j]} ({n} cells)" for j, n in zip(columns, counts, strict=True) if n]
        more = len(places) - _MOST_LISTED
        if places:
            listed = ", ".join(places[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)
            sentences.append(f"{code:.15g} is taken for a missing value, in column(s) {listed}.")
    return " ".join(sentences)


def _describe_column(sample: Vector, suspects: Vector, stride: int) -> _Column | None:
    others = sample[~np.isnan(sample) & ~np.isin(sample, suspects)] / 2
    distinct = np.unique(others)
    if len(others) < _FEWEST_VALUES or len(distinct) == 1:
        return None
    centre, step = float(np.median(others)), float(np.quantile(np.diff(distinct), 0.25))
    if len(distinct) < _FEWEST_VALUES:  # such as a rating, in which -1 may well be one
        return _Column(centre, float(np.ptp(distinct)), step, 0, False)
    distances = abs(others[others != centre] - centre)  # a pile must not make the spread 0
    spread = float(np.quantile(distances, 0.75))
    n_far = stride * int(np.count_nonzero(distances / _FAR > spread))
    return _Column(centre, spread, step, n_far, bool(distinct[0] >= 0))


def _evidence(
    value: float, cells: Vector, column: _Column | None, suspects: Vector
) -> tuple[int, float]:
    """Return how many cells have a value, and how many measurements would be expected to.

    The second is infinite unless the value stands apart: far out, or below a positive column.
    """
    if column is None:
        return 0, np.inf
    distance, is_customary = abs(value / 2 - column.centre), value in _CUSTOMARY
    is_far = distance / (_FAR if is_customary else _VERY_FAR) > column.spread
    is_impossible = is_customary and value < 0 and column.is_positive
    if not (is_far or is_impossible):
        return 0, np.inf
    outer = cells[(cells / 2 - column.centre) * np.sign(value / 2 - column.centre) > distance / 2]
    others, count = outer[~np.isin(outer, suspects)] / 2, int(np.sum(outer == value))
    reach, gaps = max(distance / 4, column.step), abs(others - value / 2)
    neighbours = int(np.sum(gaps < reach + column.step / 2))
    # A tight cluster fills the next values too, and among prices other far values repeat as often.
    repeats = np.unique(others, return_counts=True)[1].max(initial=1) - 1 if is_far else 0
    rivals = max(repeats, int(np.sum(gaps <= _CLOSE * column.step)))
    if rivals * _ALONE > count or (neighbours > count and not is_impossible):
        return count, np.inf
    # Those near it give one density. Another spreads the far ones, and half a row, out to it.
    of_far = (column.n_far + 0.5) * (column.step / distance)
    return count, neighbours * (column.step / reach) + of_far


def _shared_ends(sample: Matrix) -> list[float]:
    """Return the values that end several columns, in different rows. Zeros are usually measured.

    The first two rows hold the ends.
    """
    holders, is_end = defaultdict(set), sample[2:] == sample[:2, None]
    for side, j in np.argwhere((is_end.sum(axis=1) > 1) & (sample[:2] != 0)):
        holders[sample[side, j]].add(is_end[side, :, j].tobytes())
    return [end for end, rows in holders.items() if len(rows) > 1]


def _as_written(code: float) -> float:
    """Leave out the digits that only single precision added."""
    return next((float(c) for c in _WRITTEN if code in with_single_precision([c])), code)
