"""Python and the command refuse the same sizes, and at once."""

import numpy as np
import pytest
from typer.testing import CliRunner

from bayes_sgas import BayesianStableMixture
from comparisons.cli import app
from comparisons.commands.options import parse_components
from comparisons.rivals import RivalMixture
from em_sgas import (
    OperatorStableMixture,
    RobustProjection,
    SkewStableMixture,
    StableMixture,
    StableMixtureSEM,
    select_components,
)

X = np.random.default_rng(0).normal(size=(2000, 2))


@pytest.mark.parametrize(
    "call",
    [
        StableMixture(101).fit,
        StableMixtureSEM(101).fit,
        SkewStableMixture(101).fit,
        OperatorStableMixture(101).fit,
        RivalMixture(101).fit,
        BayesianStableMixture(101).fit,
        BayesianStableMixture(101).build_model,
        BayesianStableMixture("auto", max_components=101).fit,
        RobustProjection(101).fit,
        lambda X: select_components(X, range(1, 10**12)),
    ],
)
def test_python_refuses_more_than_100(call):
    with pytest.raises(ValueError, match="must be at most 100, not 101"):
        call(X)


def test_the_command_has_the_same_limits():
    assert parse_components("100") == range(100, 101)
    with pytest.raises(ValueError, match="from 1 to 100"):
        parse_components("1-101")
    refusal = CliRunner().invoke(app, ["fit", "any.csv", "--dimensions", "101"])
    assert (refusal.exit_code, "100" in refusal.output) == (2, True)


def test_a_stored_model_of_more_components_still_opens(tmp_path):
    locations = np.arange(101.0)[:, None] * 10
    StableMixture.from_parameters(
        weights=np.full(101, 1 / 101), locations=locations, shapes=np.ones((101, 1, 1)), alphas=2
    ).save(tmp_path / "model.json")
    assert StableMixture.load(tmp_path / "model.json").predict(locations).tolist() == [*range(101)]
