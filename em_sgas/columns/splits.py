"""Find directions along which the rows fall into clear groups, however thin those directions are.

It is projection pursuit for low kurtosis (Peña and Prieto, 2001) and for skewness, from each
principal axis. Neither a resolution nor a subspace may hide what it finds, and the search starts
from it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from em_sgas.mixture.data import Splits
from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import Matrix

SHOWN = 0.9  # see `shares_shown`; with less, groups six deviations apart can merge

_STEPS = 15  # of each iteration below
_SEPARATION = 2.0  # gap over the sum of two groups' deviations; a flat stretch gives 1.73
_ROWS_PER_COLUMN = 3  # with fewer, some direction parts the rows in any way at all
_DEPTH = 3  # searches, each within the largest group of the last
_GROUPS = (2, 3, 4)
_FLAT = 1e-12  # of the largest variance: an exact relation between columns


def clear_splits(points: Matrix, steps: Vector, depth: int = _DEPTH) -> tuple[Splits, ...]:
    """Search the complete rows. Groups that are only the ``steps`` of rounding do not count."""
    points = points[~np.isnan(points).any(axis=1)]
    if not depth or len(points) < _ROWS_PER_COLUMN * points.shape[1]:
        return ()
    pulled, whitener = _pulled_in(points)
    rows = pulled @ whitener
    of_columns = np.diag(1 / (pulled.std(axis=0) + _FLAT))
    candidates = np.hstack([of_columns, whitener, whitener @ _pursued(rows)])
    scores, least_gaps = pulled @ candidates, 2 * np.linalg.norm(candidates.T * steps, axis=1)
    groups = np.zeros(scores.shape)
    for count in _GROUPS:
        means, is_clear = _group(np.sort(scores, axis=0), count, rows.shape[1])
        for j in np.flatnonzero(is_clear & (np.diff(means, axis=0).min(axis=0) > least_gaps)):
            groups[:, j] = means[np.abs(scores[:, j, None] - means[:, j]).argmin(axis=1), j]
    found = groups.any(axis=0)
    if not found.any():
        return ()
    # One group against the rest may be all that shows, until the rest are searched alone.
    clearest = groups[:, groups.var(axis=0).argmax()]
    values, sizes = np.unique(clearest, return_counts=True)
    inner = clear_splits(points[clearest == values[sizes.argmax()]], steps, depth - 1)
    return Splits(pulled, groups[:, found], candidates[:, found]), *inner


def shares_shown(splits: Splits, basis: Matrix, noise: Vector | float = 0.0) -> Vector:
    """Return how much of each split shows in these coordinates, beside all the exact columns."""

    def explained(rows: Matrix, noise: Vector | float) -> Vector:
        rows = rows - rows.mean(axis=0)
        products = rows.T @ splits.groups
        scatter = rows.T @ rows + np.eye(rows.shape[1]) * len(rows) * noise**2
        return np.sum(products * np.linalg.lstsq(scatter, products)[0], axis=0)

    return explained(splits.rows @ basis, noise) / explained(splits.rows, 0.0)


def _pursued(rows: Matrix) -> Matrix:
    """Turn each axis of whitened rows towards even groups, which flatten it, or uneven ones."""
    flattest, skewest = np.eye(rows.shape[1]), np.eye(rows.shape[1])
    for _ in range(_STEPS):
        scores = rows @ flattest
        flattest = _unit(4 * flattest - rows.T @ (scores * scores * scores) / len(rows))
        skewest = _unit(rows.T @ (rows @ skewest) ** 2)
    # Moments are noisy, so each direction is also refined as a discriminant of its two halves.
    refined, cuts = np.hstack([flattest, skewest]), np.zeros(2 * rows.shape[1])
    for _ in range(_STEPS):
        is_above = 1.0 * (rows @ refined > cuts)
        sums, above = rows.T @ is_above, is_above.sum(axis=0).clip(1, len(rows) - 1)
        refined = _unit(sums)
        cuts = np.linalg.norm(sums, axis=0) * (1 / above - 1 / (len(rows) - above)) / 2
    return np.hstack([flattest, skewest, refined])


def _unit(directions: Matrix) -> Matrix:
    return directions / (np.linalg.norm(directions, axis=0) + 1e-300)


def _pulled_in(points: Matrix) -> tuple[Matrix, Matrix]:
    """Return centred rows, none beyond the median distance, and the matrix that whitens them."""
    centre, whitener = np.median(points, axis=0), np.eye(points.shape[1])
    for _ in range(_STEPS // 2):
        lengths = np.linalg.norm((points - centre) @ whitener, axis=1) + 1e-300
        pulls = np.minimum(1, np.median(lengths) / lengths)
        centre = pulls**2 @ points / (pulls @ pulls)
        pulled = (points - centre) * pulls[:, None]
        variances, axes = np.linalg.eigh(pulled.T @ pulled / len(points))
        is_kept = variances > _FLAT * variances[-1]
        whitener = axes[:, is_kept] / np.sqrt(variances[is_kept])
    return pulled, whitener


def _group(ordered: Matrix, count: int, dim: int) -> tuple[Matrix, NDArray[np.bool_]]:
    """Run k-means on sorted columns of unit variance. Returns the means, and which are clear."""
    size, width = ordered.shape
    sums = np.cumsum(np.pad([ordered, ordered**2], ((0, 0), (1, 0), (0, 0))), axis=1)
    ends = np.linspace(0, size, count + 1).astype(int)[:, None].repeat(width, axis=1)
    for _ in range(_STEPS):
        sizes = np.maximum(np.diff(ends, axis=0), 1)
        means, squares = np.diff(sums[:, ends, np.arange(width)], axis=1) / sizes
        ends[1:-1] = (ordered < (means[1:] + means[:-1])[:, None] / 2).sum(axis=1)
    variances, shares = np.maximum(squares - means**2, _FLAT), sizes / size
    gains = -size * (np.log((shares * variances).sum(axis=0)) / 2 + entr(shares).sum(axis=0))
    widths = np.sqrt(variances[1:]) + np.sqrt(variances[:-1])
    are_apart = (np.diff(means, axis=0) > _SEPARATION * widths).all(axis=0)
    # A direction can isolate any d rows, and is chosen among many: so it must pay BIC's price.
    return means, are_apart & (sizes.min(axis=0) > dim) & (gains > dim / 2 * np.log(size))
