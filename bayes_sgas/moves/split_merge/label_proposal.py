"""A proposal for the labels of some rows, as a mixture of independent draws."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from em_sgas.compiling.jit import kernel
from em_sgas.density.elementary import logarithm
from em_sgas.mixture.gaps import UNKNOWN, Labels
from em_sgas.mixture.sums import scale_to_largest
from em_sgas.numerics.arithmetic import Vector, dot, total
from em_sgas.numerics.linalg import Matrix

MOST_GROUPS = 4

_STRAYS = 0.1  # rows that a proposal misplaces on purpose, so that no labelling is out of reach
# The first r! of these are the orders of r groups.
_ORDERS = np.array([order[::-1] for order in itertools.permutations(range(MOST_GROUPS)[::-1])])


class LabelProposal(NamedTuple):
    """It picks a part and an order of the r groups, and draws every row's label from those."""

    probabilities: NDArray[np.float64]  # (parts, r, n)
    log_weights: Vector  # (parts,), up to a constant


@kernel
def to_probabilities(lines: Matrix, log_weights: Vector) -> None:
    """Turn log-densities (r, n) into probabilities, in place."""
    count, size = lines.shape
    totals = np.empty(size)
    scale_to_largest(lines, log_weights, np.empty(size), totals)
    for i in range(size):
        totals[i] = 1 / totals[i]
    for j in range(count):
        line = lines[j]
        for i in range(size):
            line[i] = (line[i] * totals[i] * size + _STRAYS) / (size + count * _STRAYS)


@kernel
def propose_labels(proposal: LabelProposal, pinned: Labels, rng: np.random.Generator) -> Labels:
    """Draw labels. Pinned rows keep theirs."""
    probabilities, log_weights = proposal
    _, count, size = probabilities.shape
    part, best = 0, -math.inf
    for candidate, log_weight in enumerate(log_weights):
        score = log_weight - math.log(rng.standard_exponential())
        if score > best:
            part, best = candidate, score
    labels, order = pinned.copy(), _ORDERS[int(_factorial(count) * rng.random())]
    for i in range(size):
        if pinned[i] == UNKNOWN:
            labels[i], left = 0, rng.random() - probabilities[part, order[0], i]
            while left > 0 and labels[i] < count - 1:
                labels[i] += 1
                left -= probabilities[part, order[labels[i]], i]
    return labels


@kernel
def log_proposal_probability(proposal: LabelProposal, pinned: Labels, labels: Labels) -> float:
    """Return the log-probability that `propose_labels` gives these. It is NaN if a fit failed."""
    probabilities, log_weights = proposal
    (parts, count, size), result, whole = probabilities.shape, -math.inf, 0.0
    logs = np.empty(size)
    for part in range(parts):
        sums = np.zeros((count, count))
        for j in range(count):
            for i in range(size):
                logs[i] = logarithm(probabilities[part, j, i])
            for i in range(size):
                sums[labels[i], j] += logs[i] * (pinned[i] == UNKNOWN)
        for order in range(_factorial(count)):
            value = log_weights[part]
            for j in range(count):
                value += sums[j, _ORDERS[order, j]]
            if value > result - 40:
                result = np.logaddexp(result, value)
        whole += math.exp(log_weights[part]) * _factorial(count)
    return result - math.log(whole) + 0 * total(probabilities.ravel())


@kernel
def is_slight(proposal: LabelProposal, first: Labels, second: Labels) -> bool:
    """Tell whether two labellings, in any order, differ no more than two draws from one part."""
    parts, count, size = proposal.probabilities.shape
    expected = size - dot(proposal.probabilities.ravel(), proposal.probabilities.ravel()) / parts
    return size - best_order(first, second, count)[1] < expected + 2 * math.sqrt(abs(expected))


@kernel
def best_order(first: Labels, second: Labels, count: int) -> tuple[Labels, int, bool]:
    """Return the renaming of ``first`` most like ``second``, its matches, and if another ties."""
    overlaps, best, most, is_tied = np.zeros((count, count), np.int64), 0, -1, False
    for i in range(len(first)):
        overlaps[first[i], second[i]] += 1
    for order in range(_factorial(count)):
        same = 0
        for j in range(count):
            same += overlaps[j, _ORDERS[order, j]]
        if same >= most:
            best, most, is_tied = order, same, same == most
    return _ORDERS[best][first], most, is_tied


@kernel
def _factorial(count: int) -> int:
    return round(math.gamma(count + 1))
