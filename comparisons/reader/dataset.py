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
    decimal_mark,
    echoed,
    is_plainly_text,
    parse_column,
)
from comparisons.reader.labels import read_known_labels, read_labels
from comparisons.reader.numbers import MULTIPLIED, UNCOMPUTED, is_missing, parse_either
from comparisons.reader.rows import refuse_second_table, refuse_summaries
from em_sgas.columns.preparation import split_mark
from em_sgas.columns.projection import MOST_COLUMNS
from em_sgas.mixture.codes import Codes, describe_codes, find_codes, merged, without_codes
from em_sgas.mixture.kinds import LABELS, kind_of, may_be_date_serials
from em_sgas.mixture.label_names import folded, says_unknown
from em_sgas.mixture.limits import describe_limits

OURS = "an earlier fit's result"
_TEXT = "text or dates"
_BEYOND_LIMIT = re.compile(
    r"[<>≤≥].*|n\.?d\.?|b[dq]l|[bu]?l?lo[dq]|trace|(not |un)detect\w+|(below|above|over) .*", re.I
)
_FEWEST_MEASURED = 10  # distinct values; with fewer, cells like <5 may be the names of bands
_MOST_LISTED, _FIRST_LISTED = 100, 10
_MOST_UNITS = 3  # with more endings than this, a column is likelier to hold codes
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
    candidates = _candidates(names, columns, exclude, groups)
    marks = _marks_by_column(form.missing_values, names)
    used, reasons, decimal = _measurements(cells, candidates, marks, form, bool(columns), fitted)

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


def _matches(names: list[str], wanted: str, among: str = "The file has") -> list[int]:
    matches = [j for j, name in enumerate(names) if name == wanted]
    matches = matches or [j for j, name in enumerate(names) if folded(name) == folded(wanted)]
    if not matches:
        raise InputError(f"No column is named {wanted!r}. {among}: {listed(names)}.")
    return matches


def _candidates(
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


def _marks_by_column(items: Sequence[str], names: list[str]) -> list[set[str]]:
    """Return each column's share of ``--missing-values``, as in -999, glucose=0 or keep:None."""
    marks: list[set[str]] = [set() for _ in names]
    for item in items:
        column, word = split_mark(item)
        bare = word.removeprefix(KEEP).strip()
        if not bare or (
            bare != word and not (is_missing(bare) or says_unknown(bare) or bare == "-1")
        ):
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


def _measurements(
    cells: Cells,
    candidates: list[int],
    marks: list[set[str]],
    form: FileFormat,
    is_chosen: bool,
    fitted: Fitted | None,
) -> tuple[dict[int, Column], dict[int, str], str]:
    """Return by place the columns to use, and why the others are not; and the decimal mark."""
    saved = dict(zip(candidates, fitted.units if fitted and is_chosen else (), strict=False))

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
        reasons |= {j: _reason(cells.names[j], j, each, not fitted) for j, each in columns.items()}
        reasons |= dict.fromkeys(_our_results(cells.names, columns), OURS)
    used = {j: column for j, column in columns.items() if not reasons.get(j)}
    if len(used) > MOST_COLUMNS:
        raise InputError(f"At most {MOST_COLUMNS:,} columns can be clustered. See --columns.")
    # Only the columns that are used may raise a doubt about the mark, or overrule the others.
    is_settled = form.decimal or (likely and len(used) == len(columns))
    decimal = (likely if is_settled else decimal_mark(cells, used, likely or "")) or "."
    used = used if decimal == (likely or ".") else parsed(list(used), decimal)
    return used, {j: reasons[j] for j in sorted(reasons) if reasons[j]}, decimal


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


def _our_results(names: list[str], columns: dict[int, Column]) -> list[int]:
    """Return the columns that were added for `rows.csv`, known by probabilities that sum to 1."""
    places, ours = {names[j]: j for j in columns}, []
    for prefix in {m[1] for name in places if (m := re.match("((sgas_)*)probability_", name))}:
        ends = [places[n] for n in (f"{prefix}label", f"{prefix}outlier_score") if n in places]
        first = places.get(f"{prefix}label", -1)
        shares = [
            j for n, j in places.items() if n.startswith(f"{prefix}probability_") and j > first
        ]
        totals = sum((columns[j].values for j in shares), start=np.zeros(1))
        if ends and np.mean(np.abs(totals - 1) < 0.05) >= np.mean(~np.isnan(totals)) > 0:
            fills = (f"{prefix}{name}_filled" for name in names)
            ours += [*ends, *shares, *(places[name] for name in fills if name in places)]
    return ours


def _check_column(
    cells: Cells, place: int, column: Column, name: str, is_for_fit: bool
) -> list[str]:
    """Refuse any cell that is neither a finite number nor a gap; return what is worth saying."""
    values, kinds, units = column
    if (is_bad := (kinds >= Cell.FORMULA) | np.isinf(values)).any():
        cell, where = cells.cell(place, row := int(is_bad.argmax())), f"Column {name!r}, line"
        if kinds[row] == Cell.FORMULA:
            raise InputError(f"{where} {cells.lines[row]}: {_UNCOMPUTED} Or --exclude the column.")
        cause = "is text, not a number"
        if (number := parse_either(cell)) and not number.is_limit:
            cause = (
                f"is not in {units[0]}, as other cells are"
                if units
                else "is written unlike the other numbers"
            )
        cause = (
            "is infinite"
            if np.isinf(values[row])
            else "has one of several units"
            if units[1:]
            else cause
        )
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
            f"Read {name} as numbers in {units[0]}.".replace("in %.", "in %, so 5% is 0.05.")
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
    first = cells.lines[is_chosen][:_FIRST_LISTED]
    return f"line(s) {', '.join(map(str, first))}{' and more' * bool(is_chosen.sum() > len(first))}"


def _whole_table(
    cells: Cells, names: list[str], used: Mapping[int, Column], decimal: str
) -> pd.DataFrame:
    """Return every row and column, which for a long file take far less room than its text."""
    echoes = (echoed(cells, j, used.get(j), decimal) for j in range(len(names)))
    arrays = (pd.arrays.ArrowExtensionArray(e) if isinstance(e, pa.Array) else e for e in echoes)
    table = pd.DataFrame(dict(enumerate(arrays)), copy=False)
    return table.set_axis(names, axis=1).set_axis(cells.lines)
