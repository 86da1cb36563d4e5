"""Where the chains start: apart from each other, and in every mode that could matter."""

from typing import NamedTuple

import numpy as np

from bayes_sgas.model.form import FIXED, form_of
from bayes_sgas.model.priors import LEAST_STRENGTH, ResolvedPriors
from bayes_sgas.model.state import ComponentParameters, Hyperparameters
from bayes_sgas.model.target import Target
from bayes_sgas.model.unconstrained import Point, to_point
from em_sgas.likelihood.ecme import Climber, State, ecme_step, evaluate, first_state
from em_sgas.likelihood.guard import has_collapsed
from em_sgas.likelihood.parameterisation import LocalParameterisation
from em_sgas.likelihood.shrinkage import Hierarchy, divergences
from em_sgas.mixture.data import Data
from em_sgas.mixture.parameters import Constraints, Parameters
from em_sgas.search.race import Search
from em_sgas.search.ranking import Runner, ranked

SCATTER = 2.0  # standard errors
_N_INIT = 12
_SEARCHES_IF_HARD = 3  # per chain. One search can miss the best mode every other time.
_SPARE_WEIGHT = 1e-8
_RIVALRY = 6.0  # of log-likelihood. More parameters leave more room for modes' volumes to differ.
_SETTLING_STEPS = 10
_CLIMBING_STEPS, _SETTLED = 100, 1e-3


class Starts(NamedTuple):
    """The fields of `Settings` that the searches decide."""

    starts: list[Point]
    modes: tuple[Point, ...]
    rivals: tuple[Point, ...] = ()
    scouts: tuple[Point, ...] = ()


def find_starts(
    data: Data,
    constraints: Constraints,
    is_sparse: bool,
    priors: ResolvedPriors,
    chains: int,
    rng: np.random.Generator,
) -> Starts:
    """Deal out every mode that could matter, the best first.

    Modes that are left over get a scout each.
    """
    if is_sparse:
        modes = _modes_of_several_sizes(data, constraints, chains, rng)
        states = [_settled(data, constraints.resized(len(mode.weights)), mode) for mode in modes]
    else:
        modes = _modes(data, constraints, chains, rng)
        runners = _distinct(data, constraints, modes)
        health, height = runners[0].merit
        least = health, height - _reach(modes[0])
        states = [runner.state for runner in runners if runner.merit > least]
    centres = [_as_point(data, constraints, priors, s.parameters, s.hierarchy) for s in states]
    scouts = centres[chains:] if chains > 1 and not is_sparse else []
    return _dealt(data, constraints, priors, states, chains, rng)._replace(
        rivals=tuple(centres) if len(centres) > 1 else (), scouts=tuple(scouts)
    )


def starts_near(
    data: Data, target: Target, points: list[Point], rng: np.random.Generator
) -> Starts:
    """Return as many starts as ``points``, dealt out to the modes in whose basins those lie."""
    mixtures = (target.from_point(point)[0] for point in points)
    draws = [data.to_standard_units(Parameters(np.exp(each[0]), *each[1:])) for each in mixtures]
    states = [runner.state for runner in _distinct(data, target.constraints, draws)]
    return _dealt(data, target.constraints, target.priors, states, len(points), rng)


def _dealt(
    data: Data,
    constraints: Constraints,
    priors: ResolvedPriors,
    states: list[State],
    chains: int,
    rng: np.random.Generator,
) -> Starts:
    """Deal modes out to the chains, and scatter each start around its own."""
    centres = [
        _as_point(data, constraints, priors, s.parameters, s.hierarchy) for s in states[:chains]
    ]
    starts = []
    for chain in range(chains):
        mode, _, _, hierarchy, _ = states[chain % len(states)]
        local = LocalParameterisation(
            mode, constraints.resized(len(mode.weights)), len(data.points)
        )
        shifts = np.clip(
            SCATTER * rng.standard_normal(len(local.units)), -0.5 / local.units, 0.5 / local.units
        )
        if hierarchy is not None:
            hierarchy = Hierarchy(hierarchy.root, *(hierarchy[1:] * rng.lognormal(0, 0.5, 2)))
        starts.append(_as_point(data, constraints, priors, local.parameters(shifts), hierarchy))
    return Starts(starts, tuple(centres[chain % len(states)] for chain in range(chains)))


def _modes(
    data: Data, constraints: Constraints, chains: int, rng: np.random.Generator
) -> list[Parameters]:
    """Return the modes that could matter, from a search for each chain.

    Each takes the patient way, as first rounds can all agree on a poor mode. More searches follow
    unless all were easy and end in one mode.
    """
    if constraints.n_components == 1:
        return [_best_mode(data, constraints, rng, 1)]
    modes: list[Parameters] = []
    winners: list[Parameters] = []
    is_easy = True
    while len(winners) < chains * (1 if is_easy else _SEARCHES_IF_HARD):
        search = Search(data, constraints, rng)
        search.begin(_N_INIT, lambda: None)
        is_easy &= search.is_easy
        search.deepen(lambda: None, even_if_easy=True)
        found = search.starts()
        reserves = zip(found.reserves, found.gaps, strict=True)
        modes += found.leading + [mode for mode, gap in reserves if gap < _reach(mode)]
        winners.append(found.leading[0])
        if is_easy and len(winners) == chains:
            is_easy = len(_distinct(data, constraints, winners)) == 1
    return modes


def _best_mode(
    data: Data, constraints: Constraints, rng: np.random.Generator, n_init: int
) -> Parameters:
    return Search(data, constraints, rng).run(n_init, lambda: None).leading[0]


def _reach(mode: Parameters) -> float:
    """Return how much less likely than the best a mode can be, and still matter."""
    return _RIVALRY + np.sqrt(mode.chols.size / 2)


def _distinct(data: Data, constraints: Constraints, starts: list[Parameters]) -> list[Runner]:
    """Climb to the modes on all the rows, and rank those that differ.

    A start whose climb degenerates stands for its mode.
    """
    data = data.blurred()
    climber = Climber(data, constraints)

    def runner(state: State) -> Runner:
        return Runner((-int(climber.degenerate(state).any()), state.objective), state)

    firsts = ranked([runner(first_state(data, constraints, start)) for start in starts])[0]
    climbs = ((each, runner(climber.run(each.state, _CLIMBING_STEPS, _SETTLED))) for each in firsts)
    return ranked([max(ends, key=lambda end: end.merit) for ends in climbs])[0]


def _settled(data: Data, constraints: Constraints, mode: Parameters) -> State:
    """Return a mode's state. The search does not keep a hierarchy, so that is fitted again."""
    state = first_state(data.blurred(), constraints, mode)
    for _ in range(0 if state.hierarchy is None else _SETTLING_STEPS):
        state = ecme_step(data.blurred(), constraints, state)
    return state


def _modes_of_several_sizes(
    data: Data, constraints: Constraints, chains: int, rng: np.random.Generator
) -> list[Parameters]:
    """Return BIC's choice, the most clusters, the fewest, and then those just above the choice."""
    fits: dict[int, Parameters] = {}
    scores: dict[int, float] = {}
    least = max(1, data.known.max(initial=0) + 1)
    most = min(
        constraints.n_components, len(data.points) // constraints.rows_per_component(data.dim)
    )
    best = least
    for count in range(least, max(most, least) + 1):
        is_past_best, sized = count > best + 1, constraints.resized(count)
        if count < most and count > best + max(2, chains - 3):
            continue
        fits[count] = _best_mode(data, sized, rng, 1 if is_past_best else _N_INIT)
        state = _settled(data, sized, fits[count])
        penalty = sized.n_parameters(data.dim) * np.log(len(data.points))
        is_sound = not state.degenerate(data.blurred(), sized).any()
        scores[count] = penalty - 2 * state.objective if is_sound else np.inf
        best = min(scores, key=scores.__getitem__)
    for count in range(max(fits), best, -1):  # the most that need no spike, which no move leaves
        if count not in fits:
            fits[count] = _best_mode(data, constraints.resized(count), rng, 1)
        if not _has_spike(data, constraints, fits[count]):
            break
    above = sorted(k for k in fits if k > best and not _has_spike(data, constraints, fits[k]))
    sound = [count for count in above if np.isfinite(scores.get(count, np.inf))]
    return [fits[count] for count in dict.fromkeys([best, *above[-1:], least, *sound])]


def _has_spike(data: Data, constraints: Constraints, mode: Parameters) -> bool:
    """Tell whether a component has collapsed although it has rows enough, so onto tied values."""
    sums = evaluate(data.blurred(), mode).sums
    flags = has_collapsed(data.blurred(), constraints.resized(len(mode.weights)), mode, sums)
    return bool(np.any(flags & (sums.masses > 2 * (data.dim + 1))))


def _as_point(
    data: Data,
    constraints: Constraints,
    priors: ResolvedPriors,
    start: Parameters,
    hierarchy: Hierarchy | None,
) -> Point:
    """Move a start inside the priors' support, and pad it with empty components."""
    used, start = len(start.weights), data.to_user_units(start)
    padded = start.take(np.arange(constraints.n_components) % used)
    weights, locations, _, alphas = padded
    weights[used:] = 0
    weights = np.maximum(weights, _SPARE_WEIGHT)
    if form_of(constraints).alphas != FIXED:
        low, high = priors.alpha_range
        alphas = np.clip(alphas, low + (high - low) / 100, high - (high - low) / 100)
    floor = priors.shape_floor
    if constraints.covariance_type == "spherical":
        floor = np.full(data.dim, floor.max())
    chols = np.ascontiguousarray(np.linalg.cholesky(padded.shapes + np.diag(floor**2)))
    components, hyper = (
        ComponentParameters(np.log(weights / weights.sum()), locations, chols, alphas),
        None,
    )
    if hierarchy is not None:
        root = hierarchy.root * data.scale[:, None]
        root /= np.exp(np.log(np.linalg.norm(root, axis=1) / priors.shape_scale).mean())
        hyper = Hyperparameters(
            root, divergences(chols, root)[1], LEAST_STRENGTH + np.array(hierarchy[1:])
        )
    return to_point(components, priors, constraints, hyper)
