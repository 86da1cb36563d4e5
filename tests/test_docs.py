"""The manual's examples run, and give what they promise."""

import re
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(page):
        names = {}
        for block in re.findall(
            r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL
        ):
            exec(block, names)
        return names

    return run


def test_readme(run_page):
    assert np.bincount(run_page("README.md")["labels"]).min() > 150


def test_model_page(run_page):
    names = run_page("docs/model.md")
    breaches = np.sum(names["days"] @ [0.6, 0.4] < -names["value_at_risk"])
    assert abs(breaches - 10) < 3 * np.sqrt(10)


def test_em_page(run_page):
    assert run_page("docs/em.md")["model"].n_components == 2


def test_bayes_page_and_its_regression_recovers_the_truth(run_page):
    names = run_page("docs/bayes.md")
    posterior = names["result"].posterior
    for name, truth in (("slopes", [2, -1]), ("alpha", 1.4)):
        mean, sd = posterior[name].mean(["chain", "draw"]), posterior[name].std(["chain", "draw"])
        assert (abs(mean - truth) < 3 * sd).all()
        assert (sd < 0.1).all()
    assert names["replicated"].posterior_predictive["y"].shape == (2, 500, 300, 2)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
