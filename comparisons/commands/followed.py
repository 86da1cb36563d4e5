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
_SHUFFLES = 100
_SURE = 5  # of their standard deviations; many columns may be tried, and the tail is long
_NOTABLE = 0.1  # in a long table, a far smaller share would be sure
_MOSTLY = 0.5  # a share, or a correlation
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
        levels, (order, is_time) = pd.factorize(cells)[0], _ordered(cells)
        is_spread = 2 * (levels.max() + 1) > cells.count()
        if is_spread and order.notna().any():  # so its values are taken in ranges
            ranges = min(2 * np.sqrt(order.count()), order.count() / 4)
            levels = (order.rank(pct=True) * ranges).fillna(-1).to_numpy(int)
        if not (share := explained_share(labels[rows][levels >= 0], levels[levels >= 0], rng)):
            continue
        advice = ""
        is_time |= reason == DATES or (reason == IDENTIFIERS and is_spread)
        if is_time and _persistence(dataset.features.iloc[rows], labels[rows], order) > _MOSTLY:
            advice = (
                f"Rows that are neighbours in {name} are much alike, so they are not independent, "
                "and the clusters may only slice a drifting series. If these are levels, such as "
                "prices, cluster their changes or log returns instead."
            )
        if not (advice or is_spread) and share > _MOSTLY and levels.max() + 1 >= _MANY:
            advice = (
                f"The rows of each of the {levels.max() + 1:,} values of {name} keep together. If "
                "they are replicates, they are not independent, and can pass for a cluster. Then "
                f"cluster one row for each {name} instead, such as its medians."
            )
        found.append(Followed(name, share, advice))
    return sorted(found, key=lambda each: -each.share)


def explained_share(clusters: NDArray, levels: NDArray, rng: np.random.Generator) -> float:
    """Return the mutual information over the clusters' entropy, each less what shuffles reach.

    That is Theil's U, adjusted for chance. It is 0 unless it is both sure and notable.
    """
    if len(np.unique(clusters)) < 2:
        return 0.0

    def left(shuffled: NDArray) -> float:
        """The entropy of the clusters, given the levels."""
        pairs = levels * (clusters.max() + 1) + shuffled
        return entropy(np.bincount(pairs)) - entropy(np.bincount(levels))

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
    """Return a column as numbers or as times, or else all missing; and whether it holds times."""
    if 2 * (numbers := pd.to_numeric(cells, errors="coerce")).count() > cells.count():
        return numbers, False
    # pandas takes the format from the first cell, and warns if it must try each cell apart.
    with warnings.catch_warnings(action="ignore"):
        readings = [pd.to_datetime(cells, "coerce", first, utc=True) for first in (False, True)]
    times = max(readings, key=pd.Series.count)
    return (times, True) if 2 * times.count() > cells.count() else (numbers * np.nan, False)


def _persistence(features: pd.DataFrame, labels: NDArray, order: pd.Series) -> float:
    """Return the median column's rank correlation between successive rows of one cluster."""
    turns = np.lexsort((order.rank(), labels))
    table, clusters = features.iloc[turns], labels[turns]
    ranks = table.groupby(clusters).rank(pct=True).reset_index(drop=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(ranks.corrwith(ranks.groupby(clusters).shift()).median())
