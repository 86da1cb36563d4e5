"""Rows that are no measurements: a sheet's totals, means and the like, and a second table."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import compress, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyarrow import compute

from comparisons.errors import InputError
from comparisons.reader.cells import SECOND_TABLE, Cells
from comparisons.reader.columns import Cell, Column

_SUM = "(grand |sub-?)?totals?|sum|summe|gesamt|somme|合計"
_MEAN = "mean|average|avg|mittelwert|moyenne|平均"
_STATISTICS: dict[str, Callable[[pd.DataFrame], Any]] = {
    _SUM: pd.DataFrame.sum,
    _MEAN: pd.DataFrame.mean,
    "median": pd.DataFrame.median,
    "min(imum)?": pd.DataFrame.min,
    "max(imum)?": pd.DataFrame.max,
    "n|count": pd.DataFrame.count,
    "var(iance)?": pd.DataFrame.var,
    r"s\.?d|std|st(d|andard)?\.? ?dev(iation)?": pd.DataFrame.std,
    r"s\.?e|sem|st(d|andard)?\.? ?err(or)?": pd.DataFrame.sem,
    "%? ?(cv|rsd) ?%?": lambda table: 100 * table.std() / table.mean(),
}
_NAME = r"(?i)^(\S+ )?({})\.?:?( .*)?$"  # as in "Control mean" or "Mean of all"
_MOST_SEARCHED = 20  # columns that could name a row, names in one, and rows of one name
_FEWEST_ROWS = 5  # before a sum is believed by its values alone
# A written statistic is the true one rounded, or off by a small share, as by another divisor.
# Either way it is far nearer than the spread of the rows.
_SHARE, _OF_SPREAD = 0.02, 0.05


@np.errstate(all="ignore")  # an infinite cell is refused later
def refuse_summaries(
    cells: Cells, points: NDArray, with_words: Sequence[int], is_chosen: bool
) -> list[str]:
    """Refuse a row that sums up others, as it would pass for an outlier. Return any doubts.

    A name counts only if the values agree, for Max is a person too, and SD a state.
    """
    table, named, is_named = pd.DataFrame(points, copy=False), {}, np.zeros(len(points), bool)
    for j in with_words[:_MOST_SEARCHED]:
        says_so = compute.match_substring_regex(cells.text(j), _NAME.format("|".join(_STATISTICS)))
        groups = pd.Series(np.flatnonzero(says_so)).groupby(cells.text(j, says_so).to_numpy())
        for word, rows in islice(groups, _MOST_SEARCHED):
            if 3 * len(rows) <= len(table):  # each needs some rows to sum up
                named[j, word], is_named[rows] = rows.tolist(), True
    last, doubts = table.last_valid_index() or 0, []  # a note may follow it
    final = table.iloc[last].dropna()
    sums = np.array([np.nansum(points[:last, j]) for j in final.index])
    adds_up = final.all() and np.allclose(sums, final, 1e-6, 0)
    found = [last] * bool(adds_up and table[:last].count().max() >= _FEWEST_ROWS)
    for (j, word), rows in named.items():
        # The word alone counts only where a sheet would put it, and not against --columns.
        is_closing = (
            re.fullmatch(f"(?i)({_SUM}|{_MEAN}):?", word) and is_named[rows[0] : last + 1].all()
        )
        share = _share_summing_up(table, word, rows, is_named)
        if share > 0.5 or (is_closing and (share == 0.5 or (j == 0 and not is_chosen))):
            found.append(rows[0])
        elif is_closing and rows[0] <= last:
            line = cells.lines[rows[0]]
            doubts.append(f"Line {line} says {word!r}. It was read as a measurement.")
    if found := [row for row in found if row <= last]:
        raise InputError(
            f"Line {cells.lines[min(found)]} looks like a row of totals, means or the like, not a "
            "measurement. Delete it, and any others."
        )
    return doubts


def refuse_second_table(cells: Cells, used: Mapping[int, Column]) -> None:
    """Name a header among the numbers, or a title under which some column stops."""
    is_number = np.array([~np.isnan(column.values) for column in used.values()])
    is_word = np.array([column.kinds == Cell.WORD for column in used.values()])
    has_number = np.asarray(is_number.any(axis=0))
    is_apart = np.diff(cells.lines, prepend=cells.lines[0]) > 1
    numbered = np.flatnonzero(has_number)
    for row in np.flatnonzero(is_apart | (is_word.any(axis=0) & ~has_number))[:_MOST_SEARCHED]:
        if len(numbered) and numbered[0] < row < numbered[-1]:
            start = numbered[np.searchsorted(numbered, row) - 1] + 1
            words = {cells.cell(j, row) for j in compress(used, is_word[:, row])}
            is_header = bool(words) and (
                is_apart[start] or len(words) > 1 or words <= {*cells.names}
            )
            is_title = not has_number[row] and not is_number[:, row:].any(axis=1).all()
            if is_header or is_title or cells.cell(0, row) == cells.names[0] != "":
                raise InputError(SECOND_TABLE.format(cells.lines[start]))


def _share_summing_up(table: pd.DataFrame, word: str, rows: list[int], is_named: NDArray) -> float:
    """Return the share of these rows' cells that are the statistic of all, or of the run above."""
    statistics = [f for name, f in _STATISTICS.items() if re.search(_NAME.format(name), word)]
    plain, rows = np.flatnonzero(~is_named), rows[:_MOST_SEARCHED]
    others, written = table.iloc[plain], table.iloc[rows].to_numpy()
    runs = np.split(plain, np.flatnonzero(np.diff(plain) > 1) + 1)
    above = np.searchsorted([run[0] for run in runs if len(run)], rows) - 1
    agrees, allowed = np.zeros(written.shape, bool), _OF_SPREAD * others.std().to_numpy()
    for statistic in statistics:
        for values in map(
            np.array, (statistic(others), [statistic(table.iloc[runs[k]]) for k in above])
        ):
            is_rounded = np.any([np.isclose(written, values.round(k)) for k in range(4)], axis=0)
            is_close = is_rounded | np.isclose(written, values, _SHARE, 0)
            agrees |= is_close & (np.abs(written - values) < allowed)
    return agrees.sum() / max(np.sum(~np.isnan(written)), 1)
