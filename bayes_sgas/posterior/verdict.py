"""What a fit says of its own draws: faults, which deny convergence, and remarks, which do not."""

from bayes_sgas.compat import InferenceData
from bayes_sgas.model.target import Target
from bayes_sgas.posterior import assembly, coverage
from bayes_sgas.posterior.diagnostics import stuck_counts
from bayes_sgas.posterior.modes import poor_means, uncrossed
from bayes_sgas.sampling.chains import Draws
from em_sgas.mixture.parameters import Parameters


def disagreements(result: InferenceData) -> list[str]:
    """Say where chains keep to counts or modes of their own."""
    return stuck_counts(result) + uncrossed(assembly.modes_of(result))


def faults(result: InferenceData, raw: Draws, target: Target, sampler: str) -> list[str]:
    """Return what is wrong with the draws, beyond what R-hat, ESS and divergences show."""
    found = coverage.never_wide_enough(raw) + disagreements(result) + coverage.lone_chain(raw)
    if sampler == "nuts":
        found += coverage.outside_target(raw, target) + coverage.missed_modes(raw, target)
    return found


def remarks(
    result: InferenceData, raw: Draws, target: Target, mean: Parameters | None
) -> list[str]:
    """Return what is doubtful about the model. Faulty draws have no ``mean`` worth looking at."""
    found = coverage.fewer_clusters(raw, target)
    if mean is not None:
        totals = result.sample_stats["total_log_likelihood"].to_numpy()
        found += poor_means(assembly.log_likelihood_at(result, mean), totals)
        found += coverage.held_off_ties(raw)
    return found
