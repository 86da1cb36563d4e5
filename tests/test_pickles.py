"""A new pickle names only public classes, and that of an EM fit holds none of the rows."""

import copy
import io
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from bayes_sgas import BayesianStableMixture, Priors
from bayes_sgas.compat import groups_of
from comparisons.rivals import RivalMixture
from comparisons.simulate import example_1
from em_sgas import (
    OperatorStableMixture,
    SkewStableMixture,
    SkewSubGaussianStable,
    StableMixture,
    StableMixtureSEM,
    SubGaussianStable,
    select_components,
)
from tests.conftest import DATA
from tests.test_reference import LISTED
from tools.release import GENERATION


def classes_named(thing):
    """Return all that a pickle names beyond Python and NumPy."""
    found = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.partition(".")[0] not in ("builtins", "numpy"):
                found.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(thing))).load()
    return found


@pytest.mark.parametrize(
    "name",
    [
        *("em", "em-auto-partial", "sem", "skew", "operator", "rival"),
        *(f"{kind}-{GENERATION}" for kind in ("gibbs-partial", "nuts", "count")),
    ],
)
def test_an_estimator_names_only_its_public_class(name):
    model = pickle.loads((DATA / "released-0.5" / f"{name}.pickle").read_bytes())[0]
    (own,) = [path for path in LISTED if path.endswith(f".{type(model).__name__}")]
    for each in (model, clone(model)):
        assert classes_named(each) - {"bayes_sgas.Priors"} == {own}


def test_a_loaded_model_and_its_preparation_name_only_public_classes():
    model = StableMixture.load(DATA / "saved" / "prepared-4.json")
    assert classes_named(model) == {"em_sgas.StableMixture", "em_sgas.RobustProjection"}
    rows = np.random.default_rng(0).uniform(100, 200, (5, len(model.preparation_.columns)))
    again = pickle.loads(pickle.dumps(model))
    assert again.preparation_.transform(rows).equals(model.preparation_.transform(rows))


@pytest.mark.parametrize(
    "law", [SubGaussianStable(1.5, [0, 1]), SkewSubGaussianStable(1.5, [0, 1], skew=[2, 1])]
)
def test_a_law_that_has_been_used_names_only_its_public_class(law):
    tail = law.tail_probability([3, 1])
    assert classes_named(law) == {f"em_sgas.{type(law).__name__}"}
    assert pickle.loads(pickle.dumps(law)).tail_probability([3, 1]) == tail


def test_a_selection_names_only_public_classes(example):
    named = classes_named(select_components(example[0], [1, 2], random_state=0))
    assert {n for n in named if "sgas" in n} == {"em_sgas.Selection", "em_sgas.StableMixture"}


@pytest.mark.parametrize(
    "model",
    [
        StableMixture(3),
        StableMixture(3, covariance_type="auto"),
        StableMixtureSEM(3, n_iter=10, burn_in=5),
        SkewStableMixture(3),
        OperatorStableMixture(3, axes="columns"),
        RivalMixture(3),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The log-likelihood drifted")
def test_a_pickle_is_smaller_than_one_column_of_the_rows(model):
    X = example_1(separation=2).sample(1500, 0)[0]
    assert len(pickle.dumps(model.set_params(random_state=0).fit(X))) < X[:, 0].nbytes / 2


def test_an_earlier_pickle_loses_its_rows_when_it_is_pickled_again():
    model = pickle.loads((DATA / "released-0.5" / "em.pickle").read_bytes())[0]
    with pytest.raises(ValueError, match=r"summary\(X\)"):
        pickle.loads(pickle.dumps(model)).summary()


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_is_no_pickle_and_keeps_the_rows(duplicate, example):
    model = StableMixture(3, random_state=0).fit(example[0])
    twin = duplicate(model)
    assert twin.summary().equals(model.summary())
    assert (twin.weights_ is model.weights_) == (duplicate is copy.copy)


def test_a_pickled_posterior_keeps_every_group():
    model = BayesianStableMixture.load(DATA / "released-0.5" / "gibbs-partial-pymc6.nc")
    model.add_log_likelihood().idata_.attrs = {"note": "mine"}
    assert classes_named(model) == {"bayes_sgas.BayesianStableMixture", "bayes_sgas.Priors"}
    again = pickle.loads(pickle.dumps(model))
    assert again.idata_.attrs == {"note": "mine"}
    for name, group in groups_of(model.idata_).items():
        assert groups_of(again.idata_)[name].identical(group)
    assert (again.diagnostics_.rhat, again.compile_time_.cpu) == (
        model.diagnostics_.rhat,
        model.compile_time_.cpu,
    )
    assert isinstance(again.priors_, Priors)
    assert_array_equal(again.sample(5)[0], model.sample(5)[0])


def test_a_pickle_gets_the_default_of_an_option_added_later(tmp_path):
    model = StableMixture.load(DATA / "saved" / "em-1.json")
    del model.n_init, model._fitted_options["n_init"]
    again = pickle.loads(pickle.dumps(model))
    again.save(tmp_path / "model.json")
    assert again.n_init == 12
    assert '"n_init": 12' in (tmp_path / "model.json").read_text()
