"""A self-contained HTML report, and the same tables as plain text."""

import base64
import importlib
import io
import numbers
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from comparisons.report.csv_text import legible
from comparisons.report.output import environment
from em_sgas.support.writing import atomically

_PROSE = 30  # letters


class Section(NamedTuple):
    """A heading with any of a paragraph, a table and a picture."""

    title: str
    text: str = ""
    table: pd.DataFrame | None = None
    figure: Figure | None = None
    is_detail: bool = False  # folded away in the report, and left off the terminal
    key: str = ""  # its name in a study's summary, which holds no section without one


def panels(
    count: int, per_row: int = 2, size: tuple[float, float] = (4.6, 3.6), is_shown: bool = False
) -> tuple[Figure, list[Any]]:
    """Return a figure and its axes. Only one that ``is_shown`` to the user is known to pyplot."""
    columns, rows = min(count, per_row), -(-count // per_row)
    make = importlib.import_module("matplotlib.pyplot").figure if is_shown else Figure
    figure = make(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def legend_above(figure: Figure) -> None:
    """Put the first panel's legend in one row above all the panels, where it hides no data."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)


def as_text(table: pd.DataFrame) -> str:
    """Lay a table out for a terminal."""
    return table.map(format_cell).to_string(index=False)


def wrapped(text: str) -> str:
    """Break each line of a text to fit a terminal."""
    return "\n".join(textwrap.fill(line, 100) for line in text.splitlines())


def sections_as_text(sections: Sequence[Section]) -> str:
    """Lay a report's main sections out for a terminal."""
    blocks = []
    for title, text, table, _, is_detail, _ in sections:
        parts = [wrapped(text)] if text else []
        parts += [] if table is None else [as_text(table)]
        if parts and not is_detail:
            blocks.append("\n".join([title, *parts]))
    return "\n\n".join(blocks)


def write_report(
    path: Path, title: str, sections: Sequence[Section], settings: Mapping[str, object]
) -> None:
    """Write the report. All text is escaped, and pictures are embedded."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("comparisons", "report"), autoescape=True
    )
    templates.filters |= {"cell": format_cell, "png": _encode, "prose": _prose_columns}
    page = templates.get_template("page.jinja").render(
        title=title, sections=sections, settings=environment() | dict(settings)
    )
    with atomically(path) as partial:
        partial.write_text(legible(page), encoding="utf-8")


def format_cell(value: Any) -> str:
    """Write a cell as every report shows it."""
    if pd.isna(value):
        return "-"
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return f"{float(value):,.0f}" if abs(float(value)) >= 999.5 else f"{float(value):.3g}"
    return str(value)


def _prose_columns(table: pd.DataFrame) -> list[bool]:
    """Tell which columns hold text that is long enough to be wrapped."""
    return [
        any(isinstance(cell, str) and len(cell) > _PROSE for cell in column.tolist())
        for _, column in table.items()
    ]


def _encode(figure: Figure) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # Letters that the font lacks show as boxes; the page itself gives the names in full.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()
