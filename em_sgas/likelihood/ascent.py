"""Climb from a start to a maximum of the objective: ECME steps, accelerated by L-BFGS."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from em_sgas.density.curve import ALPHA_MIN
from em_sgas.likelihood.ecme import State
from em_sgas.likelihood.shrinkage import Hierarchy
from em_sgas.likelihood.surface import Surface
from em_sgas.mixture.data import Data
from em_sgas.mixture.parameters import Constraints, Parameters

_ECME_STEPS = 2  # before each quasi-Newton leg
_LONGEST_MOVE = 2.0  # within one parameterisation
_NEAR_BOUND = 1e-4
_ROUNDING = 1e-13  # of the log-likelihood, per row


class Ascent(NamedTuple):
    """The end of a climb."""

    state: State
    log_likelihoods: list[float]  # one per iteration, less any penalty on the shapes
    converged: bool
    degenerate: NDArray[np.bool_]  # (K,)

    @property
    def merit(self) -> tuple[int, float]:
        """No likelihood makes up for a degenerate component, and convergence breaks a tie."""
        return -int(self.degenerate.any()), self.state.objective + 1e-6 * self.converged


def ascend(
    data: Data,
    constraints: Constraints,
    start: Parameters,
    tol: float,
    max_iter: int,
    advance: Callable[[], None] = lambda: None,
    hierarchy: Hierarchy | None = None,
) -> Ascent:
    """`climb` the likelihood of elliptical components."""
    return climb(Surface(data, constraints), start, tol, max_iter, advance, hierarchy)


def climb(
    surface: Surface,
    start: Any,
    tol: float,
    max_iter: int,
    advance: Callable[[], None] = lambda: None,
    hierarchy: Hierarchy | None = None,
) -> Ascent:
    """Iterate until no single parameter's scoring step would gain ``tol`` per row.

    The rule reads the gradient. A small change between iterations would prove nothing, because
    EM also crawls where components overlap. A ``hierarchy`` is one that already suits the start.
    """
    n_rows = surface.data.n_rows
    largest_score = math.sqrt(2 * tol * n_rows)
    state = surface.at(start, hierarchy) if hierarchy else surface.first_state(start)
    trace: list[float] = []

    def record(reached: State) -> None:
        trace.append(reached.objective)
        advance()

    converged, legs = (
        False,
        itertools.chain(surface.leg_lengths, itertools.repeat(surface.leg_lengths[-1])),
    )
    degenerate = state.collapsed
    while len(trace) < max_iter and not converged:
        before = state.objective
        for stepped in surface.em_steps(state, min(_ECME_STEPS, max_iter - len(trace))):
            record(state := stepped)
        degenerate = surface.degenerate(state)
        if degenerate.any():
            # The healthy components are still worth settling.
            if state.objective - before < 1e-5 * n_rows:
                break
            continue
        budget = min(next(legs), max_iter - len(trace))
        state, converged = _quasi_newton_leg(surface, state, largest_score, budget, record)
        degenerate = surface.degenerate(state)
        if converged and (released := _leave_bounds(surface, state)):
            state, converged = released, False
        elif state.objective <= before:
            break
    if converged:
        state = _snap_to_bounds(surface, state)
    trace[-1:] = [max([*trace[-1:], state.objective])]
    return Ascent(state, trace, converged and not degenerate.any(), degenerate)


def _quasi_newton_leg(
    surface: Surface,
    state: State,
    largest_score: float,
    budget: int,
    record: Callable[[State], None],
) -> tuple[State, bool]:
    """Run L-BFGS in one parameterisation. Returns the last state, and whether it converged."""
    local = surface.parameterise(state)
    origin, base = np.zeros(len(local.units)), state.objective
    gradient = local.gradient(origin, state.parameters, state.sums)
    trial, trial_gradient = state, gradient

    def objective(coordinates: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        nonlocal trial, trial_gradient
        if coordinates.any():
            trial = surface.at(local.parameters(coordinates), local.hierarchy(coordinates))
            trial_gradient = local.gradient(coordinates, trial.parameters, trial.sums)
        return base - trial.objective, -trial_gradient

    def accept(_: NDArray[np.float64]) -> None:
        nonlocal state, gradient
        has_fallen = not trial.objective >= state.objective
        is_degenerate = not has_fallen and surface.degenerate(trial).any()
        # EM steps can hold a collapsing component back. Without them, the collapse ends the climb.
        if not (has_fallen or (is_degenerate and surface.has_em_steps)):
            state, gradient = trial, trial_gradient
            record(state)
        if has_fallen or is_degenerate:
            raise StopIteration

    if budget:
        optimize.minimize(
            objective,
            origin,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(-_LONGEST_MOVE / local.units, _LONGEST_MOVE / local.units),
            callback=accept,
            options={"maxiter": budget, "maxcor": surface.memory, "ftol": 0, "gtol": largest_score},
        )
    return state, bool(np.abs(gradient).max() <= largest_score)


def _nearest_bounds(
    constraints: Constraints, alphas: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    bounds = np.where(alphas > 1, constraints.alpha_max, ALPHA_MIN)
    return bounds, constraints.free_alphas & (np.abs(alphas - bounds) < _NEAR_BOUND)


def _leave_bounds(surface: Surface, state: State) -> State | None:
    """Return a better state if an alpha rests on a bound although its score points inward."""
    alphas, constraints = state.parameters.alphas, surface.constraints
    bounds, is_near = _nearest_bounds(constraints, alphas)
    inward = np.sign(1 - bounds)
    wants_to_leave = is_near & (inward * constraints.pool_alpha(state.sums.alpha_scores) > 0)
    if wants_to_leave.any():
        for distance in (1e-1, 1e-2, 1e-3, 2 * _NEAR_BOUND):
            moved = np.where(wants_to_leave, bounds + inward * distance, alphas)
            candidate = surface.at(state.parameters._replace(alphas=moved), state.hierarchy)
            if candidate.objective > state.objective:
                return candidate
    return None


def _snap_to_bounds(surface: Surface, state: State) -> State:
    """Put alphas that have converged on a bound exactly there."""
    constraints = surface.constraints
    bounds, is_near = _nearest_bounds(constraints, state.parameters.alphas)
    for group in set(constraints.alpha_groups[is_near]):
        moved = np.where(constraints.alpha_groups == group, bounds, state.parameters.alphas)
        candidate = surface.at(state.parameters._replace(alphas=moved), state.hierarchy)
        if candidate.objective >= state.objective - _ROUNDING * surface.data.n_rows:
            state = candidate
    return state
