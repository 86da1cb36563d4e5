"""From cells to the numeric columns to cluster."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from comparisons.errors import InputError
from comparisons.reader.cells import Cells, FileFormat, read_cells
from comparisons.reader.codes import Codes, Item, codes_by_column
from comparisons.reader.columns import Column, likely_mark, parse_column, written_numbers
from comparisons.reader.kinds import may_be_date_serials, reason_to_leave_out
from comparisons.reader.labels import read_known_labels, read_labels
from comparisons.reader.numbers import decimal_mark
from em_sgas.columns.projection import MOST_COLUMNS
from em_sgas.mixture.codes import describe_codes, find_codes, merged, without_codes
from em_sgas.mixture.limits import describe_limits

_TOTAL = re.compile(r"(grand )?totals?:?|(sum|mean|average):?", re.I)
_BEYOND_LIMIT = re.compile(
    r"[<>≤≥].*|n\.?d\.?|b[dq]l|[bu]?l?lo[dq]|trace|(not |un)detect\w+|(below|above|over) .*", re.I
)
_FEWEST_MEASURED = 10  # distinct values; with fewer, cells like <5 may be the names of bands
_MOST_LISTED, _FIRST_LISTED = 100, 10
_MOST_UNITS = 3  # with more endings than this, a column is likelier to hold codes
_IF_MEASURED = " If those are measurements and not gaps, pass --no-detect-codes."


class Dataset(NamedTuple):
    """Rows to cluster, any known labels, and what the user should be told about the reading."""

    features: pd.DataFrame
    labels: NDArray | None  # None where a row has none
    notes: list[str]
    cells: Cells  # the whole file, with a name for every column
    is_complete: NDArray[np.bool_]  # which of its rows are in ``features``
    known_labels: NDArray | None = None  # as ``labels``, for the fit rather than its score
    with_limits: tuple[str, ...] = ()  # the columns that have cells like <0.5
    codes: tuple[tuple[float, list[int]], ...] = ()  # recognised, with their places in ``features``


def read_dataset(
    path: Path,
    columns: Sequence[str] | None = None,
    labels: str | None = None,
    drop_missing: bool = False,
    form: FileFormat = FileFormat(),  # noqa: B008
    refuses_totals: bool = True,
    keeps_gaps: bool = False,
    known_labels: str | None = None,
    saved_codes: Mapping[float, list[int]] | None = None,
) -> Dataset:
    """Read a table. Without ``columns``, take every column that holds measurements.

    Rows with gaps are dropped or kept as asked, and otherwise refused. A model's ``saved_codes``
    are gaps too.
    """
    if form.decimal not in (None, ".", ","):
        raise InputError("--decimal takes . or ,")
    cells = read_cells(path, form)
    if not cells.rows:
        raise InputError(f"{path} has a header but no rows.")
    names = [name or f"column {j + 1}" for j, name in enumerate(cells.names)]
    marks = [None if name is None else find_column(names, name) for name in (labels, known_labels)]
    if columns is None:
        candidates = [j for j in range(len(cells.names)) if j not in marks]
    else:
        places = {name: j for j, name in enumerate(names)} if len(set(names)) == len(names) else {}
        candidates = [
            places[name] if name in places else find_column(names, name) for name in columns
        ]
        for j in set(marks) & set(candidates):
            raise InputError(f"Column {names[j or 0]!r} cannot be both clustered and the labels.")
    codes = codes_by_column(form.missing_values, names)
    likely = cells.decimal or likely_mark(cells, [j for j in candidates if j not in cells.declared])
    used, left_out = _measurements(cells, candidates, likely or ".", codes, bool(columns))
    # Only the columns that are used may raise a doubt about the mark, or overrule the others.
    decimal = cells.decimal or decimal_mark(
        written_numbers(cells, list(used)), cells.delimiter, likely
    )
    if decimal != (likely or "."):
        used = {j: parse_column(cells, j, decimal, codes[j]) for j in used}

    chosen, remarks = {}, []
    for j, (values, is_word, units, is_limit, _) in used.items():
        name = names[j]
        if name in chosen:
            raise InputError(f"Column {name!r} appears twice. Rename or leave out one.")
        cause = f"is not in {units[0]}, as other cells are" if units else "is text, not a number"
        _refuse_cells(
            cells, j, name, is_word, cause if len(units) < 2 else "has one of several units"
        )
        _refuse_cells(cells, j, name, np.isinf(values), "is infinite")
        chosen[name] = values
        if is_limit.any():
            example = cells.rows[int(is_limit.argmax())][1][j]
            remarks.append(describe_limits(repr(name), is_limit.sum(), example))
        if units:
            remarks.append(f"Read {name} as numbers in {units[0]}.")
        elif refuses_totals and may_be_date_serials(values):
            remarks.append(
                f"Column {name!r} may hold a spreadsheet's date serials. If so, leave it out of "
                "--columns."
            )
    if not chosen:
        raise InputError(f"No column to cluster. Left out: {listed(left_out)}. See --columns.")

    notes = [*cells.notes, f"Using columns: {listed(list(chosen))}.", *remarks]
    if left_out:
        notes.append(f"Left out: {listed(left_out)}. Choose others with --columns.")
    if given := [repr(item) for item in form.missing_values if not Item.read(item).is_kept]:
        coded = [f"{names[j]} {c.is_coded.sum()}" for j, c in used.items() if c.is_coded.any()]
        notes.append(f"Cells coded {' or '.join(given)}: {listed(coded) or 'none is clustered'}.")
    features = pd.DataFrame(chosen)
    if refuses_totals:
        _refuse_totals(features, cells, bool(columns), notes)
    features, found, said = _decoded(features, saved_codes, form.detect_codes)
    if said and not (keeps_gaps or drop_missing):
        raise InputError(f"This method needs --drop-missing, as {said}{_IF_MEASURED}")
    notes += [said + _IF_MEASURED * bool(found)] if said else []
    if keeps_gaps and not drop_missing:
        is_complete = np.ones(len(features), bool)
        notes += _count_gaps(features.isna(), cells)
    else:
        is_complete = _complete_rows(features.isna(), cells, drop_missing, notes)
    features = features[is_complete].reset_index(drop=True)
    scored, pinned = (
        None if j is None else read(cells, j, is_complete, notes, codes[j])
        for read, j in zip((read_labels, read_known_labels), marks, strict=True)
    )
    limited = tuple(names[j] for j, column in used.items() if column.is_limit.any())
    whole = cells._replace(names=names)
    return Dataset(features, scored, notes, whole, is_complete, pinned, limited, found)


def listed(items: list[str]) -> str:
    """Join with commas, but do not fill the screen with a wide table's columns."""
    if len(items) <= _MOST_LISTED:
        return ", ".join(items)
    return f"{', '.join(items[:_FIRST_LISTED])} and {len(items) - _FIRST_LISTED:,} more"


def find_column(names: list[str], wanted: str, among: str = "The file has") -> int:
    """Match a name exactly if possible, and otherwise regardless of case and padding."""
    loose = " ".join(wanted.split()).casefold()
    matches = [j for j, name in enumerate(names) if name == wanted]
    matches = matches or [j for j, name in enumerate(names) if name.casefold() == loose]
    # Our own CSVs put an apostrophe before a name that starts as a formula does.
    matches = matches or [j for j, name in enumerate(names) if name.casefold() == f"'{loose}"]
    if len(matches) != 1:
        cause = "Several columns are" if matches else "No column is"
        raise InputError(f"{cause} named {wanted!r}. {among}: {listed(names)}.")
    return matches[0]


def _measurements(
    cells: Cells, candidates: list[int], decimal: str, codes: list[Codes], is_chosen: bool
) -> tuple[dict[int, Column], list[str]]:
    """Return the columns to use by their place, and the names of the others with the reason."""
    used, left_out = {}, []
    for j in candidates:
        name, reason = cells.names[j], "" if is_chosen else cells.declared.get(j, "")
        if not reason:
            column = parse_column(cells, j, decimal, codes[j])
            if not is_chosen:
                reason = reason_to_leave_out(name, j, *_as_evidence(column))
            if reason and 1 < len(column.units) <= _MOST_UNITS:
                reason = f"text, or mixed units: {' and '.join(column.units)}"
        if not reason:
            if j in used:
                raise InputError(f"Column {name!r} appears twice. Rename or leave out one.")
            used[j] = column
        elif name or reason != "empty":
            left_out.append(f"{name or f'column {j + 1}'} ({reason})")
        if len(used) > MOST_COLUMNS:
            raise InputError(f"At most {MOST_COLUMNS:,} columns can be clustered. See --columns.")
    return used, left_out


def _decoded(
    features: pd.DataFrame, saved: Mapping[float, list[int]] | None, detects: bool
) -> tuple[pd.DataFrame, tuple[tuple[float, list[int]], ...], str]:
    """Return the rows with NaN for codes, the codes that were new, and where all of them were."""
    points = features.to_numpy()
    known = {code: [j for j in js if j < points.shape[1]] for code, js in (saved or {}).items()}
    found = find_codes(without_codes(points, known), saved is not None) if detects else {}
    codes = merged(known, found)
    if said := describe_codes(points, codes, [*map(repr, features)]):
        features = pd.DataFrame(without_codes(points, codes), columns=features.columns)
    return features, tuple(found.items()), said


def _as_evidence(column: Column) -> tuple[NDArray, NDArray]:
    """Return the measured values and the words. Limits are words, unless all else is measured."""
    measured = np.where(column.is_limit, np.nan, column.values)
    if not column.is_limit.any() or (
        not column.is_word.any() and pd.Series(measured).nunique() >= _FEWEST_MEASURED
    ):
        return measured, column.is_word
    return measured, column.is_word | column.is_limit


def _refuse_cells(cells: Cells, column: int, name: str, is_bad: NDArray, cause: str) -> None:
    if is_bad.any():
        line, row = cells.rows[int(is_bad.argmax())]
        others = f" Such cells are on {_lines(cells, is_bad)}." if is_bad.sum() > 1 else ""
        advice = "Correct it, blank it to mark it missing (see --missing-values and --drop-missing)"
        if _BEYOND_LIMIT.fullmatch(row[column]):
            advice = (
                "A value beyond a limit is not missing at random, so a gap would bias the fit. "
                "Write one limit in the form of the measured cells, as in <0.5 or <0.5 mg"
            )
        raise InputError(
            f"Column {name!r}, line {line}: {row[column]!r} {cause}.{others} {advice}, or leave "
            "the column out of --columns."
        )


def _lines(cells: Cells, is_chosen: NDArray[np.bool_]) -> str:
    first = [str(cells.rows[index][0]) for index in np.flatnonzero(is_chosen)[:10]]
    return f"line(s) {', '.join(first)}{' and more' if is_chosen.sum() > len(first) else ''}"


def _refuse_totals(features: pd.DataFrame, cells: Cells, is_chosen: bool, notes: list[str]) -> None:
    """A spreadsheet's last row of totals would pass for an outlier."""
    # A note may follow it, and it may leave some columns blank.
    place = features.last_valid_index() or 0
    final = features.iloc[place].dropna()
    above = features.iloc[:place][final.index]
    adds_up = place >= 5 and final.all() and np.allclose(above.sum(), final, 1e-6, 0)
    line, last = cells.rows[place]
    says_so = [
        bool(_TOTAL.fullmatch(cell)) and cell not in cells.column(j)[:place]
        for j, cell in enumerate(last)
    ]
    # The word alone counts only where a sheet would put it, and not against --columns.
    agrees = np.isclose(final, above.sum(), 0.01, 0) | np.isclose(final, above.mean(), 0.01, 0)
    if adds_up or (says_so[0] and not is_chosen) or (any(says_so) and agrees.mean() >= 0.5):
        raise InputError(f"Line {line} looks like a row of totals, not a measurement. Delete it.")
    if any(says_so):
        notes.append(
            f"Line {line} says {last[says_so.index(True)]!r}. It was read as a measurement."
        )


def _count_gaps(gaps: pd.DataFrame, cells: Cells) -> list[str]:
    is_short = np.isin(cells.lines, list(cells.short_lines))
    if cells.delimiter == " " and is_short.any():
        raise InputError(
            f"Too few cells on {_lines(cells, is_short)}, and spaces cannot show which are "
            "missing. Write NA for each."
        )
    is_short &= gaps.any(axis=1).to_numpy()
    counts, is_empty = gaps.sum(), gaps.all(axis=1).to_numpy()
    by_column = listed([f"{name} {count}" for name, count in counts[counts > 0].items()])
    notes = [
        f"Missing values, in {gaps.any(axis=1).sum()} row(s): {by_column}. The observed cells of "
        "those rows are used; --drop-missing leaves the rows out.",
        f"{is_empty.sum()} row(s) have no value, and do not count: {_lines(cells, is_empty)}.",
        f"The cells stop early on {_lines(cells, is_short)}. Check that nothing was cut off.",
    ]
    return [
        note for note, rows in zip(notes, (counts, is_empty, is_short), strict=True) if rows.any()
    ]


def _complete_rows(
    gaps: pd.DataFrame, cells: Cells, drop_missing: bool, notes: list[str]
) -> NDArray[np.bool_]:
    """Name the rows with missing values, and refuse them unless told to drop them."""
    is_complete = ~gaps.any(axis=1).to_numpy()
    if count := np.sum(~is_complete):
        where = (
            f"missing values (NaN) in column(s) {listed([*map(repr, gaps.columns[gaps.any()])])}, "
            f"on {_lines(cells, ~is_complete)}"
        )
        if not is_complete.any():
            raise InputError(f"Every row has {where}.")
        if not drop_missing:
            raise InputError(f"{count} row(s) have {where}. Fill them, or pass --drop-missing.")
        notes.append(f"Dropped {count} row(s) with {where}.")
    return is_complete
