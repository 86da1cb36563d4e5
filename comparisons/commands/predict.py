"""`sgas predict`: a file's rows, with what a fitted model says of each."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from sklearn.utils import get_tags

from comparisons.commands.preparing import describe_logarithms, refuse_negatives
from comparisons.errors import InputError
from comparisons.harness.scoring import collected_remarks
from comparisons.reader import MULTIPLIED, Dataset, FileFormat, Fitted, listed, read_dataset
from em_sgas.columns.preparation import split_mark
from em_sgas.estimators.saving import read_model
from em_sgas.interpretation.unusual import UNUSUAL
from em_sgas.mixture.cautions import caution_on_negative_fills
from em_sgas.mixture.label_names import folded
from em_sgas.mixture.labels import with_known

MODEL_FILES = ("model.json", "model.nc")


def load_model(path: Path) -> Any:
    """Open a saved model of any kind, or the one in a folder that `sgas fit` wrote."""
    if path.is_dir():
        found = [path / name for name in MODEL_FILES if (path / name).exists()]
        if len(found) > 1:
            found = [file for file in found if is_folders_own(file)]
        if len(found) != 1:
            raise InputError(f"{path} should hold one of {' and '.join(MODEL_FILES)}. Name a file.")
        path = found[0]
    try:
        with path.open("rb") as file:
            is_posterior = file.read(4) == b"\x89HDF"
        if not is_posterior:
            return read_model(path)
        from bayes_sgas import BayesianStableMixture

        return BayesianStableMixture.load(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(str(error)) from None


def is_folders_own(path: Path) -> bool:
    """Tell whether a run of `sgas fit` wrote this model here, by the table that it wrote beside it.

    The name and the format would not do, as users save models of their own.
    """
    with contextlib.suppress(InputError, OSError, KeyError, TypeError, ValueError):
        table = pd.read_csv(path.with_name("parameters.csv"))
        locations = table["estimate"][table["parameter"].str.startswith("location[")]
        return np.allclose(load_model(path).locations_.ravel(), locations, rtol=1e-9, atol=0)
    return False


def read_rows_for(
    model: Any, file: Path, columns: Sequence[str] | None, drop_missing: bool, form: FileFormat
) -> Dataset:
    """Read the model's columns by name; or else ``columns``, which stand for them in order."""
    preparation = model.preparation_
    form = form._replace(detect_codes=form.detect_codes and model.detect_codes)
    model.set_params(detect_codes=False)  # the reader sees to it
    names = list(preparation.columns if preparation else getattr(model, "feature_names_in_", []))
    if preparation:
        preparation.attach_to(model)
        saved = _carried_marks(preparation.missing_values, names, columns or names)
        form = form._replace(missing_values=tuple(dict.fromkeys([*saved, *form.missing_values])))
    codes = dict(preparation.recognised) if preparation else model.codes_
    dataset = read_dataset(
        file,
        columns or names or None,
        drop_missing=drop_missing,
        form=form,
        keeps_gaps=get_tags(model).input_tags.allow_nan,
        fitted=Fitted(codes, model.units_ or ()),
    )
    if dataset.features.shape[1] != (needed := len(names) or model.n_features_in_):
        raise InputError(
            f"The model takes {needed} column(s), not {listed(list(dataset.features))}. List them "
            "in its order with --columns."
        )
    if preparation and preparation.zeros:
        own = dict(zip(names, dataset.features, strict=True))
        refuse_negatives(dataset, [own[name] for name in preparation.zeros])
        dataset.notes.extend(
            describe_logarithms(preparation, dataset.features.set_axis(names, axis=1))
        )
    if not (columns or names):
        dataset.notes.append("The model has no column names, so they are taken in that order.")
    _check_units(model, dataset)
    return dataset


def annotate(model: Any, dataset: Dataset) -> tuple[pd.DataFrame, list[str]]:
    """Return every row of the file with its label, probabilities and outlier score; and notes.

    Rows that were dropped for missing values stay, with these left blank. Each column with gaps
    gets a filled copy.
    """
    table, rows = dataset.table.reset_index(drop=True), np.flatnonzero(dataset.is_complete)
    X, points, preparation = (
        _rows_for(model, dataset),
        dataset.features.to_numpy(),
        model.preparation_,
    )
    probabilities = model.predict_proba(X)
    groups = model._component_names()
    added = pd.DataFrame(probabilities, rows, groups).add_prefix("probability_")
    labels = with_known(probabilities.argmax(axis=1), dataset.known_labels)
    is_named = hasattr(model, "classes_")
    added.insert(0, "label", np.take(groups, labels) if is_named else pd.array(labels, "Int64"))
    added["outlier_score"] = model.outlier_score(X)
    remarks: list[str] = []
    if (has_gaps := dataset.features.isna().any()).any():
        with collected_remarks() as remarks:
            values = np.asarray(model.impute(X, known_labels=dataset.known_labels))
        if preparation:  # its warning was about the model's columns, not the file's
            values = preparation.filled(points, values)
            with collected_remarks() as remarks:
                caution_on_negative_fills(points, points, [values], [*map(repr, dataset.features)])
        filled = pd.DataFrame(values, rows, dataset.features.columns)
        added = added.join(filled.loc[:, has_gaps].add_suffix("_filled"))
    taken, notes = {name.casefold() for name in table}, []
    while taken & {name.casefold() for name in added}:
        added = added.add_prefix("sgas_")
        notes = [
            f"The file has a column named like ours, so ours are {added.columns[0]} and so on."
        ]
    return pd.concat([table, added], axis=1), remarks + notes


def _rows_for(model: Any, dataset: Dataset) -> Any:
    """Return the rows as the model takes them, whatever the file calls their columns."""
    points = dataset.features.to_numpy()
    if model.preparation_:
        return model.preparation_.transform(points)
    if hasattr(model, "feature_names_in_"):
        return pd.DataFrame(points, columns=model.feature_names_in_, copy=False)
    return points


def _carried_marks(items: Sequence[str], names: Sequence[str], new: Sequence[str]) -> list[str]:
    """Return the marks of a gap that bear on these columns, under their ``new`` names."""
    prefixes = {"": ""} | {folded(a): f"{b}=" for a, b in zip(names, new, strict=False)}
    pairs = ((split_mark(item)[0], item.rpartition("=")[2]) for item in items)
    return [prefixes[column] + word for column, word in pairs if column in prefixes]


def _check_units(model: Any, dataset: Dataset) -> None:
    """Refuse a column that is not written in the unit of the fit."""
    if model.units_ is None:  # it was fitted in Python, or earlier, so only the rows can tell
        if (
            any(dataset.units)
            and np.median(model.outlier_score(_rows_for(model, dataset))) < UNUSUAL
        ):
            raise InputError(
                "The file states units, which the model has not saved, and most rows are far from "
                "every cluster. If they are the units of the fit, write bare numbers."
            )
        return
    for (name, values), old, new in zip(
        dataset.features.items(), model.units_, dataset.units, strict=True
    ):
        # A row of units is not repeated in rows.csv; and zero is zero in any unit.
        is_unstated = not new and (old.startswith("[") or not values.any())
        if _meaning(old) != _meaning(new) and not is_unstated:
            ours, theirs = (f"in {unit}" if unit else "with no unit" for unit in (old, new))
            raise InputError(
                f"Column {name!r} is written {theirs}, but was fitted {ours}. Units are never "
                "converted, so write it as it was in the fitted file."
            )


def _meaning(unit: str) -> str:
    """Return what the spellings of a unit share. Only in a cell has % divided the value."""
    bare = "per cent" if unit == "[%]" else unit.removesuffix(MULTIPLIED).strip("[]")
    return normalize("NFKC", bare).replace("l", "L")  # litres
