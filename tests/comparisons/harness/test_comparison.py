import pickle
import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from sklearn.model_selection import GroupKFold, ShuffleSplit, StratifiedKFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from comparisons import compare
from comparisons.rivals import RivalMixture
from comparisons.simulate import example_1, parameters_of
from em_sgas import StableMixture, StableMixtureSEM

RESULTS = ["ari", "log_likelihood", "bic", "alpha_0", "alpha_1", "alpha_2", "held_out_score"]


@pytest.fixture
def data(table):
    return table[["a", "b"]], table.kind


class Halves:
    """It owes nothing to scikit-learn, and spoils its rows."""

    def fit_predict(self, X):
        labels = np.asarray(X)[:, 0] > 0
        X[:] = 0
        return labels


class Broken(KMeans):
    def fit(self, X, y=None):
        raise RuntimeError("Not <today>.")


def test_each_score_appears_where_it_can_be_had(data, tmp_path):
    methods = {
        "<b>$a^$": Broken(),
        "halves": Halves(),
        "ward": AgglomerativeClustering(3),
        "k-means": KMeans(3),
        "variational": BayesianGaussianMixture(n_components=3),
        "normal": GaussianMixture(3),
        "scaled": make_pipeline(StandardScaler(), StableMixture(3)),
        "em": StableMixture(3),
    }
    scorers = {"inertia": lambda model, X, labels: model.inertia_}
    result = compare(methods, *data, cv=2, scorers=scorers)
    table = result.table.set_index("method")
    scores = table[["ari", "inertia", "log_likelihood", "held_out_score", "alpha_0", "bic"]]
    assert scores.notna().astype(int).astype(str).agg("".join, axis=1).tolist() == [
        *("000000", "100000", "100000", "110000", "101100", "101101", "100010", "101111")
    ]
    assert (table.status.iloc[0], table.message.iloc[0]) == ("failed", "RuntimeError: Not <today>.")
    assert table.ari["ward"] == pytest.approx(
        adjusted_rand_score(data[1], AgglomerativeClustering(3).fit_predict(data[0]))
    )
    assert table.bic["em"] == StableMixture(3, random_state=0).fit(data[0]).bic(data[0])
    assert not hasattr(methods["em"], "weights_")

    result.to_html(tmp_path / "page.html")
    for page in ((tmp_path / "page.html").read_text("utf-8"), result._repr_html_()):
        assert ("&lt;b&gt;$a^$" in page, "<b>$" in page, "inertia" in page) == (True, False, True)
    assert len(result.plot().axes) == 2
    plt.close("all")


@pytest.mark.parametrize("shared_starts", [False, True])
def test_no_result_depends_on_its_company(shared_starts, data):
    own = {"sem": StableMixtureSEM(3), "k-means": KMeans(3, n_init=1)}
    others = {"halves": Halves(), "normal": RivalMixture(2, family="normal")}
    alone, joined = (
        compare(methods, *data, cv=2, shared_starts=shared_starts).table.set_index("method")
        for methods in (own, others | own)
    )
    pd.testing.assert_frame_equal(alone[RESULTS], joined.loc[list(own), RESULTS], check_exact=True)


@pytest.mark.parametrize("has_labels", [False, True])
def test_alphas_are_listed_in_one_order(has_labels, rng):
    truth = example_1(separation=5)
    X, labels = truth.sample(600, rng)
    turned = {name: values[[2, 0, 1]] for name, values in parameters_of(truth).items()}
    methods = {
        "plain": StableMixture(3, init=parameters_of(truth)),
        "turned": StableMixture(3, init=turned),
    }
    alphas = compare(methods, X, labels if has_labels else None).table.filter(like="alpha_")
    np.testing.assert_allclose(alphas.iloc[0], alphas.iloc[1], atol=0.01)
    assert alphas.iloc[0].is_monotonic_increasing


def test_no_winner_is_named_within_the_noise(data):
    methods = {"em": StableMixture(3), "t": RivalMixture(3), "halves": Halves()}
    said = " ".join(repr(compare(methods, *data)).split())
    assert "No ARI is the best beyond noise: em and t are within" in said
    del methods["t"]
    result = compare(methods, *data)
    assert f"The best ARI, {result.table.ari[0]:.3f}, is that of em" in " ".join(
        repr(result).split()
    )


@pytest.mark.parametrize("cv", [TimeSeriesSplit(3), GroupKFold(3), ShuffleSplit(6, random_state=0)])
@pytest.mark.filterwarnings("ignore:The groups parameter")
def test_any_splitter_scores_its_own_rows(cv, rng):
    X, groups, scores = rng.normal(size=(60, 2)), np.arange(60) % 5, []
    for fit, held in cv.split(X, None, groups):
        law = stats.multivariate_normal(X[fit].mean(axis=0), np.cov(X[fit].T, ddof=0))
        scores.append(pd.Series(law.logpdf(X[held]), held))
    table = compare({"normal": GaussianMixture(reg_covar=0)}, X, cv=cv, groups=groups).table
    assert table.held_out_score[0] == pytest.approx(
        pd.concat(scores).groupby(level=0).mean().mean()
    )


def test_a_first_fit_that_compiles_is_not_the_timed_one(data, monkeypatch):
    now, shapes = [0.0], set()

    class Compiling(KMeans):
        def fit(self, X, y=None):
            now[0] += 1 if X.shape in shapes else 100
            shapes.add(X.shape)
            return super().fit(X)

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    row = compare({"mine": Compiling(3)}, *data).table.iloc[0]
    assert (row.run_seconds, row.compile_seconds) == (1, 100)


def test_a_pickle_holds_the_results_but_not_the_rows(data):
    result = compare({"em": StableMixture(3)}, *data)
    stored = pickle.dumps(result)
    assert data[0].to_numpy()[7, 0].tobytes() not in stored
    assert repr(pickle.loads(stored)) == repr(result)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"methods": [KMeans()]}, "must map names"),
        ({"methods": {"k": KMeans}}, "not its class"),
        ({"methods": {"s": StandardScaler()}}, "with fit and predict"),
        ({"labels": [0, 1]}, r"labels must have shape \(150,\)"),
        ({"cv": 1}, "cv must be from 2"),
        ({"scorers": {"ari": len}}, "scorer 'ari'"),
    ],
)
def test_bad_arguments_are_refused(options, cause, data):
    with pytest.raises((TypeError, ValueError), match=cause):
        compare(**{"methods": {"k": KMeans()}, "X": data[0]} | options)


def test_nothing_that_works_in_place_reaches_the_next_method(data):
    X, in_place = data[0].to_numpy() * [1, 50], make_pipeline(StandardScaler(copy=False), KMeans(3))
    before, scorers = X.copy(), {"mean": lambda model, X, labels: [X.mean(), X.fill(0)][0]}
    table = compare({"scaled": in_place, "plain": KMeans(3)}, X, scorers=scorers).table
    np.testing.assert_array_equal(X, before)
    assert table["mean"].tolist() == [before.mean()] * 2


@pytest.mark.parametrize("form", [list, pd.Series, lambda y: y + 1.0, lambda y: y[:, None]])
def test_a_plain_class_is_seeded_and_may_give_its_labels_in_any_form(form, data):
    class Guess:
        random_state, alphas_ = None, (1.5, 1.7)

        def fit_predict(self, X):
            return form(np.random.default_rng(self.random_state).integers(2, size=len(X)))

    X, labels = data[0][::-1], data[1].tolist()
    result = compare({"guess": Guess()}, X, labels, cv=StratifiedKFold(2), random_state=5)
    expected = np.random.default_rng(5).integers(2, size=150)
    assert adjusted_rand_score(result.partitions.guess, expected) == 1
    assert sorted(result.table.filter(like="alpha_").iloc[0]) == [1.5, 1.7]
