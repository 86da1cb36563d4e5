"""Standard errors from the observed information, and confidence intervals."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from em_sgas.density.curve import ALPHA_MAX, ALPHA_MIN
from em_sgas.likelihood.ascent import ascend
from em_sgas.likelihood.ecme import evaluate
from em_sgas.likelihood.linearised import Entries, LinearisedSums
from em_sgas.likelihood.shrinkage import Hierarchy, location_error
from em_sgas.likelihood.shrinkage_chart import chart_around
from em_sgas.mixture.data import Data
from em_sgas.mixture.estep import Sums, expectation
from em_sgas.mixture.parameters import Constraints, Parameters
from em_sgas.mixture.summary import check_level, lay_out, summary_table

if TYPE_CHECKING:
    import pandas as pd

SHRUNK_NOTE = "shrunk; approximate posterior interval"

_STEP = 1e-2  # of a chart unit, for central differences
# The linearised sums need a square matrix, which pays only on a long table and must fit in memory.
_ROWS_PER_SUM, _MOST_SUMS = 10, 4000
_NEAR_BOUND = 6  # standard errors; nearer than this, alpha's likelihood is visibly skewed


def summarise(
    data: Data,
    constraints: Constraints,
    parameters: Parameters,
    names: list[str],
    level: float,
    is_maximum: bool,
    hierarchy: Hierarchy | None = None,
) -> "pd.DataFrame":
    """Return one row per component and parameter, in the user's units."""
    quantile = float(special.ndtri((1 + check_level(level)) / 2))
    rows, columns = _free_entries(constraints, data.dim)

    def tabulate(mixture: Parameters) -> NDArray[np.float64]:
        """Lay out (K, parameters), leaving the data's centre out to keep differences exact."""
        return lay_out(data._replace(centre=0 * data.centre).to_user_units(mixture), rows, columns)

    at_bound = constraints.free_alphas & np.isin(parameters.alphas, (ALPHA_MIN, ALPHA_MAX))
    errors = _standard_errors(
        data, constraints.fixing(at_bound, parameters.alphas), parameters, hierarchy, tabulate
    )
    estimates = tabulate(parameters)
    estimates[:, 2 : 2 + data.dim] += data.centre
    notes = np.full(estimates.shape, "", dtype=object)
    if hierarchy is not None:
        notes[:, 2 + data.dim :] = SHRUNK_NOTE
    notes[np.isnan(errors)] = "the observed information is not positive definite"

    reach = np.array([-quantile, quantile])[:, None, None] * errors
    limits = estimates + reach
    # Weights and variances are nearer to normal on the logit and log scales.
    weights, variances = estimates[:, 0], 2 + data.dim + np.flatnonzero(rows == columns)
    if len(weights) > 1:
        limits[..., 0] = special.expit(
            special.logit(weights) + reach[..., 0] / (weights - weights**2)
        )
    limits[..., variances] = estimates[:, variances] * np.exp(
        reach[..., variances] / estimates[:, variances]
    )

    limits[..., 1] = np.clip(limits[..., 1], ALPHA_MIN, ALPHA_MAX)
    room = np.minimum(parameters.alphas - ALPHA_MIN, ALPHA_MAX - parameters.alphas)
    errors[~constraints.free_alphas | at_bound, 1], limits[:, at_bound, 1] = np.nan, np.nan
    notes[~constraints.free_alphas, 1], notes[at_bound, 1] = "fixed", "at its bound"
    if is_maximum:
        is_near = at_bound | (room < _NEAR_BOUND * errors[:, 1])
        for group in set(constraints.alpha_groups[is_near]):
            sharing = constraints.alpha_groups == group
            interval = _profile_interval(
                data, constraints, parameters, hierarchy, sharing, quantile
            )
            limits[:, sharing, 1] = np.array(interval)[:, None]
        notes[is_near, 1] = "profile interval"
        notes[at_bound, 1] = "at its bound; profile interval"

    return summary_table([estimates, errors, *limits, notes], names, rows, columns)


def _standard_errors(
    data: Data,
    constraints: Constraints,
    parameters: Parameters,
    hierarchy: Hierarchy | None,
    tabulate: Callable[[Parameters], NDArray[np.float64]],
) -> NDArray[np.float64]:
    """Differentiate the exact gradient, and carry its inverse to the reported parameters."""
    chart = chart_around(parameters, hierarchy, constraints, data.n_rows)
    curvatures, slopes = [], []
    sums_at = _sums_near(data, constraints, parameters, hierarchy, len(chart.units))
    for step in _STEP * np.eye(len(chart.units)):
        ahead, behind = chart.parameters(step), chart.parameters(-step)
        curvatures.append(
            chart.gradient(-step, behind, sums_at(behind))
            - chart.gradient(step, ahead, sums_at(ahead))
        )
        slopes.append(tabulate(ahead) - tabulate(behind))
    # Away from a maximum, as SEM's estimate is, the chart's own bending is no information.
    bending = np.diag(chart.bending(evaluate(data, parameters, hierarchy).sums))
    information = (np.array(curvatures) / (2 * _STEP) + bending) * data.weight_unit
    try:
        root = np.linalg.cholesky((information + information.T) / 2)
    except np.linalg.LinAlgError:
        return np.full(slopes[0].shape, np.nan)
    spread = np.linalg.solve(root, np.reshape(slopes, (len(slopes), -1)) / (2 * _STEP))
    return np.linalg.norm(spread, axis=0).reshape(slopes[0].shape)


def _sums_near(
    data: Data,
    constraints: Constraints,
    origin: Parameters,
    hierarchy: Hierarchy | None,
    n_coordinates: int,
) -> Callable[[Parameters], Sums]:
    """Return the E-step near ``origin``. Of a long table, only rows with gaps are read again."""
    padding = 0.0 if hierarchy is None else location_error(origin, data.n_rows)
    entries, has_gap = _free_entries(constraints, data.dim), np.isnan(data.points).any(axis=1)
    size = constraints.n_components * (2 + data.dim + len(entries[0]))
    is_long = np.sum(~has_gap) > _ROWS_PER_SUM * size
    if data.is_blurred or not is_long or size > max(_MOST_SUMS, 2 * n_coordinates):
        return lambda parameters: expectation(data, parameters, padding)
    if not has_gap.any():
        return LinearisedSums(data, origin, padding, entries, constraints.free_alphas)
    complete, rest = data.without(has_gap)._replace(observed_dims=()), data.without(~has_gap)
    predicted = LinearisedSums(complete, origin, padding, entries, constraints.free_alphas)
    return lambda parameters: Sums._make(
        map(np.add, predicted(parameters), expectation(rest, parameters, padding))
    )


def _free_entries(constraints: Constraints, dim: int) -> Entries:
    if constraints.covariance_type in ("diag", "spherical"):
        return np.arange(dim), np.arange(dim)
    rows, columns = np.tril_indices(dim)
    return rows, columns


def _profile_interval(
    data: Data,
    constraints: Constraints,
    parameters: Parameters,
    hierarchy: Hierarchy | None,
    sharing: NDArray[np.bool_],
    quantile: float,
) -> tuple[float, float]:
    """Return the alphas at which the re-maximised objective has fallen by quantile^2 / 2."""
    top, estimate = evaluate(data, parameters, hierarchy).objective, parameters.alphas[sharing][0]

    # The more rows, the nearer the limits.
    first_step = min(0.1, 5 / np.sqrt(data.n_rows * data.weight_unit))

    @functools.cache
    def excess(alpha: float) -> float:
        held = constraints.fixing(sharing, alpha)
        fit = ascend(
            data, held, held.impose(parameters), tol=1e-9, max_iter=200, hierarchy=hierarchy
        )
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
