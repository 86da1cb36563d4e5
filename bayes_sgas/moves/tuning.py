"""Decide during tuning which moves the chains make, and how often.

A move is kept only where it repays its cost. All is settled by the end of tuning, so the kept draws
of each chain are an ordinary Markov chain, and the chains share nothing but their proposals.
"""

from collections.abc import Sequence

import numpy as np

from bayes_sgas.gibbs.allocation import first_allocation
from bayes_sgas.gibbs.chain import Chain, pack
from bayes_sgas.model.form import free_entries
from bayes_sgas.model.target import Target
from bayes_sgas.model.unconstrained import Point
from bayes_sgas.moves.hamiltonian import SlowSubspaceHMC
from bayes_sgas.moves.latents import prior_of
from bayes_sgas.moves.schedule import NO_PARTITIONS, Schedule
from bayes_sgas.moves.slow_subspace import aligned, is_slow
from bayes_sgas.moves.split_merge.stored_partitions import (
    StoredPartitions,
    disputed_rows,
    pick_partitions,
    store_partition,
)
from em_sgas.numerics.linalg import Matrix

_STAGES = (0.1, 0.4, 0.7, 1.0)  # their ends, as shares of tuning; the first is not learnt from
_FEWEST_LEARNT = 100  # draws

# Rates are split-merges per draw. With more rows than this, one costs more and matters less. With K
# given, launches only look for what the searches have missed, so they fall off sooner.
_FULL_RATE_ROWS, _EXPLORING_ROWS = 600, 200
_LAUNCH_RATE, _SPARSE_LAUNCH_RATE, _FIRST_STORED_RATE = 0.3, 1.5, 1.5
_ENOUGH_ACCEPTED = 0.3  # per draw, from stored partitions
_MOST_IF_SLOW, _MOST_IF_SPARSE = 12.0, 6.0
_ROWS_PER_PARAMETER = 10  # with fewer, there are often modes that the searches have missed
_MOST_IF_LARGE = 1.0  # with more rows per parameter, slowness mostly comes from overlap
_IDLE = 0.15  # the share of a rate that is kept up where the move no longer pays

_ROUNDS_IF_SLOW = 4
_LEAST_STEP_SIZE = 0.15
_MOST_PARTITIONS, _MOST_STORED_VALUES = 48, 10_000_000


def stage_lengths(tune: int) -> list[int]:
    """Return how many draws each stage of tuning has."""
    return np.diff([0, *(int(share * tune) for share in _STAGES)]).tolist()


def is_small(target: Target) -> bool:
    """Tell whether there are few rows for each parameter."""
    (n_rows, dim), count = target.points.shape, len(target.fixed_alphas)
    return n_rows < _ROWS_PER_PARAMETER * count * (2 + dim + free_entries(target.form.shapes, dim))


class Tuning:
    """Sets every chain's schedule. ``rivals`` are the modes that could matter, if several do.

    ``scouts`` start in those that have no chain, and make the same moves. Before the last stage,
    the most unlike states of all are handed to the chains, so a scout that is stuck will be seen.
    """

    def __init__(
        self,
        schedules: list[Schedule],
        is_sparse: bool,
        rivals: Sequence[Point],
        scouts: Sequence[Schedule] = (),
        sweeps: int = 1,
    ) -> None:
        target, self.schedules, self.scouts = schedules[0].chain.target, schedules, [*scouts]
        n_rows, count = len(target.points), len(target.fixed_alphas)
        self._is_sparse, self._sweeps, self._stage, self._is_slow = is_sparse, sweeps, 0, False
        self._rivals = [pack(*target.from_point(point)) for point in rivals]
        self._effort = min(1, _FULL_RATE_ROWS / n_rows) * (count > 1)
        self._launch_effort = min(self._effort, 1 if is_sparse else _EXPLORING_ROWS / n_rows)
        self._is_small = is_sparse or is_small(target)
        self._past: list[list[Matrix]] = [[] for _ in schedules]
        for schedule in (*schedules, *scouts):
            schedule.launch_rate = self._launch_rate()

    @property
    def exploring_rate(self) -> float:
        """The rate of launches that change the count. It is 0 where no other mode is suspected."""
        is_suspected = self._is_small or self._is_slow or bool(self._rivals)
        return self._launch_effort * _SPARSE_LAUNCH_RATE * is_suspected

    def learn(self, states: list[list[Matrix]]) -> None:
        """Revise the schedules, given each chain's states in the stage that has just ended."""
        self._stage += 1
        for past, latest in zip(self._past, states, strict=True):
            past += latest if self._stage > 1 else []
        if sum(map(len, self._past[0])) >= _FEWEST_LEARNT:
            pasts, is_last = [*map(np.concatenate, self._past)], self._stage == len(_STAGES)
            if not self._is_sparse:
                self._revise_hamiltonian(pasts, is_last)
            self._revise_split_merge(pasts, is_last)
        if self._stage == len(_STAGES) - 1 and self.scouts:
            self._recall_scouts()

    def _revise_hamiltonian(self, pasts: list[Matrix], is_last: bool) -> None:
        chain = self.schedules[0].chain
        ordered = np.array([aligned(chain, past, pasts[0][-1]) for past in pasts])
        self._is_slow = self._is_slow or is_slow(ordered, self._sweeps)
        for schedule, states in zip(self.schedules, ordered, strict=True):
            if self._is_slow and not is_last:
                schedule.hamiltonian = SlowSubspaceHMC(schedule.chain, states)
            elif schedule.hamiltonian and schedule.hamiltonian.step_size < _LEAST_STEP_SIZE:
                schedule.hamiltonian = None

    def _revise_split_merge(self, pasts: list[Matrix], is_last: bool) -> None:
        """Store partitions, unless nothing so far has pointed to a second mode."""
        every, stored = [*self.schedules, *self.scouts], NO_PARTITIONS
        if self._effort and (self._is_sparse or self._is_slow or self._rivals):
            known = self._rivals + [scout.chain.state for scout in self.scouts]
            stored = _stored_partitions(every[0].chain, known, np.concatenate(pasts))
        disputed = np.empty(0, bool)
        if len(stored) and not self._is_sparse:
            disputed = disputed_rows(stored, every[0].chain.rng)
            stored = stored if len(disputed) else NO_PARTITIONS
        launch_rate = self._launch_rate() * (_IDLE if is_last or not len(stored) else 1)
        rate = self._stored_rate(every) * bool(len(stored))
        for schedule in every:
            schedule.stored, schedule.stored_rate, schedule.launch_rate = stored, rate, launch_rate
            schedule.disputed, schedule.tried, schedule.accepted = disputed, 0, 0
            schedule.rounds = _ROUNDS_IF_SLOW if self._is_slow and self._is_small else 1

    def _launch_rate(self) -> float:
        return self.exploring_rate * (1 if self._is_sparse else _LAUNCH_RATE / _SPARSE_LAUNCH_RATE)

    def _stored_rate(self, schedules: list[Schedule]) -> float:
        """Return a rate that is high if the move is seldom accepted, and low if often or never."""
        tried, accepted = np.sum([(each.tried, each.accepted) for each in schedules], axis=0)
        if not accepted:
            return self._effort * _FIRST_STORED_RATE * (_IDLE if tried else 1)
        most = (
            _MOST_IF_SLOW
            if self._is_slow
            else _MOST_IF_SPARSE
            if self._is_sparse
            else _FIRST_STORED_RATE
        )
        rate = self._effort * min(_ENOUGH_ACCEPTED * tried / accepted, most)
        return rate if self._is_small else min(rate, _MOST_IF_LARGE)

    def _recall_scouts(self) -> None:
        chains = [schedule.chain for schedule in (*self.schedules, *self.scouts)]
        labels, count = np.array([chain.allocation.labels for chain in chains]), len(self.schedules)
        picked = {*pick_partitions(labels, count, chains[0].rng, at_random=1)}
        unpicked = [chain for index, chain in enumerate(chains[:count]) if index not in picked]
        for chain, index in zip(unpicked, sorted(picked - {*range(count)}), strict=False):
            chain.state[:], chain.allocation = chains[index].state, chains[index].allocation
        self.scouts = []


def _stored_partitions(chain: Chain, rivals: list[Matrix], states: Matrix) -> StoredPartitions:
    """Return the partitions of the rivals and of some of the states."""
    rng, size = chain.rng, (len(chain.components.alphas), len(chain.target.points))
    most = int(np.clip(_MOST_STORED_VALUES // np.prod(size), 2, _MOST_PARTITIONS))
    candidates = [*map(chain.unpack, [*rivals, *states[rng.permutation(len(states))[: 8 * most]]])]
    target = chain.completed()
    labels = np.array([first_allocation(target, None, each[0], rng).labels for each in candidates])
    picked = pick_partitions(labels, most, rng, at_random=most // 2)
    stored = np.empty((len(picked), *size))
    for partition, index in zip(stored, picked, strict=True):
        components, hyper = candidates[index]
        store_partition(
            target, labels[index], components.alphas, prior_of(target, hyper), partition
        )
    return stored[np.isfinite(stored).all(axis=(1, 2))]
