"""Everything public is in the API reference, with its parameters and an example that runs."""

import copy
import doctest
import inspect
import pkgutil
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from bayes_sgas import BayesianStableMixture

PAGE = (Path(__file__).parent.parent / "docs/reference/api.md").read_text("utf-8")
LISTED = re.findall(r"^   ~([\w.]+)$", PAGE, re.MULTILINE)
PUBLIC_MODULES = ("em_sgas", "em_sgas.plots", "em_sgas.density", "bayes_sgas", "comparisons")
# These are made by the library, never by its users.
RESULTS = (
    "em_sgas.Selection",
    "comparisons.Comparison",
    "comparisons.Study",
    "em_sgas.density.RadialDensity",
    "bayes_sgas.partitions.CredibleBall",
)


def test_the_reference_lists_everything_public():
    public = {f"{m}.{name}" for m in PUBLIC_MODULES for name in pkgutil.resolve_name(m).__all__}
    assert public - set(LISTED) == {"em_sgas.density.SubGaussianStable"}  # listed under em_sgas


@pytest.mark.parametrize("name", LISTED)
def test_every_parameter_is_described(name):
    thing = pkgutil.resolve_name(name)
    if name in RESULTS or name.endswith("Warning"):
        assert "Parameters" not in thing.__doc__
        return
    section = inspect.getdoc(thing).split("Parameters\n----------\n")[1].split("\n\n")[0]
    heads = [line.split(" : ")[0] for line in section.splitlines() if line[0] != " "]
    parameters = inspect.signature(getattr(thing, "dist", thing)).parameters
    assert set(parameters) - set(re.findall(r"\w+", " ".join(heads))) <= {"kwargs"}


@pytest.fixture(scope="module")
def _shared_posteriors():
    """Eight examples sample the same posterior, so each after the first gets a copy."""
    fit, fitted = BayesianStableMixture.fit, {}

    def fit_once(model, X):
        if (key := (repr(model), np.asarray(X).tobytes())) not in fitted:
            fitted[key] = fit(model, X)
        return copy.deepcopy(fitted[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BayesianStableMixture, "fit", fit_once)
        yield


@pytest.mark.usefixtures("_shared_posteriors")
@pytest.mark.parametrize("name", LISTED)
def test_the_example_runs_and_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(
        pkgutil.resolve_name(name).__doc__, {}, name, "", 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert attempted
    assert not failed
