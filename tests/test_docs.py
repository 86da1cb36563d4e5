"""The manual's examples run, and give what they promise."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score

from bayes_sgas.compat import az
from comparisons.cli import app

ROOT = Path(__file__).parent.parent


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(page, **names):
        for block in re.findall(
            r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL
        ):
            exec(block, names)
        return names

    return run


def test_readme(run_page):
    assert np.bincount(run_page("README.md")["labels"]).min() > 150


def test_tutorial(run_page):
    names = run_page("docs/start/tutorial.md")
    assert names["model"].n_components == 3
    assert_array_equal(names["again"].predict(names["X"]), names["rows"].label)

    page = (ROOT / "docs/start/tutorial.md").read_text("utf-8")
    for command in re.findall(r"^sgas (.*)", page, re.MULTILINE):
        app(shlex.split(command), standalone_mode=False)
    assert_array_equal(pd.read_csv("labelled.csv").label, names["rows"].label)


def test_findings_page(run_page):
    names = run_page("docs/guides/findings.md")
    assert set(names["clusters"].verdict) == {"stable"}
    assert names["together"].shape == (178, 178)


def test_columns_page(run_page):
    names = run_page("docs/guides/columns.md")
    assert "resolution" in names["model"].notes_[0]
    assert adjusted_rand_score(names["groups"], names["labels"]) == 1


def test_model_page(run_page):
    names = run_page("docs/methods/distribution.md")
    breaches = np.sum(names["days"] @ [0.6, 0.4] < -names["value_at_risk"])
    assert abs(breaches - 10) < 3 * np.sqrt(10)


def test_choosing_page(run_page):
    names = run_page("docs/guides/choosing.md")
    assert names["skewed"].n_components == 3
    assert names["per_axis"].bic(names["X"]) > names["skewed"].bic(names["X"])


def test_fitting_page(run_page):
    model = run_page("docs/guides/fitting.md")["model"]
    assert model.n_components == 3
    assert f"# {model.shrinkage_}" in (ROOT / "docs/guides/fitting.md").read_text("utf-8")


def test_gaps_page(run_page):
    names = run_page("docs/guides/gaps.md")
    assert np.mean(names["groups"] == names["notes"].Status) > 0.95
    assert names["filled"].notna().all(axis=None)


@pytest.mark.slow
def test_posterior_page(run_page):
    assert run_page("docs/guides/posterior.md")["model"].converged_


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:invalid value encountered in accumulate::pytensor")
def test_pymc_page_whose_samplers_agree_and_whose_models_recover_the_truth(run_page):
    names = run_page("docs/guides/pymc.md")
    gibbs, nuts = (
        az.summary(names[name], kind="all", round_to=10).astype(float)
        for name in ("by_gibbs", "by_nuts")
    )
    assert (abs(gibbs["mean"] - nuts["mean"]) < 4 * np.hypot(gibbs.mcse_mean, nuts.mcse_mean)).all()
    effect = names["log_odds_per_age"]
    assert abs(effect.mean() - 1.5) < 3 * effect.std() < 1
    posterior = names["result"].posterior
    for name, truth in (("slopes", [2, -1]), ("alpha", 1.4)):
        mean, sd = posterior[name].mean(["chain", "draw"]), posterior[name].std(["chain", "draw"])
        assert (abs(mean - truth) < 3 * sd).all()
        assert (sd < 0.1).all()
    assert names["replicated"].posterior_predictive["y"].shape == (2, 500, 300, 2)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda p: p.name
)
def test_local_links_lead_somewhere(page):
    local = r"\]\((?!https://)([^)#]*)#?([^)]*)\)"
    for file, anchor in re.findall(local, page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
