"""Numbers to doubt: codes for a missing value, serial numbers, and impossible imputations."""

import warnings
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import Matrix

_MOST_ROWS = 20_000  # that are looked at
_FAR = 5  # spreads from the median; a normal column has nothing past four
_FEWEST_VALUES = 10  # distinct; with fewer, a column's spread says little
_FEWEST_SERIALS = 30  # so many measurements would hardly ever be close neighbours without a tie

# Repeated digits, the two below a run of nines, and the limits of the usual integer types.
_RUNS = [int(str(digit) * length) for digit in (6, 7, 8, 9) for length in range(2, 11)]
_NINES = [10**power - less for power in range(2, 8) for less in (1, 2, 3, 0.1, 0.01)]
_LIMITS = [2**bits - less for bits in (8, 15, 16, 31, 32) for less in (0, 1)]
_CODES = np.r_[
    -1, -7, -8, -9, -9.9, -9.99, -999.25, np.outer([-1, 1], _RUNS + _NINES + _LIMITS).ravel()
].round(3)


class SentinelWarning(UserWarning):
    """Far values look like codes for missing ones, or their rows were set aside.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from em_sgas import SentinelWarning, StableMixture
    >>> X = np.random.default_rng(0).normal(size=(200, 2))
    >>> X[:5, 0] = -999
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = StableMixture(random_state=0).fit(X)
    >>> SentinelWarning in [each.category for each in caught]
    True
    """


def caution_on_columns(points: Matrix, names: Sequence[str]) -> None:
    """Warn of codes and of serial numbers, which are fitted all the same."""
    for message in describe_codes(points, names):
        warnings.warn(message, SentinelWarning, stacklevel=5)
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


def describe_codes(points: Matrix, names: Sequence[str]) -> list[str]:
    """Name each value that looks like a code for a missing one, with its columns.

    It is a customary code, or the last value of several columns. And it stands apart from the rest
    of its column: far out with few neighbours, or as its only negative value.
    """
    sample = points[:: 1 + len(points) // _MOST_ROWS]
    is_suspect = np.isin(sample.clip(-1e15, 1e15).round(3), _CODES)
    is_suspect |= np.isin(sample, _shared_ends(sample))

    found = defaultdict(list)
    for j in np.flatnonzero(is_suspect.any(axis=0)).tolist():
        for code in _standing_apart(sample[:, j], is_suspect[:, j]):
            found[code].append((names[j], np.count_nonzero(points[:, j] == code)))
    return [
        f"{_written(code)} looks like a code for a missing value, in column(s) "
        f"{', '.join(f'{name} ({count} cells)' for name, count in places)}. It was not treated "
        f"as missing. If it is a code, replace it with NaN (--missing-values={_written(code)})."
        for code, places in found.items()
        if abs(code) >= 999 or sum(count for _, count in places) > 1
    ]


def _written(code: float) -> str:
    """Leave out the digits that only single precision added."""
    short = float(f"{code:.7g}")
    return f"{short if abs(code) < 1e38 and float(np.float32(short)) == code else code:.15g}"


def _shared_ends(points: Matrix) -> list[float]:
    """Return the values that end several columns, in different rows. Zeros are usually measured."""
    holders = defaultdict(set)
    for column in points.T:
        for end in {np.fmin.reduce(column), np.fmax.reduce(column)} - {0}:
            if len(rows := np.flatnonzero(column == end)) > 1:
                holders[end].add(rows.tobytes())
    return [end for end, rows in holders.items() if len(rows) > 1]


def _standing_apart(column: Vector, is_suspect: NDArray[np.bool_]) -> list[float]:
    others = column[~is_suspect & ~np.isnan(column)] / 2  # halved, so that no distance overflows
    values, sizes = np.unique(others, return_counts=True)
    if len(values) < _FEWEST_VALUES:
        return []
    centre = np.median(others)
    spread = np.quantile(abs(others[others != centre] - centre), 0.75)  # a pile must not make it 0
    codes, (suspects, counts) = [], np.unique(column[is_suspect], return_counts=True)
    for code, count in zip(suspects.tolist(), counts, strict=True):
        distance = abs(code / 2 - centre)
        neighbours = np.count_nonzero(abs(others - code / 2) < distance / 10)
        is_far = distance / _FAR > spread and count > neighbours
        is_lone_negative = code < 0 <= values[0] and np.sum(suspects < 0) == 1
        # Whole numbers may just run down to -1, with as many there as next to it.
        is_next = values[0] - code / 2 <= np.diff(values[:_FEWEST_VALUES]).max()
        is_pile = count - sizes[0] > 3 * np.sqrt(count + sizes[0])
        if is_far or (is_lone_negative and (is_pile or not is_next)):
            codes.append(code)
    return codes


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
