"""Shapes that borrow strength: ``covariance_type="auto"``. `docs/methods/shapes.md` has the model.

Each shape is drawn towards a multiple c of a common target T, as if by m more rows, and T towards a
diagonal matrix D, as if by m0. The objective is the log-likelihood, with distances padded by
`location_error`, less `penalty`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from em_sgas.compiling.jit import kernel
from em_sgas.likelihood.occam import occam
from em_sgas.mixture.parameters import Parameters
from em_sgas.numerics.arithmetic import dot
from em_sgas.numerics.linalg import (
    Matrix,
    Stack,
    cholesky,
    invert_lower,
    precision_from,
    sandwich,
    solve_lower,
    square,
)

_LONGEST_STEP = 3.0  # factor on a strength
_WIDEST_RESIZE = 1e3
_MOST_STEPS, _SETTLED = 1000, 1e-10  # in finding the best target, whose root has norm 1


class Hierarchy(NamedTuple):
    """The target, and how strongly it binds. Each strength is its m less d - 1."""

    root: Matrix  # lower Cholesky factor of T, whose overall size has no effect
    pooling: float
    decorrelation: float


def best_hierarchy(chols: Stack, pooling: float, decorrelation: float) -> Hierarchy:
    """Return the hierarchy of these strengths whose target costs these shapes the least `penalty`.

    Given the sizes c and the diagonal D, that target solves T A T - (K m - m0) T = m0 D, where A
    sums m c shape^-1. In axes that make A the identity, this is a quadratic in each eigenvalue.
    """
    count, dim, _ = chols.shape
    m, m0 = pooling + dim - 1, decorrelation + dim - 1
    precisions, root, half = np.array([*map(precision_from, chols)]), chols[0], (count * m - m0) / 2
    for _ in range(_MOST_STEPS):
        pull = m * np.tensordot(divergences(chols, root)[1], precisions, 1)
        axes = np.linalg.cholesky(pull)
        values, vectors = np.linalg.eigh(axes.T * (m0 / precision_from(root).diagonal()) @ axes)
        back = np.linalg.solve(axes.T, vectors)
        target = back * (half + np.sqrt(half**2 + values)) @ back.T
        # A large m0 holds the columns' scales back, although they are free: take a Newton step.
        cross, total = pull * target, count * m
        logs = np.linalg.solve(cross + total * np.eye(dim), total - cross.sum(axis=1))
        last, root = root, cholesky(target) * np.exp(logs.clip(-1, 1))[:, None]
        root /= np.linalg.norm(root)
        if np.abs(root - last).max() < _SETTLED:
            break
    return Hierarchy(root, pooling, decorrelation)


@kernel
def location_error(parameters: Parameters, n_rows: float) -> float:
    """Return d K / n, the expected squared error of a location, which pads every distance.

    In many columns the density's peak is so high that a location would otherwise settle on one
    row. At alpha = 2 the padding changes no estimate.
    """
    return parameters.locations.size / n_rows


@kernel
def penalty(chols: Stack, hierarchy: Hierarchy, n_rows: float) -> float:
    """Return what the objective takes off the log-likelihood."""
    root, pooling, decorrelation = hierarchy
    count, dim, _ = chols.shape
    result = occam(pooling, decorrelation, n_rows, count, dim)[0]
    result += (pooling + dim - 1) * divergences(chols, root)[0]
    result += (decorrelation + dim - 1) * off_diagonality(root)
    # Each share of shrinkage, strength / (strength + rows), is uniform, on the logit scale.
    for odds in (pooling * count / n_rows, decorrelation / n_rows):
        result += math.log((1 + odds) ** 2 / (4 * odds))
    return result


@kernel
def strength_pulls(chols: Stack, hierarchy: Hierarchy, n_rows: float) -> Matrix:
    """Return, for each log-strength, the objective's upward and downward slope."""
    return _pulls(divergences(chols, hierarchy.root)[0], len(chols), hierarchy, n_rows)


@kernel
def _pulls(divergence: float, count: int, hierarchy: Hierarchy, n_rows: float) -> Matrix:
    root, pooling, decorrelation = hierarchy
    dim = len(root)
    _, saved, added, saved_by_target = occam(pooling, decorrelation, n_rows, count, dim)
    pooled = pooling / (pooling + n_rows / count)
    decorrelated = decorrelation / (decorrelation + n_rows)
    pulls = np.empty((2, 2))
    pulls[0, 0], pulls[1, 0] = 1 - pooled - saved, 1 - decorrelated - saved_by_target
    pulls[0, 1] = pooled + pooling * divergence + added
    pulls[1, 1] = decorrelated + decorrelation * off_diagonality(root)
    return pulls


@kernel
def divergences(chols: Stack, root: Matrix) -> tuple[float, NDArray[np.float64]]:
    """Return the sum of KL(N(0, c T) || N(0, shape)) at each shape's best c, and those c."""
    count, dim, _ = chols.shape
    sizes, result = np.empty(count), 0.0
    for j in range(count):
        relative = root.copy()
        solve_lower(chols[j], relative)
        diagonal = below = 0.0
        for k in range(dim):
            diagonal += relative[k, k] ** 2
            for i in range(k):
                below += relative[k, i] ** 2
        sizes[j] = dim / (diagonal + below)
        # As a sum of small positive terms, which stays exact when m is vast.
        result += sizes[j] * below
        for k in range(dim):
            ratio = sizes[j] * relative[k, k] ** 2
            result += ratio - 1 - math.log(ratio)
    return result / 2, sizes


@kernel
def off_diagonality(root: Matrix) -> float:
    """Return KL(N(0, D) || N(0, T)) at the best D, which holds the residual variances."""
    inverse, result = invert_lower(root), 0.0
    for j in range(len(root)):
        below = 0.0
        for i in range(j + 1, len(root)):
            below += (inverse[i, j] * root[j, j]) ** 2
        result += math.log1p(below)
    return result / 2


@kernel
def shrink(
    scatters: Stack,
    masses: NDArray[np.float64],
    chols: Stack,
    hierarchy: Hierarchy,
    n_rows: float,
    moves_strengths: bool,
) -> tuple[Stack, Hierarchy]:
    """The M-step: return new shapes and their hierarchy.

    With the strengths held it is a minorise-maximise step, so the objective cannot fall. They move
    by MacKay's (1992) fixed point, which the caller must check.
    """
    root, pooling, decorrelation = hierarchy
    count, dim, _ = chols.shape
    divergence, sizes = divergences(chols, root)
    if moves_strengths:
        pulls = _pulls(divergence, count, hierarchy, n_rows)
        pooling *= min(max(pulls[0, 0] / pulls[0, 1], 1 / _LONGEST_STEP), _LONGEST_STEP)
        decorrelation *= min(max(pulls[1, 0] / pulls[1, 1], 1 / _LONGEST_STEP), _LONGEST_STEP)
    m, target, precision = pooling + dim - 1, square(root), precision_from(root)

    # With the shapes maximised out, each cluster shows the target the scatter T shape^-1 S.
    shown = np.zeros((dim, dim))
    for j in range(count):
        inverse = precision_from(cholesky(_blend(scatters[j], masses[j], target, sizes[j], m)))
        trace = dot(inverse.ravel(), scatters[j].ravel())
        resize = min(max(trace / (masses[j] * dim), 1 / _WIDEST_RESIZE), _WIDEST_RESIZE)
        common, own = (masses[j] + m) / resize, m * sizes[j] / resize
        for k in range(dim):
            for i in range(dim):
                shown[k, i] += common * precision[k, i] - own * inverse[k, i]
        sizes[j] *= resize
    moved = _fitted_target(
        sandwich(target, shown), masses.sum(), precision, decorrelation + dim - 1
    )
    if math.isfinite(moved[0, 0]):
        root, target = moved, square(moved)

    shapes = np.empty(chols.shape)
    for j in range(count):
        shape = _blend(scatters[j], masses[j], target, sizes[j], m)
        for k in range(dim):
            for i in range(dim):
                shapes[j, k, i] = shape[k, i]
    return shapes, Hierarchy(root, pooling, decorrelation)


@kernel
def _fitted_target(scatter: Matrix, mass: float, precision: Matrix, m0: float) -> Matrix:
    """Return the root of a better target. It has NaN in its first entry if none is found."""
    dim = len(scatter)
    target = np.empty((dim, dim))
    for j in range(dim):
        for k in range(dim):
            target[j, k] = (scatter[j, k] + (j == k) * m0 / precision[j, j]) / (mass + m0)
    root = cholesky(target)
    # The columns' scales are free, and a large m0 would hold them back: give each its best.
    inverse, factors = precision_from(root), np.ones(dim)
    for j in range(dim):
        own, others = inverse[j, j] * scatter[j, j], 0.0
        for k in range(dim):
            others += (k != j) * inverse[j, k] * scatter[j, k] * factors[k]
        factors[j] = (math.sqrt(others**2 + 4 * own * mass) - others) / (2 * own)
        for k in range(j + 1):
            root[j, k] /= factors[j]
        if not 0 < root[j, j] < math.inf:
            root[0, 0] = math.nan
    return root


@kernel
def _blend(scatter: Matrix, mass: float, target: Matrix, size: float, m: float) -> Matrix:
    result, unit = np.empty(scatter.shape), 1 / (mass + m)
    for j in range(len(result)):
        for k in range(len(result)):
            result[j, k] = (scatter[j, k] + m * size * target[j, k]) * unit
    return result
