"""A table as the text of a CSV, in batches, so that a long one is never in memory whole."""

import re
from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
from pyarrow import compute

_BATCH = 200_000  # cells
_FEWEST_ROWS = 500  # of a batch, as each column of it has a fixed cost
_FORMULA = r"^([\s\pZ]*[=+\-@]|[\t\r])"
_SIGNED = r"^[+-][\d.,]+([eE][+-]?\d+)?%?$"


def csv_pieces(table: pd.DataFrame) -> Iterator[bytes]:
    """Yield the header, then batches of lines, as UTF-8.

    Text that starts as a formula does gets an apostrophe in front, unless it is a plain number.
    """
    yield ",".join(_as_cells(_as_arrow(table.columns.to_series())).to_pylist()).encode() + b"\n"
    step = max(_FEWEST_ROWS, _BATCH // max(table.shape[1], 1))
    for start in range(0, len(table), step):
        part = table.iloc[start : start + step]
        columns = [_as_cells(_as_arrow(column)) for _, column in part.items()]
        lines = compute.binary_join_element_wise(*columns, ",", null_handling="replace")
        if len(columns) == 1:  # an empty line would be skipped
            lines = compute.if_else(compute.equal(lines, ""), '""', lines)
        batch = pa.ListArray.from_arrays([0, len(lines)], lines)
        yield compute.binary_join(batch, "\n")[0].as_buffer().to_pybytes() + b"\n"


def legible(text: str) -> str:
    """Mark the bytes of a file's name that are no letters, as UTF-8 cannot hold them."""
    return re.sub("[\ud800-\udfff]", "\ufffd", text)


def _as_arrow(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "iuf" or isinstance(column.dtype, pd.ArrowDtype):
        return pa.array(column, from_pandas=True)
    text = column.astype(object).map(lambda cell: legible(str(cell)), na_action="ignore")
    return pa.array(text.astype(object), pa.string(), from_pandas=True)


def _as_cells(column: pa.Array) -> pa.Array:
    text = column.cast(pa.string())
    if pa.types.is_floating(column.type):
        if not compute.any(compute.equal(column, compute.floor(column))).as_py():
            return text
        # Without its point, a column of whole numbers would read back as integers.
        is_whole = compute.ascii_is_decimal(compute.ascii_ltrim(text, "-"))
        return compute.if_else(is_whole, compute.binary_join_element_wise(text, ".0", ""), text)
    if pa.types.is_integer(column.type):
        return text
    is_live = compute.and_not(
        *(compute.match_substring_regex(text, p) for p in (_FORMULA, _SIGNED))
    )
    text = compute.if_else(is_live, compute.binary_join_element_wise("'", text, ""), text)
    doubled = compute.replace_substring(text, '"', '""')
    quoted = compute.binary_join_element_wise('"', doubled, '"', "")
    return compute.if_else(compute.match_substring_regex(text, '[,"\r\n]'), quoted, text)
