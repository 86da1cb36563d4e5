"""From a column's cells to its numbers."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from comparisons.reader.bulk import ColumnRows, plain_numbers
from comparisons.reader.cells import Cells
from comparisons.reader.codes import NO_CODES, Codes
from comparisons.reader.limits import SNIFFED_ROWS, sniffed_rows
from comparisons.reader.numbers import TypedNumber, is_missing, is_number, mark_evidence, parse
from comparisons.reader.units import split_unit, units_of
from em_sgas.mixture.limits import are_bands, without_sign


class Column(NamedTuple):
    """A column read under one decimal mark."""

    values: NDArray[np.float64]
    is_word: NDArray[np.bool_]  # neither a number nor missing
    units: list[str]  # that its cells carry; only a single one is taken off
    is_limit: NDArray[np.bool_]  # written like <0.5, and read as lying there
    is_coded: NDArray[np.bool_]  # missing by one of the user's codes


def parse_column(cells: Cells, column: int, decimal: str, codes: Codes = NO_CODES) -> Column:
    """Return a column's values."""
    head = cells.head(column)
    units = units_of(without_sign(cell) for cell in head if not (codes.added and codes.marks(cell)))
    if len(units) == 1 or not isinstance(cells.rows, ColumnRows):
        values, *flags = _parse_cells(cells.column(column), units, decimal, codes)
    else:
        values = plain_numbers(cells.rows.columns[column], decimal)
        is_left, flags = np.isnan(values), [*np.zeros((3, len(values)), bool)]
        left = cells.rows.as_text(cells.rows.columns[column].filter(is_left))
        for whole, part in zip(
            (values, *flags), _parse_cells(left, units, decimal, codes), strict=True
        ):
            whole[is_left] = part
    is_word, is_limit, is_coded = flags
    is_coded |= np.isin(values, codes.numbers(decimal)) & ~is_limit
    values[is_coded] = np.nan
    return Column(values, is_word, units, is_limit, is_coded)


def _parse_cells(
    written: list[str], units: list[str], decimal: str, codes: Codes
) -> tuple[NDArray, ...]:
    """Return the values, and which cells are words, limits and codes."""
    if decimal == ",":
        written = [c.replace(".", ",") if isinstance(c, TypedNumber) else c for c in written]
    places, distinct = pd.factorize(np.array(written, object))
    values = np.full(len(distinct), np.nan)
    if decimal == "." and len(units) != 1:  # plain numbers in bulk, which is far quicker
        plain = np.isfinite(np.array(pd.to_numeric(distinct, errors="coerce"), float))
        values[plain] = distinct[plain].astype(float)  # to the last bit, which pandas is not
    is_word, is_limit, is_coded = np.zeros((3, len(distinct)), bool)
    for index in np.flatnonzero(np.isnan(values)):
        cell = distinct[index]
        if codes.added and codes.marks(cell):
            is_coded[index] = True
        elif not is_missing(cell) or codes.keeps(cell):
            value = _measured(without_sign(cell), units, decimal)
            values[index], is_word[index] = value, math.isnan(value)
            is_limit[index] = without_sign(cell) != cell and not is_word[index]
    if are_bands(dict(zip(distinct[is_limit], values[is_limit], strict=True))):
        values[is_limit], is_word, is_limit = np.nan, is_word | is_limit, is_limit & False
    return values[places], is_word[places], is_limit[places], is_coded[places]


def _measured(text: str, units: list[str], decimal: str) -> float:
    """Return a cell's number, or NaN if it has none."""
    if len(units) == 1:
        text, unit = split_unit(text)
        if unit != units[0]:
            return math.nan  # its scale is unknown
    value = parse(text, decimal)
    return math.nan if value is None else value


def written_numbers(cells: Cells, columns: Sequence[int]) -> Iterator[tuple[int, str]]:
    """Yield the first (line, number) pairs of these columns that depend on the decimal mark."""
    for line, row in cells.rows[: sniffed_rows(len(columns), 10 * SNIFFED_ROWS)]:
        for j in columns:
            if not isinstance(row[j], TypedNumber) and not row[j].isdecimal():
                yield line, split_unit(without_sign(row[j]))[0]


def likely_mark(cells: Cells, columns: Sequence[int]) -> str | None:
    """Return the decimal mark of those columns that mostly hold numbers, if they show it."""

    def holds_numbers(j: int) -> bool:
        head = [cell for cell in cells.head(j) if not is_missing(cell)]
        return 2 * sum(is_number(split_unit(without_sign(cell))[0]) for cell in head) >= len(head)

    numeric = [j for j in columns if holds_numbers(j)]
    return mark_evidence(written_numbers(cells, numeric), cells.delimiter)[0]
