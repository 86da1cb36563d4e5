"""One chain of Gibbs sweeps, whose state is a single vector."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.gibbs.allocation import any_narrow, count_labels, first_allocation
from bayes_sgas.gibbs.sweep import COLLAPSED_ROUNDS, sweep
from bayes_sgas.model.restriction import STILL_NARROW
from bayes_sgas.model.state import Allocation, ComponentParameters, Hyperparameters
from bayes_sgas.model.target import Target
from bayes_sgas.model.unconstrained import Point
from em_sgas.compiling.jit import kernel
from em_sgas.mixture.gaps import Gaps, gaps_of
from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import Matrix

_MOST_AHEAD, _ROWS_AHEAD = 25, 50_000


class Batch(NamedTuple):
    """Some draws of one chain, along the first axis."""

    states: Matrix
    rows: NDArray[np.int64]  # in each component
    refused: NDArray[np.int64]  # the restriction's verdict on the last sweep's proposal


class Chain:
    """``components`` and ``hyper`` are views of ``state``, so a draw is recorded by one copy."""

    def __init__(self, target: Target, start: Point, rng: np.random.Generator) -> None:
        self.observe(target)
        components, hyper = target.from_point(start)
        arrays = (*components, *(hyper or ()))
        ends = np.cumsum([values.size for values in arrays]).tolist()
        self._parts = [
            (slice(end - v.size, end), v.shape) for end, v in zip(ends, arrays, strict=True)
        ]
        self.state, self.rng = pack(components, hyper), rng
        self.components, self.hyper = self.unpack(self.state)
        self.allocation = first_allocation(target, self.gaps, self.components, rng)

    def observe(self, target: Target) -> None:
        """Condition on this target's rows from now on."""
        has_gaps = np.isnan(target.points).any()
        self.target, self.gaps = target, gaps_of(target.points, target.known) if has_gaps else None

    @property
    def stride(self) -> int:
        """How many sweeps to make per call: a call into numba costs as much as a small sweep."""
        return min(max(_ROWS_AHEAD // len(self.target.points), 1), _MOST_AHEAD)

    def advance(self, steps: int, sweeps: int, is_tuning: bool) -> Batch:
        """Return the next draws, ``sweeps`` apart."""
        rows = np.empty((steps, len(self.components.alphas)), np.int64)
        batch = Batch(np.empty((steps, len(self.state))), rows, np.empty(steps, np.int64))
        model = self.target, self.gaps, self.components, self.hyper, self.allocation
        _advance(*model, sweeps, 1 if is_tuning else COLLAPSED_ROUNDS, self.rng, self.state, *batch)
        return batch

    def completed(self) -> Target:
        """Return the target, with the present draws in any gaps."""
        return self.target._replace(points=self.allocation.points)

    def unpack(self, states: NDArray) -> tuple[ComponentParameters, Hyperparameters | None]:
        """Return views of one state, or of several along leading axes."""
        arrays = [
            states[..., part].reshape(*states.shape[:-1], *shape) for part, shape in self._parts
        ]
        hyper = Hyperparameters(*arrays[4:]) if arrays[4:] else None
        return ComponentParameters(*arrays[:4]), hyper

    def as_point(self, states: NDArray) -> Point:
        """Return states as the values of the model's variables."""
        return self.target.to_point(*self.unpack(states))


def pack(components: ComponentParameters, hyper: Hyperparameters | None) -> Vector:
    """Undo `Chain.unpack`, for one state."""
    return np.concatenate([values.ravel() for values in (*components, *(hyper or ()))])


@kernel
def _advance(
    target: Target,
    gaps: Gaps | None,
    components: ComponentParameters,
    hyper: Hyperparameters | None,
    allocation: Allocation,
    sweeps: int,
    rounds: int,
    rng: np.random.Generator,
    state: Vector,
    states: Matrix,
    rows: NDArray[np.int64],
    refused: NDArray[np.int64],
) -> None:
    for step in range(len(states)):
        for _ in range(sweeps):
            refused[step] = sweep(target, gaps, components, hyper, allocation, rounds, rng)
        if any_narrow(target, allocation, len(components.alphas)):
            refused[step] = STILL_NARROW
        for i in range(len(state)):
            states[step, i] = state[i]
        for j, size in enumerate(count_labels(allocation.labels, len(components.alphas))):
            rows[step, j] = size
