"""Which columns to cluster: by the user's options, and else by what they hold."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from comparisons.errors import InputError
from comparisons.reader.cells import Cells, FileFormat
from comparisons.reader.columns import (
    KEEP,
    Cell,
    Column,
    decimal_mark,
    is_plainly_text,
    parse_column,
)
from comparisons.reader.numbers import MULTIPLIED, is_missing
from em_sgas.columns.preparation import split_mark
from em_sgas.columns.projection import MOST_COLUMNS
from em_sgas.mixture.kinds import LABELS, kind_of
from em_sgas.mixture.label_names import folded, says_unknown

OURS = "an earlier fit's result"
_TEXT = "text or dates"
_FEWEST_MEASURED = 10  # distinct values; with fewer, cells like <5 may be the names of bands
_MOST_LISTED, _FIRST_LISTED = 100, 10
_MOST_UNITS = 3  # with more endings than this, a column is likelier to hold codes


def listed(items: list[str]) -> str:
    """Join with commas, but do not fill the screen with a wide table's columns."""
    if len(items) <= _MOST_LISTED:
        return ", ".join(items)
    return f"{', '.join(items[:_FIRST_LISTED])} and {len(items) - _FIRST_LISTED:,} more"


def find_column(names: list[str], wanted: str, among: str = "The file has") -> int:
    """Match a name exactly if possible, and otherwise regardless of case and padding."""
    if len(matches := _matches(names, wanted, among)) > 1:
        raise InputError(f"Several columns are named {wanted!r}. {among}: {listed(names)}.")
    return matches[0]


def candidate_columns(
    names: list[str], columns: Sequence[str] | None, exclude: Sequence[str], groups: list
) -> list[int]:
    """Return the places of the columns that the options allow."""
    excluded = {j for name in exclude for j in _matches(names, name)}
    if columns is None:
        return [j for j in range(len(names)) if j not in excluded and j not in groups]
    known = {name: j for j, name in enumerate(names)} if len(set(names)) == len(names) else {}
    places = [known[name] if name in known else find_column(names, name) for name in columns]
    for j in set(groups) & set(places):
        raise InputError(f"Column {names[j]!r} cannot be both clustered and the labels.")
    for j in pd.Index(places)[pd.Index(places).duplicated()]:
        raise InputError(f"Column {names[j]!r} appears twice in --columns.")
    return [j for j in places if j not in excluded]


def marks_by_column(items: Sequence[str], names: list[str]) -> list[set[str]]:
    """Return each column's share of ``--missing-values``, as in -999, glucose=0 or keep:None."""
    marks: list[set[str]] = [set() for _ in names]
    for item in items:
        column, word = split_mark(item)
        bare = word.removeprefix(KEEP).strip()
        is_default = is_missing(bare) or says_unknown(bare) or bare == "-1"
        if not bare or (bare != word and not is_default):
            raise InputError(
                f"--missing-values takes codes such as -999, or {KEEP} before one of the default "
                f"marks, as in {KEEP}None; not {item!r}."
            )
        places = [j for j, name in enumerate(names) if column in ("", folded(name))]
        if not places:
            raise InputError(
                f"--missing-values names no column in {item!r}. The file has: {listed(names)}."
            )
        for j in places:
            marks[j].add(word if bare == word else KEEP + bare)
    return marks


def choose_measurements(
    cells: Cells,
    candidates: list[int],
    marks: list[set[str]],
    form: FileFormat,
    is_chosen: bool,
    fitted_units: Sequence[str] | None,
) -> tuple[dict[int, Column], dict[int, str], str]:
    """Return by place the columns to use, and why the others are not; and the decimal mark."""
    saved = dict(zip(candidates if is_chosen else (), fitted_units or (), strict=False))

    def parsed(places: list[int], mark: str) -> dict[int, Column]:
        return {
            j: parse_column(cells, j, mark, marks[j], saved.get(j, "").endswith(MULTIPLIED))
            for j in places
        }

    reasons = {
        j: cells.declared.get(j, _TEXT)
        for j in candidates
        if not is_chosen and (j in cells.declared or is_plainly_text(cells, j, marks[j]))
    }
    candidates = [j for j in candidates if j not in reasons]
    likely = form.decimal or decimal_mark(cells, candidates, None)
    columns = parsed(candidates, likely or ".")
    if not is_chosen:
        reasons |= {
            j: _reason(cells.names[j], j, each, fitted_units is None) for j, each in columns.items()
        }
        reasons |= dict.fromkeys(_our_results(cells, likely or ".") & reasons.keys(), OURS)
    used = {j: column for j, column in columns.items() if not reasons.get(j)}
    if len(used) > MOST_COLUMNS:
        raise InputError(f"At most {MOST_COLUMNS:,} columns can be clustered. See --columns.")
    # Only the columns that are used may raise a doubt about the mark, or overrule the others.
    is_settled = form.decimal or (likely and len(used) == len(columns))
    decimal = (likely if is_settled else decimal_mark(cells, used, likely or "")) or "."
    used = used if decimal == (likely or ".") else parsed(list(used), decimal)
    return used, {j: reasons[j] for j in sorted(reasons) if reasons[j]}, decimal


def _matches(names: list[str], wanted: str, among: str = "The file has") -> list[int]:
    matches = [j for j, name in enumerate(names) if name == wanted]
    matches = matches or [j for j, name in enumerate(names) if folded(name) == folded(wanted)]
    if not matches:
        raise InputError(f"No column is named {wanted!r}. {among}: {listed(names)}.")
    return matches


def _reason(name: str, place: int, column: Column, must_vary: bool) -> str:
    """Return why a column is no measurement, or "" if it is one."""
    counts, measured = np.bincount(column.kinds, minlength=len(Cell)), column.values
    measured = measured[column.kinds == Cell.NUMBER] if counts[1:].any() else measured
    words = counts[Cell.WORD]
    if counts[Cell.LIMIT] and (words or len(pd.unique(measured)) < _FEWEST_MEASURED):
        words += counts[Cell.LIMIT]
    if len(measured) + counts[Cell.FORMULA] <= words:
        if 1 < len(column.units) <= _MOST_UNITS:
            return f"text, or mixed units: {' and '.join(column.units)}"
        return _TEXT if words else "empty"
    if counts[Cell.FORMULA]:
        return ""
    kind = kind_of(measured, "unnamed" if not place and name in ("", "column 1") else name)
    if must_vary and len(measured) > 1 and not words and measured.min() == measured.max():
        return "constant"
    return f"{kind}; see --labels" if kind == LABELS else kind


def _our_results(cells: Cells, decimal: str) -> set[int]:
    """Return the columns that were added for `rows.csv`, known by probabilities that sum to 1."""
    places, ours = {name: j for j, name in enumerate(cells.names)}, set()
    for prefix in {m[1] for name in places if (m := re.match("((sgas_)*)probability_", name))}:
        label, score = (places.get(prefix + name, -1) for name in ("label", "outlier_score"))
        shares = [
            j for n, j in places.items() if n.startswith(f"{prefix}probability_") and j > label
        ]
        totals = np.sum([parse_column(cells, j, decimal).values for j in shares], axis=0)
        is_off = np.abs(totals - 1) > 0.05  # a spreadsheet may have rounded them
        if max(label, score) >= 0 and not (is_off.any() or np.isnan(totals).all()):
            fills = (places.get(f"{prefix}{name}_filled", -1) for name in cells.names)
            ours |= {label, score, *shares, *fills}
    return ours
