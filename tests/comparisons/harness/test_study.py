import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.cluster import KMeans
from sklearn.pipeline import make_pipeline  # noqa: F401
from sklearn.preprocessing import FunctionTransformer  # noqa: F401

from comparisons import parameter_errors, run_study
from comparisons.harness.fingerprint import fingerprint
from comparisons.simulate import example_1
from em_sgas import StableMixture

METHODS = {"two": KMeans(2, n_init=1), "three": KMeans(3, n_init=1)}
CASES = {
    "heavy": lambda rng: example_1(1.2).sample(60, rng),
    "light": lambda rng: example_1(2).sample(60, rng),
}
FIRST = {"first": lambda model, X, labels: X[0, 0]}


def scores(study):
    return study.results.set_index(["case", "method", "replicate"])[["ari", "first"]].sort_index()


def test_all_methods_see_the_same_data_whatever_else_is_run():
    whole = scores(run_study(METHODS, CASES, 4, scorers=FIRST))
    assert whole["first"].groupby(["case", "replicate"]).nunique().tolist() == [1] * 8
    assert whole["first"].nunique() == 8
    part = scores(
        run_study({"three": METHODS["three"]}, {"light": CASES["light"]}, 2, scorers=FIRST)
    )
    pd.testing.assert_frame_equal(part, whole.loc[part.index], check_exact=True)
    assert not whole.equals(scores(run_study(METHODS, CASES, 4, scorers=FIRST, random_state=1)))


@pytest.mark.slow
def test_workers_take_local_functions_and_give_the_same_results():
    class Mine(KMeans):
        pass

    here, there = (run_study({"mine": Mine(3)}, CASES, 3, scorers=FIRST, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(scores(here), scores(there))


def test_the_errors_are_those_of_t_tests():
    study = run_study(METHODS, CASES, 8)
    two, three = (study.results.query("case == 'heavy' and method == @m").ari for m in METHODS)
    plain, paired = (study.summary(against).loc[("heavy", "three")] for against in (None, "two"))
    assert plain.ari / plain.ari_se == pytest.approx(stats.ttest_1samp(three, 0).statistic)
    assert paired.ari / paired.ari_se == pytest.approx(stats.ttest_rel(three, two).statistic)
    assert [ax.get_title() for ax in study.plot().axes] == list(CASES)
    plt.close("all")


def test_failures_are_counted_and_left_out_of_the_means(tmp_path):
    class Fussy(KMeans):
        def fit(self, X, y=None):
            if X[0, 0] > 0:
                raise ValueError("Not <these>.")
            return super().fit(X)

    study = run_study({"fussy": Fussy(3)} | METHODS, CASES, 6, scorers=FIRST, out=tmp_path)
    firsts = scores(study).loc[("heavy", "two"), "first"]
    row = study.summary().loc[("heavy", "fussy")]
    assert 0 < row.failed == (firsts > 0).sum() == 6 - row.fits
    assert row["first"] == pytest.approx(firsts[firsts < 0].mean())
    assert study.summary(against="two").loc[("heavy", "fussy"), "first"] == 0
    assert "Not &lt;these&gt;." in (tmp_path / "report.html").read_text("utf-8")


def test_a_study_resumes_but_only_as_it_was(tmp_path):
    fitted = []
    scorers = {"first": lambda model, X, labels: fitted.append(1) or X[0, 0]}
    run_study(METHODS, CASES, 2, scorers=scorers, out=tmp_path)
    study = run_study(METHODS, CASES, 3, scorers=scorers, out=tmp_path)
    assert len(fitted) == len(study.results) == len(pd.read_csv(tmp_path / "results.csv")) == 12
    pd.testing.assert_frame_equal(
        scores(study), scores(run_study(METHODS, CASES, 3, scorers=FIRST))
    )
    same = {
        "methods": METHODS,
        "cases": CASES,
        "replicates": 1,
        "scorers": scorers,
        "out": tmp_path,
    }
    for change in (
        {"methods": METHODS | {"two": KMeans(2, n_init=2)}},
        {"cases": CASES | {"light": CASES["heavy"]}},
        {"scorers": {"first": lambda model, X, labels: fitted.append(1) or X[0, 1]}},
        {"random_state": 1},
    ):
        with pytest.raises(ValueError, match="other settings"):
            run_study(**same | change)
    assert len(run_study(**same | change, overwrite=True).results) == 4


def test_a_case_may_bring_the_scorers_of_its_own_truth():
    def case(rng):
        truth = example_1(2, separation=rng.uniform(5, 50))
        return *truth.sample(300, rng), parameter_errors(truth)

    summary = run_study({"em": StableMixture(3), "k-means": KMeans(3)}, {"far": case}, 2).summary()
    assert (summary.location_error < 0.3).all()
    assert summary.alpha_error.notna().tolist() == [True, False]


def test_a_faulty_case_fails_at_once():
    with pytest.raises(TypeError, match="must return X, labels"):
        run_study(METHODS, {"bare": lambda rng: np.ones((2, 2))})


def test_a_mean_that_lacks_some_fits_says_so():
    scorers = {"root": lambda model, X, labels: math.sqrt(X[0, 0]), "typo": lambda: 0}
    study = run_study(METHODS, CASES, 6, scorers=scorers | FIRST)
    size = (scores(study).loc[("heavy", "two"), "first"] > 0).sum()
    assert 0 < size == study.summary().root_n["heavy", "two"] < 6
    assert (f"(of {size})" in repr(study), "typo" in repr(study)) == (True, True)


DESIGN = """
def helper(X):
    return X[:, 0] > {cut}
class Mine:
    def fit_predict(self, X):
        return helper(X)
def quantile(q):
    return lambda model, X, labels: np.quantile(X, q)
steps = FunctionTransformer(lambda X: X * {factor}), KMeans(2, random_state={seed})
design = [Mine(), make_pipeline(*steps), quantile({q}), parameter_errors(example_1({alpha}))]
"""


@pytest.mark.parametrize("edited", ["cut", "factor", "seed", "q", "alpha"])
def test_an_edit_changes_the_fingerprint_and_running_a_cell_again_does_not(edited):
    def of(above="", **values):
        values = dict.fromkeys(["cut", "factor", "seed", "q", "alpha"], 1) | values
        exec(above + DESIGN.format(**values), names := dict(globals()))
        return fingerprint(names["design"])

    assert of() == of("\n\n") != of(**{edited: 2})
