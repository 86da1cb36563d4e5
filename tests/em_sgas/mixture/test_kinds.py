import numpy as np
import pandas as pd
import pytest

from em_sgas import StableMixture
from em_sgas.mixture.kinds import DATES, IDENTIFIERS, LABELS, kind_of

N = 200
ROWS = np.arange(N)
COLUMNS = {
    "counts": lambda rng: rng.poisson(20 + 60 * (ROWS % 2)),
    "few counts": lambda rng: rng.poisson(4, N),
    "sorted counts": lambda rng: np.sort(rng.poisson(90, N)),
    "skewed counts": lambda rng: rng.lognormal(5, 1, N).round(),
    "flat counts": lambda rng: rng.integers(70, 110, N),
    "wide counts": lambda rng: rng.normal(40_000, 3000, N).round(),
    "running total": lambda rng: rng.exponential(5, N).cumsum(),
    "fractions": lambda rng: rng.normal(50, 9, N),
    "near 1950": lambda rng: rng.normal(1950, 30, N).round(),
    "years": lambda rng: rng.integers(1990, 2025, N),
    "day counts": lambda rng: rng.integers(44_000, 45_500, N),
    "Unix times": lambda rng: rng.uniform(1.6e9, 1.7e9, N),
    "shuffled": lambda rng: rng.permutation(N),
    "drawn": lambda rng: rng.choice(10**6, N, replace=False),
    "rising": lambda rng: np.sort(rng.choice(9000, N, replace=False)),
    "replicates": lambda rng: ROWS // 5,
    "visits": lambda rng: rng.choice(rng.choice(10**5, 60), N),
    "two files": lambda rng: np.r_[np.arange(120), np.arange(80)],
    "orders": lambda rng: rng.geometric(0.03, N),
    "invoices": lambda rng: 536_365 + np.cumsum(rng.random(N) < 0.4),
    "batches": lambda rng: np.sort(rng.choice(4, N)),
    "one twice": lambda rng: np.r_[1000 + rng.permutation(N - 1), 1077],
    "clocks": lambda rng: rng.exponential(size=(10, 20)).cumsum(axis=1).ravel(),
    "near 1500": lambda rng: rng.normal(1500, 50, N).round(),
    "categories": lambda rng: rng.choice(4, N, p=[0.1, 0.6, 0.2, 0.1]),
}
CASES = {
    "": {
        "counts": ["NO2", "NO", "heat index", "ID", "subject", "target", "class", "lab code"],
        "few counts": ["UV index", "NO", "class size", "visits per year"],
        "sorted counts": ["heat index", "NO2"],
        "skewed counts": ["lines of code", "price index", "target"],
        "flat counts": ["heat index", "NO", "ambient NO", "ID (mm)", "Index"],
        "wide counts": ["price index", "Sales to date", "Balance at statement date", "ID50"],
        "running total": ["Sales to date"],
        "fractions": ["Sales to date", "date", "date weight", "ID", "label", "year"],
        "near 1500": ["rain_mm_year", "Year 1 sales"],
        "near 1950": ["rain mm per year", "hours/year", "sales last year"],
    },
    DATES: {
        "years": ["Year", "birthYear", "year of sale", "date"],
        "day counts": ["Date", "trade_date"],
        "Unix times": ["timestamp"],
        "clocks": ["timestamp"],
        "running total": ["timestamp"],
    },
    IDENTIFIERS: {
        "shuffled": ["index", "No.", "row index", "Unnamed: 0", "#"],
        "drawn": ["SampleID", "Serial Number", "id2", "barcode id"],
        "rising": ["SampleID", "Nr", "plot no"],
        "replicates": ["subject", "plot no"],
        "visits": ["patient_id", "zip", "Sample No"],
        "two files": ["Unnamed: 0", "index", "patient_id"],
        "orders": ["customer_id"],
        "invoices": ["Invoice No", "INVOICE NO"],
        "batches": ["Batch No", "Proben-Nr"],
        "one twice": ["SampleID"],
        "categories": ["site code", "code"],
    },
    LABELS: {"categories": ["label", "Class", "group", "target"]},
}


@pytest.mark.parametrize(
    ("kind", "values", "name"),
    [(k, v, name) for k, own in CASES.items() for v, names in own.items() for name in names],
)
def test_a_name_only_confirms_what_the_values_suggest(kind, values, name):
    """Counts under an identifier's name are told by a statistical test, which may err."""
    rng = np.random.default_rng(0)
    errors = sum(kind_of(COLUMNS[values](rng).astype(float), name) != kind for _ in range(100))
    assert errors <= (5 if values in ("counts", "orders") and "NO" not in name else 0)


@pytest.mark.parametrize(
    ("name", "values", "said"),
    [
        ("SampleID", "rising", "an identifier"),
        ("Year", "years", "dates"),
        ("class", "categories", "labels"),
    ],
)
def test_python_names_what_the_command_leaves_out(name, values, said, rng):
    X = pd.DataFrame({"NO2": COLUMNS["counts"](rng), name: COLUMNS[values](rng)})
    with pytest.warns(UserWarning, match="looks like|pile") as caught:
        StableMixture(random_state=0).fit(X)
    (message,) = (str(each.message) for each in caught if "looks like" in str(each.message))
    assert (f"'{name}'" in message, said in message) == (True, True)
