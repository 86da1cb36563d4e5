"""Workbooks and Parquet files, whose cells have types, as the text that a CSV would hold."""

import datetime
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from comparisons.errors import InputError, describe
from comparisons.reader.limits import MOST_BYTES, MOST_CELLS, SNIFFED_ROWS, check_width
from comparisons.reader.numbers import decimal_mark, is_number
from comparisons.reader.text import PADDING, Row

TypedRow = tuple[int, Sequence[Any]]


def read_workbook(path: Path, sheet: str | None, notes: list[str]) -> list[TypedRow]:
    """Return the rows of one sheet, cut to the columns that hold anything."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MOST_BYTES:
            raise InputError(f"{path} unpacks to over the limit of {MOST_BYTES // 10**6} MB.")
        # Its warnings are about styles. Given a name, it would also insist on the usual suffix.
        with (
            path.open("rb") as file,
            warnings.catch_warnings(action="ignore", category=UserWarning),
        ):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            chosen = _choose_sheet(book.worksheets, sheet)
            rows = list(_filled_rows(chosen))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damage surfaces from zip, XML or openpyxl itself
        raise InputError(
            f"{path} is not a readable xlsx workbook ({describe(error)}). Save it as xlsx or CSV."
        ) from None
    if len(book.worksheets) > 1:
        notes.append(f"Read the sheet {chosen.title!r}. Choose another with --sheet.")
    used = sorted({j for _, cells in rows for j, cell in enumerate(cells) if cell is not None})
    _check_cells(len(rows) * len(used))
    return [(line, [cells[j] if j < len(cells) else None for j in used]) for line, cells in rows]


def read_parquet(path: Path) -> tuple[list[str], list[TypedRow]]:
    """Return the column names, and the rows numbered from 1."""
    import pyarrow
    from pyarrow import parquet

    try:
        with path.open("rb") as file:
            source = parquet.ParquetFile(file)
            check_width(len(source.schema_arrow.names))
            _check_cells(source.metadata.num_rows * source.metadata.num_columns)
            table = source.read()
        # Python's dates cannot hold nanoseconds, and these are only ever copied out as text.
        columns = [
            (c.cast("string") if pyarrow.types.is_timestamp(c.type) else c).to_pylist()
            for c in table.columns
        ]
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path} is not a readable Parquet file ({error}).") from None
    return table.column_names, list(enumerate(zip(*columns, strict=True), 1))


def as_text(rows: list[TypedRow], decimal: str | None) -> tuple[list[Row], str]:
    """Write typed numbers with the decimal mark of those stored as text, and return that too."""
    head = rows[: 10 * SNIFFED_ROWS]
    texts = ((line, c.strip(PADDING)) for line, cells in head for c in cells if isinstance(c, str))
    mark = decimal or decimal_mark(texts, "")

    def write(cell: Any) -> str:
        if isinstance(cell, float | Decimal):
            return str(cell).replace(".", mark)
        if isinstance(cell, datetime.datetime):  # a workbook keeps plain dates as midnight
            return str(cell).removesuffix(" 00:00:00")
        return "" if cell is None else str(cell).strip(PADDING)

    return [(line, [write(cell) for cell in cells]) for line, cells in rows], mark


def _choose_sheet(sheets: list[Any], wanted: str | None) -> Any:
    if wanted is not None:
        matches = [s for s in sheets if s.title.strip().casefold() == wanted.strip().casefold()]
        if not matches:
            titles = ", ".join(sheet.title for sheet in sheets)
            raise InputError(f"No sheet is named {wanted!r}. The workbook has: {titles}.")
        return matches[0]
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has_numbers(sheet)]
    if len(tables) > 1:
        titles = ", ".join(sheet.title for sheet in tables)
        raise InputError(f"Several sheets hold numbers: {titles}. Choose one with --sheet.")
    return (tables or sheets)[0]


def _has_numbers(sheet: Any) -> bool:
    head = islice(_filled_rows(sheet), SNIFFED_ROWS)
    return any(is_number(str(cell)) for _, cells in head for cell in cells)


def _filled_rows(sheet: Any) -> Iterable[TypedRow]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    total = 0
    for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        _check_cells(total := total + len(cells))
        if any(cell is not None and str(cell).strip(PADDING) for cell in cells):
            yield line, cells


def _check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise InputError(f"The table is over the limit of {MOST_CELLS:,} cells.")
