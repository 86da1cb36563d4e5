"""The probability of a box, by randomised quasi-Monte Carlo.

Given P the law is normal, so Genz's separation of variables turns the box into a smooth integral
over the unit cube. Two more coordinates carry P.
"""

import warnings

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.stats import qmc

from em_sgas.density.draws import log_mixing_scale

_REPLICATES = 12
_STANDARD_ERRORS = 5  # that must fit inside the tolerance
_FIRST_BATCH, _LARGEST_BATCH, _MOST_POINTS = 2**11, 2**15, 2**22
_EDGE = 1e-16


def box_probability(
    alpha: float, shape: NDArray, lower: NDArray, upper: NDArray, tolerance: float
) -> float:
    """Return P(lower < Y <= upper) at location 0. The points are fixed, so it is repeatable."""
    if np.any(lower >= upper):
        return 0.0
    scales = np.sqrt(np.diag(shape))
    # Taking the narrowest sides first leaves less variance to the later ones.
    order = np.argsort(special.ndtr(upper / scales) - special.ndtr(lower / scales), kind="stable")
    chol = np.linalg.cholesky(shape[np.ix_(order, order)])
    engines = [qmc.Sobol(len(chol) + 1, seed=replicate) for replicate in range(_REPLICATES)]

    sums, count = np.zeros(_REPLICATES), 0
    while True:
        batch = int(np.clip(count, _FIRST_BATCH, _LARGEST_BATCH))
        sums += [
            _integrand(engine.random(batch), alpha, chol, lower[order], upper[order]).sum()
            for engine in engines
        ]
        count += batch
        error = _STANDARD_ERRORS * np.std(sums / count, ddof=1) / np.sqrt(_REPLICATES)
        if error <= tolerance:
            break
        if count >= _MOST_POINTS:
            message = f"The box probability is only within {error:.1e}, not {tolerance:.1e}."
            warnings.warn(message, RuntimeWarning, stacklevel=3)
            break
    return float(sums.mean() / count)


def _integrand(
    cube: NDArray, alpha: float, chol: NDArray, lower: NDArray, upper: NDArray
) -> NDArray[np.float64]:
    uniforms = np.clip(cube.T, _EDGE, 1 - _EDGE)
    shrink = np.exp(-log_mixing_scale(alpha, uniforms[0], -np.log(uniforms[1])) / 2)
    normals = np.empty((len(chol), len(cube)))
    probability = np.ones(len(cube))
    for j in range(len(chol)):
        mean = chol[j, :j] @ normals[:j]
        below = special.ndtr((lower[j] * shrink - mean) / chol[j, j])
        inside = special.ndtr((upper[j] * shrink - mean) / chol[j, j]) - below
        probability *= inside
        if j + 1 < len(chol):
            normals[j] = special.ndtri(np.clip(below + uniforms[j + 2] * inside, _EDGE, 1 - _EDGE))
    return probability
