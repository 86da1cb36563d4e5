"""The one reader of users' tables: file, then cells, then numbers and the choice of columns."""

from comparisons.reader.cells import FileFormat
from comparisons.reader.dataset import Dataset, Fitted, read_dataset
from comparisons.reader.measurements import OURS, find_column, listed
from comparisons.reader.numbers import MULTIPLIED

__all__ = [
    "MULTIPLIED",
    "OURS",
    "Dataset",
    "FileFormat",
    "Fitted",
    "find_column",
    "listed",
    "read_dataset",
]
