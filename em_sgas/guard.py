"""Catch components that collapse or empty. The likelihood is unbounded, so they must not win."""

import math

import numpy as np
from numpy.typing import NDArray

from em_sgas.data import Data
from em_sgas.density.jit import kernel
from em_sgas.parameters import Constraints, Parameters

_RELATIVE_FLOOR = 1e-12  # of a shape's own diagonal: flatter than this, it is singular to rounding
_SMALL = 3  # times the fewest rows that determine a component
_THIN = 1e-3  # variance in some direction, against the heaviest component's


@kernel
def factor_above_floor(
    shapes: NDArray[np.float64], floor: NDArray[np.float64], chols: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """Overwrite ``chols`` with the factor of each shape above the floor, and flag the others."""
    count, dim, _ = shapes.shape
    collapsed, trial = np.empty(count, np.bool_), np.empty((dim, dim))
    for j in range(count):
        collapsed[j] = not _cholesky(shapes[j], floor, 1.0, trial)
        if not collapsed[j]:
            _cholesky(shapes[j], floor, 0.0, chols[j])
    return collapsed


def is_degenerate(
    data: Data, constraints: Constraints, parameters: Parameters
) -> NDArray[np.bool_]:
    """Flag components below the floor, short of rows, or thin slivers through a few rows."""
    chols = parameters.chols
    flags = factor_above_floor(parameters.shapes, data.floor, chols.copy())
    rows = parameters.weights * data.row_weights.sum()
    fewest = constraints.rows_per_component(data.dim)
    flags |= rows < fewest - 0.5
    for j in np.flatnonzero(~flags & (rows < _SMALL * fewest)):
        relative = np.linalg.solve(chols[np.argmax(rows)], chols[j])
        flags[j] = np.linalg.svd(relative, compute_uv=False)[-1] ** 2 < _THIN
    return flags


@kernel
def _cholesky(
    shape: NDArray[np.float64], floor: NDArray[np.float64], share: float, out: NDArray[np.float64]
) -> bool:
    """Factor the shape less ``share`` of the floor. Unlike LAPACK's, a failure does not raise."""
    for j in range(len(shape)):
        for k in range(j + 1):
            rest = shape[j, k]
            for i in range(k):
                rest -= out[j, i] * out[k, i]
            if k < j:
                out[j, k] = rest / out[k, k]
            else:
                rest -= share * (floor[j] + _RELATIVE_FLOOR * shape[j, j])
                if not 0 < rest < math.inf:
                    return False
                out[j, j] = math.sqrt(rest)
    return True
