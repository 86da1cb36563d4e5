"""The E-step's sums near an estimate, to first order, from one pass over the rows.

Standard errors need the sums at two points per parameter. In its own whitened axes a component
moves by (log weight, alpha, m, E), which takes z to z - m - E z. The log of its weighted density
then gains t . c, where t = (1, dlog(f)/dalpha, u z, u z z') and c is that move with tr E taken off
the log weight. The sums are those of r t, so their slopes are sums of outer products (Louis, 1982).
Noise adds its whitened covariance to every z z', which a move carries along in the same way.
"""

import numpy as np
from numpy.typing import NDArray

from em_sgas.density.curve import ALPHA_MAX, collapse, radial_terms
from em_sgas.density.table import density_table
from em_sgas.mixture.data import Data
from em_sgas.mixture.estep import Sums, expectation, normalise
from em_sgas.mixture.gaps import BARRED, UNKNOWN
from em_sgas.mixture.parameters import Parameters
from em_sgas.support.threads import in_threads

Array = NDArray[np.float64]
Entries = tuple[NDArray[np.intp], NDArray[np.intp]]  # the rows and columns of a shape that can move

_STEP = 1e-3  # relative, for the radial function's second derivatives
_ROWS = 2048  # at a time, so that the outer products' factors stay in the cache
_PARTS = 8  # fixed, so that sums are taken in the same order on any number of threads


class LinearisedSums:
    """Predicts `expectation` near ``origin``, for complete rows."""

    def __init__(
        self, data: Data, origin: Parameters, padding: float, entries: Entries, is_free: NDArray
    ) -> None:
        self._data, self._origin = data, origin
        self._entries, self._is_free = entries, is_free
        self._inverses = np.linalg.inv(origin.chols)
        self._noises = self._inverses * data.noise_variances @ self._inverses.mT
        self._paddings = padding + self._noises.trace(0, 1, 2)
        self._sums = expectation(data, origin, padding)
        parts = np.array_split(np.arange(0, len(data.points), _ROWS), _PARTS)
        self._slopes = sum(in_threads(lambda part: sum(map(self._block, part)), parts, data.n_jobs))

    def __call__(self, parameters: Parameters) -> Sums:
        """Return the sums at nearby parameters. Those that no gradient reads are the origin's."""
        origin, sums, (rows, columns) = self._origin, self._sums, self._entries
        count, dim = origin.locations.shape
        shifts = np.matvec(self._inverses, parameters.locations - origin.locations)
        strains = self._inverses @ (parameters.chols - origin.chols)
        move = np.column_stack(
            [
                np.log(parameters.weights / origin.weights) - strains.trace(0, 1, 2),
                parameters.alphas - origin.alphas,
                shifts,
                strains[:, rows, columns],
            ]
        )
        change = (self._slopes @ move.ravel()).reshape(count, -1)
        of_scatters = np.zeros_like(strains)
        of_scatters[:, rows, columns] = of_scatters[:, columns, rows] = change[:, 2 + dim :]
        # The sums also change because the axes that z is measured in have moved.
        carried = shifts[:, :, None] * sums.offsets[:, None, :] + strains @ sums.scatters
        offsets = sums.offsets + change[:, 2 : 2 + dim] - np.matvec(strains, sums.offsets)
        return sums._replace(
            masses=sums.masses + change[:, 0],
            alpha_scores=sums.alpha_scores + change[:, 1],
            offsets=offsets - sums.precision_masses[:, None] * shifts,
            scatters=sums.scatters + of_scatters - carried - carried.mT,
        )

    def _block(self, start: int) -> Array:
        """Return the slopes of every sum of r t in every move, over some rows."""
        data, origin, part = self._data, self._origin, slice(start, start + _ROWS)
        points, weights, count = data.points[part], data.row_weights[part], len(origin.weights)
        whitened = self._inverses @ (points.T - origin.locations[:, :, None])
        distances = np.einsum("jki,jki->ji", whitened, whitened) + self._paddings[:, None]
        terms = [self._radial(j, distances[j]) for j in range(count)]
        shares = _responsibilities(origin, [each[0] for each in terms], data.known[part])

        size = 2 + data.dim + len(self._entries[0])
        means, slopes = np.empty((count, size, len(points))), np.zeros((count, size, count, size))
        for j, (_, precisions, scores, bends, by_alpha, score_slopes) in enumerate(terms):
            masses, t = shares[j] * weights, means[j]
            t[0], t[1] = 1, scores * (masses > 0)
            _write_moments(whitened[j], precisions, self._entries, t[2:])
            if self._noises.any():
                t[2 + data.dim :] += self._noises[j][self._entries][:, None] * precisions
            # With u = -2 dlog(h)/ddelta, the second moments of z have the weight u^2 - 2 u'.
            own = t[2:] * np.sqrt(masses * (1 + bends))
            slopes[j, 2:, j, 2:] = own @ own.T
            slopes[j, :2, j] = (masses * [t[0], t[1] + by_alpha]) @ t.T
            slopes[j, 1, j, :2] = masses @ t[1], masses @ (t[1] ** 2 + score_slopes)
            slopes[j, 2:, j, :2] = slopes[j, :2, j, 2:].T
            t *= shares[j] * np.sqrt(weights)
        flat = means.reshape(count * size, -1)
        return slopes.reshape(count * size, -1) - flat @ flat.T

    def _radial(self, j: int, distances: Array) -> tuple[Array, ...]:
        """Return log h, u and the score; then -2 u'/u^2, and the slopes of log u and the score."""
        table, alpha = density_table(self._data.dim), self._origin.alphas[j]

        def at(alpha: float, factor: float = 1.0) -> Array:
            terms = np.empty((3, len(distances)))
            radial_terms(collapse(table, alpha), distances * factor, *terms)
            return terms

        log_values, precisions, scores = at(alpha)
        fall = (at(alpha, 1 - _STEP)[1] - at(alpha, 1 + _STEP)[1]) / (_STEP * precisions)
        bends = np.maximum(fall, 0) / np.maximum(precisions * distances, 1e-300)
        if not self._is_free[j]:
            return log_values, precisions, 0 * precisions, bends, 0 * precisions, 0 * precisions
        step = _STEP * min(ALPHA_MAX - alpha, 1)
        slopes = (at(alpha + step) - at(alpha - step)) / (2 * step)
        return log_values, precisions, scores, bends, slopes[1] / precisions, slopes[2]


def _responsibilities(origin: Parameters, log_values: list[Array], known: NDArray) -> Array:
    constants = np.log(origin.weights) - np.log(origin.chols.diagonal(0, 1, 2)).sum(axis=1)
    joint = log_values + constants[:, None]
    if len(known):
        joint[(known != UNKNOWN) & (known != np.arange(len(joint))[:, None])] = BARRED
    return normalise(joint)[0]


def _write_moments(whitened: Array, precisions: Array, entries: Entries, out: Array) -> None:
    """Write u z, and then the entries of u z z'."""
    weighted = np.multiply(whitened, precisions, out=out[: len(whitened)])
    for line, row, column in zip(out[len(whitened) :], *entries, strict=True):
        np.multiply(weighted[row], whitened[column], out=line)
