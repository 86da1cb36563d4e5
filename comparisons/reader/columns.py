"""From a column's cells to its numbers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from comparisons.reader.bulk import ColumnRows, plain_numbers
from comparisons.reader.cells import Cells
from comparisons.reader.limits import SNIFFED_ROWS
from comparisons.reader.numbers import TypedNumber, is_missing, is_number, mark_evidence, parse
from comparisons.reader.units import split_unit, units_of


class Column(NamedTuple):
    """A column read under one decimal mark."""

    values: NDArray[np.float64]
    is_word: NDArray[np.bool_]  # neither a number nor missing
    units: list[str]  # that its cells carry; only a single one is taken off


def parse_column(cells: Cells, column: int, decimal: str) -> Column:
    """Return a column's values."""
    units = units_of(row[column] for _, row in cells.rows[:SNIFFED_ROWS])
    if len(units) == 1 or not isinstance(cells.rows, ColumnRows):
        return _parse_cells(cells.column(column), units, decimal)
    values = plain_numbers(cells.rows.columns[column], decimal)
    is_left, is_word = np.isnan(values), np.zeros(len(values), bool)
    left = cells.rows.as_text(cells.rows.columns[column].filter(is_left))
    values[is_left], is_word[is_left], _ = _parse_cells(left, units, decimal)
    return Column(values, is_word, units)


def _parse_cells(written: list[str], units: list[str], decimal: str) -> Column:
    if decimal == ",":
        written = [c.replace(".", ",") if isinstance(c, TypedNumber) else c for c in written]
    codes, texts = pd.factorize(np.array(written, object))
    if len(units) == 1:
        # A number that lacks the unit, or has another, stays a word: its scale is unknown.
        pairs = zip(texts, map(split_unit, texts), strict=True)
        bare = [n if u == units[0] else t if is_missing(t) else "word" for t, (n, u) in pairs]
        texts = np.array(bare, object)
    values = np.full(len(texts), np.nan)
    if decimal == ".":  # plain numbers in bulk, which is far quicker
        plain = np.isfinite(np.array(pd.to_numeric(texts, errors="coerce"), float))
        values[plain] = texts[plain].astype(float)  # to the last bit, which pandas is not
    is_word = np.zeros(len(texts), bool)
    for index in np.flatnonzero(np.isnan(values)):
        value = parse(texts[index], decimal)
        values[index], is_word[index] = np.nan if value is None else value, value is None
    return Column(values[codes], is_word[codes], units)


def written_numbers(cells: Cells, columns: Sequence[int]) -> Iterator[tuple[int, str]]:
    """Yield the first (line, number) pairs of these columns that depend on the decimal mark."""
    for line, row in cells.rows[: 10 * SNIFFED_ROWS]:
        for j in columns:
            if not isinstance(row[j], TypedNumber) and not row[j].isdecimal():
                yield line, split_unit(row[j])[0]


def likely_mark(cells: Cells, columns: Sequence[int]) -> str | None:
    """Return the decimal mark of those columns that mostly hold numbers, if they show it."""

    def holds_numbers(j: int) -> bool:
        head = [row[j] for _, row in cells.rows[:SNIFFED_ROWS] if not is_missing(row[j])]
        return 2 * sum(is_number(split_unit(cell)[0]) for cell in head) >= len(head)

    numeric = [j for j in columns if holds_numbers(j)]
    return mark_evidence(written_numbers(cells, numeric), cells.delimiter)[0]
