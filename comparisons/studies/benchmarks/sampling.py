"""Timings of the samplers."""

import collections
import tempfile
import warnings
from typing import Any

import numpy as np

from bayes_sgas import BayesianStableMixture
from bayes_sgas.compat import quiet_pymc
from comparisons.harness.replicates import Rows
from comparisons.simulate import StudentExample, example_1
from comparisons.studies.benchmarks.baseline import student_mixture_sampler
from comparisons.studies.benchmarks.processes import measure
from em_sgas.support.timing import Stopwatch

_CHAINS = 4
_CONTESTS = (  # our case and options, the peer's NUTS, and the least ratio by dimension
    ("NUTS by nutpie", {"sampler": "nuts"}, "nutpie", {2: 1}),
    ("NUTS by PyMC", {"sampler": "nuts", "nuts_sampler": "pymc"}, "pymc", {2: 1}),
    ("Gibbs", {"sampler": "gibbs"}, "pymc", {2: 4, 6: 5}),
)
_FIRST_FIT = """
import sys, warnings
warnings.simplefilter("ignore")
from comparisons.harness.methods import METHODS, Effort
from comparisons.simulate import example_1
n = int(sys.argv[2])
model = METHODS[sys.argv[1]].configured("full").build(3, 0, Effort(10, 10, 1))
model.fit(example_1().sample(n, n)[0])
"""


def efficiency(rng: np.random.Generator, dim: int, draws: int, repeats: int) -> Rows:
    """Compare the least bulk ESS per CPU second with the baseline's: medians over samples."""
    stable = [example_1(dim=dim).sample(600, rng)[0] for _ in range(repeats)]
    student = [StudentExample(dim=dim).sample(600, rng)[0] for _ in range(repeats)]
    with quiet_pymc(), warnings.catch_warnings(action="ignore"):
        peers = {
            name: student_mixture_sampler((600, dim), name, draws, _CHAINS)
            for name in ("nutpie", "pymc")
        }
        for _, options, _, _ in _CONTESTS:
            _timed_fit(stable[0], draws=10, tune=10, chains=1, **options)
        # Taking turns spreads any drift in the machine's speed over all contestants.
        rates = collections.defaultdict(list)
        for seed in range(repeats):
            for name, peer_run in peers.items():
                rates[name].append(np.divide(*peer_run(student[seed], seed)))
            for case, options, _, _ in _CONTESTS:
                settings = {"draws": draws, "tune": draws, "chains": _CHAINS, **options}
                model, seconds = _timed_fit(stable[seed], random_state=seed, **settings)
                rates[case].append(model.diagnostics_.ess_bulk / seconds)
    rows = []
    for case, _, implementation, least in _CONTESTS:
        ours, peer = rates[case], rates[implementation]
        rows.append(
            {
                "case": f"{case}, d = {dim}",
                "peer": f"t mixture by {implementation}",
                "ours ESS/s": np.median(ours),
                "peer ESS/s": np.median(peer),
                "ours range": f"{min(ours):.0f}-{max(ours):.0f}",
                "peer range": f"{min(peer):.0f}-{max(peer):.0f}",
                "ratio": np.median(ours) / np.median(peer),
                "least": least.get(dim),
            }
        )
    return rows


def cost_per_draw(rng: np.random.Generator, n: int) -> Rows:
    """Time a draw as the difference between a shorter and a longer run of one chain."""
    X, row = example_1().sample(n, rng)[0], {}
    extra = max(100, 600_000 // n)
    for sampler in ("gibbs", "nuts"):
        options = {"sampler": sampler, "tune": 150, "chains": 1, "random_state": 0}
        short, long = (_timed_fit(X, draws=draws, **options)[1] for draws in (10, 10 + extra))
        row[f"{sampler} ms"] = 1e3 * (long - short) / extra
    return [row]


def start_up(rng: np.random.Generator) -> Rows:
    """Time new processes, first with empty caches and then with other data of the same d and K."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for method in ("em", "gibbs", "nuts"):
            row: dict[str, Any] = {"case": method}
            for column, n in (("cold s", 600), ("warm s", 700)):
                stopwatch = Stopwatch()
                measure(_FIRST_FIT, method, str(n), caches=folder)
                row[column] = stopwatch.elapsed().wall
            rows.append(row)
    return rows


def _timed_fit(X: np.ndarray, **options: Any) -> tuple[BayesianStableMixture, float]:
    """Return a fit and its CPU seconds: start, relabelling and diagnostics in, compilation out."""
    model, stopwatch = BayesianStableMixture(3, covariance_type="full", draws=1000), Stopwatch()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model.set_params(**options).fit(X)
    return model, stopwatch.elapsed().cpu - model.compile_time_.cpu
