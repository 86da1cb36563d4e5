"""Find the likelihood's best mode: many kinds of start, short runs, then regrouping moves."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from em_sgas.likelihood.ecme import State, ecme_step, first_state
from em_sgas.mixture.data import Data, spread_rows, stray_rows
from em_sgas.mixture.gaps import UNKNOWN, Labels
from em_sgas.mixture.imputation import with_centres
from em_sgas.mixture.parameters import Constraints, Parameters
from em_sgas.search import partitions
from em_sgas.search.guidance import around_known_rows, in_known_order, roughly_filled
from em_sgas.search.partitions import Partitioner
from em_sgas.search.regrouping import parameters_from_labels, regroupings

_KINDS_OF_START: list[Partitioner] = [
    partitions.trimmed_kmeans,
    partitions.barely_trimmed_kmeans,
    partitions.sphered_kmeans,
    partitions.ward,
    partitions.shells,
    partitions.orientations,
]
_VARIED_KINDS: list[Partitioner] = [partitions.kmeans, partitions.random_centres]

# Each stage gives every runner some ECME steps, then keeps the best few.
Stages = tuple[tuple[int, int], ...]
_QUICK_RACE: Stages = ((4, 6), (8, 3), (16, 3))
_PATIENT_RACE: Stages = ((12, 8), (20, 3), (60, 3))

_KNOWN_ROWS = 20
_LEADERS = 4
_VOTES = 3  # starts that must reach the same best mode
_IDLE_ROUNDS = 2  # without a better mode, before the search gives up
_SETTLED = 1e-3  # gain in log-likelihood per step
_WITHIN_REACH = 5.0  # of the leader's log-likelihood
_BETTER = 0.1  # gain that counts as a new mode


class Starts(NamedTuple):
    """Starting points, the most promising first."""

    leading: list[Parameters]  # any of these could still prove best
    reserves: tuple[Parameters, ...] = ()  # in case they all degenerate
    gaps: tuple[float, ...] = ()  # how much less likely each reserve is; infinite if degenerate


def search_size(n_components: int, dim: int) -> int:
    """Return how many rows the search looks at. Larger data are sampled."""
    return max(4000, 20 * n_components * (dim + 1))


class Search:
    """One search for starting points, on the data or on a sample of them."""

    def __init__(self, data: Data, constraints: Constraints, rng: np.random.Generator) -> None:
        most = search_size(constraints.n_components, data.dim)
        rows = spread_rows(data.row_weights, most, rng)
        if len(data.points) > most:
            data = data.sampled(np.concatenate([rows, _some_of_each_group(data.known)]))
            rows = np.arange(len(data.points))
        sample = data.sampled(rows)
        # A far row's pull on the likelihood has no limit, so it must not choose the mode.
        self._data = data.without(stray_rows(data.points)).blurred()
        self._sample = sample.without(stray_rows(sample.points))
        self._points = roughly_filled(self._sample.points)
        self._constraints, self._rng = constraints, rng

    def run(self, n_init: int, advance: Callable[[], None], is_brief: bool = False) -> Starts:
        """Return a few distinct starts, the most promising first. A brief search is one round."""
        count = self._constraints.n_components
        if count == 1 or n_init == 1:
            leaders, _ = self._race(self._first_starts(_KINDS_OF_START[:1]), _QUICK_RACE)
            return Starts([leaders[0].parameters])

        kinds = itertools.chain(_KINDS_OF_START, itertools.cycle(_VARIED_KINDS))
        leaders, votes = self._race(
            self._first_starts(itertools.islice(kinds, n_init)), _QUICK_RACE
        )
        advance()
        leaders, has_improved = self._challenge(leaders, self._moves(leaders[0], 1), _QUICK_RACE)
        # Where starts agree and no move helps, that is enough. Otherwise look much harder.
        idle_rounds = _IDLE_ROUNDS if is_brief or (votes >= _VOTES and not has_improved) else 0
        for _ in range(2 * (count + _IDLE_ROUNDS)):
            advance()
            if idle_rounds == _IDLE_ROUNDS:
                break
            fresh = self._starts(itertools.islice(kinds, n_init))
            leaders, by_start = self._challenge(leaders, fresh, _PATIENT_RACE)
            leaders, by_move = self._challenge(leaders, self._moves(leaders[0], 3), _PATIENT_RACE)
            idle_rounds = 0 if by_start or by_move else idle_rounds + 1
        # By merit, as a collapsed state's likelihood may be far above the leader's.
        health, height = self._merit(leaders[0])
        near = sum(self._merit(state) >= (health, height - _WITHIN_REACH) for state in leaders)
        ranked = [state.parameters for state in leaders]
        gaps = (
            height - h if rank == health else np.inf for rank, h in map(self._merit, leaders[near:])
        )
        return Starts(ranked[:near], tuple(ranked[near:]), tuple(gaps))

    def _first_starts(self, kinds: Iterable[Partitioner]) -> Iterator[Parameters]:
        known, count = self._sample.known, self._constraints.n_components
        for is_sphered in (False, True) if np.any(known != UNKNOWN) else ():
            labels = around_known_rows(self._points, known, count, is_sphered)
            yield parameters_from_labels(self._data, self._constraints, self._points, labels)
        yield from self._starts(kinds)

    def _starts(self, kinds: Iterable[Partitioner]) -> Iterator[Parameters]:
        for kind in kinds:
            labels = kind(self._points, self._constraints.n_components, self._rng)
            start = parameters_from_labels(self._data, self._constraints, self._points, labels)
            if kind is partitions.kmeans:  # retraces the way to a normal mixture's modes
                start = self._constraints.impose(
                    start._replace(alphas=np.full_like(start.alphas, 2))
                )
            yield start

    def _moves(self, state: State, breadth: int) -> Iterator[Parameters]:
        points = with_centres(self._sample.points, state.parameters, self._sample.known)
        arguments = self._data, self._constraints, points, state
        return regroupings(*arguments, breadth, self._rng)

    def _challenge(
        self, leaders: list[State], starts: Iterable[Parameters], stages: Stages
    ) -> tuple[list[State], bool]:
        """Race new starts, merge them with the leaders, and tell whether a new mode now leads."""
        leaders = [self._short_run(leaders[0], stages[-1][0]), *leaders[1:]]
        health, height = self._merit(leaders[0])
        leaders = self._rank(leaders + self._race(starts, stages)[0])[0][:_LEADERS]
        return leaders, self._merit(leaders[0]) > (health, height + _BETTER)

    def _race(self, starts: Iterable[Parameters], stages: Stages) -> tuple[list[State], int]:
        """Give all starts a few steps and the better ones more. Also count the winner's twins."""
        runners = [
            first_state(self._data, self._constraints, self._ordered(start)) for start in starts
        ]
        votes = 1
        for steps, survivors in stages:
            runners, twins = self._rank([self._short_run(state, steps) for state in runners])
            runners, votes = runners[:survivors], votes + twins
        return runners, votes

    def _ordered(self, start: Parameters) -> Parameters:
        if not len(self._data.known):
            return start
        return self._constraints.impose(in_known_order(self._data, start))

    def _short_run(self, state: State, steps: int) -> State:
        for _ in range(steps):
            before, state = state, ecme_step(self._data, self._constraints, state)
            if state.objective - before.objective < _SETTLED:
                break
        return state

    def _merit(self, state: State) -> tuple[int, float]:
        """Order states so that no likelihood makes up for a degenerate component."""
        flags = state.degenerate(self._data, self._constraints)
        return -int(flags.any()), state.objective

    def _rank(self, states: list[State]) -> tuple[list[State], int]:
        """Sort by merit and drop states that repeat a better one. Also count the best's twins."""
        distinct: list[State] = []
        twins = 0
        for state in sorted(states, key=self._merit, reverse=True):
            matches = (_is_same_mode(state.parameters, kept.parameters) for kept in distinct)
            twin = next((index for index, is_match in enumerate(matches) if is_match), None)
            if twin is None:
                distinct.append(state)
            twins += twin == 0
        return distinct, twins


def _some_of_each_group(known: Labels) -> NDArray[np.intp]:
    """Return a few rows of each known group, which a sample of large data could miss."""
    rows = [np.flatnonzero(known == j)[:_KNOWN_ROWS] for j in range(known.max(initial=UNKNOWN) + 1)]
    return np.concatenate([np.empty(0, np.intp), *rows])


def _is_same_mode(first: Parameters, second: Parameters) -> bool:
    """Tell whether each component has a twin of nearly the same weight, place and size."""
    widths, other_widths = (np.sqrt((p.chols**2).sum(axis=2)) for p in (first, second))
    shifts = np.abs(first.locations[:, None] - second.locations) / widths[:, None]
    gaps = (shifts + np.abs(np.log(widths[:, None] / other_widths))).max(axis=2)
    gaps += np.abs(np.log(first.weights[:, None] / second.weights))
    return bool(gaps.min(axis=1).max() < 0.2)
