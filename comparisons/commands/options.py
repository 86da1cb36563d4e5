"""The options that several commands share. This module imports nothing heavy."""

import csv
import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from comparisons.errors import InputError


def _reading(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Reading the file (detected unless given)")


def _sampling(text: str, least: int) -> Any:
    return typer.Option(min=least, help=text, rich_help_panel="Samplers")


def _parse_draws(value: int | str) -> int | str:
    if (text := str(value).strip().lower()) == "auto":
        return text
    if not text.isdecimal() or not int(text):
        raise typer.BadParameter(f"Give a whole number of at least 1, or auto; not {value!r}.")
    return int(text)


Components = Annotated[
    str | None,
    typer.Option(
        help="A number, or a range such as 2-5 to choose from. By default 1-6, and more if the "
        "rows call for more."
    ),
]
Columns = Annotated[
    str | None, typer.Option(help="Columns to cluster, as A,B; by default, all measurements.")
]
Exclude = Annotated[str | None, typer.Option(help="Columns to leave out, as A,B.")]
Labels = Annotated[str | None, typer.Option(help="A column of known groups, for the ARI.")]
KnownLabels = Annotated[
    str | None, typer.Option(help="A column that pins some rows to their groups; blank is unknown.")
]
Seed = Annotated[int, typer.Option(min=0, help="Seeds every random choice.")]
Out = Annotated[
    Path | None, typer.Option(help="Folder for the results; by default, under sgas-results.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results already there.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Cores to use; by default, all.")]
DropMissing = Annotated[
    bool,
    typer.Option(
        "--drop-missing",
        help="Leave out rows with missing values; by default, their other cells count.",
    ),
]

Shapes = Annotated[
    str | None,
    typer.Option(
        help="auto, full (the paper's model), tied, diag or spherical. Default: auto, for the "
        "methods that have it."
    ),
]
Criterion = Annotated[
    str | None,
    typer.Option(help="bic, icl or clusters. Default: clusters with auto shapes, otherwise bic."),
]

Log = Annotated[
    str | None,
    typer.Option(
        help="Columns whose logarithms are clustered, as A,B; or all. A zero counts as half the "
        "least positive value."
    ),
]
Dimensions = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=100,
        help="Cluster so many robust principal components. Default: ten, past 100 columns.",
    ),
]

Encoding = Annotated[str | None, _reading("Such as cp1251.")]
Delimiter = Annotated[str | None, _reading("One character, tab or space.")]
DecimalMark = Annotated[str | None, _reading("The decimal mark: . or ,")]
Header = Annotated[bool | None, _reading("Whether the table starts with names.")]
HeaderLine = Annotated[int | None, _reading("The line that holds the names.")]
Sheet = Annotated[str | None, _reading("The name of a workbook's sheet.")]
MissingValues = Annotated[
    str | None,
    _reading(
        "More marks of a missing value, as -999,ND; glucose=0 is for one column, and keep:None "
        "withdraws a default one."
    ),
]
DetectCodes = Annotated[
    bool, _reading("Take a recognised code, such as -999, for a missing value.")
]

Draws = Annotated[
    int,  # or "auto"
    typer.Option(
        parser=_parse_draws,
        metavar="N|auto",
        help="Kept draws per chain. auto goes on until they have converged, up to 10,000.",
        rich_help_panel="Samplers",
    ),
]
Tune = Annotated[int, _sampling("Discarded draws per chain.", 0)]
Chains = Annotated[int, _sampling("Number of chains.", 1)]


class Running(NamedTuple):
    """How a command runs, and where its results go."""

    seed: Seed = 0
    out: Out = None
    overwrite: Overwrite = False
    jobs: Jobs = None


class Reading(NamedTuple):
    """How a file is read."""

    drop_missing: DropMissing = False
    encoding: Encoding = None
    delimiter: Delimiter = None
    decimal: DecimalMark = None
    header: Header = None
    header_line: HeaderLine = None
    sheet: Sheet = None
    missing_values: MissingValues = None
    detect_codes: DetectCodes = True


class Sampling(NamedTuple):
    """How long the samplers run."""

    draws: Draws = "auto"  # type: ignore[assignment]
    tune: Tune = 1000
    chains: Chains = 4


class Modelling(NamedTuple):
    """The form of the shapes, and how the number of components is chosen."""

    shapes: Shapes = None
    criterion: Criterion = None


class Preparing(NamedTuple):
    """What is done to the columns before they are clustered."""

    log: Log = None
    dimensions: Dimensions = None


_GROUPS = (Running, Reading, Sampling, Modelling, Preparing)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer, and callers, each group of options above as its separate fields."""
    own = inspect.signature(command).parameters
    groups = {n: p.annotation for n, p in own.items() if p.annotation in _GROUPS}
    flat = inspect.Signature(
        [
            parameter
            for name in own
            for parameter in (
                inspect.signature(groups[name]).parameters.values()
                if name in groups
                else [own[name]]
            )
        ]
    )

    @functools.wraps(command)
    def run(*args: Any, **kwargs: Any) -> None:
        given = flat.bind(*args, **kwargs).arguments
        for name, group in groups.items():
            given[name] = group(**{f: given.pop(f) for f in group._fields if f in given})
        command(**given)

    run.__signature__ = flat  # type: ignore[attr-defined]
    run.__annotations__ = {name: p.annotation for name, p in flat.parameters.items()}
    return run


def split_names(names: str | None) -> list[str]:
    """Split at commas, but for those inside double quotes."""
    cells = next(csv.reader([" ".join((names or "").splitlines())], skipinitialspace=True), [])
    return [name.strip() for name in cells if name.strip()]


def parse_components(text: str) -> range:
    """Read a number, or a range such as 1-6."""
    from em_sgas.mixture.parameters import MOST_COMPONENTS

    match = re.fullmatch(r"\s*(\d{1,9})(?:\s*-\s*(\d{1,9}))?\s*", text)
    counts = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
    if not counts or counts[0] < 1 or counts[-1] > MOST_COMPONENTS:
        raise InputError(
            f"--components takes a number or a range such as 1-6, from 1 to {MOST_COMPONENTS}; "
            f"not {text!r}."
        )
    return counts
