"""One cell as people and spreadsheets write it: a number, its unit, or a mark of a gap."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from em_sgas.mixture.limits import without_sign

Row = tuple[int, list[str]]  # with its line number

PADDING = " \t\r\n\u00a0\u202f\u200b\u3000\ufeff\x1a"
UNCOMPUTED = "#FORMULA!"  # stands for a workbook's formula that has no stored value
POWERS = {"k": 3, "K": 3, "M": 6, "B": 9}
MULTIPLIED = "K/M/B"  # ends the unit of a column in which those letters were multipliers

_MISSING = {"", "-", "--", "–", "—", "?", ".", "na", "n/a", "n.a.", "#n/a", "#na", "#n/a n/a"}
_MISSING |= {"<na>", "nan", "-nan", "+nan", "nat", "null", "none", "nil", "missing", "\\n"}
_MISSING |= {"1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"}
_NARROW = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | str.maketrans("\u3000−￥μ", " -¥µ")
_GROUP_GAP = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_CURRENCY = "$€£¥"
_SIGNS = {"": 1, "+": 1, "-": -1, "()": -1}  # an accountant's minus follows, or is brackets
_UNIT = r"(?![eE][+-]?\d)(?:[^\W\d_]|[°‰℃℉/])[\w°/^*·.-]{0,14}?(?: [^\W\d_]{1,3}(?:-\d)?)?"
_CELL = {
    mark: re.compile(
        rf"'?(?P<before>[-+(\s{_CURRENCY}]{{0,6}})"
        rf"(?P<digits>(?:(?:[1-9]\d{{0,2}}(?:\{group}\d{{2,3}})*\{group}\d{{3}}|\d+)(?:\{mark}\d*)?"
        rf"|\{mark}\d+)(?:[eE][+-]?\d+)?|(?i:inf(?:inity)?)$)"
        rf"\s?(?P<unit>{_UNIT})?(?P<after>[-)%\s{_CURRENCY}]{{0,6}})"
    )
    for mark, group in (".,", ",.")
}
_NO_UNIT = re.compile(
    r"st|nd|rd|th|[ap]\.?m\.?|[qhw]\d+|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b.*"
    r"|/\d.*",
    re.IGNORECASE,
)
_SYMBOL = (
    r"(?:[fpnuµmcdhkMGT]?(?:m|g|s|[lL]|t|mol|M|Hz|N|Pa|J|W|Wh|V|A|K|S|Ω|B|eV|Bq|Gy|Sv|bar|cal|I?U|Eq)"
    r"|°[CF]?|[%‰℃℉$€£¥]|USD|EUR|GBP|mmHg|dB|pp[mbt]|psi|atm|[rb]pm|mph|kph|px|ha|h|d|y|in|ft|oz|mi"
    r"|(?i:(?:sec|second|min|minute|hr|hour|day|week|month|yr|year|lb|deg|degree|rad|count|unit|cell"
    r"|gram|met(?:er|re)|lit(?:er|re)|pixel)s?|percent|pct|deg ?[CF]|inch(?:es)?|a\.?u\.?))"
    r"(?:\^?-?[1-4]|⁻?[¹²³])?"
)
_KNOWN_UNIT = re.compile(rf"[(\[].+[)\]]|(?:1?/)?{_SYMBOL}(?:(?:\s?/\s?|[ *·.]){_SYMBOL})*")


class Quantity(NamedTuple):
    """What a cell such as "<0.5 mg", "$1.2M" or "(3%)" says."""

    value: float
    unit: str = ""  # a per cent sign is one, and has divided the value
    currency: str = ""
    is_limit: bool = False


def is_missing(cell: str) -> bool:
    """Tell whether a trimmed cell marks a missing value."""
    return _narrow(cell).lower() in _MISSING


def is_known_unit(cell: str) -> bool:
    """Tell whether a cell is a well-known unit, or is in brackets."""
    return bool(_KNOWN_UNIT.fullmatch(_narrow(cell)))


def parse(cell: str, decimal: str) -> Quantity | None:
    """Return what a trimmed cell says under a decimal mark, or None if it holds no number."""
    bare = without_sign(cell)
    match = _CELL[decimal].fullmatch(_GROUP_GAP.sub("", _narrow(bare)))
    if not match or _NO_UNIT.fullmatch(unit := match["unit"] or ""):
        return None
    value = float(match["digits"].replace("," if decimal == "." else ".", "").replace(",", "."))
    # In a price such as 12,- the dash is for no cents.
    after = match["after"].lstrip("-") if match["digits"].endswith(decimal) else match["after"]
    marks = "".join((match["before"] + after).split())
    currency = "".join(mark for mark in marks if mark in _CURRENCY)
    if "%" in marks:
        value, unit = value / 100, unit + "%"
    sign = _SIGNS.get(marks.replace(currency, "").replace("%", "", 1))
    return Quantity(sign * value, unit, currency, bare != cell) if sign else None


def parse_either(cell: str) -> Quantity | None:
    """Do as `parse` does, before the decimal mark is known."""
    return parse(cell, ".") or parse(cell, ",")


def shown_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that most of these cells need, if any needs one."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        by_point = parse(cell, ".")
        if bool(by_point) != bool(parse(cell, ",")):
            votes["." if by_point else ","] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def is_ambiguous(cell: str, delimiter: str) -> bool:
    """Tell whether a cell is like 1,234. So is 1.234, in a file that semicolons part."""
    by_point, by_comma = parse(cell, "."), parse(cell, ",")
    differs = bool(by_point and by_comma) and by_point != by_comma
    return differs and ("," in _narrow(cell) or delimiter == ";")


def _narrow(cell: str) -> str:
    """Replace fullwidth digits, signs and letters with the ordinary ones."""
    return cell if cell.isascii() else cell.translate(_NARROW)
