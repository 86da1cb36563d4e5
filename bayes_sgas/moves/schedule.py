"""The moves that one chain makes between its sweeps."""

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.gibbs.chain import Batch, Chain
from bayes_sgas.moves.hamiltonian import SlowSubspaceHMC
from bayes_sgas.moves.latents import draw_latents, restore
from bayes_sgas.moves.split_merge.move import split_merge
from bayes_sgas.moves.split_merge.stored_partitions import StoredPartitions

NO_PARTITIONS: StoredPartitions = np.empty((0, 0, 0))
_NO_ROWS = np.empty(0, bool)

# Clusters before and after a split-merge, and how often it is tried: as often as its reverse.
_BETWEEN_COUNTS = {(1, 2): 6, (2, 1): 6, (2, 2): 1, (2, 3): 3, (3, 2): 3, (3, 4): 1, (4, 3): 1}
_BETWEEN_MODES = {(2, 2): 3, (3, 3): 2, (4, 4): 1}


class Schedule:
    """Runs a chain. It makes no move until `tuning` sets the attributes that ask for one."""

    def __init__(self, chain: Chain, is_sparse: bool) -> None:
        self.chain, count = chain, len(chain.components.alphas)
        self.launch_rate = self.stored_rate = 0.0  # split-merges per draw, by their proposal
        self.stored = NO_PARTITIONS
        self.rounds = 1  # of split-merges, with a sweep between them
        self.disputed: NDArray[np.bool_] = _NO_ROWS  # (sets, n); without any, pools are uniform
        self.hamiltonian: SlowSubspaceHMC | None = None
        self.accepted = self.tried = 0  # split-merges from stored partitions, in this stage
        kinds = _BETWEEN_COUNTS if is_sparse else _BETWEEN_MODES
        self._kinds = [
            kind for kind, times in kinds.items() if max(kind) <= count for _ in range(times)
        ]

    def advance(self, most: int, sweeps: int, is_tuning: bool) -> Batch:
        """Return the next draws: at least one, and at most ``most``."""
        chain, rate, steps = self.chain, self.launch_rate + self.stored_rate, 1
        if rate < 1 and not self.hamiltonian and self.rounds == 1:
            steps = min(chain.stride, most, int(1 / rate) if rate else most)
        self.move(is_tuning, steps)
        return chain.advance(steps, sweeps, is_tuning)

    def move(self, is_tuning: bool = False, draws: int = 1) -> None:
        """Make the moves that come before some draws."""
        rng, share = self.chain.rng, draws / self.rounds
        for turn in range(self.rounds if self.launch_rate or self.stored_rate else 0):
            if turn:  # or every try would face the same shapes, scales and strengths
                self.chain.advance(1, 1, is_tuning=True)
            sources = [NO_PARTITIONS] * int(share * self.launch_rate + rng.random())
            sources += [self.stored] * int(share * self.stored_rate + rng.random())
            if sources:
                self._split_merge(sources)
        if self.hamiltonian:
            self.hamiltonian.step(is_tuning)

    def _split_merge(self, sources: list[StoredPartitions]) -> None:
        """Try one for each source of labels, with the weights and shapes integrated out."""
        chain, rng, target = self.chain, self.chain.rng, self.chain.completed()
        latents = draw_latents(target, chain.components, chain.hyper, chain.allocation, rng)
        state, changes = (target, latents, chain.components, chain.hyper), 0
        for stored in sources:
            before, after = self._kinds[int(len(self._kinds) * rng.random())]
            disputed = _NO_ROWS
            if len(stored) and len(self.disputed):
                disputed = self.disputed[int(len(self.disputed) * rng.random())]
            is_accepted = split_merge(*state, before, after, stored, disputed, rng)
            changes += is_accepted
            if len(stored):
                self.tried, self.accepted = self.tried + 1, self.accepted + is_accepted
        if changes:
            restore(*state, rng)
