"""Timings of the density and the EM estimators."""

import time
import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from comparisons.harness.methods import METHODS, Effort
from comparisons.harness.replicates import Rows
from comparisons.harness.starts import shared_starts
from comparisons.simulate import EXAMPLE_SHAPES, StudentExample, example_1, log_normal_example
from em_sgas import StableMixture, SubGaussianStable
from em_sgas.density.curve import collapse
from em_sgas.density.table import build_table, density_table
from em_sgas.likelihood.ecme import ecme_step, evaluate
from em_sgas.mixture.data import standardise
from em_sgas.mixture.parameters import Constraints
from em_sgas.support.timing import Stopwatch

Generator = np.random.Generator


def density(rng: Generator, alpha: float, n: int) -> Rows:
    """Time ``logpdf`` in two dimensions."""
    ours = SubGaussianStable(alpha, [0, 3], EXAMPLE_SHAPES[0])
    peer, X = stats.multivariate_t([0, 3], EXAMPLE_SHAPES[0], df=4), ours.rvs(n, rng)
    seconds = _typical(lambda: ours.logpdf(X)), _typical(lambda: peer.logpdf(X))
    return _ratio(
        f"logpdf, n = {n:,}, alpha = {alpha}", "scipy multivariate_t", *seconds, limit=0.6
    )


def whole_fit(rng: Generator, method: str, n: int, repeats: int, limit: float) -> Rows:
    """Time default fits on t data, each sample being fitted by both."""
    from studenttmixture import EMStudentMixture

    seconds = []
    for seed in range(repeats + 1):
        X, _ = StudentExample((4, 4, 8)).sample(n if seed else 600, rng)
        stable = METHODS[method].configured("full").build(3, seed, Effort())
        models = stable, EMStudentMixture(3, fixed_df=False)
        with warnings.catch_warnings(action="ignore"):
            seconds.append([_cpu(model.fit, X) for model in models])
    ours, peer = np.mean(seconds[1:], axis=0)  # the first pair is the warm-up
    return _ratio(f"whole {method} fit, n = {n:,}", "studenttmixture", ours, peer, limit)


def one_pass(rng: Generator, n: int, dim: int, limit: float) -> Rows:
    """Time one ECME iteration. The peer's is the difference between fits of two lengths."""
    truth, free = example_1(dim=dim), Constraints.from_options(3, "full", "free")
    X, _ = truth.sample(n, rng)
    data = standardise(X, np.ones(n), free, [""] * dim)
    state = evaluate(data, data.to_standard_units(truth._parameters))

    def fit_peer(iterations: int) -> None:
        start: dict[str, np.ndarray] = {
            "weights_init": truth.weights_,
            "means_init": truth.locations_,
        }
        start["precisions_init"] = np.linalg.inv(truth.shapes_)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            GaussianMixture(3, max_iter=iterations, tol=0, **start).fit(X)

    peer = (_typical(lambda: fit_peer(6), 3) - _typical(lambda: fit_peer(1), 3)) / 5
    ours = _typical(lambda: ecme_step(data, free, state))
    return _ratio(f"one EM pass, n = {n:,}, d = {dim}", "GaussianMixture", ours, peer, limit)


def set_up(rng: Generator, dim: int) -> Rows:
    """Time building a dimension's table, and collapsing it to one alpha."""
    table, alphas = density_table(dim), rng.uniform(0.3, 2, 2000)
    per_alpha = _typical(lambda: [collapse(table, alpha).alpha for alpha in alphas]) / len(alphas)
    return [{"new dimension s": _cpu(build_table, dim), "new alpha µs": 1e6 * per_alpha}]


def growth(rng: Generator, n: int) -> Rows:
    """Measure a default fit's time on one core and on two, and its peak memory."""
    X, _ = example_1().sample(n, rng)
    seconds = _cpu(StableMixture(3, covariance_type="full", random_state=0).fit, X)
    stopwatch = Stopwatch()
    StableMixture(3, covariance_type="full", random_state=0, n_jobs=2).fit(X)
    wall = stopwatch.elapsed().wall
    tracemalloc.start()
    StableMixture(3, covariance_type="full", random_state=0, n_jobs=2).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [{"CPU s": seconds, "wall s on 2 cores": wall, "memory ratio": peak / X.nbytes}]


def _cpu(function: Callable, *arguments: object) -> float:
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def _typical(function: Callable[[], object], repeats: int = 7) -> float:
    """Return the median CPU time after a warm-up."""
    function()
    return float(np.median([_cpu(function) for _ in range(repeats)]))


def _ratio(case: str, peer: str, ours: float, theirs: float, limit: float) -> Rows:
    times = {"ours ms": 1e3 * ours, "peer ms": 1e3 * theirs}
    return [{"case": case, "peer": peer, **times, "ratio": ours / theirs, "limit": limit}]


def other_family(rng: Generator, method: str, case: str, repeats: int) -> Rows:
    """Time default fits beside the elliptical one; and for skewed clusters, beside the skew-t's."""
    seconds = []
    for seed in range(repeats + 1):
        X, _ = example_1().sample(600, rng) if case == "Example 1" else log_normal_example(600, rng)
        models = [
            METHODS[name].configured("full").build(3, seed, Effort())
            for name in (method, "em", method, "skew-t")
        ]
        (start,) = shared_starts(X, 3, rng, ["trimmed k-means"])
        for model in models[2:]:
            model.set_params(init=start)
        with warnings.catch_warnings(action="ignore"):
            seconds.append([_cpu(model.fit, X) for model in models])
    ours, elliptical, from_start, rival = np.mean(seconds[1:], axis=0)
    rows = _ratio(f"whole {method} fit, {case}", "em", ours, elliptical, limit=10)
    if method == "skew-em":
        rows += _ratio(f"skew-em from one start, {case}", "skew-t", from_start, rival, limit=1)
    return rows
