"""Which of a file's left-out columns the clusters follow, and what that says about the rows."""

import warnings
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import entropy

from comparisons.reader import OURS, Dataset
from em_sgas.mixture.kinds import DATES, IDENTIFIERS
from em_sgas.plots.style import shortened

_MOST_ROWS, _MOST_COLUMNS, _MOST_NAMED = 20_000, 200, 5
_TIME = r"^(?:[^\W\d_]{3,9}\.?,? )?\d+[^\d]+\d"  # two numbers, perhaps after a month or a day
_SHUFFLES = 100
_SURE = 5  # of their standard deviations; many columns may be tried, and the tail is long
_NOTABLE = 0.1  # in a long table, a far smaller share would be sure
_MOSTLY = 0.5  # a share, or a correlation
_SPREAD = 2 / 3  # distinct values per row; pairs of rows have a half
_MANY = 10  # values, past which they may name subjects and not kinds


class Followed(NamedTuple):
    """A left-out column, and the share of the clusters' entropy that it explains beyond chance."""

    column: str
    share: float
    advice: str  # if the rows may not be independent


def followed_columns(dataset: Dataset, labels: NDArray[np.intp], seed: int) -> list[Followed]:
    """Return them, the closest first. ``labels`` has each row's cluster, or -1."""
    rng, rows = np.random.default_rng(seed), np.flatnonzero(labels >= 0)
    if len(rows) > _MOST_ROWS:
        rows = np.sort(rng.choice(rows, _MOST_ROWS, replace=False))
    in_file, found = np.flatnonzero(dataset.is_complete)[rows], []
    others = ((j, reason) for j, reason in dataset.left_out.items() if reason != OURS)
    for j, reason in islice(others, _MOST_COLUMNS):
        name, cells = dataset.table.columns[j], dataset.table.iloc[in_file, j].astype(object)
        cells = cells.where(cells.notna() & (cells != "")).reset_index(drop=True)
        levels = pd.factorize(cells, use_na_sentinel=False)[0]  # a blank is a value too
        size = cells.nunique()
        is_spread = size > _SPREAD * cells.count()
        order, is_time = _ordered(cells)
        if is_spread:  # so its values are taken in ranges
            ranges = min(2 * np.sqrt(cells.count()), cells.count() / 4)
            levels = (1 + order.rank(pct=True) * ranges).fillna(0).to_numpy(int)
        if not (share := explained_share(labels[rows], levels, seed)):
            continue
        advice = ""
        is_time |= reason == DATES or (reason == IDENTIFIERS and is_spread)
        # Replicates are few for each subject, or have each drawn a cluster.
        may_repeat = size >= _MANY and (len(rows) <= _MANY * size or size <= 2 * (labels.max() + 1))
        if is_time and _is_drifting(dataset.features.iloc[rows], labels[rows], order):
            advice = (
                f"Rows that are neighbours in {name} are much alike, so they are not independent, "
                "and the clusters may only slice a drifting series. If these are levels, such as "
                "prices, cluster their changes or log returns instead."
            )
        elif may_repeat and not is_spread and share > _MOSTLY:
            advice = (
                f"The rows of each of the {size:,} values of {name} keep together. If they are "
                "replicates, they are not independent, and can pass for a cluster. Then cluster "
                f"one row for each {name} instead, such as its medians."
            )
        found.append(Followed(name, share, advice))
    return sorted(found, key=lambda each: -each.share)


def explained_share(clusters: NDArray, levels: NDArray, seed: int) -> float:
    """Return the mutual information over the clusters' entropy, each less what shuffles reach.

    That is Theil's U, adjusted for chance. It is 0 unless it is both sure and notable.
    """
    if len(np.unique(clusters)) < 2:
        return 0.0

    firsts, of_levels = levels * (clusters.max() + 1), entropy(np.bincount(levels))

    def left(shuffled: NDArray) -> float:
        """The entropy of the clusters, given the levels."""
        return entropy(np.bincount(firsts + shuffled)) - of_levels

    rng = np.random.default_rng(seed)
    by_chance = [left(rng.permutation(clusters)) for _ in range(_SHUFFLES)]
    gain = np.mean(by_chance) - left(clusters)
    is_sure = gain > max(_SURE * np.std(by_chance), _NOTABLE * np.mean(by_chance), 1e-9)
    return float(gain / np.mean(by_chance)) if is_sure else 0.0


def in_words(followed: list[Followed]) -> list[str]:
    """Return a sentence on the closest of them, if there is any."""
    named = ", ".join(f"{shortened(c)} ({share:.0%})" for c, share, _ in followed[:_MOST_NAMED])
    named += f" and {len(followed) - _MOST_NAMED} more" * (len(followed) > _MOST_NAMED)
    said = (
        f"The clusters follow column(s) that were left out: {named}. The figure is how much of the "
        "doubt about a row's cluster the column removes, beyond chance."
    )
    return [said] if followed else []


def _ordered(cells: pd.Series) -> tuple[pd.Series, bool]:
    """Return a column as numbers, as times or else as text; and whether it looks like times."""
    if 2 * (numbers := pd.to_numeric(cells, errors="coerce")).count() > cells.count():
        return numbers, False
    if not 2 * cells.astype(str).str.contains(_TIME).sum() > cells.count():
        return cells, False
    # pandas takes the format from the first cell, and warns if it must try each cell apart.
    with warnings.catch_warnings(action="ignore"):
        readings = [
            pd.to_datetime(cells, "coerce", day, year, utc=True)
            for day, year in ((False, False), (True, False), (False, True))
        ]
    # Of 01/02/03's three readings, the right one tends to follow the file.
    best = max(readings, key=lambda t: (t.count(), abs(np.sign(t.rank().diff()).sum())))
    return best if 2 * best.count() > cells.count() else cells, True


def _is_drifting(features: pd.DataFrame, labels: NDArray, order: pd.Series) -> bool:
    """Tell whether in most columns the ranks of a cluster's successive rows go together."""
    table = features.iloc[turns := np.argsort(order.rank().to_numpy(), kind="stable")]
    if any(c.is_monotonic_increasing or c.is_monotonic_decreasing for _, c in table.items()):
        return False  # the rows were only numbered by size
    ranks = table.groupby(labels[turns]).rank(pct=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        return bool(ranks.corrwith(ranks.groupby(labels[turns]).shift()).median() > _MOSTLY)
