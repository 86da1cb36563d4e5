"""Catch components that collapse or empty. The likelihood is unbounded, so they must not win."""

import math

import numpy as np
from numpy.typing import NDArray

from em_sgas.compiling.jit import kernel
from em_sgas.likelihood.rules import (
    Rules,
    rules_for,
)
from em_sgas.mixture.data import Data
from em_sgas.mixture.estep import TINY, Sums, centred_scatters, observed_counts
from em_sgas.mixture.parameters import AUTO, Constraints, Parameters, allowed_shapes
from em_sgas.numerics.linalg import (
    Stack,
    add_multiple,
    cholesky,
    factor_less_floor,
    set_multiple,
    square,
)

_RELATIVE_FLOOR = 1e-12  # of a shape's own diagonal: flatter than this, it is singular to rounding
_SMALL = 3  # times the fewest rows that determine a component
_MINOR = 0.1  # share of all rows
_SPIKE_ALPHA = 1.0
_THIN = 1e-3  # variance in some direction, against the heaviest component's


def has_collapsed(
    data: Data, constraints: Constraints, parameters: Parameters, sums: Sums
) -> NDArray[np.bool_]:
    """Flag components whose weight has gathered on a point, a plane, or one rounded value."""
    rules = rules_for(data, constraints)
    return flag_collapsed(rules, _spanned(rules, parameters, sums), sums.precision_masses)


def held_back(
    constraints: Constraints,
    collapsed: NDArray[np.bool_],
    current: Parameters,
    shapes: NDArray[np.float64],
    alphas: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the new Cholesky factors and alphas, with collapsed components left as they are."""
    chols = current.chols.copy()
    factor_into(shapes, collapsed, chols)
    if collapsed.any():
        alphas = np.where(constraints.pool_alpha(collapsed * 1.0), current.alphas, alphas)
    return chols, alphas


def is_degenerate(
    data: Data, constraints: Constraints, parameters: Parameters, sums: Sums
) -> NDArray[np.bool_]:
    """Flag components that have collapsed, are short of rows, or are slivers through a few."""
    return flag_degenerate(rules_for(data, constraints), parameters, sums)


def short_of_values(
    data: Data, constraints: Constraints, parameters: Parameters
) -> NDArray[np.bool_]:
    """Flag, by component and column (K, d), where gaps leave so few values that a fit is exact.

    Such a collapse is too slow for the other guards to see.
    """
    if not data.observed_dims or constraints.covariance_type not in ("full", "diag"):
        return np.zeros(parameters.locations.shape, bool)
    counts = observed_counts(data, parameters)
    return (counts >= 0.5) & (counts < constraints.rows_per_component(data.dim) - 0.5)


def rests_on_few_rows(
    data: Data, constraints: Constraints, weights: NDArray[np.float64], chols: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """Flag components that are short of rows, or are slivers through a few."""
    arrays = (np.ascontiguousarray(values) for values in (weights, chols))
    return _flag_few_rows(rules_for(data, constraints), *arrays)


@kernel
def flag_degenerate(rules: Rules, parameters: Parameters, sums: Sums) -> NDArray[np.bool_]:
    """Do as `is_degenerate` does."""
    flags = flag_collapsed(rules, _spanned(rules, parameters, sums), sums.precision_masses)
    few = _flag_few_rows(rules, parameters.weights, parameters.chols)
    # A resolution stops a spike on one row short of collapse. Its alpha still gives it away.
    least_alpha = min(_SPIKE_ALPHA, parameters.alphas.max()) if rules.has_resolution else 0.0
    for j in range(len(flags)):
        is_spike = parameters.alphas[j] < least_alpha and _is_small(rules, parameters.weights[j])
        flags[j] |= few[j] or is_spike
    return flags


@kernel
def _spanned(rules: Rules, parameters: Parameters, sums: Sums) -> Stack:
    """Return each component's scatter. Its own rows need not span a shrunk shape."""
    scatters = centred_scatters(parameters, sums)
    for j in range(len(scatters) if rules.form == AUTO else 0):
        set_multiple(scatters[j], sums.masses[j], square(parameters.chols[j]))
    return scatters


@kernel
def flag_collapsed(
    rules: Rules, scatters: Stack, precision_masses: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """Do as `has_collapsed` does.

    It reads the spread of the rows under their precision weights rather than the shape, because
    a small alpha makes a spike just as a small shape does.
    """
    masses, flags = precision_masses.copy(), np.empty(len(scatters), np.bool_)
    for j in range(len(masses)):
        masses[j] += TINY
    spreads, trial = allowed_shapes(rules.form, scatters, masses), np.empty(scatters.shape[1:])
    for j in range(len(spreads)):
        flags[j] = not factor_less_floor(spreads[j], rules.least_variances, _RELATIVE_FLOOR, trial)
    return flags


@kernel
def _flag_few_rows(rules: Rules, weights: NDArray[np.float64], chols: Stack) -> NDArray[np.bool_]:
    flags, heaviest = np.empty(len(weights), np.bool_), 0
    for j in range(len(weights)):
        heaviest = j if weights[j] > weights[heaviest] else heaviest
    for j in range(len(weights)):
        rows = weights[j] * rules.n_present
        flags[j] = rows < rules.fewest_rows - 0.5
        if not flags[j] and _is_small(rules, weights[j]):
            excess = square(chols[j])
            add_multiple(excess, -_THIN, square(chols[heaviest]))
            flags[j] = math.isnan(cholesky(excess)[0, 0])
    return flags


@kernel
def _is_small(rules: Rules, weight: float) -> bool:
    return weight * rules.n_present < _SMALL * rules.fewest_rows and weight < _MINOR


@kernel
def factor_into(
    shapes: NDArray[np.float64], collapsed: NDArray[np.bool_], chols: NDArray[np.float64]
) -> None:
    """Factor the shapes that have not collapsed. One that proves singular is flagged too."""
    no_floor, trial = np.zeros(shapes.shape[1]), np.empty(shapes.shape[1:])
    for j in range(len(shapes)):
        collapsed[j] = collapsed[j] or not factor_less_floor(
            shapes[j], no_floor, _RELATIVE_FLOOR, trial
        )
        if not collapsed[j]:
            factor_less_floor(shapes[j], no_floor, 0.0, chols[j])
