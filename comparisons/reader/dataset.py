"""From cells to the rows and columns to cluster."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from comparisons.errors import InputError
from comparisons.reader.cells import Cells, FileFormat, read_cells
from comparisons.reader.columns import (
    KEEP,
    Cell,
    Column,
    echoed,
)
from comparisons.reader.labels import read_known_labels, read_labels
from comparisons.reader.measurements import (
    candidate_columns,
    choose_measurements,
    find_column,
    listed,
    marks_by_column,
)
from comparisons.reader.numbers import MULTIPLIED, UNCOMPUTED, is_missing, parse_either
from comparisons.reader.rows import refuse_second_table, refuse_summaries
from em_sgas.columns.preparation import split_mark
from em_sgas.mixture.codes import Codes, describe_codes, find_codes, merged, without_codes
from em_sgas.mixture.kinds import may_be_date_serials
from em_sgas.mixture.limits import describe_limits

_BEYOND_LIMIT = re.compile(
    r"[<>≤≥].*|n\.?d\.?|b[dq]l|[bu]?l?lo[dq]|trace|(not |un)detect\w+|(below|above|over) .*", re.I
)
_MOST_LINES = 10
_IF_MEASURED = " If those are measurements and not gaps, pass --no-detect-codes."
_UNCOMPUTED = "a formula has no stored value. Open the workbook in a spreadsheet, and save it."


class Fitted(NamedTuple):
    """What a model knows of the columns that are read for it, by their places."""

    codes: Codes
    units: Sequence[str]


class Dataset(NamedTuple):
    """Rows to cluster, any known labels, and what the user should be told about the reading."""

    features: pd.DataFrame
    labels: NDArray | None  # None where a row has none
    known_labels: NDArray | None  # likewise, for the fit rather than its score
    notes: list[str]
    table: pd.DataFrame  # the whole file as results repeat it, indexed by line
    is_complete: NDArray[np.bool_]  # which of its rows are in ``features``
    left_out: dict[int, str]  # the places of its other columns, each with any reason
    units: tuple[str, ...]  # of ``features``; blank where the file states none
    codes: tuple[tuple[float, list[int]], ...]  # recognised, with their places in ``features``

    @property
    def lines(self) -> NDArray[np.int64]:
        """Where each row of ``features`` is in the file."""
        return self.table.index.to_numpy()[self.is_complete]


def read_dataset(
    path: Path,
    columns: Sequence[str] | None = None,
    labels: str | None = None,
    drop_missing: bool = False,
    form: FileFormat = FileFormat(),  # noqa: B008
    keeps_gaps: bool = False,
    known_labels: str | None = None,
    exclude: Sequence[str] = (),
    fitted: Fitted | None = None,
) -> Dataset:
    """Read a table. Without ``columns``, take every column that holds measurements.

    Rows with gaps are dropped or kept as asked, and otherwise refused. Rows for a model that is
    ``fitted`` already may be few, so nothing is judged by comparing them.
    """
    if form.decimal not in (None, ".", ","):
        raise InputError("--decimal takes . or ,")
    cells = read_cells(path, form)
    if not len(cells.lines):
        raise InputError(f"{path} has a header but no rows.")
    names = [name or f"column {j + 1}" for j, name in enumerate(cells.names)]
    groups = [None if name is None else find_column(names, name) for name in (labels, known_labels)]
    candidates = candidate_columns(names, columns, exclude, groups)
    marks = marks_by_column(form.missing_values, names)
    used, reasons, decimal = choose_measurements(
        cells, candidates, marks, form, bool(columns), fitted.units if fitted else None
    )

    chosen = [names[j] for j in used]
    left_out = [
        f"{names[j]} ({why})" for j, why in reasons.items() if cells.names[j] or why != "empty"
    ]
    if not used:
        raise InputError(f"No column to cluster. Left out: {listed(left_out)}. See --columns.")
    for name in pd.Index(chosen)[pd.Index(chosen).duplicated()]:
        raise InputError(f"Column {name!r} appears twice. Rename or leave out one.")
    points = np.column_stack([column.values for column in used.values()])
    notes = [*cells.notes, f"Using columns: {listed(chosen)}."]
    if not fitted:
        with_words = [j for j in range(len(names)) if j not in used or Cell.WORD in used[j].kinds]
        notes += refuse_summaries(cells, points, with_words, bool(columns))
    refuse_second_table(cells, used)
    for j, column in used.items():
        notes += _check_column(cells, j, column, names[j], not fitted)
    if left_out:
        notes.append(f"Left out: {listed(left_out)}. Choose others with --columns.")
    if given := [repr(i) for i in form.missing_values if not split_mark(i)[1].startswith(KEEP)]:
        counts = {names[j]: np.sum(column.kinds == Cell.CODE) for j, column in used.items()}
        coded = listed([f"{name} {count}" for name, count in counts.items() if count])
        notes.append(f"Cells coded {' or '.join(given)}: {coded or 'none is clustered'}.")

    points, found, said = _decoded(points, chosen, fitted, form.detect_codes)
    if said and not (keeps_gaps or drop_missing):
        raise InputError(f"This method needs --drop-missing, as {said}{_IF_MEASURED}")
    notes += [said + _IF_MEASURED * bool(found)] if said else []
    used = {j: column._replace(values=points[:, k]) for k, (j, column) in enumerate(used.items())}
    features = pd.DataFrame(points, columns=chosen, copy=False)
    is_complete = _kept_rows(features.isna(), cells, keeps_gaps, drop_missing, notes)
    if not is_complete.all():
        features = features[is_complete].reset_index(drop=True)
    scored, pinned = (
        None if j is None else read(names[j], _words(cells, j, is_complete), marks[j], notes)
        for read, j in zip((read_labels, read_known_labels), groups, strict=True)
    )
    others = {j: reasons.get(j, "") for j in range(len(names)) if j not in used and j not in groups}
    units = tuple(_unit(cells, j, column) for j, column in used.items())
    table = _whole_table(cells, names, used, decimal)
    del cells
    pa.default_memory_pool().release_unused()  # or Arrow keeps the text's room from the fit
    return Dataset(features, scored, pinned, notes, table, is_complete, others, units, found)


def _check_column(
    cells: Cells, place: int, column: Column, name: str, is_for_fit: bool
) -> list[str]:
    """Refuse any cell that is neither a finite number nor a gap; return what is worth saying."""
    values, kinds, units = column
    if (is_bad := (kinds >= Cell.FORMULA) | np.isinf(values)).any():
        cell, where = cells.cell(place, row := int(is_bad.argmax())), f"Column {name!r}, line"
        if kinds[row] == Cell.FORMULA:
            raise InputError(f"{where} {cells.lines[row]}: {_UNCOMPUTED} Or --exclude the column.")
        number = parse_either(cell)
        if np.isinf(values[row]):
            cause = "is infinite"
        elif not number or number.is_limit:
            cause = "is text, not a number"
        elif len(units) == 1:
            cause = f"is not in {units[0]}, as other cells are"
        else:
            cause = "has one of several units"
        others = f" Such cells are on {_lines(cells, is_bad)}." if is_bad.sum() > 1 else ""
        advice = "Correct it, blank it to mark it missing (see --missing-values and --drop-missing)"
        if _BEYOND_LIMIT.fullmatch(cell):
            advice = (
                "A value beyond a limit is not missing at random, so a gap would bias the fit. "
                "Write one limit in the form of the measured cells, as in <0.5 or <0.5 mg"
            )
        raise InputError(
            f"{where} {cells.lines[row]}: {cell!r} {cause}.{others} {advice}, or "
            "--exclude the column."
        )
    remarks = []
    if len(rows := np.flatnonzero(kinds == Cell.LIMIT)):
        remarks.append(describe_limits(repr(name), len(rows), cells.cell(place, rows[0])))
    if units and units[0].endswith(MULTIPLIED):
        remarks.append(f"Read K, M and B in {name} as thousands, millions and billions.")
    elif units:
        remarks.append(
            f"Read {name} as numbers in {units[0]}{', so 5% is 0.05' * (units == ['%'])}."
        )
    elif is_for_fit and may_be_date_serials(values):
        remarks.append(
            f"Column {name!r} may hold a spreadsheet's date serials. If so, --exclude it."
        )
    return remarks


def _unit(cells: Cells, place: int, column: Column) -> str:
    """Return the unit of a column's cells, or else in brackets that under its name."""
    written = "".join(cells.units[place : place + 1]).strip("()[] ")
    return "".join(column.units) or ("" if is_missing(written) else f"[{written}]")


def _words(cells: Cells, place: int, rows: NDArray[np.bool_]) -> list[str]:
    if UNCOMPUTED in (words := cells.text(place, rows).to_pylist()):
        line = cells.lines[rows][words.index(UNCOMPUTED)]
        raise InputError(f"Column {cells.names[place]!r}, line {line}: {_UNCOMPUTED}")
    return words


def _decoded(
    points: NDArray, names: list[str], fitted: Fitted | None, detects: bool
) -> tuple[NDArray, tuple[tuple[float, list[int]], ...], str]:
    """Return the rows with NaN for codes, the codes that were new, and where all of them were."""
    saved = fitted.codes if fitted else {}
    known = {code: [j for j in places if j < len(names)] for code, places in saved.items()}
    found = find_codes(without_codes(points, known), bool(fitted)) if detects else {}
    codes = merged(known, found)
    said = describe_codes(points, codes, [*map(repr, names)])
    return without_codes(points, codes) if said else points, tuple(found.items()), said


def _kept_rows(
    gaps: pd.DataFrame, cells: Cells, keeps_gaps: bool, drop_missing: bool, notes: list[str]
) -> NDArray[np.bool_]:
    """Name the rows with missing values, and keep, drop or refuse them."""
    has_gap, counts = gaps.any(axis=1).to_numpy(), gaps.sum()[gaps.any()]
    is_short = np.isin(cells.lines, cells.short_lines)
    if cells.delimiter == " " and is_short.any() and keeps_gaps and not drop_missing:
        raise InputError(
            f"Too few cells on {_lines(cells, is_short)}, and spaces cannot show which are "
            "missing. Write NA for each."
        )
    if not has_gap.any():
        return ~has_gap
    if drop_missing or not keeps_gaps:
        where = f"missing values (NaN) in column(s) {listed([*map(repr, counts.index)])}"
        where += f", on {_lines(cells, has_gap)}"
        if has_gap.all():
            raise InputError(f"Every row has {where}.")
        if not drop_missing:
            raise InputError(
                f"{has_gap.sum()} row(s) have {where}. Fill them, or pass --drop-missing."
            )
        notes.append(f"Dropped {has_gap.sum()} row(s) with {where}.")
        return ~has_gap
    by_column = listed([f"{name} {count}" for name, count in counts.items()])
    notes.append(
        f"Missing values, in {has_gap.sum()} row(s): {by_column}. The observed cells of those rows "
        "are used; --drop-missing leaves the rows out."
    )
    if (is_empty := gaps.all(axis=1).to_numpy()).any():
        notes.append(
            f"{is_empty.sum()} row(s) have no value, and do not count: {_lines(cells, is_empty)}."
        )
    if (is_short := is_short & has_gap).any():
        notes.append(
            f"The cells stop early on {_lines(cells, is_short)}. Check that nothing was cut off."
        )
    return np.ones(len(gaps), bool)


def _lines(cells: Cells, is_chosen: NDArray[np.bool_]) -> str:
    first = cells.lines[is_chosen][:_MOST_LINES]
    return f"line(s) {', '.join(map(str, first))}{' and more' * bool(is_chosen.sum() > len(first))}"


def _whole_table(
    cells: Cells, names: list[str], used: Mapping[int, Column], decimal: str
) -> pd.DataFrame:
    """Return every row and column, which for a long file take far less room than its text."""
    echoes = (echoed(cells, j, used.get(j), decimal) for j in range(len(names)))
    arrays = (pd.arrays.ArrowExtensionArray(e) if isinstance(e, pa.Array) else e for e in echoes)
    table = pd.DataFrame(dict(enumerate(arrays)), copy=False)
    return table.set_axis(names, axis=1).set_axis(cells.lines)
