"""Small dense linear algebra for kernels. Unlike LAPACK's wrappers, none of it raises.

Every inner loop adds a multiple of one row to another, which vectorises.
"""

import math

import numpy as np
from numpy.typing import NDArray

from em_sgas.compiling.jit import kernel
from em_sgas.numerics.arithmetic import dot

Matrix = NDArray[np.float64]
Stack = NDArray[np.float64]  # (K, d, d)

_SIDE_BY_SIDE = 64  # rows


@kernel
def factor_less_floor(
    shape: Matrix, floor: NDArray[np.float64], relative: float, out: Matrix
) -> bool:
    """Write the lower Cholesky factor of ``shape - diag(floor + relative * shape)``, if any."""
    dim = len(shape)
    column = np.empty(dim)
    for j in range(dim):
        for k in range(j + 1):
            out[j, k] = shape[j, k]
    for k in range(dim):
        rest = out[k, k] - (floor[k] + relative * shape[k, k])
        if not 0 < rest < math.inf:
            return False
        out[k, k] = math.sqrt(rest)
        for j in range(k + 1, dim):
            out[j, k] = column[j] = entry = out[j, k] / out[k, k]
            for i in range(np.uint64(k + 1), np.uint64(j + 1)):  # unsigned, so never wrapped around
                out[j, i] -= entry * column[i]
    return True


@kernel
def cholesky(shape: Matrix) -> Matrix:
    """Return the lower factor. A matrix that has none gets NaN in the first entry."""
    factor = np.zeros(shape.shape)
    if not factor_less_floor(shape, np.zeros(len(shape)), 0.0, factor):
        factor[0, 0] = math.nan
    return factor


@kernel
def invert_lower(factor: Matrix) -> Matrix:
    """Return the inverse of a lower triangular matrix."""
    inverse = np.zeros(factor.shape)
    for j in range(len(factor)):
        inverse[j, j] = 1.0
    solve_lower(factor, inverse)
    return inverse


@kernel
def solve_lower(factor: Matrix, right: Matrix) -> None:
    """Overwrite the lower triangular ``right`` with ``factor^-1 right``."""
    line = np.empty(len(factor))
    for j in range(len(factor)):
        for k in range(j + 1):
            line[k] = right[j, k]
        for i in range(j):
            entry = factor[j, i]
            for k in range(i + 1):
                line[k] -= entry * right[i, k]
        unit = 1 / factor[j, j]
        for k in range(j + 1):
            right[j, k] = line[k] * unit


@kernel
def multiply_lower(left: Matrix, right: Matrix, out: Matrix) -> None:
    """Write the product of two lower triangular matrices into the lower triangle of ``out``."""
    for j in range(len(left)):
        for k in range(j + 1):
            out[j, k] = 0.0
        for i in range(j + 1):
            entry = left[j, i]
            for k in range(i + 1):
                out[j, k] += entry * right[i, k]


@kernel
def sandwich(outer: Matrix, inner: Matrix) -> Matrix:
    """Return ``outer' inner outer``."""
    return multiply(transposed(outer), multiply(inner, outer))


@kernel
def square(factor: Matrix) -> Matrix:
    """Return ``factor factor'``, of a lower triangular matrix."""
    result = np.empty(factor.shape)
    for j in range(len(factor)):
        for k in range(j + 1):
            result[k, j] = result[j, k] = dot(factor[k, : k + 1], factor[j])
    return result


@kernel
def precision_from(factor: Matrix) -> Matrix:
    """Return the inverse of ``factor factor'``."""
    dim, inverse = len(factor), invert_lower(factor)
    result = np.zeros((dim, dim))
    for i in range(dim):
        for j in range(i + 1):
            entry = inverse[i, j]
            for k in range(j + 1):
                result[j, k] += entry * inverse[i, k]
    for j in range(dim):
        for k in range(j):
            result[k, j] = result[j, k]
    return result


@kernel
def log_determinant(factor: Matrix) -> float:
    """Return the log-determinant of ``factor factor'``."""
    result = 0.0
    for j in range(len(factor)):
        result += 2 * math.log(factor[j, j])
    return result


@kernel
def diagonal(matrix: Matrix) -> NDArray[np.float64]:
    """Return a copy of the diagonal."""
    result = np.empty(len(matrix))
    for j in range(len(matrix)):
        result[j] = matrix[j, j]
    return result


@kernel
def transposed(matrix: Matrix) -> Matrix:
    """Return the transpose as a copy. A view's layout would have its callees compiled again."""
    result = np.empty(matrix.shape)
    for j in range(len(matrix)):
        for k in range(len(matrix)):
            result[j, k] = matrix[k, j]
    return result


@kernel
def multiply(left: Matrix, right: Matrix) -> Matrix:
    """Return the product of two square matrices."""
    dim, result = len(left), np.zeros(left.shape)
    for j in range(dim):
        for i in range(dim):
            entry = left[j, i]
            for k in range(dim if entry else 0):  # most are triangular
                result[j, k] += entry * right[i, k]
    return result


@kernel
def set_multiple(target: Matrix, factor: float, source: Matrix) -> None:
    """Write ``factor * source``. Slice assignment would do, but takes numba seconds to compile."""
    for j in range(len(source)):
        for k in range(len(source)):
            target[j, k] = factor * source[j, k]


@kernel
def add_multiple(target: Matrix, factor: float, source: Matrix) -> None:
    """Add ``factor * source``."""
    for j in range(len(source)):
        for k in range(len(source)):
            target[j, k] += factor * source[j, k]


def column_ends(points: Matrix) -> Matrix:
    """Return each column's least and greatest value, passing over NaN, of shape (2, d)."""
    # NumPy is slow along the columns of a narrow table, so most rows are first laid side by side.
    dim, rest = points.shape[1], len(points) % _SIDE_BY_SIDE
    wide, ends = points[rest:].reshape(-1, _SIDE_BY_SIDE * dim), []
    for end in (np.fmin, np.fmax):
        folded = end.reduce(wide, initial=np.nan).reshape(-1, dim)
        ends.append(end.reduce(np.vstack([points[:rest], folded])))
    return np.array(ends)
