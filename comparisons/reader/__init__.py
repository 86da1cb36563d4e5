"""The one reader of users' tables: file, then cells, then numbers and the choice of columns."""

from comparisons.reader.cells import FileFormat
from comparisons.reader.codes import carried_codes
from comparisons.reader.table import Dataset, find_column, listed, read_dataset

__all__ = ["Dataset", "FileFormat", "carried_codes", "find_column", "listed", "read_dataset"]
