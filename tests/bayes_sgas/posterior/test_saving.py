import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayes_sgas import BayesianStableMixture, Priors
from bayes_sgas.compat import az, groups_of
from bayes_sgas.posterior import saving
from em_sgas import StableMixture
from tests.conftest import DATA, saved_probabilities

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

SAVED = DATA / "saved" / "gibbs-1.nc"
BY_NAME = Priors(
    location_sd=pd.Series({"höhe": 3.0, "b": 5.0}), alpha_range=(1, 2), strength_medians=(5, 5)
)


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"n_components": 2, "priors": BY_NAME}, ["b", "höhe"]),
        ({"n_components": 2, "sampler": "nuts", "log_likelihood": False}, None),
        ({"n_components": "auto", "max_components": 4, "alpha": "shared"}, None),
    ],
)
def test_a_loaded_posterior_is_the_saved_one(options, names, banknotes, tmp_path):
    X, path = pd.DataFrame(banknotes[0].to_numpy(), columns=names), tmp_path / "model.nc"
    model = BayesianStableMixture(draws=40, tune=60, chains=2, random_state=0, **options).fit(X)
    model.add_prior_predictive(5).save(path)
    loaded = BayesianStableMixture.load(path)
    assert {n for n in vars(loaded) if n[0] != "_"} == {n for n in vars(model) if n[0] != "_"}
    assert (loaded.diagnostics_, loaded.converged_) == (model.diagnostics_, model.converged_)
    assert repr(loaded.priors_.strength_medians) == repr(model.priors_.strength_medians)
    assert (loaded.alpha, loaded.sampler) == (model.alpha, model.sampler)
    for method in ("predict_proba", "score_samples", "outlier_score"):
        assert_array_equal(getattr(loaded, method)(X), getattr(model, method)(X))
    pd.testing.assert_frame_equal(loaded.summary(), model.summary())
    for name, group in groups_of(model.idata_).items():
        assert groups_of(loaded.idata_)[name].equals(group)

    with pytest.raises(FileExistsError):
        loaded.save(path)
    loaded.add_posterior_predictive().save(path, overwrite=True)
    assert az.from_netcdf(path).posterior.attrs["sgas_format_version"] == saving.FORMAT_VERSION
    assert az.from_netcdf(path).posterior_predictive["y"].shape == (2, 40, 200, 2)
    assert_array_equal(loaded.fit(X).alphas_, model.alphas_)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"priors": Priors(shape_df=3)},
        {"alpha": "shared"},
        {"priors": Priors(strength_medians=(5, 5))},
    ],
)
def test_a_loaded_posterior_has_the_saved_parameters(options, banknotes, tmp_path):
    model = BayesianStableMixture(2, draws=4, tune=0, chains=1, **options).fit(banknotes[0])
    model.save(tmp_path / "model.nc")
    assert BayesianStableMixture.load(tmp_path / "model.nc").get_params() == model.get_params()


@pytest.mark.parametrize("version", range(1, saving.FORMAT_VERSION + 1))
def test_files_of_every_format_version_open(version, banknotes):
    model = BayesianStableMixture.load(DATA / "saved" / f"gibbs-{version}.nc")
    expected = saved_probabilities("gibbs", version)
    assert (model.covariance_type == "auto") == ("strengths" in model.idata_.posterior)
    assert model.detect_codes == (version >= 5)
    assert_allclose(model.predict_proba(banknotes[0])[:, 0], expected, atol=1e-7)


def test_the_summary_is_that_of_the_draws():
    model = BayesianStableMixture.load(SAVED)
    draws = model.idata_.posterior["shapes"].to_numpy()[:, :, 1, 0, 1]
    line = model.summary(level=0.8).loc[1, "shape[Left, Bottom]"]
    expected = [draws.mean(), draws.std(), *np.quantile(draws, [0.1, 0.9])]
    assert_allclose(line.iloc[:4].astype(float), expected)


def test_damaged_newer_and_foreign_files_are_refused(tmp_path):
    path = tmp_path / "model.nc"

    def refusal(estimator=BayesianStableMixture):
        with pytest.raises(ValueError, match=r"model\.nc") as caught:
            estimator.load(path)
        return str(caught.value)

    for kept in (0, 100, -1000):
        path.write_bytes(SAVED.read_bytes()[:kept])
        assert "damaged" in refusal()
    path.write_bytes(SAVED.read_bytes())
    assert "BayesianStableMixture.load" in refusal(StableMixture)
    with h5py.File(path, "r+") as file:
        file["posterior/alphas"][0, 0, 0] = 1.0
    assert "checksum" in refusal()
    with h5py.File(path, "r+") as file:
        file["posterior"].attrs["sgas_format_version"] = saving.FORMAT_VERSION + 1
    assert "newer" in refusal()
    BayesianStableMixture.load(SAVED).idata_.to_netcdf(str(path))
    assert "arviz.from_netcdf" in refusal()
    path.write_bytes((DATA / "saved" / "em-1.json").read_bytes())
    assert "StableMixture.load" in refusal()
