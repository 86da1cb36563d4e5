"""Columns that name groups: to score a fit, or to guide it."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from comparisons.errors import InputError
from comparisons.reader.cells import Cells
from comparisons.reader.numbers import is_missing

_NO_LABEL = ("", "NA", "N/A", "#N/A", "NaN", "nan", "<NA>", "NULL", "null", "NaT", "n/a")
_WHOLE = re.compile(r"-?(0|[1-9]\d{0,14})(\.0+)?")


def read_labels(cells: Cells, column: int, kept: NDArray[np.bool_], notes: list[str]) -> NDArray:
    """Return the groups to score against, with None where there is none."""
    labels = np.array(cells.column(column), object)[kept]
    is_unknown = np.isin(labels, _NO_LABEL)
    if is_unknown.all():
        raise InputError(f"Column {cells.names[column]!r} holds no labels.")
    if is_unknown.any():
        notes.append(
            f"{is_unknown.sum()} row(s) have a blank or NA label. They are clustered, but are not "
            "in the ARI."
        )
    return np.where(is_unknown, np.array(None), labels)


def read_known_labels(
    cells: Cells, column: int, kept: NDArray[np.bool_], notes: list[str]
) -> NDArray:
    """Return the groups to pin rows to, with None for -1 and every mark of a missing value."""
    words = [str(word) for word, is_kept in zip(cells.column(column), kept, strict=True) if is_kept]
    # Beside a plus, a minus is a result; and a treatment can be "none".
    spared = {"none", "-"} if "+" in words else {"none"}
    unknown = {w for w in set(words) - spared if is_missing(w) or w in ("-1", "-1.0")}
    names = set(words) - unknown
    if not names:
        raise InputError(f"Column {cells.names[column]!r} holds no labels.")
    # Whole numbers are read as such, so that they sort as numbers do, and 1.0 is 1.
    are_numbers = all(map(_WHOLE.fullmatch, names))
    groups = {name: int(float(name)) if are_numbers else name for name in names}
    labels = [groups.get(word) for word in words]
    sizes = Counter(label for label in labels if label is not None)
    note = f"Known labels: {', '.join(f'{name} {size}' for name, size in sorted(sizes.items()))}"
    if unknown:
        marks = ", ".join(sorted(word or "blank" for word in unknown))
        note += f"; {labels.count(None)} unknown ({marks})"
    notes.append(f"{note}.")
    return np.array(labels, object)
