"""Cells such as "<0.5", which say only that a value lies beyond an instrument's limit."""

import math
import re
from collections.abc import Mapping

_SIGN = re.compile(r"\s*([<>\uff1c\uff1e]=?|[≤≥≦≧⩽⩾])\s*")


def without_sign(cell: str) -> str:
    """Return what follows a sign of inequality. A cell that has none is returned itself."""
    match = _SIGN.match(cell)
    return cell[match.end() :] if match else cell


def are_bands(limits: Mapping[str, float]) -> bool:
    """Tell whether a column's cells with a sign, such as <65 and >=65, leave nothing to measure."""
    below = {cell: x for cell, x in limits.items() if cell.lstrip()[0] in "<\uff1c≤≦⩽"}
    above = [x for cell, x in limits.items() if cell not in below]
    return min(below.values(), default=-math.inf) >= max(above, default=math.inf)


def describe_limits(name: str, count: int, example: str) -> str:
    """Say how such cells of a column were read, and what that assumes."""
    return (
        f"Column {name} has {count} cell(s) like {example!r}, which were taken to lie at their "
        "limit. That assumes their true values are near it, beside the width of a cluster. If "
        "not, the clusters come out too narrow there."
    )
