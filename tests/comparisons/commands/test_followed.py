import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import entropy
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_mutual_info_score

from comparisons.commands.followed import explained_share, followed_columns
from comparisons.reader import read_dataset


@pytest.fixture
def followed(tmp_path):
    def find(frame, count, **options):
        frame.to_csv(tmp_path / "t.csv", index=False)
        dataset = read_dataset(tmp_path / "t.csv", **options)
        labels = KMeans(count, random_state=0).fit_predict(dataset.features)
        return {each.column: each for each in followed_columns(dataset, labels, 0)}

    return find


def test_the_share_is_the_mutual_information_adjusted_by_its_exact_mean(rng):
    levels = rng.integers(40, size=400)
    clusters = np.where(rng.random(400) < 0.7, levels % 3, rng.integers(3, size=400))
    assert entropy(np.bincount(clusters)) < entropy(np.bincount(levels))
    exact = adjusted_mutual_info_score(clusters, levels, average_method="min")
    # The mean of 100 shuffles has a standard error of about 0.001 here.
    assert explained_share(clusters, levels, 0) == pytest.approx(exact, abs=0.004)


@pytest.mark.parametrize(("n", "n_levels"), [(20, 2), (60, 3), (60, 30), (300, 100), (50, 50)])
def test_chance_explains_nothing(n, n_levels, rng):
    draws = ((rng.integers(3, size=n), rng.permutation(n) % n_levels) for _ in range(20))
    assert [explained_share(*pair, 0) for pair in draws] == [0] * 20


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%b %d, %Y", "%Y%m%d", "%Y年%m月%d日"])
@pytest.mark.parametrize("order", ["forwards", "backwards", "shuffled"])
def test_price_levels_slice_the_dates_and_their_returns_do_not(form, order, rng, followed):
    returns = pd.DataFrame(0.01 * rng.standard_t(3, (500, 3))).add_prefix("share")
    rows = {"forwards": np.arange(500), "backwards": np.arange(500)[::-1]}.get(
        order, rng.permutation(500)
    )
    dates = pd.bdate_range("2021-01-04", periods=500).strftime(form)
    found = followed(np.exp(returns.cumsum()).assign(Date=dates).iloc[rows], 10)
    assert "log returns" in found["Date"].advice
    assert followed(returns.assign(Date=dates).iloc[rows], 3) == {}


@pytest.mark.parametrize("form", ["S{}", "{}"])
def test_replicates_keep_together(form, rng, followed):
    subjects = np.arange(150) // 5
    frame = pd.DataFrame(rng.normal(size=(30, 3))[subjects] + 0.1 * rng.normal(size=(150, 3)))
    frame = frame.add_prefix("x").assign(subject=[*map(form.format, subjects)], tube=np.arange(150))
    found = followed(frame, 20)
    assert "one row for each subject" in found["subject"].advice
    assert next(iter(found)) == "subject"


def test_a_file_that_is_sorted_by_its_groups_gets_no_advice(rng, followed):
    frame = pd.DataFrame(rng.normal(size=(150, 2)) + 6 * (np.arange(150) // 50)[:, None])
    found = followed(frame.add_prefix("x").assign(id=np.arange(150)), 3)
    assert (found["id"].share > 0.8, found["id"].advice) == (True, "")


def test_the_command_names_the_site_and_not_the_operator(sgas, table, rng):
    table.assign(
        site=np.take(["<b>", "y", "z"], table.kind), operator=rng.choice(["u", "v"], 150)
    ).to_csv("t.csv", index=False)
    options = "fit", "t.csv", "--exclude", "KIND", "--components", 3, "--no-stability"
    fit = json.loads(sgas(*options, "--json", "--out", "o")[1])
    assert (fit["columns"], fit["warnings"]) == (["a", "b"], [])
    assert [each["column"] for each in fit["follows"]] == ["kind", "site"]
    for text in (
        " ".join(fit["notes"]),
        Path("o/report.html").read_text("utf-8"),
        sgas(*options)[1],
    ):
        assert f"site ({fit['follows'][1]['share']:.0%})" in " ".join(text.split())


@pytest.mark.parametrize("form", ["%d.%m.%y", "%y-%m-%d"])
def test_the_order_of_the_file_settles_how_short_dates_read(form, rng, followed):
    prices = pd.DataFrame(rng.normal(size=(500, 3)).cumsum(axis=0)).add_prefix("share")
    dates = pd.bdate_range("2021-01-04", periods=500)
    short, full = (followed(prices.assign(Date=d), 10) for d in (dates.strftime(form), dates))
    assert short == full


def test_rows_that_were_numbered_by_size_get_no_advice(rng, followed):
    frame = pd.DataFrame(
        np.sort(rng.normal(size=200))[:, None] + [0, 0.02] * rng.normal(size=(200, 2))
    )
    assert followed(frame.add_prefix("x").assign(id=np.arange(200)), 3)["id"].advice == ""


def test_a_blank_is_a_value(rng, followed):
    frame = pd.DataFrame(rng.normal(size=(100, 2)) + 9 * (np.arange(100) % 2)[:, None])
    assert followed(frame.add_prefix("x").assign(flag=["x", ""] * 50), 2)[
        "flag"
    ].share == pytest.approx(1)
