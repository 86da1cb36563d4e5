"""From a text file to a header and rows of trimmed cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from comparisons.errors import InputError
from comparisons.reader.numbers import is_missing, is_number

MOST_BYTES = 500_000_000
SNIFFED_ROWS = 300

_DELIMITERS = ("\t", ";", ",", "|", " ")  # ties go to the earlier
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_STARTS = (b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89")
_PADDING = " \t\u00a0\u202f\u200b\ufeff\x1a"

Row = tuple[int, list[str]]  # with its line number


class FileFormat(NamedTuple):
    """What the user says about a file. None leaves it to be detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None


class Cells(NamedTuple):
    """A table of text. Every row has one cell per name."""

    names: list[str]
    rows: list[Row]
    delimiter: str
    notes: list[str]


def read_cells(path: Path, form: FileFormat) -> Cells:
    """Decode and split a file, and find its header."""
    notes: list[str] = []
    text = _decode(_read_bytes(path), form.encoding, notes)
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(form.delimiter or "", form.delimiter)
    if delimiter is not None and len(delimiter) != 1:
        raise InputError("--delimiter takes one character, or the word tab or space.")
    is_guessed = delimiter is None
    if delimiter is None:
        choices = [d for d in _DELIMITERS if d != form.decimal or '"' in text]
        choices = [d for d in choices if d in text[:1_000_000]]
        # The last is for a single column, which no delimiter improves on.
        delimiter = max([*choices, "\t"], key=lambda choice: _parsed_digits(text, choice))
    try:
        rows = list(_split(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{path} is not a readable table ({error}). Check its quotes.") from None
    if not any(is_number(cell) for _, cells in rows[:SNIFFED_ROWS] for cell in cells):
        raise InputError(f"{path} has no rows of numbers. If it does, set --delimiter.")

    widths = Counter(len(cells) for _, cells in rows[:SNIFFED_ROWS])
    width = max(widths, key=lambda size: (widths[size], size))
    names, first = _find_header(rows, width, form.header, notes)
    rows = rows[first:]
    is_split_number = all(
        re.fullmatch(r"-?\d+(,\d+)?", ",".join(c)) for _, c in rows[:SNIFFED_ROWS]
    )
    if is_guessed and delimiter == "," and width == 2 and is_split_number and not all(names):
        raise InputError(
            "This could be two columns, or one with decimal commas. Say which, with "
            "--delimiter , or --decimal ,"
        )
    for line, cells in rows:
        if any(cells[len(names) :]):
            raise InputError(
                f"Line {line} has {len(cells)} cells, where {len(names)} are expected."
            )
        cells[:] = cells[: len(names)] + [""] * (len(names) - len(cells))
    return Cells(
        names if any(names) else [f"x{j}" for j in range(len(names))], rows, delimiter, notes
    )


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is over the limit of {MOST_BYTES // 10**6} MB.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if content.startswith(_BINARY_STARTS):
        raise InputError(f"{path} is not a text file. Save the table as CSV.")
    return content


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    chosen = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if chosen is None and 4 * content[:200].count(0) > len(content[:200]):  # UTF-16 with no mark
        chosen = (
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        )
    try:
        return content.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is not a known encoding.") from None
    except UnicodeDecodeError as error:
        if chosen:
            raise InputError(f"The file is not {chosen}: {error.reason}. Set --encoding.") from None
    # Digits read the same in every code page, so only names can come out wrong.
    notes.append(
        "The file is not UTF-8; read as Windows-1252. If names look wrong, set --encoding."
    )
    return content.decode("cp1252", errors="backslashreplace")


def _split(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows that hold anything."""
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    for cells in reader:
        trimmed = [cell.strip(_PADDING) for cell in cells]
        if reader.line_num - start >= 5:
            raise csv.Error(f"a quote on line {start} runs on to line {reader.line_num}")
        if any(trimmed):
            yield start, trimmed
        start = reader.line_num + 1


def _parsed_digits(text: str, delimiter: str) -> int:
    """Count the digits that land in numeric cells when the first rows are split this way."""
    try:
        rows = list(islice(_split(text[:1_000_000], delimiter), SNIFFED_ROWS))
    except csv.Error:
        return -1
    if delimiter == " " and any(mark in text[-200:] for mark in ";|"):
        return -1
    numbers = (cell for _, cells in rows for cell in cells if is_number(cell))
    # A gap inside a number more likely parts two columns than groups its thousands.
    return sum(
        sum(map(str.isdigit, cell)) for cell in numbers if len(rows[-1][1]) > 1 or " " not in cell
    )


def _find_header(
    rows: list[Row], width: int, has_header: bool | None, notes: list[str]
) -> tuple[list[str], int]:
    """Return the column names, blank where there are none, and the index of the first data row."""
    sample = [cells for _, cells in rows[:SNIFFED_ROWS] if len(cells) >= width]
    numeric = [j for j in range(width) if 2 * sum(is_number(c[j]) for c in sample) >= len(sample)]

    def holds_data(cells: list[str]) -> bool:
        values = [cells[j] for j in numeric if j < len(cells)]
        is_blank = all(map(is_missing, values)) and any(values)
        return 2 * len(cells) > width and (is_blank or any(map(is_number, values)))

    first = next((i for i, (_, cells) in enumerate(rows) if holds_data(cells)), 0)
    line, cells = rows[first]
    above = rows[first - 1][1] if first else []
    is_named = bool(above) and 2 * sum(map(bool, above)) >= width and len(above) >= width - 1
    if not is_named and has_header is None:
        counting = [str(j) for j in range(width)]
        has_words = any(
            not (is_number(c) or is_missing(c)) for j, c in enumerate(cells) if j in numeric
        )
        has_header = width > 1 and cells in (counting, ["", *counting[:-1]])  # as pandas writes
        if has_words:
            raise InputError(
                f"Line {line} mixes words and numbers, so it may or may not be the header. "
                "Say which, with --header or --no-header."
            )
    if has_header and not is_named:
        first, above, is_named = first + 1, cells, True
    if has_header is False:
        is_named = False
    if skipped := first - is_named:
        notes.append(f"Skipped {skipped} line(s) above the table, from {rows[0][1][0][:40]!r}.")
    if not is_named:
        notes.append(
            "Found no header, so the columns are x0, x1 and so on. If there is one, pass --header."
        )
        return [""] * width, first
    if len(above) == width - 1:  # R names no row-name column; a trailing delimiter adds a blank one
        is_trailing = not any(c[width - 1] for c in sample)
        above = [*above, ""] if is_trailing else ["", *above]
    return [" ".join(name.split()) for name in above], first
