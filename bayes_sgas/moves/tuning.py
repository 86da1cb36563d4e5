"""Decide during tuning which moves the chains make, and how often.

A move is kept only where it repays its cost. All is settled by the end of tuning, so the kept draws
of each chain are an ordinary Markov chain, and the chains share nothing but their proposals.
"""

import os
from collections.abc import Sequence

import numpy as np

from bayes_sgas.gibbs.sweep import completed
from bayes_sgas.gibbs.walker import Walker
from bayes_sgas.model.form import AUTO, FULL
from bayes_sgas.model.state import nothing_shared
from bayes_sgas.model.unconstrained import Point
from bayes_sgas.moves.atlas import Atlas, pick_pages, write_page
from bayes_sgas.moves.latents import Problem, draw_latents, prior_of
from bayes_sgas.moves.ridge import ridge_for
from bayes_sgas.moves.schedule import Schedule
from em_sgas.support.linalg import Matrix

E = lambda k, v: float(os.environ.get(k, v))
_STAGES = (0.1, 0.4, 0.6, 0.8, 1.0)  # their ends, as shares of tuning; the first is not learnt from
_FEWEST_LEARNT = 100  # draws

# Jumps per sweep. With more rows than this, a jump costs more and matters less.
_JUMP_ROWS = 600
_LAUNCHES = {True: E("LS", 2), False: E("LG", 0.5)}  # while tuning, by whether the count is unknown
_LOOK_UPS = {True: E("US", 4), False: E("UG", 3)}
_LATER = 0.1  # the share of those that is kept up where they no longer pay

_SELF_INFLUENCE = 0.5  # nats by which a fitted shape favours each of its own rows
_SHORTEST_LEAP = 0.15
_PAGES, _ATLAS_VALUES = int(E("PG", 64)), 10_000_000


def stage_lengths(tune: int) -> list[int]:
    """Return how many draws each stage of tuning has."""
    return np.diff([0, *(int(share * tune) for share in _STAGES)]).tolist()


class Tuning:
    """Sets every chain's schedule. ``rivals`` are modes that the search found close together."""

    def __init__(self, schedules: list[Schedule], is_sparse: bool, rivals: Sequence[Point]) -> None:
        walker = schedules[0].walker
        n_rows, (count, dim) = len(walker.points), walker.chain.locations.shape
        self._schedules, self._is_sparse, self._stage = schedules, is_sparse, 0
        self._rivals = [walker.state_at(point) for point in rivals]
        self._effort = min(1, _JUMP_ROWS / n_rows) * (count > 1)
        self._jumps = is_sparse or bool(rivals)
        self._past: list[list[Matrix]] = [[] for _ in schedules]
        self._accepted = 0
        influence = dim * (dim + 1) / 2 * min(count, 4) / n_rows
        is_sticky = count > 1 and walker.form.shapes in (FULL, AUTO) and influence > _SELF_INFLUENCE
        for schedule in schedules:
            schedule.scans = int(is_sticky) * int(E("SC", 1))
            schedule.launches = self._effort * _LAUNCHES[is_sparse] * self._jumps

    def learn(self, states: list[list[Matrix]]) -> None:
        """Revise the schedules, given each chain's states in the stage that has just ended."""
        self._stage += 1
        is_last = self._stage == len(_STAGES)
        if self._stage > 1:
            for past, latest in zip(self._past, states, strict=True):
                past += latest
        pasts = [np.concatenate(past) for past in self._past if past]
        if not pasts or len(pasts[0]) < _FEWEST_LEARNT:
            return
        for schedule, past in zip(self._schedules, pasts, strict=True):
            if is_last and schedule.ridge and schedule.ridge.step_size < _SHORTEST_LEAP:
                schedule.ridge = None  # what crawls is no ridge
            elif not is_last and not self._is_sparse:
                schedule.ridge = ridge_for(schedule.walker, past, bool(schedule.ridge))
        self._jumps |= any(schedule.ridge for schedule in self._schedules)
        if not (self._jumps and self._effort):
            return
        atlas = _atlas(self._schedules[0].walker, self._rivals, np.concatenate(pasts))
        accepted, self._accepted = (
            -self._accepted,
            sum(schedule.accepted for schedule in self._schedules),
        )
        accepted += self._accepted
        pays = self._is_sparse or self._stage == 2 or accepted > 0
        for schedule in self._schedules:
            schedule.atlas = atlas
            schedule.launches = (
                self._effort * _LAUNCHES[self._is_sparse] * (_LATER if is_last else 1)
            )
            schedule.look_ups = self._effort * _LOOK_UPS[self._is_sparse] * (1 if pays else _LATER)


def _atlas(walker: Walker, rivals: list[Matrix], states: Matrix) -> Atlas:
    """Return an atlas of the rivals and of some of the states."""
    rng, (count, dim) = walker.rng, walker.chain.locations.shape
    most = int(np.clip(_ATLAS_VALUES // (count * len(walker.points)), 2, _PAGES))
    candidates = [*rivals, *states[rng.permutation(len(states))[: 8 * most]]]
    points = completed(walker.points, walker.gaps, walker.chain, rng)
    problem = Problem(walker.table, points, walker.known, walker.priors, walker.form)
    mixtures = [
        (chain, shared or nothing_shared(count, dim))
        for chain, shared in map(walker.unpack, candidates)
    ]
    groupings = np.array([draw_latents(problem, *mixture, rng).labels for mixture in mixtures])
    pages = pick_pages(groupings, most, rng)
    atlas = np.empty((len(pages), count, len(points)))
    for page, index in zip(atlas, pages, strict=True):
        chain, shared = mixtures[index]
        guide = prior_of(problem, shared.root, shared.strengths[0])
        write_page(walker.table, points, groupings[index], chain.alphas, guide, walker.priors, page)
    return atlas[np.isfinite(atlas).all(axis=(1, 2))]
