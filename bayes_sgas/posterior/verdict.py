"""What a fit says of its own draws: faults, which deny convergence, and remarks, which do not."""

from bayes_sgas.compat import InferenceData
from bayes_sgas.model.target import Target
from bayes_sgas.posterior import assembly, coverage
from bayes_sgas.posterior.diagnostics import spikes, stuck_counts
from bayes_sgas.posterior.modes import poor_means, uncrossed
from bayes_sgas.sampling.chains import Draws
from em_sgas.mixture.data import Data
from em_sgas.mixture.parameters import Parameters
from em_sgas.search.pile_check import pile_warnings


def disagreements(result: InferenceData) -> list[str]:
    """Say where chains keep to counts or modes of their own."""
    return stuck_counts(result) + uncrossed(assembly.modes_of(result))


def faults(
    result: InferenceData, raw: Draws, target: Target, data: Data, names: list[str], sampler: str
) -> list[str]:
    """Return what is wrong with the draws, beyond what R-hat, ESS and divergences show."""
    found = spikes(data, assembly.pooled_draws(result), raw.shape[0], names, target.constraints)
    found = found or coverage.never_wide_enough(raw)
    found += disagreements(result) + coverage.lone_chain(raw)
    if sampler == "nuts":
        found += coverage.outside_target(raw, target) + coverage.missed_modes(raw, target)
    return found


def remarks(
    result: InferenceData,
    raw: Draws,
    target: Target,
    data: Data,
    names: list[str],
    mean: Parameters | None,
) -> list[str | Warning]:
    """Return what is doubtful about the model. Faulty draws have no ``mean`` worth looking at."""
    found: list[str | Warning] = [*coverage.fewer_clusters(raw, target)]
    if mean is not None:
        own = target.constraints.resized(len(mean.weights))
        found += pile_warnings(data, data.to_standard_units(mean), [own], names)
        totals = result.sample_stats["total_log_likelihood"].to_numpy()
        found += poor_means(assembly.log_likelihood_at(result, mean), totals)
        found += coverage.held_off_ties(raw)
    return found
