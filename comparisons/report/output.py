"""Write results safely: whole or not at all, and never over earlier ones unasked."""

import codecs
import contextlib
import functools
import itertools
import os
import platform
import re
from importlib import metadata
from pathlib import Path

import pandas as pd

from comparisons.errors import InputError
from comparisons.report.long_csv import csv_pieces
from em_sgas.support.writing import atomically, check_replaceable, together

RESULTS = Path("sgas-results")
_WRITTEN = ("results.csv", "report.html", "*.nc", "model.json", "rows.csv", "parameters.csv")
_LONG = 50_000  # rows; pandas takes a second for so many
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED = re.compile(r"[+-][\d.,]+([eE][+-]?\d+)?%?")
_LIBRARIES = ("sgas-mixtures", "numpy", "scipy", "numba", "scikit-learn", "pymc", "nutpie", "arviz")


def fresh_folder(given: Path | None, name: str, overwrite: bool) -> Path:
    """Return a folder that holds no results. The default is numbered past those that exist."""
    if given is None and not overwrite:
        make_folder(RESULTS)
        for number in itertools.count(1):
            folder = RESULTS / (name if number == 1 else f"{name}-{number}")
            with contextlib.suppress(FileExistsError):
                folder.mkdir()  # claims it, even against a run that has written nothing yet
                return folder
    folder = given or RESULTS / name
    if holds_results(folder) and not overwrite:
        raise InputError(f"{folder} already holds results. Choose another --out, or --overwrite.")
    for path in _results_in(folder):  # now, rather than after a long fit
        check_replaceable(path)
    return make_folder(folder)


def holds_results(folder: Path) -> bool:
    """Tell whether any command has left its files here."""
    return bool(_results_in(folder))


def replacing(folder: Path) -> contextlib.AbstractContextManager[object]:
    """Return a context in which a folder's earlier results are replaced all or none.

    Where there are none, each file is kept as soon as it is written, whatever fails later.
    """
    return together() if holds_results(folder) else contextlib.nullcontext()


def legible(text: str) -> str:
    """Mark the bytes of a file's name that are no letters, as UTF-8 cannot hold them."""
    return re.sub("[\ud800-\udfff]", "\ufffd", text)


def make_folder(folder: Path) -> Path:
    """Create a folder, and check now, before a long run, that it can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create the folder {folder}: {error.strerror}.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write to {folder}. Choose another --out.")
    return folder


def write_csv(table: pd.DataFrame, path: Path, for_excel: bool = False) -> None:
    """Write a table whose text a spreadsheet will not run as a formula.

    Excel needs a byte-order mark to read letters past ASCII.
    """
    texts = [
        table.columns,
        *(column for _, column in table.select_dtypes(exclude="number").items()),
    ]
    is_ascii = all(str(cell).isascii() for cells in texts for cell in cells)
    with atomically(path) as partial, partial.open("wb") as file:
        if is_ascii and _is_long(table):  # so that it is never in memory whole
            file.writelines(csv_pieces(defused(table)))
            return
        pieces = as_csv(table)
        has_mark = for_excel and not all(piece.isascii() for piece in pieces)
        file.writelines([codecs.BOM_UTF8 * has_mark, *pieces])


def as_csv(table: pd.DataFrame) -> list[bytes]:
    """Return a `defused` table as pieces of UTF-8."""
    safe = defused(table)
    if _is_long(table):
        with contextlib.suppress(UnicodeEncodeError):  # `legible` mends that, below
            return list(csv_pieces(safe))
    return [legible(safe.to_csv(index=False, lineterminator="\n")).encode()]


def defused(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that starts as a formula does, unless it is a plain number."""

    def defuse(value: object) -> object:
        is_live = isinstance(value, str) and _FORMULA.match(value) and not _SIGNED.fullmatch(value)
        return f"'{value}" if is_live else value

    safe = table.rename(columns=defuse)
    for j, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(j, table.iloc[:, j].map(defuse))
    return safe


@functools.cache
def environment() -> dict[str, str]:
    """Describe the hardware and the libraries' versions."""
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = (
            next(line for line in lines if line.startswith("model name")).split(":")[1].strip()
        )
    versions = [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    return {
        "machine": f"{processor}, {os.cpu_count()} cores, {platform.system()}",
        "versions": ", ".join([f"Python {platform.python_version()}", *versions]),
    }


def _is_long(table: pd.DataFrame) -> bool:
    return (len(table) > _LONG or table.size > 100 * _LONG) and table.shape[1] > 1


def _results_in(folder: Path) -> list[Path]:
    return [path for pattern in _WRITTEN for path in folder.glob(pattern)]
