"""Fractionally supervised classification (Vrbik and McNicholas, 2015).

Where the known groups are not the table's clusters, the many unlabelled rows outvote the labels.
"""

import numbers
from collections.abc import Callable

from scipy import special

from em_sgas.estimators.base import Estimate
from em_sgas.likelihood.ecme import Climber, first_state
from em_sgas.mixture.data import Data
from em_sgas.mixture.estep import joint_log_densities, normalise
from em_sgas.mixture.gaps import NO_LABELS, UNKNOWN
from em_sgas.mixture.parameters import Constraints, Parameters

_LEVEL = 0.05
_STEPS = 3


class OutvotedLabelsWarning(UserWarning):
    """The unlabelled rows contradicted the known labels, so the fit gave them less weight.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from em_sgas import OutvotedLabelsWarning, StableMixture
    >>> rng = np.random.default_rng(0)
    >>> groups, batches = rng.integers(2, size=(2, 800))
    >>> X = rng.normal(size=(800, 2)) + np.c_[2.5 * groups, 20 * batches]
    >>> known = np.where(np.arange(800) < 80, groups, -1)
    >>> model = StableMixture(2, random_state=0)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = model.fit(X, known_labels=known)
    >>> OutvotedLabelsWarning in [each.category for each in caught]
    True
    """


def check_unlabelled_weight(weight: object) -> None:
    """Refuse anything but None, "auto" and a share."""
    is_share = (
        isinstance(weight, numbers.Real) and not isinstance(weight, bool) and 0 < float(weight) <= 1
    )
    if not (is_share or weight is None or (isinstance(weight, str) and weight == "auto")):
        raise ValueError(f"unlabelled_weight must be 'auto' or lie in (0, 1], not {weight!r}.")


def supervised(
    estimate: Estimate, constraints: Constraints, refit: Callable[[Data], Estimate]
) -> Estimate:
    """Return the estimate or, if it contradicts the labels, one that gives them half the weight.

    Components beyond the known groups have only unlabelled rows to go by, so these then count.
    """
    data = estimate.data
    labelled = float(data.row_weights[data.known != UNKNOWN].sum())
    if data.known.max() + 1 < len(estimate.degenerate) or 2 * labelled >= data.n_rows:
        return estimate
    # A fit bends to a few known rows, so it is judged after some steps without them.
    others = data.without(data.known != UNKNOWN)._replace(known=NO_LABELS)
    start = first_state(others, constraints, estimate.parameters)
    errors, expected = _misplaced(data, Climber(others, constraints).run(start, _STEPS).parameters)
    # Poisson's tail, less one label that may simply be wrong.
    if errors <= 1 or special.gammainc(errors - 1, expected) > _LEVEL:
        return estimate
    rival = refit(data.with_unlabelled_weight(labelled / (data.n_rows - labelled)))
    # Labels that are wrong, rather than outvoted, stay misplaced.
    if rival.degenerate.any() or _misplaced(data, rival.parameters)[0] >= errors:
        return estimate
    return rival


def _misplaced(data: Data, parameters: Parameters) -> tuple[float, float]:
    """Count the known rows that a fit would put in another group, and how many it expects to."""
    is_known = data.known != UNKNOWN
    shares = normalise(joint_log_densities(data.points[is_known], parameters))[0]
    weights, is_wrong = data.row_weights[is_known], shares.argmax(axis=0) != data.known[is_known]
    return float(weights @ is_wrong), float(weights @ (1 - shares.max(axis=0)))
