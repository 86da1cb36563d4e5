"""Find the likelihood's best mode: many kinds of start, short runs, then regrouping moves."""

import copy
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from em_sgas.likelihood.ecme import Climber, State, first_state
from em_sgas.mixture.data import Data, spread_rows, stray_rows
from em_sgas.mixture.gaps import UNKNOWN, Labels
from em_sgas.mixture.imputation import with_centres
from em_sgas.mixture.parameters import Constraints, Parameters
from em_sgas.search import partitions
from em_sgas.search.guidance import around_known_rows, in_known_order, roughly_filled
from em_sgas.search.local_moves import screened_regroupings
from em_sgas.search.partitions import Partitioner, Points
from em_sgas.search.ranking import Runner, ranked
from em_sgas.search.regrouping import Grouping, parameters_from_labels, regroupings
from em_sgas.support.threads import in_threads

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
_HURRIED_RACE: Stages = ((1, 4), (3, 2), (6, 2))

# With more components than this, and more work per E-step (about 2 ms), moves are screened first.
_FEW, _COSTLY = 6, 3e7

_ENLARGED = 10  # times the first sample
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
        self._whole, self._constraints, self._rng = data, constraints, rng
        self._look_at(search_size(constraints.n_components, data.dim))
        self.n_jobs = data.n_jobs
        self._kinds = itertools.chain(_KINDS_OF_START, itertools.cycle(_VARIED_KINDS))
        self._leaders: list[Runner] = []
        self._borrowed: Runner | None = None
        self._n_init, self._idle_rounds = 1, _IDLE_ROUNDS
        work = len(self._data.points) * constraints.n_components * (data.dim + 10) ** 2
        self._is_costly = constraints.n_components > _FEW and work > _COSTLY
        self._is_clear, self._is_enlarged = True, False

    def run(self, n_init: int, advance: Callable[[], None]) -> Starts:
        """Return a few distinct starts, the most promising first."""
        self.begin(n_init, advance)
        self.deepen(advance)
        return self.starts()

    def begin(self, n_init: int, advance: Callable[[], None]) -> None:
        """Make the first round: a race of ``n_init`` starts, and one of moves from its winner."""
        stages = _HURRIED_RACE if self._is_costly else _QUICK_RACE
        if self._constraints.n_components == 1 or n_init == 1:
            self._leaders = self._race(self._first_starts(_KINDS_OF_START[:1]), _QUICK_RACE)[0][:1]
            return
        self._n_init, first = n_init, self._first_starts(itertools.islice(self._kinds, n_init))
        self._leaders, votes = self._race(first, stages)
        advance()
        has_improved = self._challenge(self._moves(1), stages)
        # Where starts agree and no move helps, that is enough. Otherwise look much harder.
        self._idle_rounds = _IDLE_ROUNDS if votes >= _VOTES and not has_improved else 0

    @property
    def is_easy(self) -> bool:
        """After `begin`, whether that round seems enough."""
        return self._idle_rounds == _IDLE_ROUNDS

    def learn_from(self, neighbours: Iterable[Parameters]) -> None:
        """Race starts made from modes with one component more or fewer.

        The search goes on as if it had not, so that their winner can only improve on its own.
        """
        if self._n_init == 1:
            return
        starts: list[Parameters] = []
        rng, count = copy.deepcopy(self._rng), self._constraints.n_components
        for neighbour in neighbours:
            grouping = Grouping(self._data, self._filled(neighbour), neighbour)
            is_smaller = len(neighbour.weights) < count
            starts += grouping.with_one_more(rng) if is_smaller else grouping.with_one_fewer(2)
        stages = _HURRIED_RACE if self._is_costly else _QUICK_RACE
        if rivals := self._race(map(self._constraints.impose, starts), stages)[0]:
            self._borrowed = rivals[0]

    def deepen(self, advance: Callable[[], None], even_if_easy: bool = False) -> None:
        """Make further rounds, until a few in a row bring no better mode."""
        if even_if_easy:
            self._idle_rounds = 0
        # Many components have many moves. Under a resolution, short runs rank those well enough.
        is_quick = self._constraints.n_components > _FEW and np.any(self._data.resolution)
        stages = _QUICK_RACE if is_quick else _PATIENT_RACE
        for _ in range(2 * (self._constraints.n_components + _IDLE_ROUNDS) * (1 + self._is_costly)):
            advance()
            if self._idle_rounds == _IDLE_ROUNDS and self._is_costly and not self._is_clear:
                self._look_harder()
            if self._idle_rounds == _IDLE_ROUNDS:
                break
            if self._is_costly:  # among many clear clusters, a fresh start is far behind the leader
                has_improved = self._challenge(self._moves(1), _HURRIED_RACE)
            else:
                fresh = self._starts(itertools.islice(self._kinds, self._n_init))
                has_improved = self._challenge(fresh, stages)
                has_improved |= self._challenge(self._moves(3), stages)
            self._idle_rounds = 0 if has_improved else self._idle_rounds + 1

    def starts(self) -> Starts:
        """Return the modes that lead so far."""
        leaders = self._leaders
        if self._borrowed is not None and _is_better(self._borrowed, leaders[0]):
            leaders = ranked([self._borrowed, *leaders])[0]
        # By merit, as a collapsed state's likelihood may be far above the leader's.
        merits = [runner.merit for runner in leaders]
        health, height = merits[0]
        near = sum(merit >= (health, height - _WITHIN_REACH) for merit in merits)
        modes = [runner.state.parameters for runner in leaders]
        gaps = (height - other if rank == health else np.inf for rank, other in merits[near:])
        return Starts(modes[:near], tuple(modes[near:]), tuple(gaps))

    def _look_at(self, most: int) -> None:
        """Search on so many rows from now on."""
        data, rows = self._whole, spread_rows(self._whole.row_weights, most, self._rng)
        self._is_sampled = len(data.points) > most
        if self._is_sampled:
            data = data.sampled(np.concatenate([rows, _some_of_each_group(data.known)]))
            rows = np.arange(len(data.points))
        sample = data.sampled(rows)
        # A far row's pull on the likelihood has no limit, so it must not choose the mode.
        self._data = data.without(stray_rows(data.points)).blurred()
        self._sample = sample.without(stray_rows(sample.points))
        self._points = roughly_filled(self._sample.points)
        self._climber = Climber(self._data, self._constraints)

    def _look_harder(self) -> None:
        """Among many clusters that are not clear, take more rows, or else race every move."""
        if self._is_enlarged:
            return
        self._idle_rounds = 0
        if not self._is_sampled:
            self._is_costly = False
            return
        # Rare groups do not show in a sample, so their components have gone to split large ones.
        self._look_at(_ENLARGED * len(self._sample.points))
        modes = [runner.state.parameters for runner in (*self._leaders, self._borrowed) if runner]
        self._leaders, self._borrowed, self._is_enlarged = [], None, True
        self._leaders = self._race(modes, _HURRIED_RACE)[0]

    def _first_starts(self, kinds: Iterable[Partitioner]) -> Iterator[Parameters]:
        known, count = self._sample.known, self._constraints.n_components
        for is_sphered in (False, True) if np.any(known != UNKNOWN) else ():
            labels = around_known_rows(self._points, known, count, is_sphered)
            yield parameters_from_labels(self._data, self._constraints, self._points, labels)
        if self._data.splits and self._n_init > 1:
            along = self._points @ np.hstack([splits.directions for splits in self._data.splits])
            labels = partitions.barely_trimmed_kmeans(along, count, self._rng)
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

    def _moves(self, breadth: int) -> Iterable[Parameters]:
        state = self._leaders[0].state
        points = self._filled(state.parameters)
        if not self._is_costly:
            return regroupings(self._data, self._constraints, points, state, breadth, self._rng)
        leader = state.parameters, self._climber.degenerate(state)
        sample = self._sample.blurred()
        moves, self._is_clear = screened_regroupings(
            sample, self._constraints, points, *leader, breadth, self._rng
        )
        return moves

    def _filled(self, parameters: Parameters) -> Points:
        return with_centres(self._sample.points, parameters, self._sample.known)

    def _challenge(self, starts: Iterable[Parameters], stages: Stages) -> bool:
        """Race new starts, and tell whether a new mode now leads."""
        before = self._short_run(self._leaders[0].state, stages[-1][0])
        self._leaders[0] = before
        self._leaders = ranked(self._leaders + self._race(starts, stages)[0])[0][:_LEADERS]
        return _is_better(self._leaders[0], before)

    def _race(self, starts: Iterable[Parameters], stages: Stages) -> tuple[list[Runner], int]:
        """Give all starts a few steps and the better ones more. Also count the winner's twins."""
        first = functools.partial(first_state, self._data, self._constraints)
        states = in_threads(first, [self._ordered(start) for start in starts], self.n_jobs)
        votes = 1
        for steps, survivors in stages:
            run = functools.partial(self._short_run, steps=steps)
            runners, twins = ranked(in_threads(run, states, self.n_jobs))
            runners, votes = runners[:survivors], votes + sum(twins[:1])
            # One that has found its way to the leader's mode can teach nothing more.
            if not (states := [r.state for r in runners if not self._repeats_leader(r)]):
                break
        return runners, votes

    def _repeats_leader(self, runner: Runner) -> bool:
        is_behind = bool(self._leaders) and runner.merit <= self._leaders[0].merit
        return is_behind and len(ranked([self._leaders[0], runner])[0]) == 1

    def _ordered(self, start: Parameters) -> Parameters:
        if not len(self._data.known):
            return start
        return self._constraints.impose(in_known_order(self._data, start))

    def _short_run(self, state: State, steps: int) -> Runner:
        state = self._climber.run(state, steps, _SETTLED)
        return Runner((-int(self._climber.degenerate(state).any()), state.objective), state)


def _is_better(runner: Runner, other: Runner) -> bool:
    return runner.merit > (other.merit[0], other.merit[1] + _BETTER)


def _some_of_each_group(known: Labels) -> NDArray[np.intp]:
    """Return a few rows of each known group, which a sample of large data could miss."""
    rows = [np.flatnonzero(known == j)[:_KNOWN_ROWS] for j in range(known.max(initial=UNKNOWN) + 1)]
    return np.concatenate([np.empty(0, np.intp), *rows])
