"""How much the reader takes, and how much of it is looked at to detect its form."""

from comparisons.errors import InputError

MOST_BYTES = 2_000_000_000
MOST_PARQUET_CELLS = 250_000_000  # as a compressed file's size says little
# Workbooks and irregular text are held as Python's objects, which take many times the room.
MOST_IRREGULAR_BYTES = 500_000_000
MOST_CELLS = 50_000_000  # of a workbook
MOST_COLUMNS = 21_000  # as many as can be projected, and some that describe the rows
SNIFFED_ROWS, _SNIFFED_CELLS = 300, 300_000


def sniffed_rows(width: int, most: int = SNIFFED_ROWS) -> int:
    """Return how many rows show a table's form. A very wide one shows it in a few."""
    return min(most, max(10, _SNIFFED_CELLS // max(width, 1)))


def check_width(width: int) -> None:
    """Refuse a very wide table before all of it is parsed."""
    if width > MOST_COLUMNS:
        raise InputError(f"The table has {width:,} columns; the limit is {MOST_COLUMNS:,}.")
