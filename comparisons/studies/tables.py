"""How well are the groups of real tables found: given their number, without it, or from a few?"""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn import datasets as sklearn_datasets
from sklearn.cluster import KMeans
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.preprocessing import StandardScaler
from sklearn.semi_supervised import LabelSpreading

from comparisons import datasets
from comparisons.commands.options import Preparing
from comparisons.commands.preparing import prepared
from comparisons.errors import InputError
from comparisons.harness.contest import by_method, mean_and_error, unconverged
from comparisons.harness.methods import FAMILIES, METHODS, RIVALS, Effort, Problem, run_method
from comparisons.harness.replicates import Rows, Task
from comparisons.harness.scorers import label_agreement
from comparisons.harness.scoring import score
from comparisons.harness.starts import PLAIN_KINDS, shared_starts
from comparisons.reader import FileFormat, read_dataset
from comparisons.report.page import Section
from comparisons.studies.choices import chosen_counts, fit_every_count
from comparisons.studies.mclust import fit_mclust, has_mclust
from comparisons.studies.stability import cluster_rows, stability_section
from comparisons.studies.table_means import summary_sections
from em_sgas import Selection, StableMixture, select_components
from em_sgas.estimators.selection import choose
from em_sgas.support.timing import Stopwatch

TITLE = "Labelled tables"

Tables = dict[str, pd.DataFrame]

TRUTH = "truth"
_MOST_GH_ROWS = 2000  # past this, its Bessel functions take longer than all the rest
_COUNTS, _MORE_COUNTS = range(1, 7), range(1, 11)
_K_MEANS, _MCLUST, _UP_TO_TEN, _STABILITY = "k-means", "mclust", "auto, up to 10", "stability"


def load(folder: Path | None) -> Tables:
    """Return each table by its name: the measurements, then the groups."""
    if folder is None:
        tables = {"banknote": datasets.load("banknote").rename(columns={"Status": TRUTH})}
        for name in ("iris", "wine", "breast_cancer"):
            X, groups = getattr(sklearn_datasets, f"load_{name}")(return_X_y=True, as_frame=True)
            tables[name] = X.assign(**{TRUTH: groups})
        return tables
    paths = sorted(p for p in folder.glob("*") if p.suffix.lower() == ".csv")
    if not paths:
        raise InputError(f"--data takes a folder of CSV files, and {folder} has none.")
    return {path.stem: _read(path) for path in paths}


def tasks(quick: bool, tables: Tables) -> list[Task]:
    peer = [_MCLUST] * has_mclust()
    given = ["auto", "full", _K_MEANS, *peer, *(("normal", "t") if quick else (*FAMILIES, *RIVALS))]
    guided: list[Task] = [
        {"table": name, "components": "known", "replicate": r}
        for name in tables
        for r in range(1 if quick else 5)
    ]
    stabilities: list[Task] = [
        {"table": name, "components": components, "fit": _STABILITY}
        for name in tables
        for components in ("given", "chosen")
    ]
    return (
        guided
        + stabilities
        + [
            {"table": name, "components": components, "fit": fit}
            for name in tables
            for components, fits in (
                ("given", given),
                ("chosen", ["auto", _UP_TO_TEN, *peer, *(() if quick else ("full", "skew-em"))]),
            )
            for fit in fits
            if fit != "gh" or len(tables[name]) <= _MOST_GH_ROWS
        ]
    )


def run(task: Task, rng: np.random.Generator, tables: Tables) -> Rows:
    table, fit = tables[task["table"]], task.get("fit", "")
    X, groups = table.drop(columns=TRUTH), table[TRUTH]
    problem = Problem(X, groups.to_numpy(), groups.nunique())
    size = {"rows": len(X), "columns": X.shape[1], "groups": problem.n_components}
    seed = int(rng.integers(2**31))
    if task["components"] == "known":
        return [size | row for row in _from_a_tenth(X, pd.factorize(groups)[0], rng)]
    given = range(problem.n_components, problem.n_components + 1)
    counts = given if task["components"] == "given" else _MORE_COUNTS
    if fit == _MCLUST:
        labels = fit_mclust(X, counts)[0]
        name, ari = (
            fit + ", up to 10" * (counts != given),
            label_agreement(groups.to_numpy(), labels),
        )
        return [size | {"method": name, "K": len(set(labels)), "ari": ari}]
    if fit == _STABILITY:
        model = _selection(X, counts, seed).best
        return [size | row for row in cluster_rows(model, X, groups, seed)]
    if fit == _UP_TO_TEN:
        return [size | _up_to_ten(problem, seed)]
    if task["components"] == "chosen":
        return [size | row for row in _choices(problem, fit, seed)]
    if fit == _K_MEANS:
        labels = KMeans(problem.n_components, n_init=10, random_state=seed).fit_predict(_scaled(X))
        return [size | {"method": fit, "ari": label_agreement(groups.to_numpy(), labels)}]
    if fit in FAMILIES:
        return [size | run_method(fit, problem, seed)[0]]
    if fit in RIVALS:
        has_gaps = X.isna().any(axis=None)  # which the rivals refuse
        starts = [] if has_gaps else shared_starts(X, problem.n_components, rng, PLAIN_KINDS)
        return [size | run_method(fit, problem._replace(starts=starts), seed)[0]]
    return [size | run_method("em", problem._replace(shapes=fit), seed)[0] | {"method": fit}]


def report(results: pd.DataFrame, tables: Tables) -> list[Section]:
    is_stability = results.fit == _STABILITY
    stability, results = stability_section(results[is_stability]), results[~is_stability]
    given, chosen = (results[results.components == kind] for kind in ("given", "chosen"))
    chosen = chosen.assign(cell=chosen.ari.map("{:.3f}".format) + chosen.K.map(" ({:.0f})".format))
    given = given.assign(cell=given.ari.map("{:.3f}".format))
    texts = (
        "auto and full are exact EM with those shapes, from its own search; so are skew-em and "
        "operator-em. k-means has standardised columns and ten starts. The rivals have full "
        "shapes, and keep the better fit from trimmed k-means and k-medoids. "
        f"mclust runs only where R has it. {unconverged(given)}",
        f"From {_COUNTS[0]} to {_COUNTS[-1]} unless stated, with the choice in brackets. Unless "
        "another form is "
        "named, the shapes are auto. entropy is the clusters criterion without its bounds. merged "
        "takes as many components as BIC's choice has clearly separate peaks.",
    )
    by_table = [
        Section(f"ARI with the number of clusters {kind}", text, _with_means(rows))
        for kind, text, rows in zip(("given", "chosen"), texts, (given, chosen), strict=True)
    ]
    own = chosen[chosen.fit == _UP_TO_TEN]
    own = own[["groups", "K", "K before the refits", "ARI between two seeds"]]
    repeats = own.apply(mean_and_error, digits=2).rename_axis("of").reset_index(name="mean")
    return [
        *summary_sections(results, tables),
        Section("The choice from 1 to 10", "Means over the tables.", repeats, key="repeats"),
        *by_table,
        stability,
        _families_section(given),
        _known_section(results[results.components == "known"]),
    ]


def _read(path: Path) -> pd.DataFrame:
    try:
        dataset = read_dataset(path, labels=TRUTH, keeps_gaps=True)
        dataset = prepared(dataset, Preparing(), FileFormat())[0]  # projects a wide one
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return dataset.features.assign(**{TRUTH: dataset.labels})


def _choices(problem: Problem, shapes: Any, seed: int) -> Rows:
    """Fit every count once, and score each way of choosing among them."""
    method = METHODS[shapes] if shapes in FAMILIES else METHODS["em"].configured(shapes)
    stopwatch = Stopwatch()
    table, models = fit_every_count(method.build(1, seed, Effort()), _COUNTS, problem.features)
    seconds = stopwatch.elapsed().cpu
    counts = chosen_counts(table) if shapes == "auto" else {f"{shapes}, bic": choose(table, "bic")}
    return [
        {
            "method": name,
            "status": "ok" if models[count].converged_ else "not converged",
            "K": count,
            "ari": score(models[count], problem.features, problem.labels)["ari"],
            "cpu_seconds": seconds,
        }
        for name, count in counts.items()
    ]


def _selection(X: pd.DataFrame, counts: Iterable[int], seed: int) -> Selection:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the status says it
        return select_components(X, counts, random_state=seed)


def _up_to_ten(problem: Problem, seed: int) -> dict[str, Any]:
    X = problem.features
    first, second = (_selection(X, _MORE_COUNTS, each) for each in (seed, seed + 1))
    return {
        "method": "clusters, up to 10",
        "status": "ok" if first.best.converged_ else "not converged",
        "K": first.best.n_components,
        "ari": score(first.best, X, problem.labels)["ari"],
        "K before the refits": first.finer or first.best.n_components,
        "ARI between two seeds": label_agreement(first.best.predict(X), second.best.predict(X)),
    }


def _scaled(X: pd.DataFrame) -> NDArray[np.float64]:
    return np.nan_to_num(StandardScaler().fit_transform(X))  # the peers take no gaps


def _from_a_tenth(X: pd.DataFrame, groups: NDArray[np.intp], rng: np.random.Generator) -> Rows:
    """Reveal a tenth of each group's labels, but at least two, and classify the other rows."""
    known = np.full(len(groups), -1)
    for group in range(groups.max() + 1):
        members = rng.permutation(np.flatnonzero(groups == group))
        known[members[: max(2, round(len(members) / 10))]] = group
    is_known, is_scored = known >= 0, (known < 0) & (groups >= 0)
    scaled = _scaled(X)
    with warnings.catch_warnings(action="ignore"):
        model = StableMixture(groups.max() + 1, random_state=rng)
        answers = {"auto": model.fit_predict(X, known_labels=known)}
        for kernel in ("knn", "rbf"):
            # Its default rbf width suits no standardised table; this is the SVM's default.
            spreading = LabelSpreading(kernel, gamma=1 / X.shape[1]).fit(scaled, known)
            answers[f"spreading, {kernel}"] = spreading.transduction_
        discriminant = LinearDiscriminantAnalysis("lsqr", shrinkage="auto")
        answers["shrinkage LDA"] = discriminant.fit(scaled[is_known], known[is_known]).predict(
            scaled
        )
    return [
        {"method": name, "accuracy": np.mean((labels == groups)[is_scored])}
        for name, labels in answers.items()
    ]


def _families_section(given: pd.DataFrame) -> Section:
    bics = given.pivot_table("bic", "table", "method", sort=False)
    others = bics.reindex(columns=["auto", *FAMILIES, "skew-t"]).dropna(axis=1, how="all")
    text = "With the number of clusters given. Below 0, BIC prefers the method to full ellipses."
    return Section(
        "BIC, less that of full shapes",
        text,
        others.sub(bics.full, axis=0).round().reset_index().rename_axis(columns=None),
    )


def _known_section(rows: pd.DataFrame) -> Section:
    means = rows.groupby(["table", "method"], sort=False).accuracy.mean().reset_index()
    text = (
        f"A tenth of each group's labels are known, in {rows.replicate.nunique()} random draw(s). "
        "The peers are scikit-learn's LabelSpreading and LDA, on standardised columns."
    )
    table = _with_means(means.assign(cell=means.accuracy.map("{:.3f}".format)), "accuracy")
    return Section("Accuracy on the rows whose label is not known", text, table)


def _with_means(rows: pd.DataFrame, column: str = "ari") -> pd.DataFrame:
    """Lay out one line per table. A mean that lacks some tables says over how many it is."""
    table = by_method(rows, "table", "cell", "first")
    means = {
        method: f"{values.mean():.3f}" + f" of {len(values)}" * (len(values) < len(table))
        for method, values in rows.groupby("method")[column]
    }
    return pd.concat([table, pd.DataFrame([{"table": "mean"} | means])], ignore_index=True)
