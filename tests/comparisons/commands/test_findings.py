import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from comparisons.commands.findings import told_apart
from em_sgas import StableMixture, __version__, cluster_stability, describe_clusters


def blobs(rng, count, dim, each=40):
    groups = np.arange(count * each) % count
    X = rng.normal(size=(len(groups), dim)) + 15 * rng.normal(size=(count, dim))[groups]
    return pd.DataFrame(X).add_prefix("the name of a measurement, at some length ")


def section(title, folder="out"):
    """Return a section's text, and the cells of its table."""
    page = Path(folder, "report.html").read_text("utf-8")
    part = page.split(f"<h2>{title}</h2>")[1].split("<h2>")[0]
    rows = [re.findall(r"<t[hd].*?>(.*?)</t", row) for row in part.split("<tr>")[1:]]
    text = re.search("<p>(.*?)</p>", part, re.DOTALL)[1]
    return html.unescape(text), [[*map(html.unescape, row)] for row in rows]


def test_the_range_grows_to_ten_clusters_which_fit_one_screen(sgas, rng):
    blobs(rng, 10, 12).to_csv("mine.csv", index=False)
    _, printed, progress = sgas("fit", "mine.csv", "--no-intervals")
    assert "chooses 10 component(s), from 1 to 12" in progress
    assert sum(-(-max(len(line), 1) // 100) for line in printed.splitlines()) <= 45
    assert printed.count(" stable\n") == 10
    assert "location[" not in printed


def test_the_range_starts_from_the_known_groups(sgas, rng):
    hints = [*"xy", *[""] * 198]
    blobs(rng, 5, 3).assign(hint=hints).to_csv("mine.csv", index=False)
    progress = sgas("fit", "mine.csv", "--known-labels", "hint", "--no-stability")[2]
    assert "chooses 5 component(s), from 2 to 6." in progress
    progress = sgas("fit", "mine.csv", "--components", "1-2", "--no-stability")[2]
    assert "chooses 2 component(s), from 1 to 2" in progress  # a range that is given stays
    assert "2 is the most that was tried" in progress
    assert "Refitting" not in progress


def test_a_finer_choice_that_does_not_repeat_is_named(sgas, rng):
    pd.DataFrame(rng.lognormal(size=(1500, 4))).add_prefix("x").to_csv("skew.csv", index=False)
    _, printed, progress = sgas("fit", "skew.csv", "--components", "1-6", "--json", "--out", "out")
    finer = re.search(r"It would take (\d), but.*--components \1 fits them", progress)
    assert json.loads(printed)["n_components"] < int(finer[1])
    assert "we stepped down" in section("Methods")[0]


def test_the_json_has_what_the_library_says(sgas, table):
    table.to_csv("mine.csv", index=False)
    options = ["--labels", "kind", "--components", "3", "--seed", "4", "--out", "out", "--json"]
    clusters = pd.DataFrame(json.loads(sgas("fit", "mine.csv", *options)[1])["clusters"])
    model, X = StableMixture.load("out/model.json"), table[["a", "b"]]
    for name, values in describe_clusters(model, X).items():
        assert clusters[name].tolist() == values.tolist()
    assert clusters.stability.tolist() == cluster_stability(model, X, 4).jaccard.tolist()

    head, *rows = section("Clusters and groups")[1]
    crossed = pd.DataFrame(np.array(rows, int), columns=head)[["0", "1", "2"]]
    assert crossed.to_numpy().tolist() == pd.crosstab(model.predict(X), table.kind).values.tolist()
    assert section("Findings")[0].startswith("The 150 rows fall into 3 clusters")
    for fact in (
        "3 components",
        "maximum likelihood",
        f"{__version__}, with seed 4",
        "Hennig, 2007.",
    ):
        assert fact in section("Methods")[0]


def test_parts_of_one_ball_are_not_called_stable(sgas, rng):
    pd.DataFrame(rng.normal(size=(300, 5))).add_prefix("x").to_csv("ball.csv", index=False)
    printed = sgas("fit", "ball.csv", "--components", "4", "--shapes", "auto", "--out", "out")[1]
    assert " unstable\n" in printed
    assert re.search("(is|are) unstable", section("Findings")[0])


@pytest.mark.parametrize("options", [[], ["--log", "all"], ["--dimensions", "6"]])
def test_clusters_and_odd_cells_are_told_in_the_files_own_lines_and_units(sgas, rng, options):
    X = pd.DataFrame(1000 + 10 * rng.normal(size=(200, 6)), columns=[*"abcdef"])
    X.loc[100:, "d"] += 300
    X.loc[[2, 5], "a"], X.loc[77, "e"] = np.nan, 1150
    X.to_csv("mine.csv", index=False)
    fit = ["fit", "mine.csv", "--components", "2", "--drop-missing", "--json", "--out", "out"]
    clusters = json.loads(sgas(*fit, *options)[1])["clusters"]
    high = max(clusters, key=lambda cluster: cluster["medians"])
    assert (high["columns"], high["kinds"]) == (["d"], ["high"])
    assert high["medians"] == pytest.approx([X.d[100:].median()])
    line, _, _, cells = section("The most unusual rows")[1][1]
    value, expected = map(float, re.fullmatch(r"e = (\S+) \((\S+)\)", cells).groups())
    assert (line, value) == ("79", 1150)
    assert abs(expected - 1000) <= 10


def test_a_stability_that_cannot_be_measured_loses_no_fit(sgas, rng):
    blobs(rng, 2, 6, each=9).to_csv("few.csv", index=False)
    code, printed, progress = sgas(
        "fit", "few.csv", "--components", "2", "--shapes", "full", "--json"
    )
    assert (code, [c["stability"] for c in json.loads(printed)["clusters"]]) == (0, [None, None])
    assert "Warning: The stability is unknown" in progress


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        ((412345.6, 2.5), ("412000", "2.5")),
        ((123456.12, 123459.34), ("123456.1", "123459.3")),
        ((0, -1.234e-12), ("0", "-1.23e-12")),
    ],
)
def test_two_numbers_get_the_digits_that_tell_them_apart(numbers, texts):
    assert told_apart(*numbers) == texts
