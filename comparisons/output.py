"""Write results safely: whole or not at all, and never over earlier ones unasked."""

import contextlib
import itertools
import os
import platform
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import pandas as pd

from comparisons.errors import InputError

RESULTS = Path("sgas-results")
_LIBRARIES = ("sgas-mixtures", "numpy", "scipy", "numba", "scikit-learn", "pymc", "nutpie", "arviz")


def fresh_folder(given: Path | None, name: str, overwrite: bool) -> Path:
    """Return a folder that holds no results. The default is numbered past those that do."""

    def is_taken(folder: Path) -> bool:
        return any(any(folder.glob(pattern)) for pattern in ("results.csv", "report.html", "*.nc"))

    if given is None:
        numbered = (RESULTS / (name if n == 1 else f"{name}-{n}") for n in itertools.count(1))
        given = next(folder for folder in numbered if overwrite or not is_taken(folder))
    elif is_taken(given) and not overwrite:
        raise InputError(f"{given} already holds results. Choose another --out, or --overwrite.")
    return make_folder(given)


def make_folder(folder: Path) -> Path:
    """Create a folder, and check now, before a long run, that it can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create the folder {folder}: {error.strerror}.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write to {folder}. Choose another --out.")
    return folder


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which replaces ``path`` once it is written."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table whose text a spreadsheet will not run as a formula."""

    def defuse(value: object) -> object:
        is_live = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if is_live else value

    with atomically(path) as partial:
        table.map(defuse).rename(columns=defuse).to_csv(partial, index=False)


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
