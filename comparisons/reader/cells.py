"""From a file of any kind to a header and rows of trimmed cells."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from comparisons.errors import InputError
from comparisons.reader import typed
from comparisons.reader.bulk import ColumnRows, split_body, start_of_line
from comparisons.reader.codes import Item
from comparisons.reader.header import find_header
from comparisons.reader.limits import (
    MOST_BYTES,
    MOST_IRREGULAR_BYTES,
    SNIFFED_ROWS,
    check_width,
    sniffed_rows,
)
from comparisons.reader.numbers import is_number
from comparisons.reader.text import Row, choose_delimiter, decode, split_text
from comparisons.reader.units import without_units
from em_sgas.mixture.limits import without_sign

_WORKBOOK, _PARQUET = b"PK\x03\x04", b"PAR1"
_HEAD_LINES, _HEAD_BYTES = 5000, 16_000_000  # past either, a table stays in pyarrow's columns
_OTHER_BINARIES = (b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89", b"%PDF")


class FileFormat(NamedTuple):
    """What the user says about a file. None leaves it to be detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | None = None
    header_line: int | None = None
    missing_values: tuple[str, ...] = ()  # see `codes_by_column`
    detect_codes: bool = True


class Cells(NamedTuple):
    """A table of text. Every row has one cell per name."""

    names: list[str]
    rows: Sequence[Row]
    delimiter: str
    decimal: str | None  # where it is already settled
    notes: list[str]
    declared: Mapping[int, str] = MappingProxyType({})  # columns that the file says are not data
    short_lines: frozenset[int] = frozenset()  # those that were padded with blanks

    def column(self, place: int, most: int | None = None) -> list[str]:
        """Return one column's cells, or the first of them."""
        if isinstance(self.rows, ColumnRows):
            return self.rows.as_text(self.rows.columns[place][:most])
        return [row[place] for _, row in islice(self.rows, most)]

    def head(self, place: int) -> list[str]:
        """Return enough of a column's cells to show their form."""
        return self.column(place, sniffed_rows(len(self.names)))

    @property
    def lines(self) -> NDArray[np.int64]:
        """Each row's line number."""
        if isinstance(self.rows, ColumnRows):
            return self.rows.lines
        return np.array([line for line, _ in self.rows], np.int64)


def read_cells(path: Path, form: FileFormat, in_bulk: bool = True) -> Cells:
    """Split a file into cells, and find its header. Its first bytes tell its kind."""
    notes: list[str] = []
    body = None
    content, delimiter, decimal = _read_bytes(path), "", form.decimal
    if form.sheet is not None and not content.startswith(_WORKBOOK):
        raise InputError(f"{path} is not an xlsx workbook, so it takes no --sheet.")
    if content.startswith(_PARQUET) and b"\0" in content[:10_000]:
        names, columns, declared = typed.parquet_columns(path)
        names = [" ".join(name.split()) for name in names]
        is_large = len(columns) > _HEAD_LINES or 8 * len(columns) * len(names) > _HEAD_BYTES
        held = columns if in_bulk and is_large else list(columns)
        return Cells(names, held, delimiter, decimal, notes, declared)
    if content.startswith(_WORKBOOK):
        rows = typed.as_text(typed.read_workbook(path, form.sheet, notes))
    else:
        text = decode(content, form.encoding, notes)
        delimiter = choose_delimiter(text, form.delimiter, decimal)
        del content  # a long file should be in memory as few times as can be
        content = text.encode(errors="surrogatepass")
        del text
        rows, body = _head_and_body(content, delimiter) if in_bulk else ([], None)
        if body is None:
            if len(content) > MOST_IRREGULAR_BYTES:
                raise InputError(
                    f"{path} is over {MOST_IRREGULAR_BYTES // 10**6} MB. At that size, every line "
                    "needs the same number of cells, parted by a comma, semicolon or tab, with "
                    "none of those and no line end inside quotes. Or save it as Parquet."
                )
            rows = split_text(content.decode(errors="surrogatepass"), delimiter, decimal)[0]
    top = without_units(_as_for_header(rows[: _top_size(rows)], form.missing_values))
    if not any(is_number(cell) for _, cells in top for cell in cells):
        hint = " If it does, set --delimiter." if delimiter else ""
        raise InputError(f"{path} has no rows of numbers.{hint}")

    widths = Counter(len(cells) for _, cells in rows[:SNIFFED_ROWS])
    width = max(widths, key=lambda size: (widths[size], size))
    check_width(width)
    names, first = find_header(top, width, delimiter, form.header, form.header_line, notes)
    rows = rows[first:]
    is_split_number = all(
        re.fullmatch(r"-?\d+(,\d+)?", ",".join(c)) for _, c in rows[:SNIFFED_ROWS]
    )
    if (
        form.delimiter is None
        and delimiter == ","
        and width == 2
        and is_split_number
        and not all(names)
    ):
        raise InputError(
            "This could be two columns, or one with decimal commas. Say which, with "
            "--delimiter , or --decimal ,"
        )
    if body is not None and (len(body.columns) != len(names) or len(rows) < sniffed_rows(width)):
        return read_cells(path, form, in_bulk=False)
    if len(names) == 1 and rows and (gaps := rows[-1][0] - rows[0][0] + 1 - len(rows)):
        notes.append(
            f"Skipped {gaps} empty line(s), which in a single column may be missing values."
        )
    short_lines = frozenset(line for line, cells in rows if len(cells) < len(names))
    for line, cells in rows:
        if any(cells[len(names) :]):
            raise InputError(
                f"Line {line} has {len(cells)} cells, where {len(names)} are expected."
            )
        cells[:] = cells[: len(names)] + [""] * (len(names) - len(cells))
    return Cells(
        names if any(names) else [f"x{j}" for j in range(len(names))],
        rows if body is None else body.after(rows),
        delimiter,
        decimal,
        notes,
        short_lines=short_lines,
    )


def _top_size(rows: list[Row]) -> int:
    """Return how many rows hold any title, and the start of the table."""
    widths = [len(cells) for _, cells in rows[:SNIFFED_ROWS]] or [0]
    first = next(index for index, width in enumerate(widths) if 2 * width >= max(widths))
    return min(first + sniffed_rows(max(widths)), SNIFFED_ROWS)


def _as_for_header(rows: list[Row], codes: Sequence[str]) -> list[Row]:
    """Return some rows in which no code, and no repeated limit such as <0.5, passes for a name."""
    counts = Counter(pair for _, cells in rows for pair in enumerate(cells))
    words = {item.word for item in map(Item.read, codes) if not item.is_kept}

    def plain(j: int, cell: str) -> str:
        if cell.casefold() in words and not is_number(cell):
            return "NA"
        return without_sign(cell) if counts[j, cell] > 1 else cell

    return [(line, [plain(*pair) for pair in enumerate(cells)]) for line, cells in rows]


def _head_and_body(content: bytes, delimiter: str) -> tuple[list[Row], ColumnRows | None]:
    """Split the first lines, which show the layout, and the rest in bulk if they are plain."""
    lines = _HEAD_LINES
    if len(content) > _HEAD_BYTES:
        lines = min(lines, max(content.count(end, 0, _HEAD_BYTES) for end in (b"\n", b"\r")))
    start = start_of_line(content, lines + 1)
    if (
        start is None
        or delimiter == " "
        or not delimiter.isascii()
        or content.count(b'"', 0, start) % 2
    ):
        return [], None
    try:
        head = split_text(content[:start].decode(errors="surrogatepass"), delimiter, None)[0]
    except InputError:
        return [], None  # the whole text gives the right message
    # A quote that is still open would have made the last row begin earlier.
    if (
        not head
        or len(head) < 2 * sniffed_rows(len(head[-1][1]))
        or head[-1][0] != lines
        or len(head[-1][1]) < 2
    ):
        return [], None
    return head, split_body(memoryview(content)[start:], lines + 1, delimiter, len(head[-1][1]))


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is over the limit of {MOST_BYTES // 10**6} MB.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if content.startswith(_OTHER_BINARIES):
        raise InputError(f"{path} is not a text table, xlsx or Parquet. Save it as one of those.")
    return content
