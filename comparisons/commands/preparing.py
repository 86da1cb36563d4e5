"""`--log` and `--dimensions`: from a file's columns to those that are clustered."""

from typing import Any

import numpy as np
import pandas as pd

from comparisons.commands.options import Preparing, split_names
from comparisons.errors import InputError
from comparisons.harness.scoring import collected_remarks
from comparisons.reader import Dataset, FileFormat, find_column, listed
from em_sgas import RobustProjection
from em_sgas.columns.preparation import Preparation
from em_sgas.density.curve import DIM_MAX

_SKEWED = 1 / 3  # the upper tail is twice as long as the lower
_SURE = 4  # standard errors, each about the inverse root of the rows
_FEWEST_ROWS, _MOST_ROWS = 20, 20_000


def prepared(
    dataset: Dataset, preparing: Preparing, form: FileFormat
) -> tuple[Dataset, Preparation | None]:
    """Return the dataset to fit, which shares its notes with the one given, and how it was made."""
    features, notes, dimensions = dataset.features, dataset.notes, preparing.dimensions
    logged = _logged_columns(list(features), preparing.log)
    is_projected = dimensions is not None or features.shape[1] > DIM_MAX
    refuse_negatives(dataset, logged)
    zeros = {name: _half_the_least(features[name]) for name in logged}
    preparation = Preparation(tuple(features), zeros, None, form.missing_values, dataset.codes)
    if not (logged or is_projected):
        return dataset, preparation if form.missing_values or dataset.codes else None
    if logged:
        notes += describe_logarithms(preparation, features)
    if is_projected:
        projection = RobustProjection(dimensions or "auto", detect_codes=form.detect_codes)
        preparation = preparation._replace(projection=_fit(projection, dataset, preparation))
    if len(set(preparation.names)) < len(preparation.names):
        raise InputError(
            "A column is named like the logarithm of another. Rename or leave out one."
        )
    return dataset._replace(features=preparation.transform(features)), preparation


def attach_columns(model: Any, dataset: Dataset, preparation: Preparation | None) -> None:
    """Give a fitted model what it must save to read another file like this one."""
    model.units_ = dataset.units
    if preparation:
        preparation.attach_to(model)


def refuse_negatives(dataset: Dataset, names: list[str]) -> None:
    """Name the first cell in these columns that has no logarithm."""
    for name in names:
        if len(rows := np.flatnonzero(dataset.features[name] < 0)):
            line = dataset.lines[rows[0]]
            raise InputError(
                f"Column {name!r}, line {line}: {dataset.features[name].iloc[rows[0]]:g} is "
                f"negative, so it has no logarithm ({len(rows)} such cell(s)). If it is a code, "
                "see --missing-values; otherwise fit the column without --log."
            )


def describe_logarithms(preparation: Preparation, features: pd.DataFrame) -> list[str]:
    """Say which columns are logarithms, and what became of their zeros."""
    notes = [
        f"The model is for the natural logarithms of {listed(list(preparation.zeros))}. Filled "
        "values are in the file's own units."
    ]
    counts = (features[list(preparation.zeros)] == 0).sum()
    zeros = [f"{n} as {preparation.zeros[n]:g} ({k} cells)" for n, k in counts[counts > 0].items()]
    if zeros:
        notes.append(
            f"A zero counts as half of its column's least positive fitted value: {listed(zeros)}."
        )
    return notes


def suggest_logarithms(model: Any, dataset: Dataset, preparation: Preparation | None) -> list[str]:
    """Name the positive columns that are strongly skewed within the clusters."""
    if (
        not hasattr(model, "shapes_")
        or hasattr(model, "skews_")
        or (preparation and preparation.projection)
    ):
        return []
    features = dataset.features[:: 1 + len(dataset.features) // _MOST_ROWS]
    labels, names = model.predict(features), []
    for name, column in features.items():
        is_logged = preparation is not None and name not in preparation.columns
        if not is_logged and column.min() >= 0:
            positive = column[column > 0]
            plain, size = _skewness(positive, labels[column > 0])
            logged = _skewness(np.log(positive), labels[column > 0])[0]
            if plain > max(_SKEWED, _SURE / np.sqrt(size + 1)) and abs(logged) < plain / 2:
                names.append(f'"{name}"' if "," in str(name) else str(name))
    note = (
        f"Column(s) {', '.join(names)} are positive and strongly skewed within the clusters, and "
        "their logarithms are not. Try --log with them."
    )
    return [note] if names else []


def _skewness(column: pd.Series, labels: Any) -> tuple[float, int]:
    """Return Kelly's skewness, from the deciles, averaged over the clusters; and their rows."""
    total, size = 0.0, 0
    for _, values in column.groupby(labels):
        low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
        if len(values) >= _FEWEST_ROWS and low < middle < high:
            total += len(values) * (high + low - 2 * middle) / (high - low)
            size += len(values)
    return total / max(size, 1), size


def _logged_columns(names: list[str], option: str | None) -> list[str]:
    wanted = split_names(option)
    if [name.casefold() for name in wanted] == ["all"] and "all" not in map(str.casefold, names):
        return names
    places = {
        find_column(names, name, "--log takes clustered columns, which are") for name in wanted
    }
    return [names[j] for j in sorted(places)]


def _half_the_least(column: pd.Series) -> float:
    if not (column > 0).any():
        raise InputError(f"Column {column.name!r} has no positive value, so no logarithm.")
    return float(column[column > 0].min() / 2)


def _fit(projection: RobustProjection, dataset: Dataset, so_far: Preparation) -> RobustProjection:
    try:
        with collected_remarks() as remarks:
            table = so_far.transform(dataset.features)
            projection.fit(table)
    except ValueError as error:
        raise InputError(str(error).replace("n_dimensions", "--dimensions")) from None
    del projection.feature_names_in_  # the preparation finds the columns by name
    dataset.notes.extend(remarks)
    dataset.notes.append(
        f"The {table.shape[1]:,} columns are projected onto {projection.n_dimensions_} robust "
        "principal components, PC1 and so on, and the model is for those. Groups that differ only "
        "along a direction of little variance are lost; --dimensions sets the number."
    )
    return projection
