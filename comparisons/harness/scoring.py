"""Run a method on a data set, and score it. One scorer and one result row serve every method."""

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from comparisons.errors import describe
from comparisons.harness.methods import FAMILIES, METHODS, RIVALS, Effort, Method
from comparisons.simulate import parameters_of
from em_sgas import StableMixture
from em_sgas.mixture.gaps import observed_dims
from em_sgas.mixture.parameters import Constraints
from em_sgas.support.timing import Seconds, Stopwatch, compile_clock

DEFAULT_EFFORT = Effort()
OUTLIER = -1  # a simulated row with this label belongs to no cluster, so the ARI leaves it out

_WARM_UP_ROWS = 2000
_WARM_UP = Effort(draws=10, tune=10, chains=1)


@dataclasses.dataclass(frozen=True)
class Result:
    """One row of a comparison. What does not apply is NaN."""

    method: str
    status: str  # "ok", "not converged" or "failed"
    ari: float = math.nan
    log_likelihood: float = math.nan
    bic: float = math.nan
    alphas: tuple[float, ...] = ()
    run_seconds: float = math.nan
    cpu_seconds: float = math.nan
    compile_seconds: float = math.nan
    rhat: float = math.nan
    ess_bulk: float = math.nan
    ess_tail: float = math.nan
    divergences: float = math.nan
    message: str = ""  # why it failed, or what it warned of

    def as_row(self) -> dict[str, Any]:
        """Return flat values, with one column per component's alpha."""
        row: dict[str, Any] = {}
        for name, value in dataclasses.asdict(self).items():
            row |= (
                {f"alpha_{j}": a for j, a in enumerate(value)}
                if name == "alphas"
                else {name: value}
            )
        return row


class Problem(NamedTuple):
    """What every method in a comparison is given."""

    features: pd.DataFrame
    labels: NDArray | None
    n_components: int
    starts: Sequence[NDArray] = ()  # partitions; with none, each method finds its own start
    shapes: str = "full"  # the paper's model
    detect_codes: bool = True


def run_method(
    name: str, problem: Problem, seed: int, effort: Effort = DEFAULT_EFFORT
) -> tuple[Result, Any]:
    """Warm a method up, then time and score its fit. A failure gives its reason and no model."""
    try:
        method = METHODS[name].configured(problem.shapes, problem.detect_codes)
        warm_up = Stopwatch()
        points = problem.features.to_numpy()
        dims = () if name in RIVALS | FAMILIES else observed_dims(points)
        # With more than one, Gibbs would compile moves that the real rows may never need.
        count = 1 if name == "gibbs" else problem.n_components
        _warm_up(METHODS[name], problem.shapes, points.shape[1], count, dims)
        warm_up_seconds, stopwatch = warm_up.elapsed().wall, Stopwatch()
        with compile_clock() as in_numba:
            model, remarks = _best_fit(method.build(problem.n_components, seed, effort), problem)
        seconds = stopwatch.elapsed()
        compiling = max(in_numba(), getattr(model, "compile_time_", Seconds(0, 0)))
        result = Result(
            name,
            "ok" if model.converged_ else "not converged",
            **score(model, problem.features, problem.labels),
            run_seconds=seconds.wall - compiling.wall,
            cpu_seconds=seconds.cpu - compiling.cpu,
            compile_seconds=warm_up_seconds + compiling.wall,
            message=" ".join(remarks),
        )
    except Exception as error:  # the other methods must still run
        return Result(name, "failed", message=describe(error)), None
    return result, model


def score(model: Any, features: pd.DataFrame, labels: NDArray | None) -> dict[str, Any]:
    """Score a fit on all these rows. A posterior's log-likelihood and BIC are at its mean."""
    scores: dict[str, Any] = {"alphas": tuple(map(float, np.ravel(getattr(model, "alphas_", ()))))}
    if labels is not None:
        scores["ari"] = label_agreement(labels, model.predict(features))
    if not hasattr(model, "diagnostics_"):
        return scores | {
            "log_likelihood": np.sum(model.score_samples(features)),
            "bic": model.bic(features),
        }
    values = StableMixture.from_parameters(**parameters_of(model)).score_samples(
        features.to_numpy()
    )
    form = Constraints.from_options(len(model.weights_), model.covariance_type, model.alpha)
    # What shrunk shapes cost in BIC is defined only at exact EM's fit.
    size = math.nan if form.covariance_type == "auto" else form.n_parameters(features.shape[1])
    bic = size * math.log(features.notna().any(axis=1).sum()) - 2 * values.sum()
    return scores | model.diagnostics_._asdict() | {"log_likelihood": values.sum(), "bic": bic}


def label_agreement(labels: NDArray, predicted: NDArray) -> float:
    """Return the adjusted Rand index of the rows that have a group."""
    counts = pd.notna(labels) & (labels != OUTLIER)
    return float(adjusted_rand_score(labels[counts], predicted[counts]))


@contextlib.contextmanager
def collected_remarks() -> Iterator[list[str]]:
    """Yield a list that, once the block ends, holds the text of its warnings to the user."""
    remarks: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        yield remarks
    remarks += [str(w.message) for w in caught if issubclass(w.category, UserWarning)]


def fit_with_remarks(
    model: Any, features: pd.DataFrame, known_labels: NDArray | None = None
) -> tuple[Any, list[str]]:
    """Fit a model, and return its warnings as text."""
    with collected_remarks() as remarks:
        model.fit(features, **{} if known_labels is None else {"known_labels": known_labels})
    return model, remarks


def _best_fit(model: Any, problem: Problem) -> tuple[Any, list[str]]:
    """Fit from every start, and keep the most likely fit that is not degenerate."""
    if not problem.starts or "init" not in model.get_params():
        return fit_with_remarks(model, problem.features)
    fits, failures = [], []
    for start in problem.starts:
        try:
            fits.append(fit_with_remarks(clone(model).set_params(init=start), problem.features))
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            failures.append(error)
    if not fits:
        raise failures[0]
    # BIC orders fits of one model as the likelihood does, less any penalty on the shapes.
    best, remarks = min(
        fits, key=lambda fit: (fit[0].bic(problem.features), -fit[0].score(problem.features))
    )
    return best, remarks + [f"One start failed ({describe(error)})." for error in failures]


@functools.cache
def _warm_up(method: Method, shapes: str, dim: int, count: int, dims: tuple[int, ...]) -> None:
    """Make a brief fit, so that imports and compilation stay out of the timed one."""
    # Simulated rows of the same width compile the same code, and cannot be at fault.
    size = count * min(20 * (dim + 1), max(_WARM_UP_ROWS // count, 2 * (dim + 1)))
    rows = np.random.default_rng(0).standard_normal((size, dim))
    rows[:, 0] += 20 * (np.arange(size) % count)
    rows = np.vstack([rows, *(np.where(np.arange(dim) < size, rows[0], np.nan) for size in dims)])
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        method.configured(shapes).build(count, 0, _WARM_UP).fit(rows)
