"""The interface between a family of components and the fit.

A component is a location and a matrix ``root``, which take a row y to z = root^-1 (y - location).
The family gives the density of z, which may depend on some alphas and on a vector, its *slant*.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from em_sgas.mixture.data import Data
from em_sgas.mixture.parameters import Parameters

Array = NDArray[np.float64]

# With more slant a cluster ends at a plane, and a small sample's likelihood rises without a peak.
MOST_SLANT = 50.0
_LOG_FAR = 500.0


class Components(NamedTuple):
    """K components in standard units, each with m alphas and a slant of length 0 or d."""

    weights: Array  # (K,)
    locations: Array  # (K, d)
    chols: Array  # (K, d, d): the roots, named as in `Parameters`, though not always triangular
    alphas: Array  # (K m,)
    slants: Array  # (K, 0) or (K, d)

    def take(self, components: ArrayLike) -> "Components":
        order, rows = np.asarray(components), self.alphas.reshape(len(self.weights), -1)
        parts = (values[order] for values in self._replace(alphas=rows))
        return (taken := Components(*parts))._replace(alphas=taken.alphas.ravel())

    def outline(self) -> Parameters:
        """Return ellipses of about the same place, size and tails."""
        triangles = np.asarray(np.linalg.qr(self.chols.mT, mode="r")).mT
        chols = np.ascontiguousarray(triangles * np.sign(triangles.diagonal(0, 1, 2))[:, None])
        alphas = self.alphas.reshape(len(self.weights), -1).min(axis=1)
        return Parameters(self.weights, self.locations, chols, alphas)


class Terms(NamedTuple):
    """One component's log-density of z for n rows, with its derivatives."""

    log_values: Array  # (n,)
    precisions: Array  # (1, n) or (d, n): -2 times the slope in z'z, or in each z^2
    pulls: Array  # (d, n): minus the slope in z
    alpha_scores: Array  # (m, n)
    slant_scores: Array  # (0, n) or (d, n)


class Family(Protocol):
    """All that the likelihood needs to know of a family."""

    def roughly(self) -> "Family":
        """Return this family with a quicker density, if there is one that is good to 1e-3."""

    def terms(self, z: Array, alphas: Array, slant: Array, paddings: Array) -> Terms:
        """Evaluate one component at the columns of ``z``. ``paddings`` (d,) add to each z^2."""

    def walls(self, z: Array, slant: Array, terms: Terms) -> tuple[Array, Array]:
        """Return directions (w, d) in z, and each row's curvature (w, n) along them.

        It is the part that the squared scores miss: a row that pins a parameter has almost no
        slope in it. A family that has a slant has one wall, along that.
        """

    def is_spike(self, sizes: Array, alphas: Array, masses: Array) -> bool:
        """Tell whether a small alpha owes itself to a few rows that were fitted exactly.

        ``sizes`` (d, n) are those of z, and ``masses`` (n,) the rows' weights in this component.
        """

    def free_entries(self, components: Components) -> NDArray[np.bool_]:
        """Flag (K, d, d) the entries of F that may move, as a root becomes root F."""

    def starts(self, data: Data, elliptical: Parameters) -> Iterator[Components]:
        """Yield starting points, given a fit of elliptical components."""


def whitened(points: Array, location: Array, root: NDArray) -> Array:
    """Return z for each row, as columns."""
    units = np.abs(root).max(axis=1)  # the columns' scales must not choose the pivots
    return np.linalg.inv(root / units[:, None]) @ ((points - location) / units).T


def whitened_far(points: Array, location: Array, root: NDArray) -> tuple[Array, Array]:
    """Like `whitened`, but a z that could overflow is shortened. Also returns the log-factors."""
    halves, units = points / 2 - location / 2, np.abs(root).max(axis=1)
    log_sizes = (np.log(np.maximum(np.abs(halves), 1e-300)) - np.log(units)).max(axis=1)
    log_factors = np.maximum(log_sizes - _LOG_FAR, 0)
    roots = np.exp(-log_factors / 2)[:, None]
    return 2 * whitened(halves * roots * roots, np.zeros(len(units)), root), log_factors
