"""From the bytes of a text table to rows of trimmed cells."""

import codecs
import contextlib
import csv
import io
from collections.abc import Iterator
from itertools import islice

from comparisons.errors import InputError
from comparisons.reader.limits import MOST_BYTES, SNIFFED_ROWS, check_width
from comparisons.reader.numbers import is_number
from comparisons.reader.units import without_units

PADDING = " \t\u00a0\u202f\u200b\u3000\ufeff\x1a"

_DELIMITERS = ("\t", ";", ",", "|", "\uff0c", " ")  # ties go to the earlier
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Row = tuple[int, list[str]]  # with its line number


def split_text(text: str, delimiter: str | None, decimal: str | None) -> tuple[list[Row], str]:
    """Return the rows that hold anything, and the delimiter, which None leaves to be detected."""
    delimiter = choose_delimiter(text, delimiter, decimal)
    try:
        rows = _split(text, delimiter)
        first = list(islice(rows, 10))
        check_width(max((len(cells) for _, cells in first), default=0))
        return [*first, *rows], delimiter
    except csv.Error as error:
        raise InputError(f"The file is not a readable table ({error}). Check its quotes.") from None


def choose_delimiter(text: str, delimiter: str | None, decimal: str | None) -> str:
    """Check the delimiter that was asked for, or detect one."""
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError("--delimiter takes one character, or the word tab or space.")
    if delimiter is not None:
        return delimiter
    choices = [d for d in _DELIMITERS if d != decimal or '"' in text]
    choices = [d for d in choices if d in text[:1_000_000]]
    # The last is for a single column, which no delimiter improves on.
    return max([*choices, "\t"], key=lambda choice: _parsed_digits(text, choice))


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """Decode by the given encoding, the byte-order mark, UTF-8 or Windows-1252, in that order."""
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
        if chosen == "utf-8-sig":  # the mark settles it, so the fault is in some one cell
            notes.append("Some bytes are not UTF-8, and are kept as escapes such as \\xff.")
            return content.decode(chosen, errors="backslashreplace")
        if chosen:
            raise InputError(f"The file is not {chosen}: {error.reason}. Set --encoding.") from None
    # Digits read the same in every code page, so only names can come out wrong.
    notes.append(
        "The file is not UTF-8; read as Windows-1252. If names look wrong, set --encoding."
    )
    return content.decode("cp1252", errors="backslashreplace")


def _split(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows that hold anything."""
    csv.field_size_limit(max(csv.field_size_limit(), MOST_BYTES))  # a remark may be long
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    for cells in reader:
        trimmed = [cell.strip(PADDING) for cell in cells]
        if reader.line_num > start and _swallows_rows(cells, delimiter):
            raise csv.Error(f"a quote on line {start} runs on to line {reader.line_num}")
        if any(trimmed):
            yield start, trimmed
        start = reader.line_num + 1


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Tell an unclosed quote from a remark of several lines."""
    inner = (line.split(delimiter) for cell in cells for line in cell.splitlines()[1:])
    return any(
        len(parts) >= len(cells) and any(map(is_number, map(str.strip, parts))) for parts in inner
    )


def _parsed_digits(text: str, delimiter: str) -> float:
    """Count the digits that land in numeric cells when the first rows are split this way."""
    rows: list[Row] = []
    with contextlib.suppress(csv.Error):  # reported once a delimiter is chosen
        for row in islice(_split(text[:1_000_000], delimiter), SNIFFED_ROWS):
            rows.append(row)
    if delimiter != "\t" and 2 * sum(len(cells) > 1 for _, cells in rows) < len(rows):
        return -1
    if delimiter == " " and any(mark in text[-200:] for mark in ";|"):
        return -1
    bare = without_units(rows)
    # Under a header as wide as the rows, "39.1 mm" is one cell rather than two.
    bonus = 0.5 * (bare != rows and len(rows[0][1]) == len(rows[-1][1]))
    numbers = (cell for _, cells in bare for cell in cells if is_number(cell))
    # A gap inside a number more likely parts two columns than groups its thousands.
    return bonus + sum(
        sum(map(str.isdigit, cell)) for cell in numbers if len(rows[-1][1]) > 1 or " " not in cell
    )
