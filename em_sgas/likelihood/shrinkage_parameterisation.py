"""Coordinates for shrunk shapes, in which the objective curves about equally in every direction."""

import numpy as np
from numpy.typing import NDArray

from em_sgas.likelihood.parameterisation import LocalParameterisation, invert_each
from em_sgas.likelihood.shrinkage import Hierarchy, strength_pulls
from em_sgas.mixture.estep import Sums
from em_sgas.mixture.parameters import Constraints, Parameters
from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import invert_lower


class ShrinkageParameterisation(LocalParameterisation):
    """The coordinates of full shapes, followed by the target's factor and the two log-strengths.

    Each shape's first entry moves its size. Where the shapes are held more by the target than by
    their rows, a move of the target carries them along. The penalty resists neither of these.
    """

    def __init__(
        self, origin: Parameters, hierarchy: Hierarchy, constraints: Constraints, n_rows: float
    ) -> None:
        self._plain = LocalParameterisation(origin, constraints, n_rows)
        self._origin, self._hierarchy, self._n_rows = origin, hierarchy, n_rows
        self._inverse_root = np.linalg.inv(hierarchy.root)
        self._latest: tuple[bytes, tuple[Vector, Vector]] = b"", (np.empty(0), np.empty(0))
        count, dim = origin.locations.shape
        below, beside = np.tril_indices(dim)
        is_diagonal = below == beside
        self._entries = below[1:], beside[1:]  # of the target, whose size is no parameter
        shapes = count - 1 + count * dim + np.arange(count * len(below)).reshape(count, -1)
        self._sizes, self._diagonals = shapes[:, :1], shapes[:, is_diagonal][:, 1:]

        rows = np.maximum(origin.weights * n_rows, 1)[:, None]
        m, m0 = hierarchy.pooling + dim - 1, hierarchy.decorrelation + dim - 1
        information = self._plain.units**-2
        information[shapes] = (rows + m) * (1 + is_diagonal)
        information[self._sizes] = 2 * dim * rows
        self._carries = m > n_rows / count
        informing = from_rows = np.full(len(below), min(n_rows, count * m))
        if self._carries:  # a shape that is unlike the target feels some of its moves far more
            own = self._inverse_root @ origin.chols
            widths, precisions = (own**2).sum(axis=2), (invert_each(own) ** 2).sum(axis=1)
            from_rows = (rows * precisions[:, below] * widths[:, beside]).sum(axis=0)
        of_target = from_rows + np.where(is_diagonal, informing, m0)
        of_strengths = strength_pulls(origin.chols, hierarchy, n_rows).mean(axis=1)
        self.units = np.concatenate([information, of_target[1:], of_strengths]) ** -0.5

    def parameters(self, coordinates: Vector) -> Parameters:
        plain, factor = self._split(coordinates)
        mixture, centres = self._plain.parameters(plain), self._origin.locations
        if not self._carries:
            return mixture
        carry = np.tril(self._hierarchy.root @ factor @ self._inverse_root)
        return mixture._replace(
            locations=centres + (mixture.locations - centres) @ carry.T, chols=carry @ mixture.chols
        )

    def hierarchy(self, coordinates: Vector) -> Hierarchy:
        strengths = np.exp(coordinates[-2:] * self.units[-2:]) * self._hierarchy[1:]
        return Hierarchy(self._hierarchy.root @ self._split(coordinates)[1], *strengths.tolist())

    def gradient(self, coordinates: Vector, parameters: Parameters, sums: Sums) -> Vector:
        (plain, factor), hierarchy = self._split(coordinates), self.hierarchy(coordinates)
        dim, inverse_root = len(factor), invert_lower(hierarchy.root)
        identity, own = np.eye(dim), inverse_root @ parameters.chols
        relative = invert_each(own)

        m, m0 = hierarchy.pooling + dim - 1, hierarchy.decorrelation + dim - 1
        sized = relative * np.sqrt(dim / (relative**2).sum(axis=(1, 2), keepdims=True))
        pulled = sums._replace(scatters=sums.scatters + m * (sized @ sized.mT - identity))
        by_plain = self._plain.gradient(plain, parameters, pulled) / self._plain.units
        by_plain[self._sizes] += by_plain[self._diagonals].sum(axis=1, keepdims=True)

        if self._carries:
            excess = sums.scatters - sums.masses[:, None, None] * identity
            shifts = (parameters.locations - self._origin.locations) @ inverse_root.T
            by_target = (relative.mT @ excess @ own.mT).sum(axis=0)
            by_target += np.matvec(relative.mT, sums.offsets).T @ shifts
        else:
            by_target = m * (identity - sized.mT @ sized).sum(axis=0)
        unit_columns = inverse_root / np.sqrt((inverse_root**2).sum(axis=0))
        by_target += m0 * (unit_columns @ unit_columns.T - identity)
        by_target = invert_lower(factor).T @ by_target
        by_target.flat[:: dim + 1] *= factor.diagonal()

        up, down = strength_pulls(parameters.chols, hierarchy, self._n_rows).T
        return np.concatenate([by_plain, by_target[self._entries], up - down]) * self.units

    def bending(self, sums: Sums) -> Vector:
        plain = self._plain.bending(sums)
        return np.pad(plain, (0, len(self.units) - len(plain)))

    def _split(self, coordinates: Vector) -> tuple[Vector, NDArray[np.float64]]:
        """Return the plain coordinates, and the factor on the target's root."""
        if (key := coordinates.tobytes()) == self._latest[0]:  # each point is asked for four times
            return self._latest[1]
        moves, size = coordinates * self.units, len(self._plain.units)
        moves[self._diagonals] += moves[self._sizes]
        factor = np.zeros_like(self._inverse_root)
        factor[self._entries] = moves[size:-2]
        np.fill_diagonal(factor, np.exp(factor.diagonal()))
        self._latest = key, (moves[:size] / self._plain.units, factor)
        return self._latest[1]


def parameterise(
    origin: Parameters, hierarchy: Hierarchy | None, constraints: Constraints, n_rows: float
) -> LocalParameterisation:
    """Return the parameterisation that suits the model."""
    if hierarchy is None:
        return LocalParameterisation(origin, constraints, n_rows)
    return ShrinkageParameterisation(origin, hierarchy, constraints, n_rows)
