"""The frozen sub-Gaussian alpha-stable distribution."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special

from em_sgas.density.box import box_probability
from em_sgas.density.curve import ALPHA_MAX
from em_sgas.density.draws import RandomState, as_generator, standard_draws
from em_sgas.density.points import log_densities, squared_distances
from em_sgas.density.radial import DistanceLaw, curve_for, precision_weights
from em_sgas.support.missing import as_floats


class SubGaussianStable:
    """The law of ``loc + sqrt(P) G``, with G ~ N(0, shape) and P positive stable.

    Its characteristic function is ``exp(i t'loc - (t' shape t / 2)**(alpha / 2))``, so alpha = 2
    is N(loc, shape). Points and results are shaped as in `scipy.stats.multivariate_t`: the last
    axis holds the coordinates, and axes of length one are dropped from results.

    Parameters
    ----------
    alpha : float
        Tail index, from 0.3 to 2.
    loc : array_like of shape (d,), default zeros
        Centre of symmetry; d is at most 100.
    shape : array_like of shape (d, d), (d,) or (), default 1
        A positive definite matrix, its diagonal, or a multiple of the identity.

    Examples
    --------
    At alpha = 1 and a shape of 2 it is Cauchy's law, whose upper quartile is 1.

    >>> from em_sgas import SubGaussianStable
    >>> print(f"{SubGaussianStable(1, shape=2).ppf(0.75):.6f}")
    1.000000
    >>> SubGaussianStable(1.5, loc=[0, 3]).rvs(100, random_state=0).shape
    (100, 2)
    """

    def __init__(self, alpha: float, loc: ArrayLike | None = None, shape: ArrayLike = 1.0) -> None:
        self._loc, self._shape, self._chol = _check_geometry(loc, shape)
        self._curve = curve_for(alpha, self.dim)

    @property
    def alpha(self) -> float:
        """The tail index."""
        return self._curve.alpha

    @property
    def loc(self) -> NDArray[np.float64]:
        """The centre, of shape (d,)."""
        return self._loc.copy()

    @property
    def shape(self) -> NDArray[np.float64]:
        """The shape matrix, of shape (d, d)."""
        return self._shape.copy()

    @property
    def dim(self) -> int:
        """The dimension d."""
        return len(self._loc)

    def __repr__(self) -> str:
        loc, shape = self._loc.tolist(), self._shape.tolist()
        return f"SubGaussianStable(alpha={self.alpha}, loc={loc}, shape={shape})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.alpha, self._loc, self._shape)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle up to release 0.5, whose tables have another machine's last bits."""
        SubGaussianStable.__init__(self, state["_curve"].alpha, state["_loc"], state["_shape"])

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the log-density at finite points ``x``."""
        rows, leading = self._as_rows(x)
        result = np.empty(len(rows))
        log_densities(self._curve, rows, self._loc, self._chol, result)
        return squeezed(result, leading)

    def pdf(self, x: ArrayLike) -> Any:
        """Return the density at finite points ``x``."""
        return np.exp(self.logpdf(x))

    def precision_weight(self, x: ArrayLike) -> Any:
        """Return E[1/P | x], the weight that the E-step gives each point."""
        rows, leading = self._as_rows(x)
        distances = squared_distances(rows, self._loc, self._chol)
        return squeezed(precision_weights(distances, self._curve), leading)

    def tail_probability(self, x: ArrayLike) -> Any:
        """Return the probability that a draw lies farther from the centre than ``x``.

        Distance is Mahalanobis distance. On draws from this law the result is uniform on (0, 1).
        """
        rows, leading = self._as_rows(x)
        return squeezed(self._tail(rows), leading)

    def rvs(self, size: int | tuple[int, ...] = 1, random_state: RandomState = None) -> Any:
        """Return exact draws, of shape ``(*size, d)`` less any axes of length one."""
        leading = tuple(np.atleast_1d(size))
        draws = standard_draws(self.alpha, leading, self.dim, as_generator(random_state))
        return squeezed(self._loc + draws @ self._chol.T, (*leading, self.dim))

    def cdf(
        self, x: ArrayLike, *, lower_limit: ArrayLike | None = None, abs_tol: float = 1e-4
    ) -> Any:
        """Return the probability of the box from ``lower_limit`` to ``x``.

        Limits may be infinite. For d = 1 the result comes from quadrature, and the lower tail has
        a relative error under 1e-7. Otherwise it comes from quasi-Monte Carlo on fixed points,
        run until five standard errors are below ``abs_tol``; it warns if it cannot get there.
        """
        if not abs_tol > 0:
            raise ValueError(f"abs_tol must be positive, not {abs_tol}.")
        if lower_limit is None:
            lower_limit = -np.inf
        upper_limits, lower_limits = np.broadcast_arrays(as_floats(x), as_floats(lower_limit))
        upper, leading = self._as_rows(upper_limits, allow_infinite=True)
        lower, _ = self._as_rows(lower_limits, allow_infinite=True)
        if np.any(lower > upper):
            raise ValueError("lower_limit must not exceed the upper limit x.")
        if self.dim == 1:
            return squeezed(self._interval_probability(lower, upper), leading)
        boxes = zip(lower - self._loc, upper - self._loc, strict=True)
        result = [box_probability(self.alpha, self._shape, *box, abs_tol) for box in boxes]
        return squeezed(np.array(result), leading)

    def ppf(self, q: ArrayLike) -> Any:
        """Return quantiles of a one-dimensional law, such as a marginal or a projection."""
        if self.dim != 1:
            raise ValueError("Quantiles need one dimension: call marginal() or project() first.")
        levels = as_floats(q)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise ValueError("Quantile levels must lie between 0 and 1.")
        radii = np.array([self._radius(2 * min(level, 1 - level)) for level in levels.ravel()])
        offsets = np.copysign(radii, levels.ravel() - 0.5) * self._chol[0, 0]
        return squeezed(self._loc + offsets, levels.shape)

    def marginal(self, dimensions: ArrayLike) -> "SubGaussianStable":
        """Return the law of the coordinates with the given index or indices."""
        indices = np.atleast_1d(dimensions)
        if indices.dtype.kind not in "iu" or np.any((indices < -self.dim) | (indices >= self.dim)):
            raise ValueError(f"Expected indices from 0 to {self.dim - 1}, not {dimensions!r}.")
        return self.project(np.eye(self.dim)[indices])

    def project(self, weights: ArrayLike) -> "SubGaussianStable":
        """Return the law of ``weights @ Y``, for a vector (d,) or a matrix (k, d) of rank k."""
        matrix = np.atleast_2d(as_floats(weights))
        if matrix.shape[1:] != (self.dim,) or not np.isfinite(matrix).all():
            raise ValueError(f"weights must be finite, with {self.dim} entries per row.")
        root = matrix @ self._chol
        lengths = np.linalg.norm(root, axis=1, keepdims=True)
        if not lengths.all() or np.linalg.matrix_rank(root / lengths) < len(root):
            raise ValueError("The projection has no density: it is zero or repeats a direction.")
        return SubGaussianStable(self.alpha, matrix @ self._loc, root @ root.T)

    @functools.cached_property
    def _distance_law(self) -> DistanceLaw:
        return DistanceLaw(self._curve)

    def _tail(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._distance_law.beyond(squared_distances(rows, self._loc, self._chol))

    def _interval_probability(self, lower: NDArray, upper: NDArray) -> NDArray[np.float64]:
        limits = np.stack([lower, upper])
        finite = np.isfinite(limits[..., 0])
        beyond = np.zeros(finite.shape)
        beyond[finite] = self._tail(limits[finite]) / 2
        straddles = (lower[:, 0] < self._loc) & (self._loc < upper[:, 0])
        return np.where(straddles, 1 - beyond.sum(axis=0), np.abs(beyond[1] - beyond[0]))

    def _radius(self, tail: float) -> float:
        """Return the Mahalanobis distance that a draw exceeds with probability ``tail``."""
        if self.alpha == ALPHA_MAX or tail in (0, 1):
            return float(-special.ndtri(tail / 2))

        def excess(log_distance: float) -> float:
            return float(self._distance_law.survival(np.array([log_distance]))[0] - tail)

        if excess(1400) > 0:
            return np.inf
        return float(np.exp(optimize.brentq(excess, -120, 1400, maxiter=500) / 2))

    def _as_rows(
        self, x: ArrayLike, allow_infinite: bool = False
    ) -> tuple[NDArray[np.float64], tuple[int, ...]]:
        points = as_floats(x)
        if self.dim == 1 and points.shape[-1:] != (1,):
            points = points[..., None]
        if points.shape[-1:] != (self.dim,):
            raise ValueError(
                f"Points need {self.dim} coordinates on their last axis; got shape {points.shape}."
            )
        if not np.isfinite(points).all():
            if np.isnan(points).any():
                raise ValueError("Points must not contain NaN or other missing values.")
            if not allow_infinite:
                raise ValueError("Points must not contain infinity.")
        return np.require(points.reshape(-1, self.dim), requirements=["C", "W"]), points.shape[:-1]


def squeezed(values: NDArray[np.float64], shape: tuple[int, ...]) -> Any:
    """Give results their shape, less any axes of length one, as SciPy does."""
    return values.reshape(shape).squeeze()[()]


def _check_geometry(loc: ArrayLike | None, shape: ArrayLike) -> tuple[NDArray, NDArray, NDArray]:
    """Return the location, the shape matrix and its lower Cholesky factor."""
    matrix = as_floats(shape).copy()
    centre = np.zeros(matrix.shape[:1] or 1) if loc is None else np.array(as_floats(loc), ndmin=1)
    if centre.ndim != 1 or not np.isfinite(centre).all():
        raise ValueError("loc must be a vector of finite numbers.")
    dim = len(centre)
    if matrix.shape in ((), (dim,)):
        matrix = np.diag(np.broadcast_to(matrix, dim))
    if matrix.shape != (dim, dim):
        raise ValueError(f"shape must be {dim} x {dim} to match loc; got {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise ValueError("shape must not contain NaN or infinity.")
    scales = np.sqrt(np.abs(np.diag(matrix)))
    if np.any(np.abs(matrix - matrix.T) > 1e-6 * np.outer(scales, scales)):
        raise ValueError("shape must be symmetric.")
    try:
        return centre, matrix, np.ascontiguousarray(np.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        raise ValueError("shape must be positive definite.") from None
