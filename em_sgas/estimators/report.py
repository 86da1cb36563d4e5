"""What an EM fit tells its user: the estimator's attributes, and its warnings."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning

from em_sgas.estimators.base import BaseEM, Estimate, Task
from em_sgas.estimators.learnt_shapes import describe_shrinkage
from em_sgas.estimators.supervision import OutvotedLabelsWarning
from em_sgas.mixture.codes import SentinelWarning
from em_sgas.mixture.parameters import Parameters


class DegenerateComponentWarning(ConvergenceWarning):
    """A component collapsed or emptied from every start that was tried.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from em_sgas import DegenerateComponentWarning, StableMixture
    >>> X = np.r_[np.random.default_rng(0).normal(size=(100, 2)), np.full((30, 2), 9)]
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = StableMixture(2, covariance_type="full", random_state=0).fit(X)
    >>> DegenerateComponentWarning in [each.category for each in caught]
    True
    """


class RoundingWarning(UserWarning):
    """The exact likelihood collapsed on rounded values, so their error became the resolution.

    Examples
    --------
    >>> import warnings
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import RoundingWarning, StableMixture
    >>> X = (example_1(separation=2).sample(600, random_state=0)[0] / 2).round()
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = StableMixture(3, covariance_type="full", random_state=0).fit(X)
    >>> RoundingWarning in [each.category for each in caught]
    True
    """


def publish(model: BaseEM, task: Task, estimate: Estimate) -> None:
    """Set the attributes, in the user's units."""
    data, constraints = estimate.data, task.constraints
    order = np.arange(constraints.n_components)
    # The user's own start or list of alphas already gives the components an order.
    if isinstance(model.init, str) and np.ndim(model.alpha) == 0:
        named = len(getattr(model, "classes_", ()))  # the known groups keep their places
        order[named:] = named + np.argsort(estimate.parameters.locations[named:, 0])

    def converted(parameters: Parameters) -> dict[str, NDArray[np.float64]]:
        return model._published(data, parameters.take(order))

    model._set_parameters(**converted(estimate.parameters))
    model._training, model._alpha_max = (data, constraints), constraints.alpha_max
    if estimate.hierarchy is not None:
        model.shrinkage_ = describe_shrinkage(data, estimate.parameters, estimate.hierarchy)
    is_sound = not (estimate.complaint or estimate.degenerate.any())
    model._set_status(estimate.degenerate[order], converged=is_sound)
    model.log_likelihood_ = model._log_likelihood(data, constraints, estimate.parameters)
    model._resolution, model.notes_ = data.resolution * data.scale, task.notes
    model.unlabelled_weight_, model.set_aside_ = data.unlabelled_weight, task.set_aside
    model.rounding_ = data.steps * data.scale * (data.resolution != task.data.resolution)
    model.n_iter_ = len(estimate.log_likelihoods)
    model.history_ = {
        "log_likelihood": data.user_log_likelihood(np.array(estimate.log_likelihoods))
    }
    iterates = [converted(parameters) for parameters in estimate.iterates]
    for name in iterates[0] if iterates else ():
        model.history_[name] = np.array([iterate[name] for iterate in iterates])


def complaints(model: BaseEM, estimate: Estimate) -> Iterator[Warning]:
    """Yield a warning for all that is wrong with a published estimate."""
    if len(model.set_aside_):
        message = (
            f"{len(model.set_aside_)} row(s), first at index {model.set_aside_[0]}, lie too far "
            "beyond the others to be their tail, as a slip in the units would. The estimate leaves "
            "them out; set_aside_ lists them."
        )
        yield SentinelWarning(message)
    if model.unlabelled_weight_ < 1 and model.unlabelled_weight in (None, "auto"):
        message = (
            "The known groups are not quite the table's clusters: a plain fit misplaces too many "
            f"known rows. So each unlabelled row counts as {model.unlabelled_weight_:.2g} of a "
            "row, and together they weigh as much as the labelled ones. unlabelled_weight=1 "
            "gives the plain fit."
        )
        yield OutvotedLabelsWarning(message)
    if model.rounding_.any():
        message = (
            "The data are rounded so coarsely that the exact likelihood collapses onto tied "
            "values. The rounding error was taken as their resolution; see resolution_."
        )
        yield RoundingWarning(message)
    if model.degenerate_.any():
        message = (
            f"Component(s) {np.flatnonzero(model.degenerate_).tolist()} collapsed onto a few "
            "rows or tied values, or emptied. The likelihood is not meaningful. Try fewer "
            f"components, or another start. {estimate.complaint}"
        )
        yield DegenerateComponentWarning(message.strip())
    elif estimate.complaint:
        yield ConvergenceWarning(estimate.complaint)
