"""Fit any estimator to a data set, and time and score it. One row of results serves them all."""

import contextlib
import copy
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from comparisons.errors import describe
from comparisons.harness.scorers import Scorer, label_agreement, matched_order
from comparisons.simulate import parameters_of
from em_sgas import StableMixture
from em_sgas.interpretation.clustered import last_step
from em_sgas.mixture.gaps import has_values, observed_dims
from em_sgas.mixture.parameters import Constraints
from em_sgas.mixture.predictor import MixturePredictor
from em_sgas.support.frames import as_pandas
from em_sgas.support.missing import as_floats
from em_sgas.support.timing import Seconds, Stopwatch, compile_clock

FIT_SCORES = ("ari", "log_likelihood", "bic")
TIMES = ("run_seconds", "cpu_seconds", "compile_seconds")
DIAGNOSTICS = ("rhat", "ess_bulk", "ess_tail", "divergences")

_TAKEN = re.compile(  # the columns of results and summaries
    "|".join(FIT_SCORES + TIMES + DIAGNOSTICS)
    + r"|case|replicate|method|status|message|seed|machine|versions|n_components|shapes|folds"
    r"|fits|unconverged|failed|within_noise|alpha_\d+|ari_(difference|std_error)"
    r"|held_out_(score|difference|std_error|message)|.*_(se|n)"
)
_WARM_UP_ROWS = 2000
_MOST_WARM_UPS = 5  # of one estimator, lest tables of random sizes each be fitted twice
_warmed: dict[tuple[int, str], set[object]] = defaultdict(set)


class Trial(NamedTuple):
    """One method's fit to one data set. A failure has no model, and its reason as the message."""

    status: str  # "ok", "not converged" or "failed"
    message: str
    scores: dict[str, float]
    model: Any = None
    predicted: Any = None  # each row's cluster
    alphas: NDArray[np.float64] = np.zeros(0)

    def as_row(self, reference: NDArray | None = None) -> dict[str, Any]:
        """Return flat values. Any alphas are in the order of a ``reference`` partition's groups."""
        alphas = self.alphas
        if (
            reference is not None
            and len(alphas)
            and np.isin(self.predicted, range(len(alphas))).all()
        ):
            alphas = alphas[matched_order(reference, self.predicted, len(alphas))]
        row: dict[str, Any] = {"status": self.status} | dict.fromkeys(FIT_SCORES, math.nan)
        row |= {f"alpha_{j}": float(alpha) for j, alpha in enumerate(np.ravel(alphas))}
        row |= dict.fromkeys(TIMES + DIAGNOSTICS, math.nan)
        return row | self.scores | {"message": self.message}


def as_frame(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Join rows of results, of which only some may have alphas or a user's scores."""
    # The fullest rows come first, and any further column goes after its neighbour.
    columns: list[str] = []
    for names in sorted(dict.fromkeys(map(tuple, rows)), key=len, reverse=True):
        for before, name in zip((None, *names), names, strict=False):
            if name not in columns:
                columns.insert(0 if before is None else columns.index(before) + 1, name)
    return pd.DataFrame(rows, columns=columns)


def checked_methods(methods: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse anything but named estimators, before any is fitted."""
    if not isinstance(methods, Mapping) or not methods:
        raise TypeError('methods must map names to estimators, as in {"em": StableMixture(3)}.')
    for name, method in methods.items():
        can_label = hasattr(method, "fit_predict") or {"fit", "predict"} <= set(dir(method))
        if not isinstance(name, str) or isinstance(method, type) or not can_label:
            raise TypeError(
                f"The method {name!r} needs a name that is text, and an estimator (not its class) "
                "with fit and predict, or with fit_predict."
            )
    return dict(methods)


def checked_data(X: Any, labels: Any) -> tuple[Any, NDArray | None]:
    """Return a pandas frame or an array; and one label for each row, or None."""
    X = np.asarray(X) if isinstance(X, list | tuple) else as_pandas(X)
    if len(np.shape(X)) != 2:
        raise ValueError(f"X must have rows and columns; got the shape {np.shape(X)}.")
    if labels is not None:
        labels = np.asarray(
            pd.Series(labels) if isinstance(labels, list | tuple) else as_pandas(labels)
        )
        if labels.shape != X.shape[:1]:
            raise ValueError(f"labels must have shape ({X.shape[0]},); got {labels.shape}.")
        if pd.isna(labels).all():
            raise ValueError("Every label is missing. Pass None for no labels.")
    return X, labels


def seeded(estimator: Any, seed: int) -> Any:
    """Return an unfitted copy, with this seed wherever it has a ``random_state`` of None."""
    model = clone(estimator, safe=False)
    if not hasattr(model, "get_params"):
        if getattr(model, "random_state", 0) is None:
            model.random_state = seed
        return model
    unset = [
        k for k, value in model.get_params().items() if k.endswith("random_state") and value is None
    ]
    return model.set_params(**dict.fromkeys(unset, seed)) if unset else model


def run_trial(
    model: Any,
    X: Any,
    labels: NDArray | None,
    starts_for: Callable[[Any], Sequence[NDArray]],
    scorers: Mapping[str, Scorer] | None = None,
) -> Trial:
    """Warm an estimator up, then fit, time and score it. From any starts, it keeps its best fit."""
    try:
        starts, warm_up = starts_for(model), Stopwatch()
        _warm_up(model, X)
        warm_up_seconds, own = warm_up.elapsed().wall, _own_copy(model, X)
        stopwatch = Stopwatch()
        with compile_clock() as in_numba:
            model, predicted, remarks = _best_fit(model, own, starts)
        seconds, inner = stopwatch.elapsed(), last_step(model)
        compiling = max(in_numba(), getattr(inner, "compile_time_", Seconds(0, 0)))
        alphas = np.array(getattr(inner, "alphas_", ()), float, ndmin=1)
        with collected_remarks():  # those on the rows repeat the fit's
            predicted = model.predict(_own_copy(model, X)) if predicted is None else predicted
            predicted = np.asarray(predicted).reshape(len(X))
            scores = score(model, X, labels, predicted)
    except Exception as error:  # the other methods must still run
        return Trial("failed", describe(error), {})
    times = seconds.wall - compiling.wall, seconds.cpu - compiling.cpu
    scores |= dict(zip(TIMES, (*times, warm_up_seconds + compiling.wall), strict=True))
    for name, scorer in (scorers or {}).items():
        try:
            scores[name] = float(scorer(model, X.copy(), copy.copy(labels)))
        except Exception as error:  # it may not apply to this method
            scores[name] = math.nan
            remarks.append(f"No {name} ({describe(error)}).")
    status = "ok" if np.all(getattr(inner, "converged_", True)) else "not converged"
    return Trial(status, " ".join(remarks), scores, model, predicted, alphas)


def score(
    model: Any, X: Any, labels: NDArray | None, predicted: NDArray | None = None
) -> dict[str, float]:
    """Return the scores that a fit has. A posterior's log-likelihood and BIC are at its mean."""
    scores = {}
    if labels is not None:
        scores["ari"] = label_agreement(
            labels, model.predict(X) if predicted is None else predicted
        )
    if hasattr(model, "diagnostics_") and isinstance(model, MixturePredictor):
        return scores | _posterior_scores(model, model._checked_rows(X))
    if has_density(model):
        scores["log_likelihood"] = float(np.sum(model.score_samples(_own_copy(model, X))))
    if hasattr(model, "bic"):
        scores["bic"] = float(model.bic(_own_copy(model, X)))
    return scores


def has_density(model: Any) -> bool:
    """Tell whether it scores the rows as they are. A pipeline would gain by shrinking them."""
    return hasattr(model, "score_samples") and not (isinstance(model, Pipeline) and len(model) > 1)


def check_scorers(scorers: Mapping[str, Scorer] | None) -> None:
    """Refuse a scorer that is no function, or whose name one of our columns has."""
    for name, scorer in (scorers or {}).items():
        if not callable(scorer) or not isinstance(name, str) or _TAKEN.fullmatch(name):
            raise ValueError(
                f"The scorer {name!r} must be a function of (model, X, labels), under a name that "
                "no column of the results has, and that does not end in _se or _n."
            )


def _signature(estimator: Any) -> str:
    """Return an estimator's options as text, but for its seeds."""
    options = (
        estimator.get_params()
        if hasattr(estimator, "get_params")
        else getattr(estimator, "__dict__", {})
    )
    shown = {name: value for name, value in options.items() if not name.endswith("random_state")}
    return re.sub(r" at 0x\w+|random_state=\d+", "", repr(shown))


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


def takes_starts(model: Any) -> bool:
    """Tell whether its ``init`` can be a partition. Other libraries mean other things by that."""
    return isinstance(model, MixturePredictor) and "init" in model.get_params()


def _posterior_scores(model: Any, points: NDArray[np.float64]) -> dict[str, float]:
    at_mean = StableMixture.from_parameters(**parameters_of(model)).set_params(detect_codes=False)
    height = float(at_mean.score_samples(points).sum())
    form = Constraints.from_options(len(model.weights_), model.covariance_type, model.alpha)
    # What shrunk shapes cost in BIC is defined only at exact EM's fit.
    size = math.nan if form.covariance_type == "auto" else form.n_parameters(points.shape[1])
    bic = size * math.log(has_values(points).sum()) - 2 * height
    return model.diagnostics_._asdict() | {"log_likelihood": height, "bic": bic}


def _own_copy(model: Any, X: Any) -> Any:
    """Ours leave their rows alone, but another estimator might change them for the next."""
    return X if isinstance(model, MixturePredictor) else X.copy()


def _fit(model: Any, X: Any) -> tuple[Any, NDArray | None, list[str]]:
    """Return the fit, its labels if it cannot give them later, and its warnings."""
    if hasattr(model, "predict") and hasattr(model, "fit"):
        return model, None, fit_with_remarks(model, X)[1]
    with collected_remarks() as remarks:
        predicted = model.fit_predict(X)
    return model, predicted, remarks


def _best_fit(model: Any, X: Any, starts: Sequence[NDArray]) -> tuple[Any, Any, list[str]]:
    """Fit from every start, and keep the most likely fit that is not degenerate."""
    if not starts or not takes_starts(model):
        return _fit(model, X)
    fits, failures = [], []
    for start in starts:
        try:
            fits.append(fit_with_remarks(clone(model).set_params(init=start), X))
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            failures.append(error)
    if not fits:
        raise failures[0]
    # BIC orders fits of one model as the likelihood does, less any penalty on the shapes.
    best, remarks = min(fits, key=lambda fit: (fit[0].bic(X), -fit[0].score(X)))
    return best, None, remarks + [f"One start failed ({describe(error)})." for error in failures]


def _warm_up(model: Any, X: Any) -> None:
    """Fit a copy once in each process, so that imports and compiling stay out of the timed fit.

    Ours compile for a width and its gaps, so they get a few simulated rows. Nothing is known of
    another estimator, so it gets the real ones.
    """
    seen, is_ours = _warmed[id(type(model)), _signature(model)], isinstance(model, MixturePredictor)
    with contextlib.suppress(Exception):  # the timed fit reports it
        dims = observed_dims(as_floats(X)) if is_ours else ()
        key = (X.shape[1], dims) if is_ours else X.shape
        if key in seen or (not is_ours and len(seen) >= _MOST_WARM_UPS):
            return
        seen.add(key)
        if not is_ours:
            _fit(clone(model, safe=False), X.copy())
            return
        brief, dim = model._brief_copy(), X.shape[1]
        count = brief.n_components
        size = count * min(20 * (dim + 1), max(_WARM_UP_ROWS // count, 2 * (dim + 1)))
        rows = np.random.default_rng(0).standard_normal((size, dim))
        rows[:, 0] += 20 * (np.arange(size) % count)
        with_gaps = [np.where(np.arange(dim) < observed, rows[0], np.nan) for observed in dims]
        _fit(brief, np.vstack([rows, *with_gaps]))
