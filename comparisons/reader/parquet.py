"""Parquet's columns: numbers as they are stored, anything else as text, and what each declares."""

import json

import pyarrow as pa
from pyarrow import parquet, types

from comparisons.errors import InputError
from comparisons.reader.header import check_width

MOST_CELLS = 250_000_000  # as a compressed file's size says little


def read_parquet(content: bytes) -> tuple[list[str], list[pa.ChunkedArray], dict[int, str]]:
    """Return the names, the columns, and by place why a column is no measurement."""
    try:
        source = parquet.ParquetFile(pa.BufferReader(content))
        check_width(len(source.schema_arrow.names))
        if source.metadata.num_rows * source.metadata.num_columns > MOST_CELLS:
            raise InputError(f"The table is over the limit of {MOST_CELLS:,} cells.")
        table = source.read()
        names, declared = table.column_names, _declared_kinds(table.schema)
    except (pa.ArrowException, json.JSONDecodeError, OSError, UnicodeError) as error:
        raise InputError(f"The file is not a readable Parquet file ({error}).") from None
    columns = [c if _is_number(c.type) else pa.chunked_array(_as_text(c)) for c in table.columns]
    return names, columns, declared


def _declared_kinds(schema: pa.Schema) -> dict[int, str]:
    written_by_pandas = schema.pandas_metadata or {}
    # Parquet itself keeps a category of numbers, and a period, as plain numbers.
    described = {c.get("field_name"): c for c in written_by_pandas.get("columns", [])}
    kinds = {}
    for j, field in enumerate(schema):
        own = described.get(field.name, {})
        if field.name in written_by_pandas.get("index_columns", []):
            kinds[j] = "the table's index"
        elif own.get("pandas_type") == "categorical" or types.is_dictionary(field.type):
            kinds[j] = "declared a category"
        elif types.is_temporal(field.type) or str(own.get("numpy_type")).startswith("period"):
            kinds[j] = "declared dates or times"
        elif _is_text(field.type):
            kinds[j] = "declared text"
        elif not _is_number(field.type):
            kinds[j] = "declared no number"
    # A table with no numeric column was converted from text without its types.
    if len(kinds) == len(schema):
        return {j: kind for j, kind in kinds.items() if kind != "declared text"}
    return kinds


def _is_number(kind: pa.DataType) -> bool:
    return types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)


def _is_text(kind: pa.DataType) -> bool:
    return "string" in str(kind) and not types.is_nested(kind)


def _as_text(column: pa.ChunkedArray) -> list[pa.Array]:
    """Return chunks of text. A cell that cannot be converted is kept as Arrow prints it."""
    try:
        if _is_text(column.type) or types.is_timestamp(column.type):  # Python's has no nanoseconds
            column.validate(full=True)
            return column.cast(pa.string()).fill_null("").chunks or [pa.array([], pa.string())]
        cells = ["" if cell is None else str(cell) for cell in column.to_pylist()]
    except (pa.ArrowException, ValueError, OverflowError):
        if half := len(column) // 2:
            return _as_text(column[:half]) + _as_text(column[half:])
        if _is_text(column.type):
            cells = [column.cast(pa.large_binary())[0].as_py().decode(errors="backslashreplace")]
        else:
            cells = [" ".join(column.combine_chunks().to_string().strip("[]").split())]
    return [pa.array(cells, pa.string())]
