"""The methods that the commands and our studies know by name."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import pandas as pd
from numpy.typing import NDArray

from comparisons.errors import InputError
from comparisons.harness.scoring import run_trial
from comparisons.rivals import RivalMixture
from em_sgas import OperatorStableMixture, SkewStableMixture, StableMixture, StableMixtureSEM

SHAPES = ("auto", "full", "tied", "diag", "spherical")


class Effort(NamedTuple):
    """How long the samplers run, and on how many cores."""

    draws: int | Literal["auto"] = "auto"
    tune: int = 1000
    chains: int = 4
    n_jobs: int = 1
    verbose: bool = False


class Method(NamedTuple):
    """``build(n_components, seed, effort)`` returns an unfitted scikit-learn mixture."""

    title: str
    build: Callable[[int, int, Effort], Any]
    shapes: tuple[str, ...] = ("full",)  # the forms that it has, its default first

    def configured(self, shapes: str, detect_codes: bool = True) -> "Method":
        """Return this method with these options, as far as its estimator takes them."""
        if shapes not in self.shapes:
            raise InputError(
                f"{self.title} has no {shapes} shapes; its --shapes are {', '.join(self.shapes)}."
            )
        options: dict[str, Any] = {"detect_codes": detect_codes}
        options |= {"covariance_type": shapes} if len(self.shapes) > 1 else {}

        def build(count: int, seed: int, effort: Effort) -> Any:
            model = self.build(count, seed, effort)
            return model.set_params(**{k: options[k] for k in options if k in model.get_params()})

        return self._replace(build=build)


def _sampler(**options: Any) -> Callable[[int, int, Effort], Any]:
    def build(count: int, seed: int, effort: Effort) -> Any:
        from bayes_sgas import BayesianStableMixture  # only these methods pay for importing PyMC

        return BayesianStableMixture(count, random_state=seed, **options, **effort._asdict())

    return build


def _em(estimator: type, **options: Any) -> Callable[[int, int, Effort], Any]:
    return lambda count, seed, effort: estimator(
        count, random_state=seed, n_jobs=effort.n_jobs, **options
    )


def _rival(family: str) -> Callable[[int, int, Effort], Any]:
    return lambda count, seed, effort: RivalMixture(count, family=family, random_state=seed)


STABLE_METHODS = {
    "sem": Method("The paper's SEM", _em(StableMixtureSEM), SHAPES),
    "sem-draw": Method("SEM with drawn labels", _em(StableMixtureSEM, assignment="draw"), SHAPES),
    "em": Method("Exact maximum likelihood", _em(StableMixture), SHAPES),
    "gibbs": Method("Gibbs", _sampler(sampler="gibbs"), SHAPES),
    "nuts": Method("NUTS", _sampler(sampler="nuts"), SHAPES),
}
SAMPLERS = ("gibbs", "nuts")
FAMILIES = {
    "skew-em": Method("Skewed stable mixture", _em(SkewStableMixture)),
    "operator-em": Method("Operator stable mixture", _em(OperatorStableMixture)),
}
RIVALS = {
    "normal": Method("Normal mixture", _rival("normal")),
    "t": Method("t mixture", _rival("t")),
    "skew-normal": Method("Skew-normal mixture", _rival("skew-normal")),
    "skew-t": Method("Skew-t mixture", _rival("skew-t")),
    "gh": Method("Generalized hyperbolic mixture", _rival("gh")),
}
METHODS = STABLE_METHODS | FAMILIES | RIVALS


@dataclasses.dataclass
class _Unbuilt:
    """Stands for a method that could not be made, as when PyMC fails to import."""

    cause: Exception

    def fit_predict(self, X: Any) -> None:
        raise self.cause


def build_method(method: Method, count: int, seed: int, effort: Effort) -> Any:
    """Return its estimator, or one that fails in its place, so that the others still run."""
    try:
        return method.build(count, seed, effort)
    except Exception as error:
        return _Unbuilt(error)


class Problem(NamedTuple):
    """What every method in one of our studies is given."""

    features: pd.DataFrame
    labels: NDArray | None
    n_components: int
    starts: Sequence[NDArray] = ()  # partitions; with none, each method finds its own start
    shapes: str = "full"  # the paper's model


def run_method(
    name: str,
    problem: Problem,
    seed: int,
    effort: Effort = Effort(),  # noqa: B008
) -> tuple[dict[str, Any], Any]:
    """Return a named method's row of results, and its model or None."""
    model = build_method(
        METHODS[name].configured(problem.shapes), problem.n_components, seed, effort
    )
    trial = run_trial(model, problem.features, problem.labels, lambda _: problem.starts)
    return {"method": name} | trial.as_row(), trial.model
