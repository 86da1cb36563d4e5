"""One sheet of a workbook, as the text that a CSV would hold."""

import contextlib
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    CellError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from comparisons.errors import InputError
from comparisons.reader.header import TOP_ROWS
from comparisons.reader.numbers import PADDING, UNCOMPUTED, Row, parse_either

MOST_UNPACKED_BYTES, MOST_CELLS = 500_000_000, 50_000_000  # as each cell is an object of Python's
# A cell's attributes, its column and line, and what its formula has stored. Tags may have a prefix.
_FORMULA = re.compile(
    rb'<(?:\w+:)?c( [^>]*?r="([A-Z]+)(\d+)"[^>/]*)>\s*<(?:\w+:)?f[^>]*>(?:[^<]*</(?:\w+:)?f>)?'
    rb"\s*(?:<(?:\w+:)?v>([^<]*))?"
)


def read_workbook(
    content: bytes, wanted: str | None, notes: list[str]
) -> tuple[Iterator[Row], NDArray[np.bool_]]:
    """Return the rows, in the columns that hold anything; and which cells are stored as numbers."""
    with contextlib.suppress(zipfile.BadZipFile):  # xls is not packed
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > MOST_UNPACKED_BYTES:
            raise InputError(
                f"The workbook unpacks to over the limit of {MOST_UNPACKED_BYTES // 10**6} MB."
            )
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name, sheet = _choose_sheet(book, wanted)
        rows, width = {}, sheet.width
        for line, row in enumerate(_rows(sheet), 1):
            if row.count(None) < width:
                rows[line] = row
            if len(rows) * width > MOST_CELLS:
                raise InputError(f"The sheet is over the limit of {MOST_CELLS:,} cells.")
        formulas = _uncomputed_formulas(content, name)
    except (CalamineError, LookupError, OverflowError, SyntaxError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The file is not a readable xlsx, xls or ods workbook ({error}). Save it as CSV."
        ) from None
    if len(book.sheet_names) > 1:
        notes.append(f"Read the sheet {name!r}. Choose another with --sheet.")
    table = pd.DataFrame(rows.values(), rows, dtype=object).rename(
        columns=lambda j: j + sheet.start[1]
    )
    if formulas:
        marked = pd.Series(UNCOMPUTED, pd.MultiIndex.from_tuples(formulas), object)
        table = marked.unstack().combine_first(table).sort_index().sort_index(axis=1)
    grid = table.to_numpy(object, na_value=None)
    grid = grid[:, [any(map(_as_text, column)) for column in grid.T]]
    is_stored = np.zeros((max(table.index, default=0), grid.shape[1]), bool)
    is_stored[table.index.to_numpy(int) - 1] = np.frompyfunc(
        lambda cell: isinstance(cell, float), 1, 1
    )(grid)
    return zip(table.index, ([*map(_as_text, row)] for row in grid), strict=True), is_stored


def _choose_sheet(book: Any, wanted: str | None) -> tuple[str, Any]:
    listed = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if wanted is None:
        names = [each.name for each in listed if each.visible == SheetVisibleEnum.Visible]
    else:
        names = [s.name for s in listed if s.name.strip().casefold() == wanted.strip().casefold()]
    if not names:
        cause = "No sheet is visible" if wanted is None else f"No sheet is named {wanted!r}"
        raise InputError(f"{cause}. The workbook has: {', '.join(book.sheet_names)}.")
    sheets = {name: book.get_sheet_by_name(name, load_merged_cells=False) for name in names}
    tables = [name for name, sheet in sheets.items() if _has_numbers(sheet)]
    if len(tables) > 1:
        raise InputError(f"Several sheets hold numbers: {', '.join(tables)}. Choose with --sheet.")
    name = (tables or names)[0]
    return name, sheets[name]


def _rows(sheet: Any) -> Iterable[list[Any]]:
    """Return all rows from the first line, but only from the first column that holds anything."""
    return sheet.iter_rows(preserve_errors=True, empty_as_none=True) if sheet.height else ()


def _has_numbers(sheet: Any) -> bool:
    filled = (row for row in _rows(sheet) if row.count(None) < len(row))
    return any(parse_either(_as_text(cell)) for row in islice(filled, TOP_ROWS) for cell in row)


def _as_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    if isinstance(cell, CellError):
        return cell.value
    return "" if cell is None else str(cell).strip(PADDING)


def _uncomputed_formulas(content: bytes, name: str) -> list[tuple[int, int]]:
    """Return their lines and columns in an xlsx sheet. Calamine shows them as blanks or zeros."""
    if not zipfile.is_zipfile(file := io.BytesIO(content)):
        return []
    with zipfile.ZipFile(file) as archive, contextlib.suppress(KeyError):  # ods has other parts
        book = ElementTree.fromstring(listing := archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        sheet = {each.get("name"): each for each in book.iterfind(".//{*}sheet")}[name]
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        part = {each.get("Id"): each.attrib["Target"] for each in links}[link]
        xml = archive.read(part[1:] if part.startswith("/") else f"xl/{part}")
        found = _FORMULA.findall(xml) if re.search(rb"[<:]f[ >]", xml) else []
        # A program that cannot calculate asks for it on loading, and stores nothing or only zeros.
        are_zeros = b'fullCalcOnLoad="1"' in listing and all(f[3] in (b"", b"0") for f in found)
        return [
            (int(line), sum(26**k * (c - 64) for k, c in enumerate(reversed(letters))) - 1)
            for attributes, letters, line, stored in found
            if (are_zeros or not stored) and b't="str"' not in attributes  # that is empty text
        ]
    return []
