"""A paragraph on how a fit was made, for the user's own paper."""

from typing import Any

from comparisons.commands.choice import Choice
from comparisons.commands.findings import Findings
from comparisons.reader import Dataset, listed
from em_sgas import __version__
from em_sgas.interpretation.stability import SUBSAMPLES
from em_sgas.search.subsamples import REPEATS, subsample_size

_PAPER = "Teimouri, Rezakhah and Mohammadpour, 2017"
_GIBBS = "Salas-Gonzalez, Kuruoglu and Ruiz, 2010"
_REFERENCES = {
    "Hennig, 2007": "Cluster-wise assessment of cluster stability. Computational Statistics and "
    "Data Analysis 52, 258-271.",
    "Hoffman and Gelman, 2014": "The No-U-Turn sampler: adaptively setting path lengths in "
    "Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593-1623.",
    _GIBBS: "Modelling with mixture of symmetric stable distributions using Gibbs sampling. Signal "
    "Processing 90, 774-783.",
    "Teimouri, 2022": "Finite mixture of skewed sub-Gaussian stable distributions. "
    "arXiv:2205.14067.",
    _PAPER: "Robust mixture modelling using sub-Gaussian α-stable distribution. arXiv:1701.06749.",
    "Wade and Ghahramani, 2018": "Bayesian cluster analysis: point estimation and credible balls. "
    "Bayesian Analysis 13, 559-626.",
}
_LAWS = {
    "skew-em": f"skewed sub-Gaussian α-stable distributions ({_PAPER}; Teimouri, 2022)",
    "operator-em": f"operator-stable distributions with a tail index per axis (after {_PAPER})",
}
_ESTIMATION = {
    "sem": "stochastic EM",
    "sem-draw": "stochastic EM with drawn labels",
    "gibbs": f"Gibbs sampling (after {_GIBBS})",
    "nuts": "the No-U-Turn sampler (Hoffman and Gelman, 2014)",
}
_SHAPES = {
    "auto": "The shape matrices were shrunk towards a common one, by a learnt amount.",
    "full": "The shape matrices were unconstrained.",
    "tied": "All components shared one shape matrix.",
    "diag": "The shape matrices were diagonal.",
    "spherical": "The shape matrices were spherical.",
}
_CRITERIA = {
    "bic": "the Bayesian information criterion (BIC)",
    "icl": "the integrated completed likelihood",
    "icl_entropy": "the Bayesian information criterion (BIC) plus twice the entropy of the labels, "
    "between BIC's own choice and its number of separate peaks",
}


def methods_paragraph(
    method: str, findings: Findings, dataset: Dataset, choice: Choice, seed: int
) -> str:
    """Return the paragraph, and under it the works that it cites. ``dataset`` is as read."""
    clustered = findings.clustered
    model, rows = clustered.mixture, findings.clusters["size"].sum()
    law = _LAWS.get(method, f"sub-Gaussian α-stable distributions ({_PAPER})")
    columns = f"{len(clustered.names):,} column" + "s" * (len(clustered.names) > 1)
    said = [
        f"We clustered {rows:,} rows in {columns} with a mixture of {law}, which had "
        f"{clustered.count} component{'s' * (clustered.count > 1)}.",
        *([] if method == "operator-em" else [_SHAPES[model.covariance_type]]),
        *_treatment(model, dataset),
        _estimation(method, model),
    ]
    if (table := choice.table) is None:
        said.append("The number of components was given.")
    else:
        said.append(
            f"The number of components was chosen from {table.index[0]} to {table.index[-1]}, on "
            f"EM fits, by {_CRITERIA[table.attrs['column']]}."
        )
        if table.stability.notna().any():
            said.append(
                "From that choice we stepped down to the first number whose clusters had a mean "
                f"Jaccard similarity of {REPEATS} to those of subsamples, or failing that to the "
                "nearest, or to one (Hennig, 2007)."
            )
    if findings.has_stability:
        size = subsample_size(rows, clustered.count, model.n_features_in_)
        refits = "EM refits" if hasattr(model, "idata_") else "refits"
        said.append(
            f"Each cluster's stability is its mean Jaccard similarity over {SUBSAMPLES} {refits} "
            f"on subsamples of {size:,} rows (Hennig, 2007)."
        )
    if hasattr(model, "idata_") and clustered.count > 1:
        said.append(
            "The posterior over partitions was summarised by the variation of information (Wade "
            "and Ghahramani, 2018)."
        )
    text = " ".join([*said, f"We used sgas-mixtures {__version__}, with seed {seed}."])
    cited = [f"{key}. {work}" for key, work in _REFERENCES.items() if key in text]
    return "\n".join([text, "", *cited])


def _treatment(model: Any, dataset: Dataset) -> list[str]:
    """Say what was done to the rows and columns."""
    said, preparation = [], model.preparation_
    if dropped := int((~dataset.is_complete).sum()):
        said.append(f"We left out {dropped:,} row(s) with missing values.")
    if dataset.codes:
        values = ", ".join(f"{code:.15g}" for code, _ in dataset.codes)
        said.append(f"We took {values} to be the code of a missing value.")
    if gaps := int(dataset.features.isna().to_numpy().sum()):
        said.append(f"The {gaps:,} missing cell(s) were taken to be missing at random.")
    if preparation and preparation.zeros:
        said.append(f"We took the natural logarithms of {listed(list(preparation.zeros))}.")
    if preparation and preparation.projection:
        size = model.n_features_in_
        said.append(f"The columns were projected onto {size} robust principal component(s).")
    if resolved := int((model.resolution_ > 0).sum()):
        said.append(f"No cluster could be narrower than the resolution of {resolved} column(s).")
    if dataset.known_labels is not None:
        known = sum(label is not None for label in dataset.known_labels)
        said.append(f"The groups of {known:,} row(s) were known, and held fixed.")
    if far := len(getattr(model, "set_aside_", [])):
        said.append(f"The fit set aside {far} implausibly far row(s).")
    return said


def _estimation(method: str, model: Any) -> str:
    is_shrunk = getattr(model, "shrinkage_", None) is not None
    way = _ESTIMATION.get(method, "penalised " * is_shrunk + "maximum likelihood")
    if hasattr(model, "idata_"):
        sizes, found = model.idata_.posterior.sizes, model.diagnostics_
        way += (
            f" under the default priors, with {sizes['chain']} chain(s) of {sizes['draw']:,} kept "
            f"draws after {model.tune:,} of tuning (largest R-hat {found.rhat:.3f}, least bulk "
            f"effective sample size {found.ess_bulk:.0f})"
        )
    elif hasattr(model, "burn_in"):
        way += f", for {model.n_iter_} iterations of which {model.burn_in} were discarded"
    return f"The mixture was fitted by {way}." + " The fit did not converge." * (
        not model.converged_
    )
