"""Refuse columns of which one is a linear function of others: the likelihood has no maximum."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from em_sgas.compiling.signals import call_held

REMEDY = "StableMixture can fit such columns with resolution='auto' (--method em --shapes auto)."

_COLLINEAR = 1e-6  # ratio of singular values; above float32's rounding
_CHUNK = 2**16
_PAIRED_ROWS = 2000
_SPARE_ROWS = 3  # beyond the columns' number, before a few rows' collinearity is believed


def check_collinearity(rows: NDArray[np.float64], names: list[str], may_be_wide: bool) -> None:
    """Check rows in standard units, with or without gaps.

    Too few complete rows are collinear whatever the columns. Then only pairs can be judged.
    """
    dim, has_gaps = len(names), np.isnan(rows.min())
    whole = rows[~np.isnan(rows).any(axis=1)] if has_gaps else rows
    enough = dim + (_SPARE_ROWS if has_gaps else 1)
    if (has_gaps or may_be_wide) and count_distinct(whole, enough) < enough:
        suspects = list(matching_pairs(rows, _COLLINEAR)) if dim > 2 else []
    else:
        suspects = [_null_space(whole)[0]] if has_gaps else []
        # More rows may observe the columns in question, and disprove it.
        if not has_gaps or len(suspects[0]) == dim:
            return check_rank(whole, names)
    for columns in suspects:
        if len(columns) > 1 and len(rows) > _SPARE_ROWS:
            check_collinearity(rows[:, columns], [names[j] for j in columns], may_be_wide)
    return None


def check_rank(standardised: NDArray[np.float64], names: list[str]) -> None:
    """Check complete rows, of which there are more than columns."""
    involved, surplus = _null_space(standardised)
    if surplus:
        raise ValueError(
            f"Columns {', '.join(names[j] for j in involved)} are collinear: one is a linear "
            f"function of the others. Leave out {surplus} of them. {REMEDY}"
        )


def distinct_rows(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each row once, sorted."""
    # While NumPy compares rows, it turns a signal handler's exception into a TypeError.
    return call_held(np.unique, points, axis=0)


def count_distinct(points: NDArray[np.float64], enough: int) -> int:
    """Count distinct rows, stopping early once there are ``enough``."""
    seen = points[:0]
    starts = [0, *range(min(4 * enough, _CHUNK), len(points), _CHUNK), len(points)]
    for start, stop in pairwise(starts):
        seen = distinct_rows(np.vstack([seen, points[start:stop]]))
        if len(seen) >= enough:
            break
    return len(seen)


def _null_space(standardised: NDArray[np.float64]) -> tuple[NDArray[np.intp], int]:
    """Return the columns in any linear relation, and the number of such relations."""
    dim = standardised.shape[1]
    triangle = np.zeros((dim + 1, dim + 1))
    for start in range(0, len(standardised), _CHUNK):
        rows = standardised[start : start + _CHUNK]
        rows = np.column_stack([rows, np.ones(len(rows))])
        # Rescaling rows keeps the rank, and stops far rows from hiding the rest.
        rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r"))
        # More rows only raise the least singular value, and none raises the largest by over 1.
        if np.linalg.svd(triangle, compute_uv=False)[-1] > _COLLINEAR * np.sqrt(
            len(standardised) * (dim + 1)
        ):
            return np.empty(0, np.intp), 0
    lengths = np.linalg.norm(triangle, axis=0)
    _, singular_values, directions = np.linalg.svd(triangle / np.where(lengths, lengths, 1))
    null_space = directions[singular_values < _COLLINEAR * singular_values[0], :dim]
    return np.flatnonzero(np.abs(null_space).max(axis=0, initial=0) > 1e-4), len(null_space)


def matching_pairs(rows: NDArray[np.float64], slack: float) -> NDArray[np.intp]:
    """Return the pairs of columns that correlate to within ``slack`` where both are observed."""
    rows = rows[:_PAIRED_ROWS]
    shown, values = 1.0 * ~np.isnan(rows), np.nan_to_num(rows)
    sizes, sums = np.maximum(shown.T @ shown, 1), values.T @ shown
    spreads = np.sqrt(np.maximum((values**2).T @ shown - sums**2 / sizes, 0))
    products = np.abs(values.T @ values - sums * sums.T / sizes)
    return np.argwhere(np.triu(products > (1 - slack) * spreads * spreads.T, 1))
