import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.path import Path
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import stats
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler

from comparisons import datasets
from comparisons.simulate import example_1
from em_sgas import StableMixture, StableMixtureSEM, plots, select_components
from tests.conftest import DATA


@pytest.fixture
def ax():
    yield pyplot.subplots()[1]
    pyplot.close("all")


def single(alpha, dim):
    shape = np.eye(dim) + 0.5
    return StableMixture.from_parameters(
        weights=[1], locations=[np.arange(dim)], shapes=[shape], alphas=alpha
    )


@pytest.mark.parametrize("alpha", [0.5, 1.5, 2])
def test_contours_hold_the_share_they_claim(alpha, ax, rng):
    X, _ = single(alpha, 3).sample(20_000, rng)
    assert plots.plot_clusters(single(alpha, 3), X, ax, columns=(2, "x0")) is ax
    for line, level in zip(ax.lines, (0.5, 0.9), strict=True):
        inside = Path(line.get_xydata()).contains_points(X[:, [2, 0]]).mean()
        assert abs(inside - level) < 4 * np.sqrt(level * (1 - level) / len(X))


def test_outliers_do_not_set_the_limits(ax, example):
    plots.plot_clusters(example_1(), np.vstack([example[0], [1e9, -1e9]]), ax)
    assert 4 < ax.get_xlim()[1] < 20
    assert "of 601 rows lie outside" in ax.texts[0].get_text()


def test_one_column_gets_its_histogram_and_density(ax, rng):
    X, _ = single(1, 1).sample(5000, rng)
    plots.plot_clusters(single(1, 1), X, ax)
    cauchy, (heights, edges, _) = stats.cauchy(0, np.sqrt(1.5 / 2)), ax.patches[0].get_data()
    assert_allclose(ax.lines[0].get_ydata(), cauchy.pdf(ax.lines[0].get_xdata()), rtol=1e-7)
    assert heights @ np.diff(edges) == pytest.approx(np.mean(X.clip(*edges[[0, -1]]) == X))


def test_pairs_put_each_column_in_its_place_and_keep_dollars_as_text(ax, rng):
    X = pd.DataFrame(
        single(1.5, 3).sample(200, rng)[0] + [0, 100, 200], columns=["$a^$", "b", "$_$"]
    )
    model = StableMixture().fit(X)
    grid = plots.plot_pairs(model, X)
    grid[0, 0].figure.canvas.draw()  # read as mathematics, these names would raise
    assert_allclose(
        np.sort(grid[2, 1].collections[0].get_offsets(), axis=0), np.sort(X.iloc[:, 1:], axis=0)
    )
    assert (grid[2, 0].get_xlabel(), grid[2, 0].get_ylabel()) == ("$a^$", "$_$")
    with pytest.raises(ValueError, match="distinct columns"):
        plots.plot_pairs(model, X, columns=["b", "c"])
    with pytest.raises(ValueError, match=r"axes of shape \(3, 3\)"):
        plots.plot_pairs(model, X, ax)


def test_tail_marks_follow_the_line_only_under_the_right_model(ax, rng):
    def gaps(X):
        ax.clear()
        plots.plot_tails(example_1(), X, ax)
        for marks, line in zip(ax.lines[0:6:2], ax.lines[1:6:2], strict=True):
            x, observed = marks.get_xydata()[marks.get_ydata() > 0.01].T
            expected = np.interp(x, *line.get_xydata().T)
            yield np.max(np.abs(observed - expected) / np.sqrt(expected / (len(X) / 3)))

    assert max(gaps(example_1().sample(30_000, rng)[0])) < 4
    assert max(gaps(example_1(2).sample(30_000, rng)[0])) > 10


def test_the_trace_marks_the_burn_in(ax, example):
    model = StableMixtureSEM(3, n_iter=30, burn_in=12, random_state=0).fit(example[0])
    plots.plot_trace(model, ax, name="weights")
    assert_array_equal(ax.lines[2].get_ydata(), model.history_["weights"][:, 2])
    assert ax.patches[0].get_width() == 12.5
    assert len(plots.plot_trace(model, name="log_likelihood").lines) == 1


def test_bic_rings_its_choice_and_names_what_was_ruled_out(ax, example):
    table = select_components(example[0], range(2, 5), covariance_type="full", random_state=0).table
    table.loc[2, ["bic", "icl", "status"]] = np.inf, np.inf, "degenerate"
    plots.plot_bic(table, ax)
    assert ax.lines[2].get_xydata().tolist() == [[3, table.bic[3]]]
    assert [text.get_text() for text in ax.texts] == ["degenerate"]


def drawn(ax):
    return [*(line.get_xydata() for line in ax.lines), *(c.get_offsets() for c in ax.collections)]


@pytest.mark.parametrize("name", ["clusters", "coordinates", "density", "pairs", "tails", "trace"])
def test_a_pipeline_is_drawn_as_its_mixture_is_on_the_rows_that_it_takes(name, piped, ax):
    pipeline, X, mixture, scaled = piped
    draw = getattr(plots, f"plot_{name}")
    pictures = (
        (draw(pipeline), draw(mixture))
        if name == "trace"
        else (draw(pipeline, X), draw(mixture, scaled))
    )
    ours, theirs = (drawn(np.ravel(each)[-2 if name == "pairs" else 0]) for each in pictures)
    assert ours
    assert_equal(ours, theirs)


class Stateless(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return np.arcsinh(X)

    def get_feature_names_out(self, names):
        return names


@pytest.fixture(scope="module")
def piped():
    """A pipeline that drops text, skips a step, and ends in another, whose step keeps no state."""
    X = datasets.load("banknote")
    chosen = make_column_transformer(
        (RobustScaler(), ["Left", "Bottom"]), verbose_feature_names_out=False
    )
    mixture = StableMixtureSEM(2, random_state=0)
    pipeline = make_pipeline(chosen, "passthrough", make_pipeline(Stateless(), mixture)).fit(X)
    return pipeline, X, mixture, pipeline[-1][0].transform(chosen.transform(X))


def test_a_pipelines_columns_keep_their_names(piped, ax):
    plots.plot_clusters(*piped[:2], ax, columns=("Bottom", "Left"))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Bottom", "Left")
    labels = plots.plot_profiles(*piped[:2]).get_yticklabels()
    assert {label.get_text() for label in labels} == {"Bottom", "Left"}


def test_a_saved_model_is_drawn_from_the_files_own_columns(ax):
    model, X = StableMixture.load(DATA / "saved" / "prepared-4.json"), datasets.load("banknote")
    expected = drawn(plots.plot_clusters(model, model.preparation_.transform(X)))
    assert_equal(drawn(plots.plot_clusters(model, X, ax)), expected)


@pytest.mark.parametrize("name", ["clusters", "coordinates", "pairs"])
def test_a_group_whose_name_starts_with_an_underscore_is_in_the_legend(name, rng, ax):
    groups = np.arange(100) % 2
    X = rng.normal(size=(100, 2)) + 9 * groups[:, None]
    model = StableMixture(2, random_state=0).fit(X, known_labels=np.take(["_ctrl", "b"], groups))
    holder = np.ravel(getattr(plots, f"plot_{name}")(model, X))[1 if name == "pairs" else 0]
    assert [text.get_text() for text in holder.get_legend().get_texts()] == ["_ctrl", "b"]
