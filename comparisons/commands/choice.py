"""Before any command fits: check the data once, and settle the number of components."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from comparisons.errors import InputError
from comparisons.harness.scoring import collected_remarks
from comparisons.reader import Dataset
from em_sgas import select_components
from em_sgas.columns.resolution import measure
from em_sgas.estimators.selection import Criterion
from em_sgas.mixture.checks import counted_weights
from em_sgas.mixture.labels import check_enough_components, encode_labels
from em_sgas.mixture.parameters import Constraints, CovarianceType

_FEW_VALUES = 5  # a column with no more is likelier a category than a measurement
_CRITERIA = {"bic": "BIC", "icl": "ICL", "icl_entropy": "The clusters criterion"}


class Choice(NamedTuple):
    """The number of components, what the user should know of it, and any table of criteria."""

    n_components: int
    notes: list[str]
    table: pd.DataFrame | None = None
    fitted: tuple[Any, list[str]] | None = None  # exact EM's fit of that number, and its warnings


def check_features(dataset: Dataset, counts: range | None, shapes: CovarianceType) -> list[str]:
    """Refuse data that none of these counts can be fitted to; return any words of caution."""
    features = dataset.features
    try:
        if counts:
            classes = encode_labels(dataset.known_labels, len(features))[0]
            check_enough_components(classes, counts[-1])
        least = Constraints.from_options(counts[0] if counts else 1, shapes, "free")
        points = features.to_numpy(float)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the fit repeats them
            measure(points, counted_weights(points, None), least, [*map(repr, features)])
    except ValueError as error:
        raise InputError(str(error)) from None
    return [
        f"Column {name!r} has only {count} values. If it marks groups, pass it as --labels, or "
        "--exclude it."
        for name, count in features.loc[:, features[:1000].nunique() <= _FEW_VALUES]
        .nunique()
        .items()
        if count <= min(_FEW_VALUES, features[name].count() / 2)
    ]


def choose_count(
    dataset: Dataset, counts: range | None, estimator: Any, criterion: Criterion | None
) -> Choice:
    """Pick the number of components by fits of ``estimator``, unless only one is allowed."""
    if counts is not None and len(counts) == 1:
        return Choice(counts[0], [])
    options = {"estimator": estimator, "known_labels": dataset.known_labels, "verbose": True}
    try:
        with collected_remarks() as remarks:
            selection = select_components(dataset.features, counts, criterion=criterion, **options)
    except ValueError as error:
        raise InputError(str(error)) from None
    selection.best.set_params(verbose=False)  # it is saved
    table, count = selection.table, selection.best.n_components
    name, (fewest, most) = _CRITERIA[table.attrs["column"]], table.index[[0, -1]]
    notes = [f"{name} chooses {count} component(s), from {fewest} to {most}."]
    if "subspace" in table.attrs:
        notes.append(f"The criteria are for a subspace of {table.attrs['subspace']} dimensions.")
    if selection.runner_up:
        notes.append(f"The choice is close: the runner-up is {selection.runner_up}.")
    if selection.finer:
        notes.append(
            f"It would take {selection.finer}, but those clusters do not come back as well in "
            f"subsamples. --components {selection.finer} fits them."
        )
    if (by_bic := table.bic.idxmin()) > (selection.finer or count):
        notes.append(
            f"BIC would take {by_bic}, but they overlap, as the parts of a skewed cluster do. To "
            "model the density rather than count clusters, pass --criterion bic."
        )
    if (selection.finer or count) == most:
        notes.append(f"{most} is the most that was tried. A wider --components may do better.")
    for status, rows in table[np.isinf(table.bic)].groupby("status"):
        notes.append(f"Ruled out ({status}): {', '.join(map(str, rows.index))} components.")
    return Choice(count, notes, table, (selection.best, remarks))
