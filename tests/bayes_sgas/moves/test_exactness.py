import numpy as np
import pytest

from bayes_sgas.moves import schedule
from bayes_sgas.moves.split_merge.label_proposal import (
    LabelProposal,
    log_proposal_probability,
    propose_labels,
)
from comparisons.studies.calibration import COUNTED, GEWEKE, ONE_STEP
from comparisons.studies.count_check import ROWS, enumerated_counts, sampled_counts, side_by_side
from comparisons.studies.sampler_checks import geweke_scores, one_step_scores
from em_sgas.compiling.signals import watching


def largest_drift(name, rng, replicates=800):
    dim, case = ONE_STEP[name]
    scores = one_step_scores(dim, replicates, rng, case, is_partial="gaps" in name)
    return max(map(abs, scores.values()))


@pytest.mark.parametrize("name", ONE_STEP)
def test_each_move_keeps_the_posterior(name, rng):
    assert 0 < largest_drift(name, rng) < 4


@pytest.mark.parametrize(
    "name", ["hierarchy", "tied", "diagonal, shared alpha", "spherical", "fixed alphas"]
)
def test_each_form_passes_gewekes_test(name, rng):
    dim, case = GEWEKE[name]
    # The study's length, as a short chain's standard errors are noisy.
    assert max(map(abs, geweke_scores(dim, 5000, rng, case=case).values())) < 4


def test_a_ratio_that_misjudges_the_chance_of_a_split_is_caught(monkeypatch, rng):
    monkeypatch.setitem(schedule._BETWEEN_COUNTS, (1, 2), 18)
    assert largest_drift("launches", rng, 2500) > 4


def test_a_ratio_with_a_wrong_prior_is_caught(monkeypatch, rng):
    def wrong(target, *others, right=schedule.split_merge):
        return right(
            target._replace(priors=target.priors._replace(weight_concentration=0.1)), *others
        )

    monkeypatch.setattr(schedule, "split_merge", wrong)
    assert largest_drift("launches", rng) > 4


@pytest.mark.parametrize("shapes", COUNTED)
def test_the_posterior_of_the_count_matches_enumeration(shapes, rng):
    exact = enumerated_counts(ROWS, COUNTED[shapes], 6000, rng)
    assert exact[1].max() < 0.03
    table = side_by_side(exact, sampled_counts(ROWS, COUNTED[shapes], 2000, rng))
    assert table.z.abs().max() < 4, table


def test_labels_are_proposed_with_the_chance_that_is_stated(rng):
    proposal = LabelProposal(rng.dirichlet(np.ones(3), (2, 3)).mT.copy(), np.log([0.6, 0.2]))
    pinned, size = np.array([-1, 2, -1]), 4000
    with watching():
        drawn = [propose_labels(proposal, pinned, rng) for _ in range(size)]
    labellings, counts = np.unique(drawn, axis=0, return_counts=True)
    chances = np.exp([log_proposal_probability(proposal, pinned, labels) for labels in labellings])
    assert chances.sum() == pytest.approx(1)
    assert (abs(counts - size * chances) < 4 * np.sqrt(size * chances)).all()
