"""Before any command fits: check the data once, and settle the number of components."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from comparisons.commands.options import TOPS
from comparisons.errors import InputError
from comparisons.harness.scoring import collected_remarks
from comparisons.reader import Dataset
from em_sgas import select_components
from em_sgas.columns.resolution import measure
from em_sgas.estimators.selection import Criterion, default_criterion
from em_sgas.mixture.checks import counted_weights
from em_sgas.mixture.parameters import MOST_COMPONENTS, Constraints, CovarianceType

_FEW_VALUES = 5  # a column with no more is likelier a category than a measurement
_FEW_ROWS = 5  # per column and cluster; a full shape from fewer is off by half or more
_CRITERIA = {"bic": "BIC", "icl": "ICL", "clusters": "The clusters criterion"}


class Choice(NamedTuple):
    """The number of components, what the user should know of it, and any table of criteria."""

    n_components: int
    notes: list[str]
    table: pd.DataFrame | None = None
    shapes: CovarianceType = "full"
    fitted: tuple[Any, list[str]] | None = None  # exact EM's fit of that number, and its warnings


def check_features(
    features: pd.DataFrame, fewest: int, shapes: CovarianceType = "full"
) -> list[str]:
    """Refuse data that ``fewest`` components cannot be fitted to; return any words of caution."""
    try:
        least = Constraints.from_options(fewest, shapes, "free")
        points = features.to_numpy(float)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the fit repeats them
            measure(points, counted_weights(points, None), least, [*map(repr, features)])
    except ValueError as error:
        raise InputError(str(error)) from None
    return [
        f"Column {name!r} has only {count} values, so components may collapse on it. If it marks "
        "groups, pass it as --labels, or leave it out of --columns."
        for name, count in features.loc[:, features[:1000].nunique() <= _FEW_VALUES]
        .nunique()
        .items()
        if count <= min(_FEW_VALUES, features[name].count() / 2)
    ]


def counts_for_groups(counts: range, dataset: Dataset) -> range:
    """Leave out the numbers of components that are too few for the known groups."""
    if dataset.known_labels is None:
        return counts
    classes = set(dataset.known_labels) - {None}
    if len(classes) > counts[-1]:
        raise InputError(
            f"--known-labels names {len(classes)} groups, so --components must reach that many."
        )
    return range(max(counts[0], len(classes)), counts.stop)


def ranges_to_try(given: range | None, dataset: Dataset) -> list[range]:
    """Return the user's range alone, or else the default and the ones that it can grow to."""
    if given is not None:
        return [counts_for_groups(given, dataset)]
    groups = 0 if dataset.known_labels is None else len(set(dataset.known_labels) - {None})
    tops = [top for top in TOPS if top > groups] or [min(groups, MOST_COMPONENTS)]
    return [counts_for_groups(range(1, top + 1), dataset) for top in tops]


def choose_count(
    features: pd.DataFrame,
    counts: range,
    seed: int,
    n_jobs: int,
    shapes: CovarianceType = "full",
    criterion: Criterion | None = None,
    known_labels: NDArray | None = None,
    verbose: bool = False,
    estimator: Any = None,
) -> Choice:
    """Pick the number of components by exact EM, with elliptical ones unless ``estimator`` says."""
    if len(counts) == 1:
        return Choice(counts[0], _few_rows(features, counts[0], shapes), None, shapes)
    criterion = criterion or default_criterion(shapes)
    options: dict[str, Any] = {"covariance_type": shapes, "random_state": seed, "n_jobs": n_jobs}
    options |= {"known_labels": known_labels, "verbose": verbose, "estimator": estimator}
    try:
        with collected_remarks() as remarks:
            selection = select_components(features, counts, criterion=criterion, **options)
    except ValueError as error:
        raise InputError(str(error)) from None
    selection.best.set_params(verbose=False)  # it is saved
    table, count = selection.table, selection.best.n_components
    notes = [
        f"{_CRITERIA[criterion]} chooses {count} component(s), from {counts[0]} to {counts[-1]}."
    ]
    if "subspace" in table.attrs:
        notes.append(f"The criteria are for a subspace of {table.attrs['subspace']} dimensions.")
    if selection.runner_up:
        notes.append(f"The choice is close: the runner-up is {selection.runner_up}.")
    if (by_bic := table.bic.idxmin()) > count:
        notes.append(
            f"BIC would take {by_bic}, but they overlap, as the parts of a skewed cluster do. To "
            "model the density rather than count clusters, pass --criterion bic."
        )
    if count == counts[-1]:
        notes.append("That is the most that was tried. A wider --components may do better.")
    for status, rows in table[np.isinf(table.bic)].groupby("status"):
        notes.append(f"Ruled out ({status}): {', '.join(map(str, rows.index))} components.")
    # What matters to the choice is whether one more cluster could have paid for its shape.
    notes += _few_rows(features, count + 1, shapes)
    return Choice(count, notes, table, shapes, (selection.best, remarks))


def _few_rows(features: pd.DataFrame, count: int, shapes: str) -> list[str]:
    n_rows, dim = features.shape
    note = (
        f"{n_rows} rows are few for a full shape per cluster in {dim} columns, so clusters may be "
        "missed. --shapes auto lets the clusters share what their shapes have in common."
    )
    return [note] if shapes == "full" and dim > 1 and n_rows < _FEW_ROWS * dim * count else []
