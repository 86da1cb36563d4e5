import importlib

import pandas as pd
import pytest

from comparisons.errors import InputError
from comparisons.studies import mclust, modes, speed, tables
from comparisons.studies.runner import run_named


def run(name, folder, seed=0, n_jobs=1):
    sections = run_named(name, True, seed, folder, False, n_jobs)[1]
    return pd.read_csv(folder / "results.csv"), sections


def test_a_killed_run_resumes_to_the_same_table_on_any_number_of_workers(
    shorten, monkeypatch, tmp_path
):
    shorten("modes", [{"case": "Example 1", "replicate": r} for r in range(4)])
    whole, _ = run("modes", tmp_path / "whole", n_jobs=2)
    assert whole.both.all()
    assert whole.ARI.nunique() == 4

    real, started = modes.run, []

    def die_on_the_third(task, rng):
        started.append(task["replicate"])
        if len(started) == 3:
            raise KeyboardInterrupt
        return real(task, rng)

    monkeypatch.setattr(modes, "run", die_on_the_third)
    with pytest.raises(KeyboardInterrupt):
        run("modes", tmp_path / "killed")
    pd.testing.assert_frame_equal(run("modes", tmp_path / "killed")[0], whole)
    assert started == [0, 1, 2, 2, 3]
    min((tmp_path / "killed/replicates").iterdir()).write_text('[{"cut sh')
    pd.testing.assert_frame_equal(run("modes", tmp_path / "killed")[0], whole)
    assert len(started) == 6
    with pytest.raises(InputError, match="other settings"):
        run("modes", tmp_path / "killed", seed=1)


def test_failed_replicates_are_counted_and_shown(shorten, tmp_path):
    shorten("modes", [{"case": case, "replicate": 0} for case in ("nonsense", "Example 1")])
    results, sections = run("modes", tmp_path)
    assert results.status.tolist() == ["failed", "ok"]
    assert sections[1].table.samples.tolist() == [1]
    assert "1 of 2 replicates failed" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_intervals_cover_about_as_often_as_they_claim(shorten, tmp_path):
    shorten("coverage", [{"case": "Example 1", "replicate": r} for r in range(30)])
    shares = run("coverage", tmp_path)[0].groupby("replicate").covers.mean()
    assert len(shares) == 30
    assert abs(shares.mean() - 0.95) < 3 * shares.sem()


@pytest.mark.parametrize(
    ("name", "tasks", "pictures"),
    [
        (
            "calibration",
            [
                {"check": "geweke", "case": "d = 1", "iterations": 200},
                {"check": "gibbs", "case": "d = 1", "replicate": 0},
            ],
            1,
        ),
        (
            "clusters",
            [{"data": data, "draws": 40, "replicate": 0} for data in ("galaxies", "Example 1")],
            1,
        ),
        (
            "speed",
            [
                {"benchmark": "density", "alpha": 1.5, "n": 10_000},
                {"benchmark": "pass", "n": 5000, "dim": 2, "limit": 1},
                {"benchmark": "gaps", "method": "em", "dim": 3, "n": 200, "repeats": 1, "limit": 3},
                {"benchmark": "set-up", "dim": 2},
                {"benchmark": "growth", "n": 1000},
            ],
            0,
        ),
    ],
)
def test_a_study_runs_through_to_its_report(name, tasks, pictures, shorten, tmp_path):
    shorten(name, tasks)
    results, sections = run(name, tmp_path)
    assert set(results.status) == {"ok"}
    assert len(sections) == 3 + (name == "calibration")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == pictures


def test_the_speed_study_asks_for_its_peer(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="peers"):
        speed.tasks(quick=True)


def test_the_tables_study_scores_a_folder(sgas, table, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "has_mclust", lambda: False)  # the same on every machine
    (tmp_path / "mine").mkdir()
    assert "has none" in sgas("study", "tables", "--data", "mine")[2]
    table.to_csv("mine/blobs.csv", index=False)
    assert "blobs.csv: No column is named 'truth'" in sgas("study", "tables", "--data", "mine")[2]
    table.rename(columns={"kind": "truth"}).to_csv("mine/blobs.csv", index=False)
    assert (
        sgas("study", "tables", "--data", "mine", "--quick", "--jobs", "1", "--out", "out")[0] == 0
    )
    results = pd.read_csv("out/results.csv", index_col="method")
    assert results.K["clusters"] == 3
    assert results.ari[["auto", "full", "t", "clusters"]].min() > 0.8
    assert results.accuracy["auto"].max() > 0.9
    clusters = results[results.fit == "stability"]
    assert clusters.components.tolist() == ["given"] * 3 + ["chosen"] * 3
    assert clusters[["stability", "truth"]].min(axis=None) > 0.8
    assert [len(each) for each in tables.load(None).values()] == [200, 150, 178, 569]


def test_the_shapes_study(shorten, tmp_path):
    cases = ("ARI", "one cluster, d = 2", "three skewed clusters")
    shorten("shapes", [{"case": case, "replicate": 0} for case in cases])
    results = run("shapes", tmp_path)[0]
    assert abs(results["auto less full"][0]) < 0.02
    assert results.clusters[1:].tolist() == [1, 1]


def test_the_convergence_study_reports_each_kind_of_fit(shorten, tmp_path):
    tasks = [
        {"table": "iris", "fit": fit, "draws": 30} for fit in ("auto", "full", "nuts", "count")
    ]
    shorten(
        "convergence", [*tasks, {"fit": "simulated", "dim": 4, "shapes": "full", "replicate": 0}]
    )
    results, sections = run("convergence", tmp_path)
    assert set(results.status) == {"ok"}
    assert [section.key for section in sections][-2:] == ["count", "starts"]
    assert set(sections[1].table.iloc[0, 3:]) == {"0/1"}  # 120 draws cannot have an ESS of 400


def test_the_speed_study_times_whole_jobs_and_says_what_it_skips(shorten, monkeypatch, tmp_path):
    monkeypatch.setattr(mclust.shutil, "which", lambda name: None)
    many = {"benchmark": "many clusters", "n": 2000, "dim": 4, "count": 3, "spread": 4}
    shorten("speed", [{"benchmark": "choice", "table": "iris"}, many])
    skipped, whole = run("speed", tmp_path)[1]
    assert "mclust is not installed" in skipped.table.skipped[0]
    assert whole.table.peer.tolist() == ["GaussianMixture"]


def test_the_families_study(shorten, tmp_path):
    simulated = [("recovery", "skewed"), ("recovery", "operator"), ("choice", "operator")]
    tasks = [{"part": part, "truth": truth, "replicate": 0} for part, truth in simulated]
    shorten("families", [*tasks, {"part": "returns", "stocks": "JPM MCD"}])
    errors, wins, stocks = (section.table for section in run("families", tmp_path)[1])
    assert errors["alphas error, max"].max() < 0.1
    assert wins["operator, free"].item() == 1
    assert stocks.excess.iloc[0] == 0


def test_the_speed_report_takes_a_row_that_has_no_limit():
    row = {"benchmark": "efficiency", "case": "Gibbs, d = 6", "ratio": 1.4, "least": None}
    (section,) = speed.report(pd.DataFrame([row]))
    assert section.table.met.isna().all()


@pytest.mark.skipif(not mclust.has_mclust(), reason="R's package mclust is not installed")
def test_mclust_gives_its_known_partition_of_the_irises():
    iris = tables.load(None)["iris"]
    labels, _ = mclust.fit_mclust(iris.drop(columns="truth"), range(3, 4))
    assert sorted(pd.Series(labels).value_counts()) == [45, 50, 55]


def test_overwrite_removes_only_the_studys_own_replicates(shorten, tmp_path):
    for replicate in range(2):
        shorten("modes", [{"case": "Example 1", "replicate": replicate}])
        run_named("modes", True, 0, tmp_path, True, 1)
        assert (tmp_path / "replicates/mine.json").exists() == bool(replicate)
        (tmp_path / "replicates/mine.json").touch()
    assert len(list((tmp_path / "replicates").iterdir())) == 3  # with the settings
