"""What independent noise in each column adds to a row's distance and to a component's scatter."""

import math

from em_sgas.compiling.jit import kernel
from em_sgas.numerics.arithmetic import Vector, total
from em_sgas.numerics.linalg import Matrix, invert_lower


@kernel
def whitened_noise(chol: Matrix, variances: Vector) -> Matrix:
    """Return a lower triangular root of the noise's covariance, in a component's whitened axes."""
    root = invert_lower(chol)
    for k in range(len(root)):
        for i in range(k + 1):
            root[k, i] *= math.sqrt(variances[i])
    return root


@kernel
def noise_distance(chol: Matrix, variances: Vector) -> float:
    """Return tr(shape^-1 R), which the noise adds to a squared distance on average."""
    result = 0.0
    if total(variances) > 0:
        for value in whitened_noise(chol, variances).ravel():
            result += value * value
    return result


@kernel
def pad(distances: Vector, padding: float) -> None:
    """Add to squared distances. A negative one stands for a vast distance, and stays."""
    for i in range(len(distances) if padding else 0):
        distances[i] += padding if distances[i] >= 0 else 0.0


@kernel
def add_noise(scatter: Matrix, precisions: Vector, variances: Vector) -> None:
    """Add the noise of some rows to their weighted scatter."""
    mass = total(precisions)
    for k in range(len(variances)):
        scatter[k, k] += mass * variances[k]
