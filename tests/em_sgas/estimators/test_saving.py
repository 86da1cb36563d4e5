import json
import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from comparisons import datasets
from comparisons.simulate import example_1, parameters_of
from em_sgas import StableMixture, StableMixtureSEM
from em_sgas.estimators import saving
from tests.conftest import DATA, saved_probabilities

START = parameters_of(example_1())


def fitted_attributes(model):
    return {name: value for name, value in vars(model).items() if name.endswith("_")}


@pytest.mark.parametrize(
    "model",
    [
        StableMixture(3, random_state=np.int64(4)),
        StableMixture(3, covariance_type="auto", random_state=0),
        StableMixture(np.int64(3), covariance_type="tied", alpha=np.array([1, 1.5, 2]), init=START),
        StableMixtureSEM(
            2, init=pd.Series(list("ab") * 300), random_state=np.random.default_rng(0)
        ),
    ],
)
@pytest.mark.parametrize("names", [None, ["höhe", '"$x$"']])
@pytest.mark.filterwarnings("ignore:The log-likelihood drifted")
def test_a_loaded_model_is_the_saved_one(model, names, example, tmp_path):
    X = pd.DataFrame(example[0], columns=names)
    model.fit(X).save(tmp_path / "model.json")
    loaded = type(model).load(str(tmp_path / "model.json"))
    assert_equal(fitted_attributes(loaded), fitted_attributes(model))
    for method in ("predict_proba", "score_samples", "outlier_score", "icl"):
        assert_array_equal(getattr(loaded, method)(X), getattr(model, method)(X))
    if isinstance(model.random_state, np.int64):
        assert_array_equal(loaded.fit(X).shapes_, model.shapes_)


def test_options_set_after_a_fit_are_not_saved_as_its_own(example, tmp_path):
    model = StableMixture(3, random_state=0).fit(example[0])
    model.set_params(n_components=4, alpha="shared").save(tmp_path / "model.json")
    assert StableMixture.load(tmp_path / "model.json").bic(example[0]) == model.bic(example[0])


def test_a_built_model_saves_too(tmp_path):
    example_1().save(tmp_path / "model.json")
    loaded = StableMixture.load(tmp_path / "model.json")
    assert_equal(fitted_attributes(loaded), fitted_attributes(example_1()))
    assert f'"format_version": {saving.FORMAT_VERSION},' in (tmp_path / "model.json").read_text()
    with pytest.raises(ValueError, match="not fitted to data"):
        loaded.summary()


@pytest.mark.parametrize(
    ("estimator", "name", "version"),
    [
        (StableMixtureSEM, "sem", 1),
        *((StableMixture, "em", v + 1) for v in range(2)),  # the other families have version 3
        *((StableMixture, "em", v) for v in (4, 5)),
    ],
)
def test_files_of_every_format_version_open(estimator, name, version, banknotes):
    model = estimator.load(DATA / "saved" / f"{name}-{version}.json")
    assert_allclose(
        model.predict_proba(banknotes[0])[:, 0], saved_probabilities(name, version), atol=1e-7
    )


def test_a_file_with_logarithms_and_a_projection_opens():
    model = StableMixture.load(DATA / "saved" / "prepared-4.json")
    found = model.predict_proba(model.preparation_.transform(datasets.load("banknote")))
    assert_allclose(found[:, 0], saved_probabilities("prepared", 4), atol=1e-7)
    assert model.preparation_.missing_values == ("-999",)


def test_a_file_survives_an_unasked_or_failed_write(tmp_path, monkeypatch):
    path = tmp_path / "model.json"
    path.write_text("earlier")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        example_1().save(path)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            example_1().save(path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
    example_1().save(path, overwrite=True)
    assert StableMixture.load(path).n_components == 3


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": saving.FORMAT_VERSION + 1}, "newer than this release"),
        ({"format_version": "1"}, "damaged: its format version"),
        ({"format": "other"}, "not a model that sgas-mixtures saved"),
        ({"estimator": "StableMixtureSEM"}, "StableMixtureSEM.load"),
        ({"estimator": ["os.system"]}, "damaged"),
        ({"weights": [0.5, 0.6]}, "damaged: weights must"),
        ({"alphas": [2.5, 1]}, "damaged: .*alpha"),
        ({"alphas": 1.5}, "damaged: its alphas"),
        ({"shapes": [[[1, 2], [2, 1]]] * 2}, "damaged: Component 0"),
        ({"locations": [[0, None], [1, 1]]}, "damaged: Component 0"),
        ({"columns": ["Left"]}, "damaged: it should name 2"),
        ({"fit": {}}, "damaged: it has no 'degenerate'"),
        ({"options": {"n_components": 3}}, "damaged: .*n_components"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(change, cause, tmp_path):
    document = json.loads((DATA / "saved" / "em-1.json").read_text()) | change
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=cause):
        StableMixture.load(tmp_path / "model.json")


@pytest.mark.parametrize("kept", [0, 200, -3])
def test_a_truncated_file_is_refused(kept, tmp_path):
    (tmp_path / "model.json").write_bytes((DATA / "saved" / "em-1.json").read_bytes()[:kept])
    with pytest.raises(ValueError, match=r"model\.json is damaged"):
        StableMixture.load(tmp_path / "model.json")
