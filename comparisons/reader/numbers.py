"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

from comparisons.errors import InputError

_MISSING = {
    "",
    "-",
    "--",
    "–",
    "—",
    "?",
    ".",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "#n/a n/a",
    "<na>",
}
_MISSING |= {"nan", "-nan", "+nan", "nat", "null", "none", "nil", "missing", "\\n"}
_MISSING |= {"1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"}
_FULLWIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {0x3000: 0x20}
_DECORATION = re.compile(r"^'|[$€£¥￥]")
_GROUP_GAP = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}\b)")
_ONLY_BY_POINT = re.compile(r"-?[0-9]+\.([0-9]{1,2}|[0-9]{4,})")
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}})(\{mark}\d*)?|\{mark}\d+)"
        r"(e[+-]?\d+)?|[+-]?inf(inity)?",
        re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}


class TypedNumber(str):
    """A number that its file stored as one. Its decimal mark is a point, whatever the text's is."""

    __slots__ = ()


def narrow(cell: str) -> str:
    """Replace fullwidth digits, signs and letters with the ordinary ones."""
    return cell if cell.isascii() else cell.translate(_FULLWIDTH)


def is_missing(cell: str) -> bool:
    """Tell whether a trimmed cell marks a missing value."""
    return narrow(cell).lower() in _MISSING


def parse(cell: str, decimal: str) -> float | None:
    """Return a trimmed cell's value, NaN if it is missing, or None if it is not a number."""
    if is_missing(cell):
        return math.nan
    text = _GROUP_GAP.sub("", _DECORATION.sub("", narrow(cell))).replace("−", "-").strip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1].strip()
    text, divisor = (text[:-1].strip(), 100) if text.endswith("%") else (text, 1)
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    return float(text.replace("," if decimal == "." else ".", "").replace(",", ".")) / divisor


def is_number(cell: str) -> bool:
    """Tell whether a trimmed cell is a number under either decimal mark."""
    return not is_missing(cell) and any(parse(cell, mark) is not None for mark in ".,")


def mark_evidence(
    cells: Iterable[tuple[int, str]], delimiter: str
) -> tuple[str | None, tuple[int, str] | None]:
    """Return the decimal mark that these (line, cell) pairs show, and a pair that needs one."""
    votes, doubtful = {".": 0, ",": 0}, None
    for line, cell in cells:
        if _ONLY_BY_POINT.fullmatch(cell):  # the usual case, which needs no parsing
            votes["."] += 1
            continue
        by_point, by_comma = parse(cell, "."), parse(cell, ",")
        if (by_point is None) != (by_comma is None):
            votes["," if by_point is None else "."] += 1
        elif by_point != by_comma and not is_missing(cell):
            is_doubtful = "," in narrow(cell) or delimiter == ";"
            doubtful = doubtful or ((line, cell) if is_doubtful else None)
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None, doubtful


def decimal_mark(
    cells: Iterable[tuple[int, str]], delimiter: str, likely: str | None = None
) -> str:
    """Return the decimal mark that these pairs imply. ``likely`` settles a doubt."""
    shown, doubtful = mark_evidence(cells, delimiter)
    if doubtful and not (shown or likely):
        raise InputError(
            f"Line {doubtful[0]}: {doubtful[1]!r} could be a decimal or a number in thousands. "
            "Say which mark is the decimal one, with --decimal . or --decimal ,"
        )
    return shown or likely or "."
