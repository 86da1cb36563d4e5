import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline

from bayes_sgas import BayesianStableMixture, Priors
from bayes_sgas.compat import IS_OLD, az, groups_of
from bayes_sgas.partitions import co_clustering
from bayes_sgas.plots import plot_alphas, plot_co_clustering, plot_predictive
from bayes_sgas.views import distance_view, sensitivity_view
from comparisons.simulate import example_1

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def fit(X, count, **options):
    options |= {"draws": 300, "tune": 150, "chains": 2, "random_state": 0}
    return BayesianStableMixture(count, **options).fit(X)


@pytest.fixture(scope="module")
def right():
    rng = np.random.default_rng(0)
    X = example_1().sample(400, rng)[0]
    X[::7, 1] = np.nan
    return fit(X, 3, log_likelihood=False)


@pytest.fixture(scope="module")
def wrong():
    """A ring has nothing near its centre, and no tail."""
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 400)
    return fit(np.column_stack([np.cos(angles), np.sin(angles)]), 1)


def test_the_pit_is_uniform_only_under_the_right_model(right, wrong):
    def uniformity(model):
        view = distance_view(model)
        pit = az.loo_pit(view, y="y") if IS_OLD else az.loo_pit(view)["y"]
        return stats.kstest(np.asarray(pit), "uniform").pvalue

    assert uniformity(right) > 0.01 > 1e-9 > uniformity(wrong)
    assert "log_likelihood" not in groups_of(right.idata_)


def test_power_scaling_finds_a_prior_that_matters(right, rng):
    view = sensitivity_view(right)
    prior = stats.norm(right.priors_.location_mean, right.priors_.location_sd)
    assert_allclose(view.log_prior["locations"], prior.logpdf(view.posterior["locations"]))
    assert view.posterior["alphas"].dims == ("chain", "draw", "cluster")
    assert "component" in right.idata_.posterior.dims
    if not IS_OLD:
        assert len(az.psense_summary(view, var_names=["alphas"])) == 3

    X, psense = rng.normal(size=(100, 1)), az.psens if IS_OLD else az.psense
    vague, strong = (
        psense(sensitivity_view(fit(X, 1, priors=priors)), var_names=["locations", "alphas"])[
            "locations"
        ]
        for priors in (None, Priors(location_mean=1, location_sd=0.1))
    )
    assert vague.item() < 0.05 < strong.item()


def test_the_predictive_band_holds_the_data_only_under_the_right_model(right, wrong):
    def share_inside(model):
        ax = plot_predictive(model, column="x1")
        band, marks = ax.collections[0].get_paths()[0].vertices, ax.lines[0].get_xydata()
        limits = [band[band[:, 0] == level, 1] for level in marks[:, 0]]
        pyplot.close("all")
        return np.mean(
            [min(pair) <= y <= max(pair) for pair, y in zip(limits, marks[:, 1], strict=True)]
        )

    assert share_inside(right) > 0.8 > 0.4 > share_inside(wrong)
    ax = plot_predictive(wrong)  # its rows stay within a few spreads
    low, high = ax.get_ylim()
    assert [
        tick for tick in range(-2, 3) if low < tick < high and tick not in ax.get_yticks()
    ] == []
    pyplot.close("all")
    with pytest.raises(ValueError, match="Choose one column"):
        plot_predictive(right, column=2)


def test_a_pipeline_stands_for_the_posterior_that_it_ends_in(wrong):
    pipeline = make_pipeline("passthrough", wrong)
    assert co_clustering(pipeline, range(5)).equals(co_clustering(wrong, range(5)))
    for draw in (plot_alphas, plot_predictive, plot_co_clustering):
        assert draw(pipeline).has_data()
    assert distance_view(pipeline).observed_data["y"].shape == (400,)
    legend = plot_alphas(wrong, {"_mine": pipeline}).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["component 0", "_mine"]
    pyplot.close("all")
