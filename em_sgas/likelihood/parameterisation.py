"""Unconstrained coordinates around a mixture, for quasi-Newton steps and standard errors."""

import numpy as np
from numpy.typing import NDArray

from em_sgas.density.curve import ALPHA_MIN
from em_sgas.likelihood.shrinkage import Hierarchy
from em_sgas.mixture.estep import Sums
from em_sgas.mixture.parameters import Constraints, Parameters
from em_sgas.numerics.linalg import invert_lower

_NEAREST_TO_NORMAL = 1e-12  # at alpha = 2 itself one far row overflows the score


class LocalParameterisation:
    """One coordinate per free parameter, 0 at ``origin``, in units near one standard error.

    A coordinate drives one or more *moves*: of a log-weight, of a location or a Cholesky factor in
    its component's own whitened axes, or of an angle t that puts alpha a share sin(t)^2 of
    its range below the top. The angle makes both of alpha's bounds ordinary stationary points.
    """

    def __init__(
        self,
        origin: Parameters,
        constraints: Constraints,
        n_rows: float,
        shape_keys: NDArray[np.int64] | None = None,
    ) -> None:
        self._origin, self._free_alphas = origin, constraints.free_alphas
        # A line search can try factors so skewed that a general inverse finds them singular.
        self._inverses = invert_each if shape_keys is None else np.linalg.inv
        count, dim = origin.locations.shape
        self._diagonal = np.arange(dim)
        self._top, self._range = constraints.alpha_max, constraints.alpha_max - ALPHA_MIN
        self._angles = np.arcsin(np.sqrt(np.clip((self._top - origin.alphas) / self._range, 0, 1)))

        component = np.arange(count)
        # Moves with equal keys share a coordinate; -1 marks those that never happen.
        keys = [
            np.where(component == np.argmax(origin.weights), -1, component),
            np.arange(count * dim),
            (_shape_keys(constraints, dim) if shape_keys is None else shape_keys).ravel(),
            constraints.alpha_groups,
        ]
        self._splits = np.cumsum([len(part) for part in keys])
        starts = [0, *self._splits[:-1]]
        self._active = np.concatenate(keys) >= 0
        offset_keys = np.concatenate(
            [part + start for part, start in zip(keys, starts, strict=True)]
        )
        self._coordinate = np.unique(offset_keys[self._active], return_inverse=True)[1]

        rows = np.maximum(origin.weights * n_rows, 1)
        shape_information = (rows[:, None, None] * (1 + np.eye(dim))).ravel()
        of_alphas = 4 * rows.repeat(len(origin.alphas) // count)
        information = np.concatenate([rows, rows.repeat(dim), shape_information, of_alphas])
        self.units = np.bincount(self._coordinate, information[self._active]) ** -0.5

    def parameters(self, coordinates: NDArray[np.float64]) -> Parameters:
        """Return the mixture at ``coordinates``."""
        origin = self._origin
        log_weights, shifts, factors, angles = self._moves(coordinates)
        weights = origin.weights * np.exp(log_weights)
        gaps = np.maximum(self._range * np.sin(angles) ** 2, _NEAREST_TO_NORMAL)
        return origin._replace(
            weights=weights / weights.sum(),
            locations=origin.locations + np.matvec(origin.chols, shifts),
            chols=origin.chols @ factors,
            alphas=np.where(
                self._free_alphas, np.maximum(self._top - gaps, ALPHA_MIN), origin.alphas
            ),
        )

    def hierarchy(self, coordinates: NDArray[np.float64]) -> Hierarchy | None:
        """Return what the shapes are shrunk towards at ``coordinates``, if they are."""
        return None

    def gradient(
        self, coordinates: NDArray[np.float64], parameters: Parameters, sums: Sums
    ) -> NDArray[np.float64]:
        """Return the objective's gradient, given the mixture and E-step at ``coordinates``."""
        _, _, factors, angles = self._moves(coordinates)
        diagonal, back = self._diagonal, self._inverses(factors).mT
        excess = sums.scatters.copy()
        excess[:, diagonal, diagonal] -= sums.masses[:, None]
        by_factor = back @ excess
        by_factor[:, diagonal, diagonal] *= factors[:, diagonal, diagonal]
        by_move = np.concatenate(
            [
                sums.masses - sums.masses.sum() * parameters.weights,
                np.matvec(back, sums.offsets).ravel(),
                by_factor.ravel(),
                -self._range * np.sin(2 * angles) * sums.alpha_scores,
            ]
        )
        return np.bincount(self._coordinate, by_move[self._active]) * self.units

    def bending(self, sums: Sums) -> NDArray[np.float64]:
        """Return the second derivatives at the origin that come only from alpha's curved scale."""
        by_move = np.zeros(len(self._active))
        by_move[self._splits[2] :] = -2 * self._range * np.cos(2 * self._angles) * sums.alpha_scores
        return self.units**2 * np.bincount(self._coordinate, by_move[self._active])

    @property
    def alpha_slopes(self) -> NDArray[np.float64]:
        """Each alpha's slope in its angle, at the origin."""
        return -self._range * np.sin(2 * self._angles)

    def places(self) -> NDArray[np.intp]:
        """Return the coordinate that drives each move, or -1."""
        places = np.full(len(self._active), -1)
        places[self._active] = self._coordinate
        return places

    def factors(self, coordinates: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return what each Cholesky factor is multiplied by, at ``coordinates``."""
        return self._moves(coordinates)[2]

    def _moves(self, coordinates: NDArray[np.float64]) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        moves = np.zeros(len(self._active))
        moves[self._active] = (coordinates * self.units)[self._coordinate]
        first, second, third, _ = self._splits
        factors, diagonal = moves[second:third].reshape(self._origin.chols.shape), self._diagonal
        factors[:, diagonal, diagonal] = np.exp(factors[:, diagonal, diagonal])
        shifts = moves[first:second].reshape(self._origin.locations.shape)
        return moves[:first], shifts, factors, self._angles + moves[third:]


def invert_each(factors: NDArray[np.float64]) -> NDArray[np.float64]:
    """Invert a stack of lower triangular matrices."""
    return np.array([*map(invert_lower, factors)])


def _shape_keys(constraints: Constraints, dim: int) -> NDArray[np.int64]:
    count, kind = constraints.n_components, constraints.covariance_type
    keys = np.arange(count * dim * dim).reshape(count, dim, dim)
    shared = {"tied": keys[:1], "spherical": keys[:, :1, :1]}.get(kind, keys)
    is_free = (
        np.tri(dim, dtype=bool) if kind in ("full", "tied", "auto") else np.eye(dim, dtype=bool)
    )
    return np.where(is_free, np.broadcast_to(shared, keys.shape), -1)
