"""Regrouping among many clusters, where racing every move on all the rows would take too long.

A split or a merge changes few clusters. So each is first fitted to those clusters' rows alone, and
only the pairs of a merge and a split that promise most are returned for the race.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from em_sgas.likelihood.ecme import Climber, first_state
from em_sgas.mixture.data import Data
from em_sgas.mixture.gaps import NO_LABELS
from em_sgas.mixture.parameters import Constraints, Parameters
from em_sgas.search.partitions import Labels, Points
from em_sgas.search.regrouping import (
    FEWEST_TO_SPLIT,
    Grouping,
    Members,
    parameters_from_labels,
    splitters,
)
from em_sgas.support.threads import in_threads

_STEPS = 6
_SETTLED = 0.1  # gain in log-likelihood per step
_PAIRS = 3  # per unit of breadth
_CLEAR = 1.5  # times what a split gains, which a merge of two distinct clusters costs at least
_UNCERTAIN = 10.0  # a pair that promises less is not made together with others


class _Change(NamedTuple):
    """Some components, what could replace them, and what their rows would gain."""

    gain: float
    old: tuple[int, ...]
    new: Parameters


def screened_regroupings(
    data: Data,
    constraints: Constraints,
    points: Points,
    parameters: Parameters,
    degenerate: NDArray[np.bool_],
    breadth: int,
    rng: np.random.Generator,
) -> tuple[list[Parameters], bool]:
    """Return the promising moves, and whether the clusters are so clear that no move comes close.

    ``data`` has the rows that ``points`` has with gaps filled.
    """
    grouping = Grouping(data, points, parameters)
    # Drawn, as the likeliest labels would cut overlapping components into pieces that are no
    # ellipses, and so seem worth splitting.
    labels = (grouping.joint + rng.gumbel(size=grouping.joint.shape)).argmax(axis=0)
    trials = [*_merges(grouping, labels), *_splits(grouping, labels, rng)]
    changes = in_threads(lambda trial: _fitted(grouping, constraints, *trial), trials, data.n_jobs)
    merges = [
        change._replace(gain=np.inf) if degenerate[change.old[0]] else change
        for change in changes
        if len(change.old) == 2
    ]
    splits = [change for change in changes if len(change.old) == 1 and change.gain > -np.inf]
    pairs = sorted(
        (pair for pair in itertools.product(merges, splits) if pair[1].old[0] not in pair[0].old),
        key=lambda pair: (pair[0].gain + pair[1].gain, pair[1].gain),
        reverse=True,
    )
    distinct: dict[object, tuple[_Change, _Change]] = {}
    for merge, split in pairs:
        distinct.setdefault((frozenset(merge.old), split.old), (merge, split))
    moves = [_applied(parameters, pair) for pair in list(distinct.values())[: _PAIRS * breadth]]

    together: list[_Change] = []
    for merge, split in pairs:
        is_free = {*merge.old, *split.old}.isdisjoint(j for each in together for j in each.old)
        together += [merge, split] if is_free and merge.gain + split.gain > _UNCERTAIN else []
    if len(together) > 2:
        moves.append(_applied(parameters, tuple(together)))

    removed = max(merges, key=lambda merge: merge.gain).old[0]
    for rows in grouping.neglected_rows(breadth, rng):
        moves.append(grouping.moved(grouping.labels_without(removed), rows, removed))
    # A split that BIC would pay for shows a wrong model, whose modes are many.
    price = constraints.n_parameters(data.dim) / constraints.n_components * np.log(data.n_rows) / 2
    is_clear = bool(pairs) and all(
        split.gain < price and merge.gain < -_CLEAR * max(split.gain, 0) for merge, split in pairs
    )
    return [constraints.impose(move) for move in moves], is_clear


_Trial = tuple[tuple[int, ...], Members, Labels]  # components, their rows, and those rows' groups


def _merges(grouping: Grouping, labels: Labels) -> Iterator[_Trial]:
    """Join each component to the one that would take most of its rows."""
    count = len(grouping.joint)
    for j in range(count):
        joint = grouping.joint[:, labels == j]
        joint[j] = -np.inf
        votes = np.bincount(joint.argmax(axis=0), minlength=count)
        votes[j] = -1
        heir = int(votes.argmax())
        members = np.flatnonzero((labels == j) | (labels == heir))
        yield (j, heir), members, np.zeros(len(members), np.int64)


def _splits(grouping: Grouping, labels: Labels, rng: np.random.Generator) -> Iterator[_Trial]:
    for j in np.flatnonzero(np.bincount(labels) >= FEWEST_TO_SPLIT):
        members = np.flatnonzero(labels == j)
        for split in splitters(True, True, rng):
            yield (int(j),), members, split(grouping.points[members], 2, rng)


def _fitted(
    grouping: Grouping,
    constraints: Constraints,
    old: tuple[int, ...],
    members: Members,
    groups: Labels,
) -> _Change:
    """Fit one component in place of two, or two in place of one, to their rows."""
    before = grouping.parameters.take(old)
    if len(members) < FEWEST_TO_SPLIT:
        return _Change(0.0, old, before.take([1])._replace(weights=np.ones(1)))
    data = grouping.data.sampled(members)._replace(known=NO_LABELS)

    def climb(start: Parameters) -> tuple[float, Parameters]:
        # A few clusters' rows cannot show a tied shape or a shared alpha, so those may drift.
        # So may a fixed alpha: this only screens the moves, and the race holds it.
        rules = Constraints.from_options(len(start.weights), constraints.covariance_type, "free")
        climber = Climber(data, rules)
        state = climber.run(first_state(data, rules, rules.impose(start)), _STEPS, _SETTLED)
        is_unsound = len(old) == 1 < len(start.weights) and climber.degenerate(state).any()
        return -np.inf if is_unsound else state.objective, state.parameters

    full = Constraints.from_options(3 - len(old), "full", "free")
    height, after = climb(parameters_from_labels(data, full, grouping.points[members], groups))
    base, _ = climb(before._replace(weights=before.weights / before.weights.sum()))
    return _Change(height - base, old, after)


def _applied(parameters: Parameters, changes: tuple[_Change, ...]) -> Parameters:
    """Make some merges, each followed by a split. Other components keep their places.

    Their fixed alphas go by those. A merged one takes the heir's place, and a half the freed one.
    """
    result = Parameters(*(values.copy() for values in parameters))
    for merge, split in zip(changes[::2], changes[1::2], strict=True):
        freed, heir = merge.old
        for (_, old, new), places in ((merge, [heir]), (split, [*split.old, freed])):
            weights = new.weights * parameters.weights[list(old)].sum()
            for values, part in zip(result, new._replace(weights=weights), strict=True):
                values[places] = part
    return result
