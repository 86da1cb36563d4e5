"""Programs that follow a release's manual keep working, and all that it stored opens whole."""

import json
import operator
import pickle
import pkgutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from comparisons import datasets
from comparisons.cli import app
from comparisons.harness.methods import METHODS
from comparisons.studies import STUDIES
from em_sgas import SubGaussianStable
from tests.conftest import DATA
from tools.release import GENERATION, arguments, flags, observed, training

RELEASES = ["0.1", "0.4.1", "0.5"]
# The changelog explains each of these.
AUTO_SHAPES = {"*covariance_type='full'": "*covariance_type='auto'"}
CHANGED_ARGUMENTS = {
    "em_sgas:select_components": {
        "*criterion='bic'": "*criterion=None",
        "n_components=range(1, 7)": "n_components=None",
    },
    "em_sgas:StableMixture": AUTO_SHAPES,
    "em_sgas:StableMixtureSEM": AUTO_SHAPES,
    "bayes_sgas:BayesianStableMixture": AUTO_SHAPES | {"*draws=1000": "*draws='auto'"},
    "bayes_sgas:StableGibbs": dict.fromkeys(
        ["*points=None", "*priors=None", "*constraints=None", "*resolution=0.0"]
    )
    | {"*known=array([], dtype=int64)": None},
}
CHANGED_FLAGS = {"fit --components": "None", "fit --draws": "'auto'", "compare --draws": "'auto'"}
SHARED_ATTRIBUTES = "weights_ locations_ alphas_ components_ converged_ resolution_ notes_"
EM_ATTRIBUTES = (
    "log_likelihood_ n_parameters_ n_iter_ history_ degenerate_ alpha_at_bound_ rounding_ "
    "set_aside_ shrinkage_"
)
POSTERIOR_ATTRIBUTES = (
    "idata_ model_ diagnostics_ priors_ n_components_ n_clusters_probabilities_ compile_time_ "
    "modes_"
)
# Up to release 0.5 a posterior's pickle holds ArviZ's objects, which only their generation opens.
PICKLES = [
    path
    for path in sorted(DATA.glob("released-*/*.pickle"))
    if path.stem not in ("unfitted", "others")
    and ("pymc" not in path.stem or GENERATION in path.stem)
]


def short(path):
    return f"{path.parent.name}/{path.name}"


def unpickle(release, name):
    return pickle.loads((DATA / f"released-{release}" / f"{name}.pickle").read_bytes())


def assert_gives(model, expected):
    """Releases before 0.5 recorded only each banknote's probability of component 0."""
    if not isinstance(expected, dict):
        assert_allclose(model.predict_proba(training("")[0])[:, 0], expected, atol=1e-10)
        return
    found = observed(model)
    for name in expected.keys() - {"summary"}:
        assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-10, err_msg=name)


def is_shrunk(model):
    return (
        "strengths" in model.idata_.posterior
        if hasattr(model, "idata_")
        else bool(model.shrinkage_)
    )


def assert_summary(table, expected):
    assert_allclose(table.drop(columns="note"), expected, rtol=1e-4)


@pytest.fixture(params=RELEASES)
def surface(request):
    return json.loads((DATA / f"released-{request.param}" / "surface.json").read_text())


def test_every_argument_keeps_its_place_and_default(surface):
    for path, released in surface["arguments"].items():
        today, changed = arguments(pkgutil.resolve_name(path)), CHANGED_ARGUMENTS.get(path, {})
        released = [*filter(None, (changed.get(argument, argument) for argument in released))]
        if path.endswith(".summary"):
            today.remove("X=None")  # a number in its place is the level
        by_place = [argument for argument in released if argument[0] != "*"]
        assert today[: len(by_place)] == by_place, path
        assert set(released) <= set(today), path
        assert all("=" in new or new[:2] == "**" for new in set(today) - set(released)), path


def test_every_flag_keeps_its_default(surface):
    assert (surface["flags"] | CHANGED_FLAGS).items() <= flags().items()


def test_every_method_and_study_keeps_its_name():
    methods = "sem sem-draw em gibbs nuts normal t skew-normal skew-t gh skew-em operator-em"
    studies = "simulation dow-jones banknote em-vs-bayes robustness modes coverage calibration"
    assert set(methods.split()) <= set(METHODS)
    assert {*studies.split(), "clusters", "speed", "tables", "shapes"} <= set(STUDIES)


def test_written_tables_keep_their_columns(tmp_path):
    notes = str(datasets.path("banknote"))
    fit = ["fit", notes, "--components", "2", "--columns", "Left,Bottom"]
    app([*fit, "--out", str(tmp_path / "fit")], standalone_mode=False)
    app(["compare", "--methods", "em", "--out", str(tmp_path / "compare")], standalone_mode=False)
    for file, columns in {
        "fit/rows.csv": "Status Left Bottom label probability_0 probability_1 outlier_score",
        "fit/parameters.csv": "component parameter estimate std_error lower upper note",
        "compare/results.csv": "method status ari log_likelihood bic alpha_0 alpha_1 run_seconds "
        "cpu_seconds compile_seconds rhat ess_bulk ess_tail divergences message n_components seed "
        "machine versions",
    }.items():
        assert set(columns.split()) <= set(pd.read_csv(tmp_path / file)), file


@pytest.mark.parametrize("path", PICKLES, ids=short)
def test_a_pickled_estimator_is_whole(path, tmp_path):
    model, expected = pickle.loads(path.read_bytes())
    assert_gives(model, expected)
    assert_gives(pickle.loads(pickle.dumps(model)), expected)
    assert clone(model).get_params().keys() == type(model)().get_params().keys()
    if path.stem == "rival":
        return
    own = POSTERIOR_ATTRIBUTES if "pymc" in path.stem else EM_ATTRIBUTES
    assert [n for n in f"{SHARED_ATTRIBUTES} {own}".split() if not hasattr(model, n)] == []
    assert (model.detect_codes, model.codes_) == (False, {})
    assert (model.covariance_type == "auto") == is_shrunk(model)
    table = model.summary()  # from the rows that these pickles hold
    assert_allclose(table.estimate.xs("weight", level="parameter"), model.weights_)
    if isinstance(expected, dict):
        assert_summary(table, expected["summary"])
    model.save(tmp_path / "model")
    assert_gives(type(model).load(tmp_path / "model"), expected)


@pytest.mark.parametrize("name", ["em", "em-tied", "sem"])
def test_a_first_releases_pickle_has_its_criterion_and_takes_its_rows_again(name, banknotes):
    model, X = unpickle("0.1", name)[0], banknotes[0]
    expected = model.n_parameters_ * np.log(200) - 2 * model.log_likelihood_
    assert model.bic(X) == pytest.approx(expected)
    assert_summary(model.summary(X), model.summary().drop(columns="note"))


@pytest.mark.parametrize("name", ["em-auto", f"gibbs-{GENERATION}"])
def test_a_pickle_keeps_its_groups(name):
    model = unpickle("0.4.1", name)[0]
    assert model.classes_.tolist() == ["counterfeit", "genuine"]
    if name != "em-auto":
        assert model.modes_.chains.map(len).sum() == 2
        assert {rv.name for rv in model.model_.free_RVs} >= {"weights", "locations", "alphas"}


@pytest.mark.parametrize(
    "path", [p for p in PICKLES if p.parent.name == "released-0.5" and p.stem != "rival"], ids=short
)
def test_a_saved_file_is_whole(path):
    original, expected = pickle.loads(path.read_bytes())
    model = type(original).load(path.with_suffix(".nc" if "pymc" in path.stem else ".json"))
    assert_gives(model, expected)
    assert (model.covariance_type, model.detect_codes) == (original.covariance_type, False)
    X, given = training(path.stem)
    assert_summary(model.summary(X, **given), expected["summary"])


@pytest.mark.parametrize("release", RELEASES)
def test_other_pickled_objects_give_what_they_gave(release):
    for thing, method, given, expected in unpickle(release, "others"):
        assert_allclose(operator.attrgetter(method)(thing)(*given), expected)


def test_unfitted_pickles_still_fit(banknotes):
    exact, stochastic, bayesian, law = unpickle("0.1", "unfitted")
    assert exact.fit(banknotes[0]).log_likelihood_ == pytest.approx(-387.448, abs=1e-3)
    assert stochastic.fit(banknotes[0]).log_likelihood_ == pytest.approx(-392.90, abs=0.01)
    assert (
        bayesian.get_params()
        == type(bayesian)(2, covariance_type="full", draws=1000, detect_codes=False).get_params()
    )
    assert law.logpdf([1, 1]) == SubGaussianStable(1.5, [0, 1], [[2, 0.5], [0.5, 1]]).logpdf([1, 1])


@pytest.mark.parametrize("name", ["0.4.1/skew", f"0.1/gibbs-{GENERATION}"])
def test_a_pickle_can_be_a_programs_first_import(name):
    program = "import pickle, sys; print(len(pickle.load(open(sys.argv[1], 'rb'))[0].weights_))"
    command = [sys.executable, "-c", program, DATA / f"released-{name}.pickle"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "2\n"
