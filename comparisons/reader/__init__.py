"""The one reader of users' tables: file, then cells, then numbers and the choice of columns."""

from comparisons.reader.cells import FileFormat
from comparisons.reader.table import Dataset, read_dataset

__all__ = ["Dataset", "FileFormat", "read_dataset"]
