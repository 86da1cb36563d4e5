"""Format a long table in bulk. Its cells read back as those that pandas would write."""

from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
from pyarrow import compute

_BATCH = 200_000  # cells
_FEWEST_ROWS = 500  # of a batch, as each column of it has a fixed cost


def csv_pieces(table: pd.DataFrame) -> Iterator[bytes]:
    """Yield the header, then batches of lines, as UTF-8."""
    yield table.head(0).to_csv(index=False, lineterminator="\n").encode()
    step = max(_FEWEST_ROWS, _BATCH // table.shape[1])
    for start in range(0, len(table), step):
        columns = [_as_text(column) for _, column in table.iloc[start : start + step].items()]
        lines = compute.binary_join_element_wise(*columns, ",", null_handling="replace")
        batch = pa.ListArray.from_arrays([0, len(lines)], lines)
        yield compute.binary_join(batch, "\n")[0].as_buffer().to_pybytes() + b"\n"


def _as_text(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "iuf":
        numbers = pa.array(column, from_pandas=True)
        text = numbers.cast(pa.string())
        if (
            column.dtype.kind != "f"
            or not compute.any(compute.equal(numbers, compute.floor(numbers))).as_py()
        ):
            return text
        # Without its point, a column of whole numbers would read back as integers.
        is_whole = compute.ascii_is_decimal(compute.ascii_ltrim(text, "-"))
        return compute.if_else(is_whole, compute.binary_join_element_wise(text, ".0", ""), text)
    text = pa.array(
        column.map(str, na_action="ignore").astype(object), pa.string(), from_pandas=True
    )
    quoted = compute.binary_join_element_wise(
        '"', compute.replace_substring(text, '"', '""'), '"', ""
    )
    return compute.if_else(compute.match_substring_regex(text, '[,"\r\n]'), quoted, text)
