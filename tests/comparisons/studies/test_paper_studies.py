import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from comparisons import datasets
from comparisons.harness import methods
from comparisons.harness.contest import CONTESTANTS, contest, mean_and_error, mean_and_interval
from comparisons.harness.methods import METHODS, Effort, Method
from comparisons.harness.starts import KINDS, shared_starts
from comparisons.rivals import RivalMixture
from comparisons.simulate import example_1
from comparisons.studies import banknote, em_vs_bayes, held_out_rows, robustness
from em_sgas import StableMixture, StableMixtureSEM

pytestmark = pytest.mark.renders


@pytest.fixture
def study(sgas, shorten, tmp_path):
    def run(name, tasks, *options):
        shorten(name, tasks)
        code, printed, _ = sgas("study", name, "--out", "out", "--jobs", "1", *options)
        results = pd.read_csv("out/results.csv")
        assert code == 0
        assert "failed" not in set(results.status)
        assert {"seed", "machine", "versions"} <= set(results)
        assert 'src="data:image/png' in (tmp_path / "out/report.html").read_text("utf-8")
        return results, printed

    return run


def test_every_contestant_gets_every_start(example, monkeypatch, rng):
    X, labels = example[0][:150], example[1][:150]
    starts, seen = [labels, rng.permutation(labels)], []
    for estimator in (StableMixture, StableMixtureSEM, RivalMixture):

        def spy(self, X, fit=estimator.fit):
            if np.ndim(self.init):  # not the warm-up
                seen.append(self.init.tolist())
            return fit(self, X)

        monkeypatch.setattr(estimator, "fit", spy)
    rows = contest(X, labels, starts, rng)
    assert seen == [start.tolist() for start in starts] * len(CONTESTANTS)
    assert [row["method"] for row in rows] == list(CONTESTANTS)


def test_the_most_likely_start_is_kept(banknotes, rng):
    X = datasets.load("banknote").drop(columns="Status")
    starts = shared_starts(X, 2, rng)
    heights = [RivalMixture(2, init=start).fit(X).log_likelihood_ for start in starts]
    result, _ = methods.run_method("t", methods.Problem(X, banknotes[1], 2, starts), 0)
    assert np.ptp(heights) > 10
    assert result["log_likelihood"] == pytest.approx(max(heights))


@pytest.mark.parametrize("n_rows", [300, 4500])
def test_starts_label_every_row(n_rows, rng):
    X, _ = example_1().sample(n_rows, rng)
    for kind in KINDS:
        (labels,) = shared_starts(X, 3, rng, [kind])
        assert (len(labels), set(labels)) == (n_rows, {0, 1, 2})


def test_summaries_match_scipy(rng):
    values = pd.Series(rng.normal(1, 2, 12))
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_and_interval(values).endswith(f"({low:+.3f}, {high:+.3f})")
    assert mean_and_error(pd.Series([1, 3, np.nan]), 1) == "2.0 ± 1.0"


def test_simulation(study):
    results, printed = study(
        "simulation", [{"case": "t, ν = (2, 4, 8)", "replicate": r} for r in range(2)]
    )
    aris = results.pivot(index="replicate", columns="method", values="ari")
    assert (abs(aris.em - aris.ceiling) < 0.1).all()
    assert mean_and_interval(aris.em - aris.gh) in printed


def test_a_failed_fit_is_shown_and_its_replicate_kept(sgas, shorten, monkeypatch):
    monkeypatch.setitem(METHODS, "gh", Method("Broken", lambda *_: 1 / 0))
    shorten("simulation", [{"case": "stable, α = 1.9", "replicate": r} for r in range(2)])
    printed = sgas("study", "simulation", "--out", "out", "--jobs", "1")[1]
    assert "2 of 2 replicates failed" in printed
    assert "ZeroDivisionError" in printed
    assert "Median ARI" in printed
    assert pd.read_csv("out/results.csv").status.value_counts()["failed"] == 2


@pytest.mark.filterwarnings("ignore::em_sgas.PileWarning")  # prices then moved in eighths
def test_dow_jones_on_another_window(study, sgas):
    returns = datasets.load("dow_jones")
    assert returns.shape == (1247, 5)
    assert returns.date.iloc[-1] == "2001-01-02"
    # AXP's last two closing prices in DowJones30.
    assert returns.AXP.iloc[-1] == pytest.approx(np.log(51.56 / 54.48))
    returns.head(200).rename(columns=str.lower).to_csv("early.csv", index=False)
    tasks = [{"starts": "the paper's start", "delta": 0.12}, {"stocks": "AXP"}]
    results, printed = study("dow-jones", tasks, "--data", "early.csv")
    assert results.ari.dropna().min() > 0.95
    assert "200 days of your file" in printed
    assert "other settings" in sgas("study", "dow-jones", "--out", "out")[2]
    (100 * np.exp(returns.iloc[:, 1:].cumsum())).to_csv("prices.csv", index=False)
    assert "not prices" in sgas("study", "dow-jones", "--data", "prices.csv")[2]
    assert "takes no --data" in sgas("study", "banknote", "--data", "early.csv")[2]


def test_banknote(study):
    task = {"columns": "Left and Bottom", "starts": "the paper's start"}
    results, _ = study("banknote", [task, task | {"replicate": 0}, task | {"replicate": 1}])
    assert_allclose(results.set_index("method").ari[["em", "normal", "t"]], 0.721102, atol=1e-6)

    # Two ARIs can differ in the fifth digit alone, and the picture must not hide one of them.
    results.loc[(results.method == "sem") & results.replicate.notna(), "ari"] = [0.704116, 0.704123]
    bars = [bar for bar in banknote.report(results)[-1].figure.axes[0].patches if bar.get_height()]
    assert sum(bar.get_height() for bar in bars) == 2
    assert all(a.get_x() + a.get_width() <= b.get_x() for a, b in itertools.pairwise(bars))


def test_robustness(study, monkeypatch):
    monkeypatch.setattr(robustness, "_ROWS", 200)
    tasks = [
        {"claim": "starts"},
        {"claim": "outliers", "kind": "scattered", "per cent": 10},
        {"claim": "outliers", "kind": "in one clump", "per cent": 0},
        {"claim": "model", "kind": "uniform (light tails)"},
    ]
    results, _ = study("robustness", [task | {"replicate": 0} for task in tasks])
    # Had the outliers counted in the ARI, it could not pass 0.9.
    assert results.query("kind == 'scattered' and method == 'em'").ari.item() > 0.9


def test_em_vs_bayes(study, monkeypatch):
    monkeypatch.setattr(em_vs_bayes, "_EFFORT", Effort(150, 150, 2))
    results, printed = study(
        "em-vs-bayes", [{"case": "less overlap", "replicate": r} for r in range(2)]
    )
    assert results.method.nunique() == 5
    assert results.filter(like="covers").mean(axis=None) > 0.8
    assert results.filter(regex="error . location").abs().max(axis=None) < 0.6
    assert results.log_score_loss.between(0, 0.06).all()
    assert "Which method to use" in printed


def test_a_posterior_predicts_a_small_real_table_better_than_a_full_point_estimate(
    study, monkeypatch
):
    monkeypatch.setattr(held_out_rows, "_EFFORT", Effort(60, 60, 1))
    tasks = [{"case": "real table", "table": "wine", "replicate": r} for r in range(2)]
    results, printed = study("em-vs-bayes", tasks)
    scores = results.pivot_table("log_score", "replicate", "method")
    assert (scores["gibbs, full"] > scores["em, full"]).all()
    assert "the gain in held-out log score" in printed


def test_errors_are_taken_between_like_parameters(rng):
    truth = example_1(dim=4, separation=3)
    X, _ = truth.sample(600, rng)
    model = StableMixture(3, random_state=0).fit(X)
    row = em_vs_bayes._parameter_errors(truth, model, X)
    # The fit orders its components by their first coordinate: the truth's 2, 0, 1.
    assert row["error 0 shape[x0, x1]"] == pytest.approx(model.shapes_[1, 0, 1] - 0.5)
    assert row["error 2 shape[x1, x1]"] == pytest.approx(model.shapes_[0, 1, 1] - 0.5)
    assert row["error 1 location[x0]"] == pytest.approx(model.locations_[2, 0] - 9)
