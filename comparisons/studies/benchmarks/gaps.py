"""What missing cells cost."""

import warnings

import numpy as np

from comparisons.harness.methods import METHODS, Effort
from comparisons.harness.replicates import Rows
from comparisons.simulate import example_1, turned
from em_sgas.support.timing import Seconds, Stopwatch

_MISSING = 0.2
_EFFORTS = {"gibbs": Effort(draws=1000, tune=1000, chains=1), "nuts": Effort(150, 150, 1)}


def cost(
    rng: np.random.Generator, method: str, dim: int, n: int, repeats: int, limit: float
) -> Rows:
    """Time whole fits of the same samples, complete and with a fifth of the cells missing."""
    seconds = []
    for seed in range(repeats + 1):  # the first pair is the warm-up
        whole = turned(example_1(dim=dim, separation=2), rng).sample(n, rng)[0]
        holed = np.where(rng.random(whole.shape) < _MISSING, np.nan, whole)
        # The density's tables are built once in a process, so the warm-up visits every width.
        if not seed:
            holed[: dim - 1] = np.where(np.tri(dim - 1, dim), whole[: dim - 1], np.nan)
        effort = _EFFORTS.get(method, Effort()) if seed else Effort(draws=5, tune=5, chains=1)
        seconds.append([_timed(method, X, seed, effort) for X in (holed, whole)])
    ours, complete = 1e3 * np.mean(seconds[1:], axis=0)
    case = f"{method} with 20% missing, n = {n:,}, d = {dim}"
    times = {"ours ms": ours, "peer ms": complete, "ratio": ours / complete}
    return [{"case": case, "peer": "the complete data", **times, "limit": limit}]


def _timed(method: str, X: np.ndarray, seed: int, effort: Effort) -> float:
    stopwatch = Stopwatch()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = METHODS[method].configured("full").build(3, seed, effort).fit(X)
    return stopwatch.elapsed().cpu - getattr(model, "compile_time_", Seconds(0, 0)).cpu
