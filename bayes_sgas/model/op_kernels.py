"""The numba side of the PyTensor Ops: values and gradients, on arrays of any layout."""

import math

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.model.shape_prior import prior_and_slope
from em_sgas.compiling.jit import kernel
from em_sgas.density.curve import (
    ALPHA_MAX,
    ALPHA_MIN,
    collapse,
    radial_terms,
    unpack_table,
)
from em_sgas.mixture.estep import Rows, row_sums
from em_sgas.mixture.gaps import find_gaps, margin_table
from em_sgas.mixture.parameters import FULL, Parameters
from em_sgas.mixture.sums import Sums
from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import Matrix, Stack, cholesky, invert_lower, sandwich, set_multiple


@kernel
def radial(
    distances: Vector, groups: NDArray[np.int64], alphas: Vector, packed: Vector
) -> tuple[Vector, Vector, Vector]:
    """Return log h and its derivatives in delta and alpha. Row i has ``alphas[groups[i]]``."""
    table, size = unpack_table(packed), len(distances)
    # A counting sort brings each alpha's rows together.
    ends, order = np.zeros(len(alphas) + 1, np.int64), np.empty(size, np.int64)
    for group in groups:
        ends[group + 1] += 1
    for group in range(len(alphas)):
        ends[group + 1] += ends[group]
    work, filled = np.empty((4, size)), ends.copy()
    for i in range(size):
        order[filled[groups[i]]], work[0, filled[groups[i]]] = i, distances[i]
        filled[groups[i]] += 1
    for group in range(len(alphas)):
        rows = slice(ends[group], ends[group + 1])
        curve = collapse(table, min(max(alphas[group], ALPHA_MIN), ALPHA_MAX))
        radial_terms(curve, work[0][rows], work[1][rows], work[2][rows], work[3][rows])

    values, by_distance, by_alpha = np.empty(size), np.empty(size), np.empty(size)
    for place in range(size):
        i = int(order[place])
        values[i] = -math.inf if distances[i] == math.inf else work[1, place]
        by_distance[i], by_alpha[i] = -work[2, place] / 2, work[3, place]
    return values, by_distance, by_alpha


@kernel
def mixture(
    points: Matrix,
    row_weights: Vector,
    weights: Vector,
    locations: Matrix,
    shapes: Stack,
    alphas: Vector,
    noise: Vector,
    packed: Vector,
) -> tuple[Vector, Vector, Matrix, Stack, Vector]:
    """Return each row's log-density, and the gradient of their weighted sum in each parameter.

    The variances in ``noise`` pad the distances.
    """
    parameters, values = _as_parameters(weights, locations, shapes, alphas), np.empty(len(points))
    counted = row_weights.copy() if len(row_weights) else np.ones(len(points))
    rows = Rows(unpack_table(packed), np.ascontiguousarray(points), counted, noise.copy())
    sums = row_sums(rows, None, parameters, 0.0, values)
    return _with_gradients(values, parameters, sums)


@kernel
def mixture_with_gaps(
    points: Matrix,
    row_weights: Vector,
    weights: Vector,
    locations: Matrix,
    shapes: Stack,
    alphas: Vector,
    noise: Vector,
    margins: Vector,
    known: NDArray[np.int64],
) -> tuple[Vector, Vector, Matrix, Stack, Vector]:
    """Like `mixture`, for observed cells and known labels. Fisher's identity gives the gradient."""
    parameters, values = _as_parameters(weights, locations, shapes, alphas), np.empty(len(points))
    gaps = find_gaps(np.ascontiguousarray(points), known.copy(), np.ascontiguousarray(margins))
    counted = row_weights.copy() if len(row_weights) else np.ones(len(points))
    rows = Rows(margin_table(gaps, 0), gaps.rows, counted, noise.copy())
    sums = row_sums(rows, gaps, parameters, 0.0, values)
    return _with_gradients(values, parameters, sums)


@kernel
def _as_parameters(weights: Vector, locations: Matrix, shapes: Stack, alphas: Vector) -> Parameters:
    count, dim = locations.shape
    chols, held = np.empty((count, dim, dim)), np.empty(count)
    for j in range(count):
        set_multiple(chols[j], 1.0, cholesky(shapes[j].copy()))
        held[j] = min(max(alphas[j], ALPHA_MIN), ALPHA_MAX)
    return Parameters(weights.copy(), locations.copy(), chols, held)


@kernel
def _with_gradients(
    values: Vector, parameters: Parameters, sums: Sums
) -> tuple[Vector, Vector, Matrix, Stack, Vector]:
    weights, chols, (count, dim) = parameters.weights, parameters.chols, parameters.locations.shape
    by_weight, by_location, by_shape = (
        np.empty(count),
        np.zeros((count, dim)),
        np.empty(chols.shape),
    )
    for j in range(count):
        by_weight[j] = sums.masses[j] / weights[j]
        inverse, excess = invert_lower(chols[j]), sums.scatters[j]
        for k in range(dim):
            excess[k, k] -= sums.masses[j]
            for i in range(dim):
                by_location[j, i] += inverse[k, i] * sums.offsets[j, k]
        set_multiple(by_shape[j], 0.5, sandwich(inverse, excess))
    return values, by_weight, by_location, by_shape, sums.alpha_scores.copy()


@kernel
def shape_prior(shapes: Stack, scale: Vector, df: Vector, floor: Vector) -> tuple[Vector, Stack]:
    """Return each shape's log prior up to a constant, and its gradient. ``df`` has one entry."""
    return shape_prior_of_form(shapes, scale, df, floor, np.full(1, FULL))


@kernel
def shape_prior_of_form(
    shapes: Stack, scale: Vector, df: Vector, floor: Vector, form: NDArray[np.int64]
) -> tuple[Vector, Stack]:
    """Like `shape_prior`, for the form of shape that is the one entry of ``form``."""
    values, gradients = np.empty(len(shapes)), np.empty(shapes.shape)
    for j in range(len(shapes)):
        chol = cholesky(shapes[j].copy())
        values[j], slope = prior_and_slope(form[0], chol, scale.copy(), df[0], floor.copy())
        set_multiple(gradients[j], 0.5, sandwich(invert_lower(chol), slope))
    return values, gradients


@kernel
def chol_from_free(free: Vector, scale: Vector) -> Matrix:
    """Build a Cholesky factor from d log-diagonals, then each row's entries over its diagonal."""
    dim = len(scale)
    chol, place = np.zeros((dim, dim)), dim
    for j in range(dim):
        chol[j, j] = scale[j] * math.exp(free[j])
        for k in range(j):
            chol[j, k] = chol[j, j] * free[place]
            place += 1
    return chol


@kernel
def shapes_from_free(free: Matrix, scale: Vector) -> Stack:
    """Return the shape matrix of each row of unconstrained values."""
    dim = len(scale)
    shapes = np.zeros((len(free), dim, dim))
    for component in range(len(free)):
        chol = chol_from_free(free[component], scale)
        for j in range(dim):
            for k in range(dim):
                for i in range(min(j, k) + 1):
                    shapes[component, j, k] += chol[j, i] * chol[k, i]
    return shapes


@kernel
def shapes_from_free_pullback(free: Matrix, scale: Vector, cotangent: Stack) -> Matrix:
    """Carry a gradient in the shapes back to the unconstrained values."""
    dim, gradient = len(scale), np.zeros(free.shape)
    for component in range(len(free)):
        chol, by_shape, place = chol_from_free(free[component], scale), cotangent[component], dim
        for j in range(dim):
            for k in range(j + 1):
                by_entry = 0.0
                for i in range(k, dim):
                    by_entry += (by_shape[j, i] + by_shape[i, j]) * chol[i, k]
                gradient[component, j] += by_entry * chol[j, k]
                if k < j:
                    gradient[component, place] = by_entry * chol[j, j]
                    place += 1
    return gradient
