"""The body of a long text table, split and held by pyarrow instead of as Python strings.

Only a plain body is taken: lines of equal width, with no delimiter or line end inside quotes.
Anything else is left to `text.split_text`, which reads the same cells and explains any fault.
"""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute, csv

from comparisons.reader.text import PADDING, Row

_QUOTED = r'^ *"([^"]*)"$'
_PLAIN_NUMBER = r"^-?[0-9]+([{}][0-9]+)?([eE][+-]?[0-9]+)?$"
_BATCH = 10_000  # rows


class ColumnRows(Sequence[Row]):
    """Rows that are kept as columns. ``as_text`` turns a part of one into its cells."""

    def __init__(
        self,
        lines: NDArray[np.int64],
        columns: list[pa.ChunkedArray],
        as_text: Callable[[pa.ChunkedArray], list[str]] = pa.ChunkedArray.to_pylist,
    ) -> None:
        self.lines, self.columns, self.as_text = lines, columns, as_text

    def __len__(self) -> int:
        return len(self.lines)

    @overload
    def __getitem__(self, index: int) -> Row: ...

    @overload
    def __getitem__(self, index: slice) -> "ColumnRows": ...

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return ColumnRows(
                self.lines[index], [column[index] for column in self.columns], self.as_text
            )
        place = range(len(self))[index]
        return next(iter(self[place : place + 1]))

    def __iter__(self) -> Iterator[Row]:
        for start in range(0, len(self), _BATCH):
            part = self[start : start + _BATCH]
            cells = zip(*map(self.as_text, part.columns), strict=True)
            yield from zip(part.lines.tolist(), map(list, cells), strict=True)

    def after(self, head: list[Row]) -> "ColumnRows":
        """Return these rows with some of the same width before them."""
        lines = np.concatenate([np.array([line for line, _ in head], np.int64), self.lines])
        firsts = (
            pa.array([cells[j] for _, cells in head], pa.string()) for j in range(len(self.columns))
        )
        pairs = zip(firsts, self.columns, strict=True)
        return ColumnRows(lines, [pa.chunked_array([first, *rest.chunks]) for first, rest in pairs])


def start_of_line(content: bytes, line: int) -> int | None:
    """Return where a line begins, if there are so many."""
    for number, end in enumerate(re.finditer(rb"\r\n?|\n", content), 2):
        if number == line:
            return end.end()
    return None


def split_body(
    content: memoryview, first_line: int, delimiter: str, width: int
) -> ColumnRows | None:
    """Return the rows that hold anything, from UTF-8. None means that the body is not plain."""
    names = [str(j) for j in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(column_names=names, block_size=max(1 << 22, width << 12)),
            csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    columns, is_filled = table.columns, np.zeros(len(table), bool)
    del table  # so that each column is freed as it is replaced
    for j, column in enumerate(columns):
        if _is_bare(column):
            is_filled |= compute.binary_length(column).to_numpy() > 0
            continue
        has_quote = compute.match_substring(column, '"')
        if compute.any(has_quote).as_py():
            if not compute.all(
                compute.match_substring_regex(column.filter(has_quote), _QUOTED)
            ).as_py():
                return None
            column = compute.replace_substring_regex(column, _QUOTED, r"\1")
        columns[j] = compute.utf8_trim(column, PADDING)
        is_filled |= compute.binary_length(columns[j]).to_numpy() > 0
    if not is_filled.all():
        columns = [column.filter(is_filled) for column in columns]
    return ColumnRows(first_line + np.flatnonzero(is_filled), columns)


def plain_numbers(column: pa.ChunkedArray, decimal: str) -> NDArray[np.float64]:
    """Return the value of each cell that is a bare number, and NaN for the others."""
    is_typed = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
    if is_typed or (decimal == "." and pa.types.is_string(column.type)):
        with contextlib.suppress(pa.ArrowInvalid):  # some cell is no number
            values = column.cast(pa.float64(), safe=False).to_numpy()
            return np.where(np.isfinite(values), values, np.nan)
    if not pa.types.is_string(column.type):
        return np.full(len(column), np.nan)
    is_plain = compute.match_substring_regex(column, _PLAIN_NUMBER.format(decimal))
    plain = column if compute.all(is_plain).as_py() else column.filter(is_plain)
    if decimal == ",":
        plain = compute.replace_substring(plain, ",", ".")
    values = np.full(len(column), np.nan)
    values[is_plain.to_numpy()] = plain.cast(pa.float64()).to_numpy()
    return values


def _is_bare(column: pa.ChunkedArray) -> bool:
    """Tell whether every byte is printable ASCII past the quote, so that nothing needs trimming."""
    contents = (np.frombuffer(chunk.buffers()[2] or b"", np.int8) for chunk in column.chunks)
    return all(content.min(initial=127) > ord('"') for content in contents)
