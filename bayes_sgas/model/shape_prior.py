"""The prior on a shape matrix: Huang and Wand's, with a floor.

    psi_k ~ Gamma(1/2, rate 1 / (2 df scale_k^2)),
    Sigma | psi ~ InvWishart(df + d - 1, diag psi),

times exp(-sum_k floor_k^2 Q_kk / 2), where Q is the inverse of Sigma. With psi integrated out,

    p(Sigma) = const * |Sigma|^(-(df + 2d)/2)
               * prod_k (df Q_kk + scale_k^-2)^(-(df + d)/2) exp(-floor_k^2 Q_kk / 2).

A diagonal shape has this prior on each entry, as if d were 1, and a sphere on its one variance.
"""

import math
from collections.abc import Iterator

import numpy as np

from bayes_sgas.model.form import is_diagonal
from em_sgas.compiling.jit import kernel
from em_sgas.mixture.parameters import DIAG, FULL, SPHERICAL
from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import (
    Matrix,
    invert_lower,
    log_determinant,
    precision_from,
    sandwich,
    transposed,
)

_MOST_REJECTIONS = 100_000


@kernel
def log_shape_prior(
    log_determinant: float, precisions: Vector, scale: Vector, df: float, floor: Vector
) -> float:
    """Return log p(Sigma) up to a constant, from log|Sigma| and the diagonal of its inverse."""
    return log_prior_of_form(FULL, log_determinant, precisions, scale, df, floor)


@kernel
def log_prior_of_form(
    shapes: int, log_determinant: float, precisions: Vector, scale: Vector, df: float, floor: Vector
) -> float:
    """Like `log_shape_prior`, for any form but the hierarchy."""
    block, share = _block_and_share(shapes, len(precisions))
    total = -share * (df + 2 * block) / 2 * log_determinant
    for k in range(len(precisions)):
        total -= share * (df + block) / 2 * math.log1p(df * precisions[k] * scale[k] ** 2)
        total -= floor[k] ** 2 * precisions[k] / 2
    return total


@kernel
def prior_and_slope(
    shapes: int, chol: Matrix, scale: Vector, df: float, floor: Vector
) -> tuple[float, Matrix]:
    """Return log p(Sigma), and its *whitened slope*: 2 chol' (d log p / d Sigma) chol."""
    dim, inverse = len(chol), transposed(invert_lower(chol))
    block, share = _block_and_share(shapes, dim)
    precisions, pulls = np.zeros(dim), np.zeros((dim, dim))
    for k in range(dim):
        for i in range(dim):
            precisions[k] += inverse[k, i] ** 2
        pulls[k, k] = share * (df + block) / (precisions[k] + 1 / (df * scale[k] ** 2))
        pulls[k, k] += floor[k] ** 2
    slope = sandwich(inverse, pulls)
    for k in range(dim):
        slope[k, k] -= share * (df + 2 * block)
    return log_prior_of_form(shapes, log_determinant(chol), precisions, scale, df, floor), slope


@kernel
def _block_and_share(shapes: int, dim: int) -> tuple[int, float]:
    """Return the size of the matrix that the prior is for, and each column's share in it."""
    return 1 if is_diagonal(shapes) else dim, 1 / dim if shapes == SPHERICAL else 1.0


def draw_shape(
    scale: Vector, df: float, floor: Vector, rng: np.random.Generator, shapes: int = FULL
) -> Matrix:
    """Draw one shape matrix from the prior."""
    if shapes == DIAG:
        entries = [draw_shape(scale[[k]], df, floor[[k]], rng) for k in range(len(scale))]
        return np.diag(np.ravel(entries))
    if shapes == SPHERICAL:
        return np.eye(len(scale)) * draw_shape(scale[:1], df, np.hypot.reduce(floor)[None], rng)
    for _ in attempts():
        psi = 2 * df * scale**2 * rng.standard_gamma(0.5, len(scale))
        factor = np.sqrt(psi)[:, None] * invert_lower(draw_bartlett(len(psi), df, rng))
        if passes_floor(factor, floor, rng):
            break
    return factor @ factor.T


def draw_bartlett(dim: int, df: float, rng: np.random.Generator) -> Matrix:
    """Draw a lower triangular A, such that A'A is Wishart on df + d - 1 degrees of freedom."""
    factor = rng.standard_normal((dim, dim))
    for j in range(dim):
        factor[j, j], factor[j, j + 1 :] = math.sqrt(rng.chisquare(df + j)), 0
    return factor


def passes_floor(chol: Matrix, floor: Vector, rng: np.random.Generator) -> bool:
    """Accept a shape with the probability that the floor's factor gives it."""
    return bool(rng.standard_exponential() > floor**2 @ precision_from(chol).diagonal() / 2)


def attempts() -> Iterator[int]:
    """Count a rejection sampler's attempts, and raise once they run out."""
    yield from range(_MOST_REJECTIONS)
    raise ValueError("The prior's shape_floor is too high for its shape_scale to draw from it.")
