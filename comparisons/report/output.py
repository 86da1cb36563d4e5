"""Write results safely: whole or not at all, and never over earlier ones unasked."""

import codecs
import contextlib
import functools
import itertools
import os
import platform
from importlib import metadata
from pathlib import Path

import pandas as pd

from comparisons.errors import InputError
from comparisons.report.csv_text import csv_pieces
from em_sgas.support.writing import atomically, check_replaceable, together

RESULTS = Path("sgas-results")
_WRITTEN = ("results.csv", "report.html", "*.nc", "model.json", "rows.csv", "parameters.csv")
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
    texts = [table.columns, *(c.dropna() for _, c in table.items() if c.dtype.kind not in "iuf")]
    has_mark = for_excel and not all(
        str(each).isascii() for c in texts for each in c.unique().tolist()
    )
    with atomically(path) as partial, partial.open("wb") as file:
        file.write(codecs.BOM_UTF8 * has_mark)
        file.writelines(csv_pieces(table))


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


def _results_in(folder: Path) -> list[Path]:
    return [path for pattern in _WRITTEN for path in folder.glob(pattern)]
