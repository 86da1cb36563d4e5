"""Run a method on a data set, and score it. One scorer and one result row serve every method."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.metrics import adjusted_rand_score

from comparisons.methods import Effort, Method
from comparisons.simulate import parameters_of
from em_sgas import StableMixture
from em_sgas.timing import Seconds, Stopwatch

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


def run_method(
    name: str,
    method: Method,
    features: pd.DataFrame,
    labels: NDArray | None,
    count: int,
    seed: int,
    effort: Effort,
) -> tuple[Result, Any]:
    """Warm a method up, then time and score its fit. A failure gives its reason and no model."""
    try:
        warm_up_seconds = _warm_up(method, features, count)
        model = method.build(count, seed, effort)
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            stopwatch = Stopwatch()
            model.fit(features)
            seconds = stopwatch.elapsed()
        compiling = getattr(model, "compile_time_", Seconds(0, 0))
        result = Result(
            name,
            "ok" if model.converged_ else "not converged",
            **score(model, features, labels),
            run_seconds=seconds.wall - compiling.wall,
            cpu_seconds=seconds.cpu - compiling.cpu,
            compile_seconds=warm_up_seconds + compiling.wall,
            message=" ".join(str(w.message) for w in caught if issubclass(w.category, UserWarning)),
        )
    except Exception as error:  # the other methods must still run
        return Result(name, "failed", message=f"{type(error).__name__}: {error}"), None
    return result, model


def score(model: Any, features: pd.DataFrame, labels: NDArray | None) -> dict[str, Any]:
    """Score a fitted model. A posterior's log-likelihood and BIC are taken at its mean."""
    scores: dict[str, Any] = {"alphas": tuple(map(float, model.alphas_))}
    if labels is not None:
        scores["ari"] = adjusted_rand_score(labels, model.predict(features))
    if hasattr(model, "diagnostics_"):
        scores |= model.diagnostics_._asdict()
        model = StableMixture.from_parameters(**parameters_of(model))
        features = features.to_numpy()
    else:
        features = features.drop(index=features.index[model.set_aside_])
    return scores | {
        "log_likelihood": np.sum(model.score_samples(features)),
        "bic": model.bic(features),
    }


def _warm_up(method: Method, features: pd.DataFrame, count: int) -> float:
    """Make a brief fit, so that imports and compilation stay out of the timed one."""
    stopwatch = Stopwatch()
    # Simulated rows of the same width compile the same code, and cannot be at fault.
    size = min(len(features), _WARM_UP_ROWS, 20 * count * (features.shape[1] + 1))
    rows = np.random.default_rng(0).standard_normal((size, features.shape[1]))
    rows[:, 0] += 20 * (np.arange(size) % count)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        method.build(count, 0, _WARM_UP).fit(rows)
    return stopwatch.elapsed().wall
