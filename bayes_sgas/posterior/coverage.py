"""Do the draws cover the stated target: all of it, and nothing else? R-hat cannot tell."""

import numpy as np

from bayes_sgas.model.restriction import ALLOWED, STILL_NARROW, TOO_NARROW
from bayes_sgas.model.target import Target
from bayes_sgas.posterior.assembly import mixtures_of
from bayes_sgas.posterior.pointwise import responsibilities
from bayes_sgas.posterior.relabel import fixed_components, permute, relabelling
from bayes_sgas.sampling.chains import Draws
from em_sgas.mixture.gaps import gaps_of
from em_sgas.mixture.parameters import Parameters

# A share of draws that moves no probability by more than it is known, at an ESS of some thousands.
_NEGLIGIBLE = 0.01
_MARGIN = 0.1  # by which a row's probability must leave the range that NUTS gave it
_MOST_DRAWS, _MOST_ROWS = 4000, 600


def missed_modes(raw: Draws, target: Target) -> list[str]:
    """Complain if the pilot went where NUTS never did, judged by the rows' probabilities."""
    if raw.pilot is None:
        return []
    own, pilot = (_thinned(mixtures_of(each, target)[0]) for each in (raw, raw.pilot))
    both = Parameters(*map(np.concatenate, zip(own, pilot, strict=True)))
    rows = np.array(target.points[:: 1 + (len(target.points) - 1) // _MOST_ROWS])
    shares = permute(
        responsibilities(target.table, rows, both, gaps_of(rows)),
        relabelling(target.points, both, 0, *fixed_components(target)),
    )
    seen, piloted = np.split(shares, [len(own.weights)])
    is_new = (piloted < seen.min(axis=0) - _MARGIN) | (piloted > seen.max(axis=0) + _MARGIN)
    share = is_new.any(axis=(1, 2)).mean()
    message = (
        "The posterior has modes that NUTS did not visit, so they are unweighed. A short Gibbs "
        f"run spent {share:.0%} of its draws in them. Use sampler='gibbs', which crosses and "
        "weighs modes."
    )
    return [message] if share > _NEGLIGIBLE else []


def outside_target(raw: Draws, target: Target) -> list[str]:
    """Complain if NUTS, which knows nothing of the restriction, went where that forbids."""
    share = np.mean(raw.statistics["refused"] > ALLOWED)
    message = (
        f"In {share:.0%} of NUTS's draws a component holds under {target.restriction.rows} rows, "
        "or is narrower than the rounding of a column. Those lie outside the posterior that Gibbs "
        "samples. Try fewer components, or sampler='gibbs'."
    )
    return [message] if share > _NEGLIGIBLE else []


def never_wide_enough(raw: Draws) -> list[str]:
    """Complain of Gibbs chains that started too narrow, and had not got out after tuning."""
    chains = np.flatnonzero((raw.statistics["refused"] == STILL_NARROW).any(axis=1)).tolist()
    message = (
        f"In chain(s) {chains}, a component is narrower than the rounding of a column, so tied "
        "values shape it. More draws will not help. Pass resolution='auto' to blur them."
    )
    return [message] if chains else []


def lone_chain(raw: Draws) -> list[str]:
    """Complain if one chain, which has no other to be compared with, may have missed a mode."""
    message = (
        f"The search found {raw.n_rivals} modes that could matter, and one chain cannot show that "
        "it weighs them. Raise chains."
    )
    return [message] if raw.shape[0] == 1 and raw.n_rivals else []


def fewer_clusters(raw: Draws, target: Target) -> list[str]:
    """Remark if, without the restriction, some component would mostly fall short of it."""
    least, count = target.restriction.rows, len(target.fixed_alphas)
    smallest = np.full(1, least) if raw.freed_rows is None else raw.freed_rows.min(axis=1)
    message = (
        f"The data would rather have fewer clusters than {count}. This posterior holds each to at "
        f"least {least} rows. Freed from that, a short run left one with fewer in "
        f"{np.mean(smallest < least):.0%} of its draws, and empty in {np.mean(smallest == 0):.0%}. "
        "n_components='auto' gives the posterior of their number."
    )
    return [message] if np.mean(smallest < least) > 0.5 else []


def held_off_ties(raw: Draws) -> list[str]:
    """Remark if only the restriction keeps a component of Gibbs's from settling on tied values."""
    share = np.mean(raw.statistics["refused"] == TOO_NARROW)
    message = (
        f"In {share:.0%} of the sweeps a component was kept from growing narrower than the "
        "rounding of a column, so tied values shape it. Pass resolution='auto' to blur them."
    )
    return [message] if share > _NEGLIGIBLE else []


def _thinned(draws: Parameters) -> Parameters:
    total = len(draws.weights)
    return draws.take(np.arange(0, total, 1 + (total - 1) // _MOST_DRAWS))
