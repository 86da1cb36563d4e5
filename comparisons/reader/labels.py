"""Columns that name groups: to score a fit, or to guide it."""

import re
from collections import Counter
from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import NDArray

from comparisons.errors import InputError
from comparisons.reader.columns import KEEP
from comparisons.reader.numbers import is_missing, parse
from em_sgas.mixture.label_names import ExactName, folded, join_spellings, says_unknown

_NO_LABEL = ("", "NA", "N/A", "#N/A", "NaN", "nan", "<NA>", "NULL", "null", "NaT", "n/a")
_WHOLE = re.compile(r"-?(0|[1-9]\d{0,14})(\.0+)?")


def read_labels(name: str, words: list[str], marks: Collection[str], notes: list[str]) -> NDArray:
    """Return the groups to score against, with None where there is none."""
    labels, unknown = _groups(name, words, marks, notes, _NO_LABEL.__contains__)
    if unknown:
        others = "".join(f", {word}" for word in sorted(unknown - {*_NO_LABEL}))
        notes.append(
            f"{labels.count(None)} row(s) have a blank{others} or NA label. They are clustered, "
            "but are not in the ARI."
        )
    return np.array(labels, object)


def read_known_labels(
    name: str, words: list[str], marks: Collection[str], notes: list[str]
) -> NDArray:
    """Return the groups to pin rows to, with None for -1 and every mark of a missing value."""
    # A treatment can be "none", and is so in any spelling if blanks or NA mark the unknown rows.
    distinct, spared = set(words), {"none"}
    if not distinct.isdisjoint(_NO_LABEL):
        spared |= {word for word in distinct if folded(word) in ("none", "nil")}
    if "+" in distinct:  # beside a plus, a minus is a result
        spared.add("-")

    def is_mark(word: str) -> bool:
        return word not in spared and (is_missing(word) or word in ("-1", "-1.0"))

    spellings, unknown = _groups(name, words, marks, notes, is_mark)
    names = {word for word in spellings if word is not None}
    # Whole numbers are read as such, so that they sort as numbers do, and 1.0 is 1.
    are_numbers = all(map(_WHOLE.fullmatch, names)) and not names & {"-1", "-1.0"}
    groups = {word: int(float(word)) if are_numbers else ExactName(word) for word in names}
    labels = [None if word is None else groups[word] for word in spellings]
    sizes = Counter(label for label in labels if label is not None)
    note = f"Known labels: {', '.join(f'{group} {size}' for group, size in sorted(sizes.items()))}"
    if unknown:
        written = ", ".join(sorted(word or "blank" for word in unknown))
        note += f"; {labels.count(None)} unknown ({written})"
    notes.append(f"{note}.")
    return np.array(labels, object)


def _groups(
    name: str,
    words: list[str],
    marks: Collection[str],
    notes: list[str],
    is_mark: Callable[[str], bool],
) -> tuple[list[str | None], set[str]]:
    """Return each row's group in its commonest spelling or None, and the words that meant None."""
    codes = {parse(mark, ".") or mark for mark in marks}  # -999 covers -999.0

    def is_unknown(word: str) -> bool:
        is_coded = (parse(word, ".") or folded(word)) in codes
        return KEEP + folded(word) not in marks and (
            is_mark(word) or says_unknown(word) or is_coded
        )

    unknown = set(filter(is_unknown, set(words)))
    usual, remarks = join_spellings(word for word in words if word not in unknown)
    if not usual:
        raise InputError(f"Column {name!r} holds no labels.")
    notes += remarks
    return [*map(usual.get, words)], unknown
