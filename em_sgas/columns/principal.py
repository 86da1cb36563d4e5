"""Principal axes that far rows cannot steer, from spatial signs (Locantore and others, 1999)."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import Matrix

# In fewer dimensions, the density costs more than the columns do. In more, shapes soon outgrow
# the rows of a usual table.
USUAL_COMPONENTS = 10

_REFILLS = 5
_LEAST_LEFT = 1e-6  # of the least axis's variance; with none, a gap would ignore the correlations
_FLAT = 1e-12  # of the largest variance: no variance at all


class Axes(NamedTuple):
    """A row's coordinates are ``((row - centre) / scale) @ directions``."""

    centre: Vector  # (d,)
    scale: Vector  # (d,)
    directions: Matrix  # (d, q), orthonormal
    ridges: Vector  # (q,): the variance left per direction, over what each axis has beyond that

    def coordinates(self, points: Matrix) -> Matrix:
        """Return those of the `filled` rows."""
        return (self.filled(points) - self.centre) / self.scale @ self.directions

    def filled(self, points: Matrix) -> Matrix:
        """Fill gaps by probabilistic PCA (Tipping and Bishop, 1999). Empty rows stay empty."""
        is_gap = np.isnan(points)
        rows = np.flatnonzero(is_gap.any(axis=1) & ~is_gap.all(axis=1))
        result = points.copy() if len(rows) else points
        for i in rows:
            seen, unseen = self.directions[~is_gap[i]], self.directions[is_gap[i]]
            values = ((points[i] - self.centre) / self.scale)[~is_gap[i]]
            scores = np.linalg.solve(seen.T @ seen + np.diag(self.ridges), values @ seen)
            result[i, is_gap[i]] = self.centre[is_gap[i]] + self.scale[is_gap[i]] * (
                unseen @ scores
            )
        return result


def principal_axes(points: Matrix, most: int) -> Axes:
    """Return up to ``most`` axes. Every row needs a value; a column without spread gets no part."""
    centre, scale = _centre_and_scale(points)
    filled = np.where(np.isnan(points), centre, points)
    for _ in range(_REFILLS if np.isnan(points).any() else 0):
        filled = _axes_of(filled, centre, scale, most).filled(points)
    return _axes_of(filled, centre, scale, most)


def _centre_and_scale(points: Matrix) -> tuple[Vector, Vector]:
    """Return each column's mean and deviation, with rows past the median distance pulled in."""
    medians, spreads = np.zeros(points.shape[1]), np.ones(points.shape[1])
    for j, column in enumerate(points.T):
        if len(values := np.sort(column[~np.isnan(column)])):
            medians[j] = values[len(values) // 2]
            if len(others := np.sort(np.abs(values[values != medians[j]] - medians[j]))):
                spreads[j] = others[3 * (len(others) - 1) // 4]
    is_seen, rough = (
        ~np.isnan(points),
        np.nan_to_num((points - medians) / spreads).clip(-1e100, 1e100),
    )
    lengths = np.sqrt(np.einsum("ij,ij->i", rough, rough) / is_seen.sum(axis=1))
    reach = np.median(lengths[lengths > 0]) if lengths.any() else 1.0
    weights = (reach / np.maximum(lengths, reach)) ** 2
    totals = np.maximum(weights @ is_seen, 1e-300)
    shifts = weights @ rough / totals
    rough -= shifts
    variances = np.einsum("i,ij,ij,ij->j", weights, rough, rough, is_seen) / totals
    return medians + spreads * shifts, spreads * np.where(variances > 0, np.sqrt(variances), 1)


def _axes_of(filled: Matrix, centre: Vector, scale: Vector, most: int) -> Axes:
    signs = ((filled - centre) / scale).clip(-1e100, 1e100)
    signs /= np.sqrt(np.einsum("ij,ij->i", signs, signs) + 1e-300)[:, None]
    is_wide = signs.shape[1] > len(signs)
    products = signs @ signs.T if is_wide else signs.T @ signs  # the smaller has the same spectrum
    size = len(products)
    variances, vectors = linalg.eigh(products, subset_by_index=(max(size - most, 0), size - 1))
    kept = np.flatnonzero(variances > _FLAT * max(variances[-1], 1))[::-1]
    variances, vectors = variances[kept], vectors[:, kept]
    directions = signs.T @ vectors / np.sqrt(variances) if is_wide else vectors
    # An eigenvector's sign is arbitrary, and would differ between machines.
    directions *= np.sign(directions[np.abs(directions).argmax(axis=0), np.arange(len(kept))])
    left = max(products.trace() - variances.sum(), 0) / max(len(centre) - len(kept), 1)
    left = max(left, _LEAST_LEFT * variances.min(initial=1))
    ridges = left / np.maximum(variances - left, _FLAT * variances)
    return Axes(centre, scale, np.ascontiguousarray(directions), ridges)
