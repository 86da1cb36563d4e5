"""The split-merge move: pool the rows of up to four clusters, and deal them out anew.

They may come back as one cluster more (a split), one fewer (a merge) or as many (another mode).

Target
    The posterior p of the labels z and of theta: the alphas, latent scales, locations, the scales
    of the shapes' prior and any common shape. The weights and shapes are integrated out.
Proposal
    1. The components that take part, with probability c: uniformly, or those that lie mostly
       in a set of disputed rows. That set is drawn whatever the state, so then c = 1.
    2. Labels z* for their rows, with probability q(z*): from a `launch`, which is an auxiliary
       variable drawn afresh for each direction, or from `stored_partitions`.
    3. Their theta* given z*, with density g(theta* | z*, theta): see `component_proposal`. Any
       `common_shape` may follow by a reversible map, whose Jacobian is 1: see `Variant`.
Acceptance ratio
    c' w(z*, theta*) q'(z) / (c w(z, theta) q(z*)), where a prime marks the reverse move, and
    w = p / g is a state's importance weight (`acceptance`). It is 0 if the restriction forbids
    either state. It is also 0 if stored partitions propose as many clusters with barely other
    labels, a test that is the same both ways.
Source
    Jain and Neal (2004), for the move and its launch state; Green (1995), for the ratio. Pools of
    more than two clusters, the stored partitions and g are this project's own.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.gibbs.allocation import count_labels
from bayes_sgas.model.state import ComponentParameters, Hyperparameters
from bayes_sgas.model.target import Target
from bayes_sgas.moves.latents import Latents
from bayes_sgas.moves.split_merge.acceptance import log_importance_weight, proposal_prior
from bayes_sgas.moves.split_merge.label_proposal import (
    MOST_GROUPS,
    LabelProposal,
    best_order,
    is_slight,
    log_proposal_probability,
    propose_labels,
)
from bayes_sgas.moves.split_merge.launch import launch
from bayes_sgas.moves.split_merge.state import (
    Pool,
    State,
    Variant,
    adopt,
    current_state,
    relabelled,
)
from bayes_sgas.moves.split_merge.stored_partitions import StoredPartitions, proposal_from_stored
from em_sgas.compiling.jit import kernel
from em_sgas.density.curve import collapse
from em_sgas.mixture.gaps import Labels
from em_sgas.numerics.linalg import set_multiple

_LIGHTEST_TAILS = 1.9  # a launch's alpha; normal tails would let one row rule it


@kernel
def split_merge(
    target: Target,
    latents: Latents,
    components: ComponentParameters,
    hyper: Hyperparameters | None,
    before: int,
    after: int,
    stored: StoredPartitions,
    disputed: NDArray[np.bool_],
    rng: np.random.Generator,
) -> bool:
    """Try to turn ``before`` clusters into ``after``, in place. The reverse must be tried as often.

    The labels come from a launch if no partitions are ``stored``. If some rows are flagged as
    ``disputed``, the clusters that lie mostly among them take part, however many those are.
    """
    least = max(target.restriction.rows, 1)
    sizes = count_labels(latents.labels, len(components.alphas))
    slots, log_ratio = choose_slots(sizes, before, after, rng)  # step 1, and log(c' / c)
    if len(disputed):
        slots, log_ratio = _mostly_among(disputed, latents.labels, len(sizes)), 0.0
        before = after = len(slots)
    if not 2 <= len(slots) <= MOST_GROUPS:
        return False
    pool, current = current_state(target, latents, components, hyper, slots, before)
    if not _is_allowed(current.labels, before, least) or not _is_allowed(pool.pinned, after, 0):
        return False

    forward = _label_proposal(target, pool, current, hyper, after, stored, rng)  # step 2
    labels = propose_labels(forward, pool.pinned, rng)
    if not _is_allowed(labels, after, least):
        return False
    if len(disputed) and len(_mostly_among(disputed[pool.members], labels, after)) < after:
        return False  # the way back would pool other clusters
    is_two_way = before == after and len(stored) > 0  # the way back has the very same proposal
    if is_two_way and is_slight(forward, labels, current.labels):
        return False  # a sweep does as much for less

    keeps_tails = is_two_way and not len(target.known) and rng.random() < 0.5
    if keeps_tails:  # q is the same for every order, so the choice cancels from the ratio
        labels, _, is_tied = best_order(labels, current.labels, after)
        if is_tied:
            return False

    carries_common = before != after
    if hyper is not None:  # the more the shapes are pooled, the more T must follow their scatter
        pooling = hyper.strengths[0]
        carries_common |= rng.random() * (pooling + len(latents.labels) / len(sizes)) < pooling
    variant = Variant(keeps_tails, carries_common)
    proposed = relabelled(current, after, labels)  # step 3
    log_ratio += log_importance_weight(target, pool, proposed, current, hyper, variant, True, rng)
    # log U is subtracted here, so the move is accepted if the total ends above 0.
    log_ratio += rng.standard_exponential() - log_proposal_probability(forward, pool.pinned, labels)
    if not math.isfinite(log_ratio):
        return False
    log_ratio -= log_importance_weight(target, pool, current, proposed, hyper, variant, False, rng)
    if not 0 < log_ratio < math.inf:
        return False  # q'(z) is at most 1, so most refusals need no second launch
    reverse = forward
    if not is_two_way:
        reverse = _label_proposal(target, pool, proposed, hyper, before, stored, rng)
    if not log_ratio + log_proposal_probability(reverse, pool.pinned, current.labels) > 0:
        return False

    adopt(pool, proposed, latents, components)
    if hyper is not None:
        set_multiple(hyper.root, 1.0, proposed.root)
    return True


@kernel
def choose_slots(
    sizes: NDArray[np.int64], before: int, after: int, rng: np.random.Generator
) -> tuple[NDArray[np.int64], float]:
    """Pick occupied components, and an empty one for a split. A merge empties the last.

    Also returns log(c' / c). No slots mean no such move.
    """
    slots, taken = np.empty(max(before, after), np.int64), np.zeros(len(sizes), np.int64)
    occupied = 0
    for size in sizes:
        occupied += size > 0
    empty = len(sizes) - occupied
    if before > occupied or after - before > empty:
        return slots[:0], 0.0
    for place in range(len(slots)):
        j = int(len(sizes) * rng.random())
        while taken[j] or (sizes[j] > 0) != (place < before):
            j = int(len(sizes) * rng.random())
        slots[place], taken[j] = j, 1
    if after == before:
        return slots, 0.0
    return slots, math.log(empty / (occupied + 1) if after > before else occupied / (empty + 1))


@kernel
def _mostly_among(flags: NDArray[np.bool_], labels: Labels, count: int) -> NDArray[np.int64]:
    """Return the labels more than half of whose rows are flagged."""
    margins = np.zeros(count, np.int64)
    for i, label in enumerate(labels):
        margins[label] += 1 if flags[i] else -1
    return np.flatnonzero(margins > 0)


@kernel
def _is_allowed(labels: Labels, count: int, least: int) -> bool:
    """Tell whether only the first ``count`` labels occur, each ``least`` times or more."""
    sizes = np.zeros(MOST_GROUPS + 1, np.int64)
    for label in labels:
        sizes[label + 1] += 1
    is_allowed = True
    for j in range(MOST_GROUPS):
        is_allowed &= sizes[j + 1] >= least if j < count else sizes[j + 1] == 0
    return is_allowed


@kernel
def _label_proposal(
    target: Target,
    pool: Pool,
    state: State,
    hyper: Hyperparameters | None,
    count: int,
    stored: StoredPartitions,
    rng: np.random.Generator,
) -> LabelProposal:
    if count == 1:
        return LabelProposal(np.ones((1, 1, len(pool.rows))), np.zeros(1))
    if len(stored):
        return proposal_from_stored(stored, pool.members, count)
    alpha = 0.0
    for label in state.labels:
        alpha += state.alphas[pool.slots[label]] / len(state.labels)
    curve = collapse(target.table, min(max(alpha, 0.5), _LIGHTEST_TAILS))
    return launch(pool.rows, count, proposal_prior(target, state, hyper), curve, target, rng)
