"""From the bytes of a text table to its rows."""

import contextlib
import csv
import io
from collections.abc import Iterable, Iterator
from itertools import islice

import chardet

from comparisons.errors import InputError
from comparisons.reader.header import TOP_ROWS, check_width
from comparisons.reader.numbers import PADDING, Row, is_known_unit, parse_either

# Among all encodings, a few accented letters in a table of digits are often taken for Chinese.
_ENCODINGS = ["ascii", "cp1252", "utf-8", "utf-8-sig"]
_ENCODINGS += [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")]
_DELIMITERS = ("\t", ";", ",", "|", "\uff0c", " ")  # ties go to the earlier
_START = 1_000_000  # letters, which hold a row of the widest table
_LONGEST_CELL = 2**31 - 1


def read_text(
    content: bytes,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    notes: list[str],
) -> tuple[Iterator[Row], str]:
    """Return the rows, and the delimiter. What is None is detected."""
    errors = "strict"
    if encoding is None:
        found = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS)
        encoding = found["encoding"] or "utf-8"
        if "1252" in encoding:
            errors = "backslashreplace"  # digits read the same in every code page
            notes.append(
                "The file is not UTF-8; read as Windows-1252. If names look wrong, set --encoding."
            )
    start = "".join(_lines(content, encoding, errors, _START))
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter is None:
        choices = [d for d in _DELIMITERS if d in start and (d != decimal or '"' in start)]
        # The last is for a single column, which no delimiter improves on.
        delimiter = max([*choices, "\t"], key=lambda choice: _merit(start, choice))
    elif len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError("--delimiter takes one character, or the word tab or space.")
    check_width(max((len(cells) for _, cells in _first_rows(start, delimiter)), default=0))
    return _split(_lines(content, encoding, errors), delimiter), delimiter


def _lines(content: bytes, encoding: str, errors: str, most: int = -1) -> Iterator[str]:
    """Yield the lines of the text, or of its first letters, without any byte-order mark."""
    try:
        stream = io.TextIOWrapper(io.BytesIO(content), encoding, errors)
        lines = stream if most < 0 else io.StringIO(stream.read(most))
        yield lines.readline().removeprefix("\ufeff")
        yield from lines
    except LookupError:
        raise InputError(f"--encoding {encoding} is not a known encoding.") from None
    except UnicodeError as error:
        raise InputError(f"The file is not {encoding} ({error}). Set --encoding.") from None


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    csv.field_size_limit(_LONGEST_CELL)  # a remark may be long
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    for cells in reader:
        if (end := reader.line_num) > start and _swallows_rows(cells, delimiter):
            raise InputError(
                f"The file is not a readable table: a quote on line {start} runs on to line {end}."
            )
        yield start, cells
        start = end + 1


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Tell an unclosed quote from a remark of several lines."""

    def numbers(parts: list[str]) -> int:
        return sum(bool(parse_either(part.strip())) for part in parts)

    inner = (line.split(delimiter) for cell in cells for line in cell.splitlines()[1:])
    return any(len(p) >= len(cells) and 2 * numbers(p) >= max(numbers(cells), 1) for p in inner)


def _first_rows(start: str, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    with contextlib.suppress(InputError):  # reported once a delimiter is chosen
        filled = (row for row in _split(io.StringIO(start), delimiter) if any(row[1]))
        rows.extend(islice(filled, TOP_ROWS))
    return rows


def _merit(start: str, delimiter: str) -> tuple[bool, float]:
    """Return whether names then stand over the cells, and how many digits land in numbers.

    The libraries' sniffers judge by the rows' widths, which titles and decimal commas upset.
    """
    rows = [cells for _, cells in _first_rows(start, delimiter)] or [[]]
    if delimiter != "\t" and 2 * sum(len(cells) > 1 for cells in rows) < len(rows):
        return False, -1
    if delimiter == " " and any(mark in start[-200:] for mark in ";|"):
        return False, -1
    trimmed = (cell.strip(PADDING) for cells in rows for cell in cells)
    numbers = [(cell, found.unit) for cell in trimmed if (found := parse_either(cell))]
    units = {unit for _, unit in numbers if unit}
    if len(rows[-1]) == 1:  # then a space more likely parts two columns, unless a unit follows it
        has_units = len(units) == 1 or all(map(is_known_unit, units))
        numbers = [(c, unit) for c, unit in numbers if " " not in c or (unit and has_units)]
    # Under a header as wide as the rows, "39.1 mm" is one cell rather than two.
    bonus = 0.5 * (bool(units) and len(rows[0]) == len(rows[-1]))
    digits = sum(sum(map(str.isdigit, cell)) for cell, _ in numbers)
    header = next((cells for cells in rows if len(cells) == len(rows[-1]) > 1), ["0"])
    has_names = delimiter != " " and digits > 0 and not any(map(parse_either, header))
    return has_names, digits + bonus
