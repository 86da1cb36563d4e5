"""Is the paper's EM faster than the Bayesian route, and what does the speed cost?"""

from typing import Any

import numpy as np
import pandas as pd

from comparisons.harness.contest import by_method, mean_and_error, unconverged
from comparisons.harness.methods import STABLE_METHODS, Effort, Problem, run_method
from comparisons.harness.replicates import Rows, Task
from comparisons.report.page import Section, legend_above, panels
from comparisons.simulate import example_1, match_components, parameter_rows
from comparisons.studies import held_out_rows
from comparisons.studies.summary import Summarised, numbers_in, summarised
from comparisons.studies.tables import Tables, load  # noqa: F401  (the runner calls it)
from em_sgas.plots.style import colour, marker
from em_sgas.support.timing import Stopwatch

TITLE = "EM against Bayes"

# Example 1 with one thing changed: its options, its rows, and the number of samples.
_CASES: dict[str, tuple[dict[str, Any], int, int]] = {
    "Example 1": ({}, 600, 100),
    "n = 150": ({}, 150, 40),
    "n = 2,400": ({}, 2400, 24),
    "n = 9,600": ({}, 9600, 12),
    "α = 0.8": ({"alphas": 0.8}, 600, 40),
    "α = 1.95": ({"alphas": 1.95}, 600, 40),
    "d = 6": ({"dim": 6}, 600, 24),
    "more overlap": ({"separation": 0.7}, 600, 40),
    "less overlap": ({"separation": 3.0}, 600, 24),
}
_EFFORT = Effort(draws=500, tune=500, chains=4)
_HELD_OUT = 2000
# Dimensions past the second are noise, so only the first two columns' parameters are recorded.
_PARAMETERS = ["weight", "alpha", "location[x0]", "location[x1]"]
_PARAMETERS += ["shape[x0, x0]", "shape[x0, x1]", "shape[x1, x1]"]
_ADVICE = (
    "This advice rests on the full study. Start with exact EM: it fits fastest, clusters as well "
    "as the samplers, and its intervals cover. Sample the posterior to score new rows, when "
    "clusters have only dozens of rows, or "
    "when you need more than an estimate. Auto shapes have a resolution, which costs log score "
    "where columns are nearly collinear. Gibbs crosses between modes and can count clusters. NUTS "
    "stays in the mode where it starts, and there it is the more efficient on thousands of rows. "
    "Use SEM to reproduce the paper; its hard labels bias α wherever clusters overlap, and drawn "
    "labels mend most of that."
)


def tasks(quick: bool, tables: Tables | None = None) -> list[Task]:
    sizes = (
        {"Example 1": 3, "n = 150": 3, "α = 0.8": 3}
        if quick
        else {c: v[2] for c, v in _CASES.items()}
    )
    simulated = [
        {"case": case, "replicate": r} for case, size in sizes.items() for r in range(size)
    ]
    return [*simulated, *held_out_rows.tasks(quick, tables or {})]


def run(task: Task, rng: np.random.Generator, tables: Tables | None = None) -> Rows:
    if tables and "table" in task:
        return held_out_rows.run(task, rng, tables)
    options, n_rows, _ = _CASES[task["case"]]
    truth, seed, rows = example_1(**options), int(rng.integers(2**31)), []
    (X, labels), (held_out, _) = truth.sample(n_rows, rng), truth.sample(_HELD_OUT, rng)
    for name in STABLE_METHODS:
        row, model = run_method(name, Problem(pd.DataFrame(X), labels, 3), seed, _EFFORT)
        if model is not None:
            row["log_score_loss"] = truth.score(held_out) - model.score(held_out)
            row |= _parameter_errors(truth, model, X)
        rows.append(row)
    return rows


def _parameter_errors(truth: Any, model: Any, X: np.ndarray) -> dict[str, Any]:
    """Return each parameter's error, and whether its interval covers. A missing one does not."""
    order, stopwatch = match_components(truth, model, X), Stopwatch()
    is_degenerate = np.any(getattr(model, "degenerate_", False))
    summary = None if is_degenerate else model.summary()
    row: dict[str, Any] = {"interval_cpu_seconds": stopwatch.elapsed().cpu}
    dim = X.shape[1]
    places = [0, 1, 2, 3, 2 + dim, 3 + dim, 4 + dim]
    estimates, values = parameter_rows(model)[order][:, places], parameter_rows(truth)[:, places]
    for (j, k), value in np.ndenumerate(values):
        line = None if summary is None else summary.loc[order[j], _PARAMETERS[k]]
        row[f"error {j} {_PARAMETERS[k]}"] = estimates[j, k] - value
        row[f"covers {j} {_PARAMETERS[k]}"] = int(
            line is not None and line.lower <= value <= line.upper
        )
    return row


def report(results: pd.DataFrame, tables: Tables | None = None) -> list[Section]:
    is_real = results.case == held_out_rows.CASE
    simulated = _simulated(results[~is_real]) if not is_real.all() else []
    real = held_out_rows.report(results[is_real]) if is_real.any() else []
    return [*simulated, *real, Section("Which method to use", _ADVICE)]


def _simulated(results: pd.DataFrame) -> list[Section]:
    alpha_errors = results.filter(regex="error . alpha")
    results = results.assign(
        ess_rate=results.ess_bulk / results.cpu_seconds,
        millinats=1000 * results.log_score_loss,
        coverage=100 * results.filter(like="covers").mean(axis=1),
        alpha_coverage=100 * results.filter(regex="covers . alpha").mean(axis=1),
        alpha_bias=alpha_errors.mean(axis=1),
        alpha_square=(alpha_errors**2).mean(axis=1),
    )

    def table(values: str, digits: int, rows: pd.DataFrame = results) -> pd.DataFrame:
        return by_method(rows, "case", values, lambda cell: mean_and_error(cell, digits))

    times = table("cpu_seconds", 3)
    times.insert(1, "samples", results.groupby("case", sort=False).replicate.nunique().to_numpy())
    text = (
        "Each case changes one thing in Example 1: n = 600, d = 2, α = (1.2, 1.5, 1.8). More and "
        "less overlap scale the locations by 0.7 and 3. Every method starts from the same kind of "
        f"search, which is in its time. The samplers run {_EFFORT.chains} chains of "
        f"{_EFFORT.draws} draws after {_EFFORT.tune} of tuning, Gibbs with one sweep per draw. "
        "Entries are means with Monte Carlo standard errors. "
        f"{unconverged(results)}"
    )
    uncovered = results[results.coverage == 0].method.value_counts()
    no_intervals = (
        "The per cent of 95% intervals that hold the true value. A fit that is degenerate, or "
        "whose information is not positive definite, has no intervals. Fits that cover nothing: "
        f"{', '.join(f'{method} {count}' for method, count in uncovered.items()) or 'none'}."
    )
    seconds = Section("CPU seconds", f"CPU seconds of a fit. {text}", times, key="seconds")
    loss = Section(
        "Held-out log score: the loss against the truth",
        f"The true parameters' mean log-density of {_HELD_OUT:,} new rows, less the fit's, in "
        "thousandths of a nat per row. Lower is better.",
        table("millinats", 1),
        key="loss",
    )
    rates = table("ess_rate", 0, results.dropna(subset="ess_rate"))
    errors = by_method(results, "case", "alpha_square", _root_mean)
    sections = [
        seconds,
        Section("Least bulk ESS per CPU second", table=rates, key="ess"),
        Section("ARI", "The mean ARI.", table("ari", 3), key="ari"),
        loss._replace(figure=picture(summarised([seconds, loss]))),
        Section("Bias of α", "The mean error of α.", table("alpha_bias", 3), key="bias"),
        Section("RMSE of α", "The root mean squared error of α.", errors, key="rmse"),
        Section(
            "Coverage of 95% intervals: all parameters",
            no_intervals,
            table("coverage", 1),
            key="coverage",
        ),
        Section("Coverage of 95% intervals: α", table=table("alpha_coverage", 1)),
        Section(
            "CPU seconds for the intervals", table=table("interval_cpu_seconds", 2), is_detail=True
        ),
    ]
    for case, rows in results.groupby("case", sort=False):
        sections.append(
            Section(f"Each parameter: {case}", table=_per_parameter(rows), is_detail=True)
        )
    return sections


def _root_mean(squares: pd.Series) -> str:
    root = np.sqrt(squares.mean())
    return f"{root:.3f} ± {squares.sem() / (2 * root):.3f}"


def _per_parameter(rows: pd.DataFrame) -> pd.DataFrame:
    lines = [
        {
            "parameter": parameter,
            "component": j,
            "method": method,
            "bias": mean_and_error(fits[f"error {j} {parameter}"]),
            "RMSE": _root_mean(fits[f"error {j} {parameter}"] ** 2),
            "coverage": mean_and_error(fits[f"covers {j} {parameter}"], 2),
        }
        for parameter in _PARAMETERS
        for j in range(3)
        for method, fits in rows.groupby("method", sort=False)
    ]
    return pd.DataFrame(lines)


def picture(tables: Summarised) -> Any:
    """Draw each method's held-out loss, with its standard error, against its CPU time."""
    times = numbers_in(tables["seconds"].set_index("case").drop(columns="samples"))
    losses, errors = (numbers_in(tables["loss"].set_index("case"), e) for e in (False, True))
    figure, axes = panels(len(times), per_row=3, size=(3.2, 2.5))
    span = (times.min(axis=None) / 2, times.max(axis=None) * 2)
    for ax, case in zip(axes, times.index, strict=True):
        for place, method in enumerate(times):
            point = (each.loc[case, method] for each in (times, losses, errors))
            ax.errorbar(*point, fmt=marker(place), color=colour(place), label=method)
        ax.set(title=case, xscale="log", xlim=span, ylim=(0, 1.1 * ax.get_ylim()[1]))
    figure.supxlabel("CPU seconds")
    figure.supylabel("held-out loss, in thousandths of a nat per row")
    legend_above(figure)
    return figure
