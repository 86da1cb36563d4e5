"""How much the reader takes, and how much of it is looked at to detect its form."""

from comparisons.errors import InputError

MOST_BYTES = 500_000_000
MOST_CELLS = 50_000_000  # of a workbook or Parquet file, whose size says little
MOST_COLUMNS = 2000
SNIFFED_ROWS = 300


def check_width(width: int) -> None:
    """Refuse a very wide table before all of it is parsed."""
    if width > MOST_COLUMNS:
        raise InputError(f"The table has {width:,} columns; the limit is {MOST_COLUMNS:,}.")
