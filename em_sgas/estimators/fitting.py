"""The road of every EM estimator: from a table to a `Task`, and from that to a reported fit.

`fit` takes both steps at once. The choice of K prepares many tasks, and shares their searches.
"""

import numbers
import warnings
from collections.abc import Iterator
from typing import cast

import joblib
import numpy as np
from numpy.typing import ArrayLike

from em_sgas.columns.resolution import measure
from em_sgas.compiling.signals import watching
from em_sgas.density.draws import as_generator
from em_sgas.estimators.base import BaseEM, Estimate, Task
from em_sgas.estimators.report import complaints, publish
from em_sgas.estimators.supervision import supervised
from em_sgas.likelihood.guard import short_of_values
from em_sgas.mixture.checks import TooFewRowsError, check_table, column_names, counted_weights
from em_sgas.mixture.data import Data, check_enough_rows, wild_rows
from em_sgas.mixture.parameters import MOST_COMPONENTS, Parameters, check_count
from em_sgas.search.init_option import known_starts, starting_points
from em_sgas.search.race import Starts
from em_sgas.search.subspace import Subspace, leading_subspace
from em_sgas.support.progress import progress_bar
from em_sgas.support.threads import single_threaded_blas


def prepare(
    model: BaseEM,
    X: ArrayLike,
    sample_weight: ArrayLike | None,
    known_labels: ArrayLike | None,
    like: Task | None = None,
) -> Task:
    """Check the options and the input. ``like`` may be another count's task for the same rows."""
    model._forget_fit()
    check_count("n_components", model.n_components, most=MOST_COMPONENTS)
    constraints, rng = model._check_options(), as_generator(model.random_state)
    points = check_table(model, X, reset=True)
    row_weights, names = counted_weights(points, sample_weight), column_names(model)
    known = model._read_labels(known_labels, row_weights, constraints.n_components)
    set_aside = like.set_aside if like else np.empty(0, np.intp)
    if like is None:
        with single_threaded_blas():
            data, notes = measure(points, row_weights, constraints, names, known, model.resolution)
        # A few rows that no tail explains would take a component, or drag its alpha to the bound.
        if model.covariance_type == "auto" and (is_wild := wild_rows(data)).any():
            set_aside, data = np.flatnonzero(row_weights)[is_wild], data.without(is_wild)
        if isinstance(model.unlabelled_weight, numbers.Real):
            data = data.with_unlabelled_weight(float(model.unlabelled_weight))
            try:
                check_enough_rows(data.points, data.row_weights, constraints, names)
            except TooFewRowsError as error:
                raise TooFewRowsError(f"{error} Raise unlabelled_weight.") from None
    else:
        data, notes = like.data, like.notes
        check_enough_rows(data.points, data.row_weights, constraints, names)
    row_weights[set_aside] = 0
    data = data._replace(n_jobs=joblib.effective_n_jobs(model.n_jobs))
    constraints = constraints.given_rows(data.with_unlabelled_weight(1.0).n_rows)
    return Task(points, row_weights, set_aside, known, data, constraints, rng, model.verbose, notes)


def fit_task(model: BaseEM, task: Task) -> None:
    """Search unless the task has starts, run the model's algorithm, and report."""

    def from_known_rows(data: Data) -> Estimate:
        return _guarded_estimate(model, task, data, known_starts(data, task.constraints))

    with single_threaded_blas(), watching():
        for searched in [task] if task.starts else _searches(model, task):
            estimate = _first_sound(model, task, cast(Starts, searched.starts))
            if not estimate.degenerate.any():
                break
        if adapts_to_labels(model, task) and not task.is_compared:
            estimate = supervised(estimate, task.constraints, from_known_rows)
        publish(model, searched, estimate)
        findings = [*complaints(model, estimate), *model._examine(estimate.data)]
    for finding in findings:
        warnings.warn(finding, stacklevel=3)
    model._doubt_labels(task.points, task.known)
    model._warn_of_unseen_columns(task.data)


def adapts_to_labels(model: BaseEM, task: Task) -> bool:
    """Tell whether the weight of unlabelled rows is left to the fit."""
    option = model.unlabelled_weight
    is_automatic = option == "auto" or (option is None and model.covariance_type == "auto")
    return is_automatic and len(task.known) > 0


def has_own_search(model: BaseEM) -> bool:
    """Tell whether the start is left to the fit."""
    return isinstance(model.init, str) and model.init == "auto"


def subspace_for(model: BaseEM, task: Task) -> Subspace | None:
    """Return the subspace to search in. A resolution of the user's is for their own columns."""
    is_automatic = model.resolution is None or isinstance(model.resolution, str)
    applies = model.covariance_type == "auto" and is_automatic and has_own_search(model)
    return leading_subspace(task.data, task.constraints) if applies else None


def _searches(model: BaseEM, task: Task) -> Iterator[Task]:
    """Yield the task with starts from any subspace and, should those fail, from all the columns."""

    def search(data: Data) -> Starts:
        init, is_used = model._elliptical_init(task.data), task.row_weights > 0
        with progress_bar("Searching for a start", None, task.verbose) as advance:
            return starting_points(
                init,
                model.n_init,
                data,
                task.constraints,
                is_used,
                task.rng,
                advance,
                task.is_rough,
            )

    if subspace := subspace_for(model, task):
        starts = search(data := subspace.measured(task.data, task.constraints))
        modes = [data.to_user_units(mode) for mode in (*starts.leading, *starts.reserves)]
        yield from_subspace(task, subspace, modes, "the clusters were searched for")
    yield task._replace(starts=search(task.data))


def from_subspace(task: Task, subspace: Subspace, modes: list[Parameters], what: str) -> Task:
    """Return the task with starts that come from the subspace's ``modes``, the best first."""
    first, *others = (subspace.lifted(mode, task.data, task.constraints) for mode in modes)
    notes = (*task.notes, subspace.describe(what))
    return task._replace(starts=Starts([first], tuple(others)), notes=notes)


def _first_sound(model: BaseEM, task: Task, starts: Starts) -> Estimate:
    """Try the leading starts, then the reserves. If one collapses, add the rounding error."""
    data, attempts = task.data, []
    rounding = np.maximum(data.resolution, data.steps / np.sqrt(12))
    readings = [data] + [data._replace(resolution=rounding)] * any(rounding > data.resolution)
    for group in [starts.leading, *([start] for start in starts.reserves)]:
        for reading in readings:
            attempts.append(_guarded_estimate(model, task, reading, group))
            if not attempts[-1].degenerate.any():
                return attempts[-1]
    return attempts[len(readings) - 1]


def _guarded_estimate(model: BaseEM, task: Task, data: Data, starts: list[Parameters]) -> Estimate:
    estimate = model._estimate(task._replace(data=data), starts)
    is_short = short_of_values(data, task.constraints, estimate.parameters)
    if not is_short.any():
        return estimate
    name = column_names(model)[is_short.any(axis=0).argmax()]
    return estimate._replace(
        degenerate=estimate.degenerate | is_short.any(axis=1),
        complaint=f"Column {name} has too few values in a component for its shape.",
    )
