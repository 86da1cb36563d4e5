"""From a file of any kind to names and columns of trimmed cells."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from comparisons.errors import InputError
from comparisons.reader.header import TOP_CELLS, TOP_ROWS, Top, check_width
from comparisons.reader.numbers import PADDING, Row, parse_either
from comparisons.reader.parquet import read_parquet
from comparisons.reader.text import read_text
from comparisons.reader.workbook import read_workbook
from em_sgas.columns.preparation import split_mark

MOST_BYTES = 2_000_000_000
SECOND_TABLE = "Line {} looks like the start of a second table. Keep one table in a file or sheet."
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_BINARIES = (b"\x1f\x8b", b"\x89PNG", b"\x89HDF", b"%PDF")
_BATCH, _FEWEST_ROWS = 20_000, 100  # cells that are held as Python's strings; and their rows
_DEFUSED = re.compile(r"^'(\s*[=+\-@])")  # as our own CSVs have text that starts like a formula


class FileFormat(NamedTuple):
    """What the user says about a file. None leaves it to be detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | None = None
    header_line: int | None = None
    missing_values: tuple[str, ...] = ()  # the items of that option
    detect_codes: bool = True


class Cells(NamedTuple):
    """A table as it is written. Only Parquet has columns of numbers; all others are text."""

    names: list[str]  # some may be blank
    columns: list[pa.ChunkedArray]
    lines: NDArray[np.int64]  # of each row in the file
    notes: list[str]
    delimiter: str = ""
    units: Sequence[str] = ()  # of a row under the header
    short_lines: Sequence[int] = ()  # those that were padded with blanks
    declared: Mapping[int, str] = MappingProxyType({})  # columns that the file says are not data
    is_stored: NDArray[np.bool_] | None = None  # a workbook's numbers, whose mark is the point

    def text(self, column: int, rows: NDArray | slice = slice(None)) -> pa.ChunkedArray:
        """Return a column's cells, or those that a slice or a mask takes."""
        whole = self.columns[column]
        part = whole[rows] if isinstance(rows, slice) else whole.filter(rows)
        return part.cast(pa.string()).fill_null("")

    def cell(self, column: int, row: int) -> str:
        """Return one cell."""
        return self.text(column, slice(row, row + 1))[0].as_py()


def read_cells(path: Path, form: FileFormat) -> Cells:
    """Split a file into cells, and find its header. Its first bytes tell its kind."""
    content, notes = _read_bytes(path), list[str]()
    if form.sheet is not None and not content.startswith(_WORKBOOKS):
        raise InputError(f"{path} is not a workbook, so it takes no --sheet.")
    if content.startswith(b"PAR1") and b"\0" in content[:10_000]:
        names, columns, declared = read_parquet(content)
        columns = [_trimmed(each) if each.type == pa.string() else each for each in columns]
        lines = np.arange(1, max(map(len, columns), default=0) + 1)
        return Cells([*map(_as_name, names)], columns, lines, notes, declared=declared)
    if content.startswith(_WORKBOOKS):
        (rows, is_stored), delimiter = read_workbook(content, form.sheet, notes), ""
    else:
        rows, delimiter = read_text(content, form.encoding, form.delimiter, form.decimal, notes)
        is_stored = None
    top = Top(_first_rows(rows), delimiter, {split_mark(item)[1] for item in form.missing_values})
    if not top.has_numbers:
        hint = " If it does, set --delimiter." if delimiter else ""
        raise InputError(f"{path} has no rows of numbers.{hint}")
    check_width(top.width)
    names, units, first = top.layout(form.header, form.header_line, notes)
    is_pair = form.delimiter is None and delimiter == "," and top.width == 2 and not all(names)
    if is_pair and all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(c)) for _, c in top.rows[first:]):
        raise InputError(
            "This could be two columns, or one with decimal commas. Say which, with "
            "--delimiter , or --decimal ,"
        )
    columns, lines, short_lines = _as_columns(chain(top.rows[first:], rows), len(names))
    if len(names) == 1 and len(lines) and (gaps := lines[-1] - lines[0] + 1 - len(lines)):
        notes.append(
            f"Skipped {gaps} empty line(s), which in a single column may be missing values."
        )
    names = [*map(_as_name, names)] if any(names) else [f"x{j}" for j in range(len(names))]
    is_stored = None if is_stored is None else is_stored[lines - 1]
    return Cells(names, columns, lines, notes, delimiter, units, short_lines, is_stored=is_stored)


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is over the limit of {MOST_BYTES // 10**6} MB.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if content.startswith(_OTHER_BINARIES):
        raise InputError(f"{path} is not a text table, a workbook or Parquet. Save it as one.")
    return content


def _first_rows(rows: Iterator[Row]) -> list[Row]:
    """Take the filled rows that show a table's form. A very wide one shows it in a few."""
    top: list[Row] = []
    for line, cells in rows:
        if any(trimmed := [cell.strip(PADDING) for cell in cells]):
            top.append((line, trimmed))
            widths = [len(cells) for _, cells in top]
            is_enough = sum(widths) > TOP_CELLS and 2 * widths.count(widths[-1]) > len(top) > 10
            if is_enough or len(top) == TOP_ROWS:
                break
    return top


def _as_columns(rows: Iterator[Row], width: int) -> tuple[list[pa.ChunkedArray], NDArray, list]:
    """Return the columns of the filled rows, their lines, and the lines that were too short."""
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    all_lines, short_lines = [np.zeros(0, np.int64)], []
    while True:
        flat, lines = list[str](), []
        for line, cells in islice(rows, max(_BATCH // width, _FEWEST_ROWS)):
            if len(cells) < width:
                short_lines.append(line)
                cells = cells + [""] * (width - len(cells))
            elif len(cells) > width:
                _refuse_surplus(line, [cell.strip(PADDING) for cell in cells], width)
                cells = cells[:width]
            flat += cells
            lines.append(line)
        if not lines:
            columns = [pa.chunked_array(each, pa.string()) for each in chunks]
            return columns, np.concatenate(all_lines), short_lines
        text = _trimmed(pa.array(flat, pa.string()))
        is_filled = compute.binary_length(text).to_numpy().reshape(-1, width).any(axis=1)
        all_lines.append(np.array(lines)[is_filled])
        by_column = text.take(np.arange(len(flat)).reshape(-1, width)[is_filled].T.ravel())
        size = len(all_lines[-1])
        for j, each in enumerate(chunks):
            each.append(by_column.slice(j * size, size))


def _refuse_surplus(line: int, cells: list[str], width: int) -> None:
    if any(cells[width:]):
        if not any(map(parse_either, cells)):
            raise InputError(SECOND_TABLE.format(line))
        raise InputError(f"Line {line} has {len(cells)} cells, where {width} are expected.")


def _trimmed(text: pa.Array) -> pa.Array:
    text = compute.utf8_trim(text, PADDING)
    if compute.any(compute.starts_with(text, "'")).as_py():
        return compute.replace_substring_regex(text, _DEFUSED.pattern, r"\1")
    return text


def _as_name(cell: str) -> str:
    return " ".join(_DEFUSED.sub(r"\1", cell).split())
