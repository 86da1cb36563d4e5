"""The methods that the harness can run, behind one interface."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from comparisons.errors import InputError
from comparisons.rivals import RivalMixture
from em_sgas import OperatorStableMixture, SkewStableMixture, StableMixture, StableMixtureSEM

_PLAIN_SHAPES = ("full", "tied", "diag", "spherical")
SHAPES = ("auto", *_PLAIN_SHAPES)


class Effort(NamedTuple):
    """How long the samplers run, and on how many cores."""

    draws: int | Literal["auto"] = 2000
    tune: int = 1000
    chains: int = 4
    n_jobs: int = 1
    verbose: bool = False
    sweeps: int = 3  # of Gibbs, per kept draw


class Method(NamedTuple):
    """``build(n_components, seed, effort)`` returns an unfitted scikit-learn mixture."""

    title: str
    build: Callable[[int, int, Effort], Any]
    shapes: tuple[str, ...] = ("full",)  # the forms that it has

    def check_shapes(self, shapes: str) -> None:
        """Refuse a form of shape that this method lacks."""
        if shapes not in self.shapes:
            raise InputError(
                f"{self.title} has no {shapes} shapes; its --shapes are {', '.join(self.shapes)}."
            )

    def with_shapes(self, shapes: str) -> "Method":
        """Return this method, fitting another form of shape."""
        self.check_shapes(shapes)
        if shapes == "full":
            return self
        return self._replace(
            build=lambda *settings: self.build(*settings).set_params(covariance_type=shapes)
        )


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
    "sem": Method("The paper's SEM", _em(StableMixtureSEM), _PLAIN_SHAPES),
    "sem-draw": Method(
        "SEM with drawn labels", _em(StableMixtureSEM, assignment="draw"), _PLAIN_SHAPES
    ),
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
