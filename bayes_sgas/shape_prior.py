"""The prior on a shape matrix: Huang and Wand's, with a floor.

    psi_k ~ Gamma(1/2, rate 1 / (2 df scale_k^2)),
    Sigma | psi ~ InvWishart(df + d - 1, diag psi),

times exp(-sum_k floor_k^2 Q_kk / 2), where Q is the inverse of Sigma. With psi integrated out,

    p(Sigma) = const * |Sigma|^(-(df + 2d)/2)
               * prod_k (df Q_kk + scale_k^-2)^(-(df + d)/2) exp(-floor_k^2 Q_kk / 2).
"""

import math

import numpy as np
from numpy.typing import NDArray

from em_sgas.density.jit import kernel
from em_sgas.linalg import Matrix, cholesky, invert_lower, precision_from

Vector = NDArray[np.float64]

_MOST_REJECTIONS = 100_000


@kernel
def log_shape_prior(
    log_determinant: float, precisions: Vector, scale: Vector, df: float, floor: Vector
) -> float:
    """Return log p(Sigma) up to a constant, from log|Sigma| and the diagonal of its inverse."""
    dim = len(precisions)
    total = -(df + 2 * dim) / 2 * log_determinant
    for k in range(dim):
        total -= (df + dim) / 2 * math.log1p(df * precisions[k] * scale[k] ** 2)
        total -= floor[k] ** 2 * precisions[k] / 2
    return total


@kernel
def draw_inverse_wishart_factor(df: float, scale: Matrix, rng: np.random.Generator) -> Matrix:
    """Draw the lower Cholesky factor of an inverse Wishart matrix, by Bartlett's decomposition."""
    dim = len(scale)
    bartlett, factor = np.zeros((dim, dim)), np.zeros((dim, dim))
    for j in range(dim):
        bartlett[j, j] = math.sqrt(2 * rng.standard_gamma((df - dim + 1 + j) / 2))
        for k in range(j):
            bartlett[j, k] = rng.standard_normal()
    root, inverse = cholesky(scale), invert_lower(bartlett)
    for j in range(dim):
        for i in range(j + 1):
            for k in range(i + 1):
                factor[j, k] += root[j, i] * inverse[i, k]
    return factor


def draw_shape(scale: Vector, df: float, floor: Vector, rng: np.random.Generator) -> Matrix:
    """Draw one shape matrix from the prior."""
    for _ in range(_MOST_REJECTIONS):
        psi = rng.gamma(0.5, 2 * df * scale**2)
        factor = draw_inverse_wishart_factor(df + len(scale) - 1, np.diag(psi), rng)
        if rng.standard_exponential() > floor**2 @ precision_from(factor).diagonal() / 2:
            return factor @ factor.T
    raise ValueError("The prior's shape_floor is too high for its shape_scale to draw from it.")
