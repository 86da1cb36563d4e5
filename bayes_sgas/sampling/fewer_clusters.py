"""Would the data rather have fewer clusters? Free the chains from the restriction, and watch."""

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.gibbs.chain import Chain
from bayes_sgas.moves.schedule import Schedule

_DRAWS = 100


def freed_rows(chains: list[Chain], launch_rate: float) -> NDArray[np.int64]:
    """Return the rows in each component (draws, K), in short runs from the chains' states.

    Components may empty there, and merge and split at this rate. If one falls short of the
    restriction, the runs go on, so that they can settle. The chains are left as they are.
    """
    restriction = chains[0].target.restriction
    target = chains[0].target._replace(restriction=restriction._replace(rows=0))
    freed = [Schedule(Chain(target, c.as_point(c.state), c.rng), is_sparse=True) for c in chains]
    for schedule in freed:
        schedule.launch_rate = launch_rate

    def run() -> NDArray[np.int64]:
        return np.concatenate([s.advance(1, 1, True).rows for s in freed for _ in range(_DRAWS)])

    rows = run()
    return rows if rows.min() >= restriction.rows else [run(), run()][-1]
