"""Standard errors from the observed information, and confidence intervals."""

import functools
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from em_sgas.density.curve import ALPHA_MAX, ALPHA_MIN
from em_sgas.likelihood.ascent import climb
from em_sgas.likelihood.ecme import State
from em_sgas.likelihood.linearised import Entries, LinearisedSums
from em_sgas.likelihood.shrinkage import Hierarchy, location_error
from em_sgas.likelihood.surface import Surface
from em_sgas.mixture.data import Data
from em_sgas.mixture.estep import Sums, expectation
from em_sgas.mixture.parameters import Constraints, Parameters
from em_sgas.mixture.summary import check_level, labelled_table, lay_out, parameter_labels

if TYPE_CHECKING:
    import pandas as pd

SHRUNK_NOTE = "shrunk; approximate posterior interval"

_STEP = 1e-2  # of a coordinate's unit, for central differences
# The linearised sums need a square matrix, which pays only on a long table and must fit in memory.
_ROWS_PER_SUM, _MOST_SUMS = 10, 4000
_NEAR_BOUND = 6  # standard errors; nearer than this, alpha's likelihood is visibly skewed


class Layout(NamedTuple):
    """A component's row in the summary: its weight, its alphas, its location, and the rest."""

    labels: list[str]
    values: Callable[[Any], NDArray[np.float64]]  # (K, p), less the centre, which would cost digits
    n_alphas: int
    is_positive: NDArray[np.bool_]  # (p,)


def elliptical_layout(data: Data, names: list[str], entries: Entries) -> Layout:
    """Return the layout with these entries of each shape."""
    offsetless, (rows, columns) = data._replace(centre=0 * data.centre), entries
    return Layout(
        parameter_labels(names, rows, columns),
        lambda mixture: lay_out(offsetless.to_user_units(mixture), rows, columns),
        1,
        np.r_[np.zeros(2 + data.dim, bool), rows == columns],
    )


def summarise(
    data: Data,
    constraints: Constraints,
    parameters: Parameters,
    names: list[str],
    level: float,
    is_maximum: bool,
    hierarchy: Hierarchy | None = None,
) -> "pd.DataFrame":
    """`summarise_surface` for elliptical components. Only a maximum gets profile intervals."""
    surface = Surface(data, constraints)
    layout = elliptical_layout(data, names, _free_entries(constraints, data.dim))
    return summarise_surface(surface, surface.at(parameters, hierarchy), layout, level, is_maximum)


def summarise_surface(
    surface: Surface, state: State, layout: Layout, level: float, has_profiles: bool
) -> "pd.DataFrame":
    """Return one row per component and parameter, in the user's units."""
    quantile = float(special.ndtri((1 + check_level(level)) / 2))
    constraints, alphas = surface.constraints, state.parameters.alphas
    at_bound = constraints.free_alphas & np.isin(alphas, (ALPHA_MIN, constraints.alpha_max))
    errors = _standard_errors(surface.fixing(at_bound, alphas), state, layout.values)
    estimates, first = layout.values(state.parameters), 1 + layout.n_alphas
    estimates[:, first : first + surface.data.dim] += surface.data.centre
    notes = np.full(estimates.shape, "", dtype=object)
    if state.hierarchy is not None:
        notes[:, 2 + surface.data.dim :] = SHRUNK_NOTE
    notes[np.isnan(errors)] = "the observed information is not positive definite"

    reach = np.array([-quantile, quantile])[:, None, None] * errors
    limits = estimates + reach
    # Weights and variances are nearer to normal on the logit and log scales.
    weights, positive = estimates[:, 0], layout.is_positive
    if len(weights) > 1:
        limits[..., 0] = special.expit(
            special.logit(weights) + reach[..., 0] / (weights - weights**2)
        )
    with np.errstate(over="ignore"):
        limits[..., positive] = estimates[:, positive] * np.exp(
            reach[..., positive] / estimates[:, positive]
        )

    components, columns = np.divmod(np.arange(len(alphas)), layout.n_alphas)

    def cells(which: NDArray[np.bool_]) -> tuple[Any, ...]:
        """Index some alphas' places in the table."""
        return ..., components[which], 1 + columns[which]

    every, is_fixed = cells(alphas > 0), ~constraints.free_alphas
    limits[every] = np.clip(limits[every], ALPHA_MIN, ALPHA_MAX)
    errors[cells(is_fixed | at_bound)], limits[cells(at_bound)] = np.nan, np.nan
    notes[cells(is_fixed)], notes[cells(at_bound)] = "fixed", "at its bound"
    if has_profiles:
        room = np.minimum(alphas - ALPHA_MIN, ALPHA_MAX - alphas)
        is_near = at_bound | (room < _NEAR_BOUND * errors[every])
        for group in set(constraints.alpha_groups[is_near]):
            sharing = constraints.alpha_groups == group
            interval = _profile_interval(surface, state, sharing, quantile)
            limits[cells(sharing)] = np.array(interval)[:, None]
        notes[cells(is_near)] = "profile interval"
        notes[cells(at_bound)] = "at its bound; profile interval"

    return labelled_table([estimates, errors, *limits, notes], layout.labels)


def _standard_errors(
    surface: Surface, state: State, tabulate: Callable[[Any], NDArray[np.float64]]
) -> NDArray[np.float64]:
    """Differentiate the exact gradient, and carry its inverse to the reported parameters."""
    local, curvatures, slopes = surface.parameterise(state), [], []
    sums_at = _sums_near(surface, state, len(local.units))
    for step in _STEP * np.eye(len(local.units)):
        ahead, behind = local.parameters(step), local.parameters(-step)
        curvatures.append(
            local.gradient(-step, behind, sums_at(behind))
            - local.gradient(step, ahead, sums_at(ahead))
        )
        slopes.append(tabulate(ahead) - tabulate(behind))
    # Away from a maximum, as SEM's estimate is, the coordinates' own bending is no information.
    bending = np.diag(local.bending(state.sums))
    information = (np.array(curvatures) / (2 * _STEP) + bending) * surface.data.weight_unit
    try:
        root = np.linalg.cholesky((information + information.T) / 2)
    except np.linalg.LinAlgError:
        return np.full(slopes[0].shape, np.nan)
    spread = np.linalg.solve(root, np.reshape(slopes, (len(slopes), -1)) / (2 * _STEP))
    return np.linalg.norm(spread, axis=0).reshape(slopes[0].shape)


def _sums_near(surface: Surface, state: State, n_coordinates: int) -> Callable[[Any], Sums]:
    """Return the E-step near a state. Of a long table, only rows with gaps are read again."""
    data, constraints, origin = surface.data, surface.constraints, state.parameters
    if not isinstance(origin, Parameters):
        return lambda parameters: surface.at(parameters).sums
    padding = 0.0 if state.hierarchy is None else location_error(origin, data.n_rows)
    entries, has_gap = (
        _free_entries(constraints, data.dim),
        np.asarray(np.isnan(data.points).any(axis=1)),
    )
    size = constraints.n_components * (2 + data.dim + len(entries[0]))
    is_long = np.sum(~has_gap) > _ROWS_PER_SUM * size
    if not is_long or size > max(_MOST_SUMS, 2 * n_coordinates):
        return lambda parameters: expectation(data, parameters, padding)
    if not has_gap.any():
        return LinearisedSums(data, origin, padding, entries, constraints.free_alphas)
    complete, rest = data.without(has_gap)._replace(observed_dims=()), data.without(~has_gap)
    predicted = LinearisedSums(complete, origin, padding, entries, constraints.free_alphas)
    return lambda parameters: Sums._make(
        map(operator.add, predicted(parameters), expectation(rest, parameters, padding))
    )


def _free_entries(constraints: Constraints, dim: int) -> Entries:
    if constraints.covariance_type in ("diag", "spherical"):
        return np.arange(dim), np.arange(dim)
    rows, columns = np.tril_indices(dim)
    return rows, columns


def _profile_interval(
    surface: Surface, state: State, sharing: NDArray[np.bool_], quantile: float
) -> tuple[float, float]:
    """Return the alphas at which the re-maximised objective has fallen by quantile^2 / 2."""
    data, alphas = surface.data, state.parameters.alphas
    top, estimate = state.objective, alphas[sharing][0]
    # The more rows, the nearer the limits.
    first_step = min(0.1, 5 / np.sqrt(data.n_rows * data.weight_unit))

    @functools.cache
    def excess(alpha: float) -> float:
        held = surface.fixing(sharing, alpha)
        moved = np.where(held.constraints.free_alphas, np.clip(alphas, 0.31, 1.99), alphas)
        start = state.parameters._replace(alphas=np.where(sharing, alpha, moved))
        fit = climb(held, start, tol=1e-9, max_iter=200, hierarchy=state.hierarchy)
        fall = (top - fit.state.objective) * data.weight_unit
        return float(np.sqrt(2 * max(fall, 0))) - quantile

    def limit(bound: float) -> float:
        # At 2 itself one far row would drag the refit into another mode.
        end, inner, step = min(bound, ALPHA_MAX - 1e-6), estimate, first_step
        while (end - inner) * (bound - 1) > 0:
            outer = inner + np.clip(end - inner, -step, step)
            if excess(outer) > 0:
                return optimize.brentq(excess, inner, outer, xtol=first_step / 1000)
            inner, step = (end if abs(end - outer) < 1e-12 else outer), 2 * step
        return bound

    return limit(ALPHA_MIN), limit(ALPHA_MAX)
