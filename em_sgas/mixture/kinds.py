"""Tell measurements from numbers that name rows, dates or groups.

The values decide. A column's name can only confirm what they suggest.
"""

import re

import numpy as np
from scipy.stats import rankdata

from em_sgas.numerics.arithmetic import Vector

DATES, IDENTIFIERS, LABELS = "dates", "an index or identifier", "labels"

# These read a name as lower-case words.
_THING = "account|case|customer|order|patient|phone|record|row|sample|serial|subject"
_IDENTIFIER = re.compile(
    rf"(.* )?(id\d?|idx|zip|postcode|(?<!of )code|no|nr)|id ({_THING}|num|number)"
    rf"|({_THING}|id) (index|key|num|number)|#|rownames?|unnamed|index level"
    r"|(participant|patient|respondent|serial|specimen|subj|subject)\d*( num)?"
)
_PERHAPS_IDENTIFIER = re.compile(r"(.* )?(index|key|row|oxide)|(.* )?id .*")  # as in heat index
_LABEL = re.compile(r"(labels?|class|cluster|group|target)\d*")
_DATE = re.compile(r"((?!.*\b(to|at|by|since|until) ).* )?(date|datetime|timestamp)\d*|date .*")
_YEAR = re.compile(r"(?<!per )(?<!last )(?<!this )(?<!\ba )\byear\b")

_MOST_ROWS = 20_000  # that are looked at
_FEWEST = 5  # values, before their pattern is taken to mean anything
_FEWEST_SERIALS = 30  # so many measurements would hardly ever be close neighbours without a tie
_MOSTLY = 0.8  # of the steps from row to row
_SURE = 3  # standard errors
_THIN = 0.75  # of the density at a typical row; numbers that count rows have about all of it
_LAGS = 3  # one neighbour is too noisy, and five reach across a narrow peak


def kind_of(column: Vector, name: str) -> str:
    """Return what a column holds, or "" if it holds measurements."""
    numbers = _first_numbers(column)
    if len(numbers) < 2 or not np.abs(numbers).max() < 1e300:
        return ""
    words, steps, low, high = _words(name), np.diff(numbers), numbers.min(), numbers.max()
    is_whole = np.all(numbers == np.round(numbers))
    is_sorted = max(np.mean(steps >= 0), np.mean(steps <= 0)) > _MOSTLY  # a clock may restart

    are_years = (is_whole or is_sorted) and (1000 if words == "year" else 1700) < low <= high < 2100
    # Day counts and Unix times are large, as are dates that are written in digits alone.
    are_times = is_sorted or are_years or low > 10_000
    if (is_whole and _are_dates(numbers)) or (are_years and _YEAR.search(words)):
        return DATES
    if _DATE.fullmatch(words) and (are_times or (is_whole and _could_be_names(numbers))):
        return DATES
    is_even = len(numbers) >= _FEWEST and steps[0] and np.allclose(steps, steps[0], 1e-6, 0)
    if is_even or _counts_in_blocks(numbers):
        return IDENTIFIERS
    # Long numbers are issued in batches or by region, so they may be peaked too.
    if is_whole and _IDENTIFIER.fullmatch(words) and (low >= 1000 or _could_be_names(numbers)):
        return IDENTIFIERS
    if is_whole and _PERHAPS_IDENTIFIER.fullmatch(words) and _are_numbered(numbers, words):
        return IDENTIFIERS
    is_few = is_whole and _LABEL.fullmatch(words) and 2 * len(np.unique(numbers)) <= len(numbers)
    return LABELS if is_few and _could_be_names(numbers) else ""


def are_serial_numbers(column: Vector) -> bool:
    """Tell whether whole numbers never repeat, although most follow another at the least step."""
    numbers = _first_numbers(column)
    if len(numbers) < _FEWEST_SERIALS or np.any(numbers != np.round(numbers)):
        return False
    steps = np.diff(np.sort(numbers) / 2)  # halved, so that none overflows
    return bool(steps.min() > 0 and np.mean(steps == steps.min()) > 0.5)


def may_be_date_serials(column: Vector) -> bool:
    """Tell whether a column could be a spreadsheet's day counts for 1970 to 2059."""
    numbers = _first_numbers(column)
    if len(numbers) < _FEWEST or numbers.min() < 25_569 or numbers.max() > 58_440:
        return False
    return bool(np.all(numbers == np.round(numbers)) or np.all(np.diff(numbers) >= 0))


def _first_numbers(column: Vector) -> Vector:
    return column[:_MOST_ROWS][~np.isnan(column[:_MOST_ROWS])]


def _words(name: str) -> str:
    """Return a name's words in lower case. Beside small letters, or alone, NO is nitric oxide."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("/", " per ")
    words = re.findall(r"[^\W\d_]+\d*|#", spaced)
    is_gas = len(words) == 1 or not name.isupper()
    return " ".join("oxide" if word == "NO" and is_gas else word for word in words).lower()


def _could_be_names(numbers: Vector) -> bool:
    """Tell whether no number comes back after another, or else they lack a measurement's peak."""
    runs = 1 + np.count_nonzero(np.diff(numbers))
    return runs == len(np.unique(numbers)) or not _are_peaked(numbers)


def _are_numbered(numbers: Vector, words: str) -> bool:
    """Tell whether they count the rows, or all repeat equally often."""
    counts, steps = np.unique(numbers, return_counts=True)[1], np.diff(numbers)
    is_even = counts.min() == counts.max() and (counts[0] > 1 or words in ("index", "key", "row"))
    if are_serial_numbers(numbers) or np.mean(steps == 1) > _MOSTLY or is_even:
        return True
    return bool(steps.min() > 0) and not _are_peaked(numbers)


def _are_peaked(numbers: Vector) -> bool:
    """Tell whether each value is about as crowded as the next few, and both ends are thin."""
    values, counts = np.unique(numbers, return_counts=True)
    if len(values) <= _LAGS:
        return False
    densities = counts / np.diff(values, prepend=2 * values[0] - values[1])
    ranks = rankdata(densities) - (len(values) + 1) / 2
    products = sum(ranks[lag:] @ ranks[:-lag] for lag in range(1, _LAGS + 1))
    is_smooth = products * np.sqrt(len(ranks) / _LAGS) > _SURE * (ranks @ ranks)
    # The crowd may lie close to one end, as with skewed counts, so only the last two are judged.
    ends = max(densities[:2].mean(), densities[-2:].mean())
    return bool(is_smooth and ends < _THIN * np.average(densities, weights=counts))


def _counts_in_blocks(numbers: Vector) -> bool:
    """Tell whether they come in long runs with wide gaps, as ranks or sorted values would not."""
    if not are_serial_numbers(numbers):
        return False
    steps = np.abs(np.diff(numbers))
    return bool(np.mean(steps == steps.min()) > _MOSTLY and steps.max() > 10 * steps.min())


def _are_dates(numbers: Vector) -> bool:
    """Tell whether all are like 20240131, or are rising Unix times of 1990 to 2040."""
    low, high = numbers.min(), numbers.max()
    if low > 1900_00_00 and high < 2100_00_00:
        months, days = np.divmod(numbers % 10_000, 100)
        return bool(np.all((months >= 1) & (months <= 12) & (days >= 1) & (days <= 31)))
    is_in_range = any(low / unit > 6.3e8 and high / unit < 2.2e9 for unit in (1, 1e3, 1e6, 1e9))
    return is_in_range and len(numbers) >= _FEWEST and bool(np.all(np.diff(numbers) >= 0))
