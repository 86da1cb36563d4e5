"""From a file of any kind to a header and rows of trimmed cells."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from comparisons.errors import InputError
from comparisons.reader import typed
from comparisons.reader.limits import MOST_BYTES, SNIFFED_ROWS, check_width
from comparisons.reader.numbers import is_missing, is_number
from comparisons.reader.text import Row, decode, split_text

_WORKBOOK, _PARQUET = b"PK\x03\x04", b"PAR1"
_OTHER_BINARIES = (b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89", b"%PDF")


class FileFormat(NamedTuple):
    """What the user says about a file. None leaves it to be detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | None = None


class Cells(NamedTuple):
    """A table of text. Every row has one cell per name."""

    names: list[str]
    rows: list[Row]
    delimiter: str
    decimal: str | None  # where it is already settled
    notes: list[str]


def read_cells(path: Path, form: FileFormat) -> Cells:
    """Split a file into cells, and find its header. Its first bytes tell its kind."""
    notes: list[str] = []
    content, delimiter, decimal = _read_bytes(path), "", form.decimal
    if form.sheet is not None and not content.startswith(_WORKBOOK):
        raise InputError(f"{path} is not an xlsx workbook, so it takes no --sheet.")
    if content.startswith(_PARQUET) and b"\0" in content[:10_000]:
        names, values = typed.read_parquet(path)
        rows, decimal = typed.as_text(values, decimal)
        return Cells([" ".join(name.split()) for name in names], rows, delimiter, decimal, notes)
    if content.startswith(_WORKBOOK):
        rows, decimal = typed.as_text(typed.read_workbook(path, form.sheet, notes), decimal)
    else:
        rows, delimiter = split_text(decode(content, form.encoding, notes), form.delimiter, decimal)
    if not any(is_number(cell) for _, cells in rows[:SNIFFED_ROWS] for cell in cells):
        hint = " If it does, set --delimiter." if delimiter else ""
        raise InputError(f"{path} has no rows of numbers.{hint}")

    widths = Counter(len(cells) for _, cells in rows[:SNIFFED_ROWS])
    width = max(widths, key=lambda size: (widths[size], size))
    check_width(width)
    names, first = _find_header(rows, width, form.header, notes)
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
    for line, cells in rows:
        if any(cells[len(names) :]):
            raise InputError(
                f"Line {line} has {len(cells)} cells, where {len(names)} are expected."
            )
        cells[:] = cells[: len(names)] + [""] * (len(names) - len(cells))
    return Cells(
        names if any(names) else [f"x{j}" for j in range(len(names))],
        rows,
        delimiter,
        decimal,
        notes,
    )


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
