"""The frozen skewed sub-Gaussian alpha-stable distribution."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from em_sgas.density import SubGaussianStable, radial_density
from em_sgas.density.curve import DIM_MAX
from em_sgas.density.distribution import squeezed
from em_sgas.density.draws import RandomState, as_generator, standard_draws
from em_sgas.families.interface import Array, whitened, whitened_far
from em_sgas.families.skew.density import skew_terms
from em_sgas.support.missing import as_floats

# The cells in which `tail_probability` adds up the law: by distance, and by angle with the skew.
_CELL, _ANGLES = 0.1, 96
_LOGITS = np.arange(-10, 34, _CELL)  # of the chance of a smaller distance


class SkewSubGaussianStable:
    """The law of ``loc + sqrt(P) (skew |Z| + G)``, after Teimouri (2022).

    Z is standard normal, G ~ N(0, shape), and P is as in `SubGaussianStable`, which is the case
    ``skew = 0``. At alpha = 2 it is the skew-normal law. Points and results are shaped as there.

    Parameters
    ----------
    alpha : float
        Tail index, from 0.3 to 2.
    loc : array_like of shape (d,), default zeros
        It is neither the mean nor the mode, which lie towards ``skew`` from it. d is at most 99.
    shape : array_like of shape (d, d), (d,) or (), default 1
    skew : array_like of shape (d,) or (), default 0
        In the units of the columns.

    Examples
    --------
    >>> from em_sgas import SkewSubGaussianStable
    >>> law = SkewSubGaussianStable(1.5, skew=2)
    >>> bool(law.pdf(3) > 10 * law.pdf(-3))
    True
    """

    def __init__(
        self,
        alpha: float,
        loc: ArrayLike | None = None,
        shape: ArrayLike = 1.0,
        skew: ArrayLike = 0.0,
    ) -> None:
        vector = as_floats(skew).copy()
        if loc is None and np.ndim(shape) == 0 and vector.ndim == 1:
            loc = np.zeros(len(vector))
        self._unskewed = SubGaussianStable(alpha, loc, shape)
        if self.dim >= DIM_MAX:
            raise ValueError(f"The skewed density covers 1 to {DIM_MAX - 1} dimensions.")
        if vector.shape not in ((), (self.dim,)) or not np.isfinite(vector).all():
            raise ValueError(f"skew must be {self.dim} finite number(s); got {vector.tolist()}.")
        self._skew, self._chol = np.broadcast_to(vector, self.dim), np.linalg.cholesky(self.shape)
        self._slant = whitened(self._skew[None], np.zeros(self.dim), self._chol)[:, 0]
        self._stretch = np.hypot.reduce(self._slant, initial=1.0)

    @property
    def alpha(self) -> float:
        """The tail index."""
        return self._unskewed.alpha

    @property
    def loc(self) -> Array:
        """The location, of shape (d,)."""
        return self._unskewed.loc

    @property
    def shape(self) -> Array:
        """The shape matrix, of shape (d, d)."""
        return self._unskewed.shape

    @property
    def skew(self) -> Array:
        """The skew, of shape (d,)."""
        return self._skew.copy()

    @property
    def dim(self) -> int:
        """The dimension d."""
        return self._unskewed.dim

    @property
    def symmetrised(self) -> SubGaussianStable:
        """The law of a draw that is reflected through ``loc`` half of the time."""
        return SubGaussianStable(
            self.alpha, self.loc, self.shape + np.outer(self._skew, self._skew)
        )

    def __repr__(self) -> str:
        return f"Skew{repr(self._unskewed)[:-1]}, skew={self._skew.tolist()})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.alpha, self.loc, self.shape, self.skew)

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the log-density at finite points ``x``."""
        rows, leading = self._unskewed._as_rows(x)
        return squeezed(self._log_densities(rows), leading)

    def pdf(self, x: ArrayLike) -> Any:
        """Return the density at finite points ``x``."""
        return np.exp(self.logpdf(x))

    def tail_probability(self, x: ArrayLike) -> Any:
        """Return the probability that a draw has a lower density than ``x``.

        It is uniform on draws from this law, to a few per cent of itself. Below 1e-12 it is 0.
        """
        rows, leading = self._unskewed._as_rows(x)
        return squeezed(self._tail(rows), leading)

    def rvs(self, size: int | tuple[int, ...] = 1, random_state: RandomState = None) -> Any:
        """Return exact draws, of shape ``(*size, d)`` less any axes of length one."""
        leading = tuple(np.atleast_1d(size))
        draws = standard_draws(self.alpha, leading, self.dim + 1, as_generator(random_state))
        points = self.loc + np.abs(draws[..., :1]) * self._skew + draws[..., 1:] @ self._chol.T
        return squeezed(points, (*leading, self.dim))

    def marginal(self, dimensions: ArrayLike) -> "SkewSubGaussianStable":
        """Return the law of the coordinates with the given index or indices."""
        part = self._unskewed.marginal(dimensions)
        return SkewSubGaussianStable(
            self.alpha, part.loc, part.shape, self._skew[np.atleast_1d(dimensions)]
        )

    def _log_densities(self, rows: Array) -> Array:
        # Omega's root is Sigma's, stretched along the slant. Forming Omega would lose Sigma.
        (z, log_factors), stretch = whitened_far(rows, self.loc, self._chol), self._stretch
        direction = self._slant / (np.hypot.reduce(self._slant, initial=0.0) or 1)
        along = direction @ z
        across = np.hypot.reduce(z - direction[:, None] * along, axis=0, initial=0.0)
        log_values = self._on_plane(along / stretch, across * (self.dim > 1 or not direction.any()))
        log_values -= (self.dim + self.alpha) * log_factors
        return log_values - np.log(stretch) - np.log(self._chol.diagonal()).sum()

    def _on_plane(self, along: Array, across: Array) -> Array:
        """Return the standard log-density, which depends on these two lengths alone."""
        z, slant = np.zeros((self.dim, len(along))), np.zeros(self.dim)
        z[0], slant[0] = along, np.hypot.reduce(self._slant, initial=0.0)
        z[-1] += across
        return skew_terms(z, self.alpha, slant).log_values

    def _tail(self, rows: Array) -> Array:
        levels, chances = self._levels
        constant = np.log(self._stretch) + np.log(self._chol.diagonal()).sum()
        found = np.interp(self._log_densities(rows) + constant, levels, np.log(chances))
        return np.where(found > np.log(1e-12), np.exp(found), 0.0)

    @functools.cached_property
    def _levels(self) -> tuple[Array, Array]:
        """Return rising log-densities, and the chance of a lower one than each."""
        cosines, of_cosines = np.array([-1.0, 1.0]), np.full(2, 0.5)
        if self.dim > 1:  # closest together where the density falls off its long side
            reach = np.arcsinh(10 * self._stretch)
            edges = np.pi / 2 * np.sinh(np.linspace(-reach, reach, _ANGLES + 1)) / np.sinh(reach)
            cosines, half = np.sin(edges[:-1] + np.diff(edges) / 2), (self.dim - 1) / 2
            of_cosines = np.diff(special.betainc(half, half, (1 + np.sin(edges)) / 2))

        # Each angle's cells are staggered, or a faint skew would leave steps in the result.
        logits = _LOGITS[:, None] + _CELL * (np.arange(len(cosines)) * 0.618 % 1)
        grid = np.arange(-120, 300, 1 / 64)
        survivals = np.clip(self._unskewed._distance_law.survival(grid), 1e-300, 1 - 1e-12)
        radii = np.exp(np.interp(logits, -special.logit(survivals), grid) / 2)
        levels = self._on_plane(
            (radii * cosines).ravel(), (radii * np.sqrt(1 - cosines**2)).ravel()
        )
        symmetric = radial_density(radii.ravel() ** 2, self.alpha, self.dim).logpdf
        masses = (special.expit(logits) * special.expit(-logits) * of_cosines).ravel()
        order = np.argsort(levels)
        masses = (masses * np.exp(levels - symmetric))[order]
        return levels[order], (np.cumsum(masses) - masses / 2) / masses.sum() + 1e-300
