import io
import json
import os
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayes_sgas import BayesianStableMixture
from comparisons.commands import fit
from comparisons.report.output import fresh_folder
from em_sgas import StableMixture
from tests.conftest import DATA

ADDED = ["label", "probability_0", "probability_1", "probability_2", "outlier_score"]
OPTIONS = ["--labels", "kind", "--components", "3", "--out", "out"]
FIT = [*OPTIONS, "--no-stability"]  # which test_findings.py checks
BRIEF = ["--draws", "20", "--tune", "20", "--chains", "1"]


def read(source):
    return pd.read_csv(source, engine="pyarrow")  # exact to the last bit


def test_fit_gives_what_the_library_gives(sgas, table):
    table.assign(id=[f"{i:04d}" for i in range(150)]).to_csv("mine.csv", index=False)
    code, printed, progress = sgas("fit", "mine.csv", "--labels", "kind", "--json")
    X, answer = table[["a", "b"]], json.loads(printed)
    model = StableMixture(3, covariance_type="auto", random_state=0).fit(X)
    assert code == 0
    assert "criterion chooses 3" in progress
    assert answer["shapes_learnt"] == str(model.shrinkage_)
    assert "Left out: id" in progress
    for name in ("weights", "locations", "shapes", "alphas"):
        assert_array_equal(answer[name], getattr(model, f"{name}_"))
    assert_allclose([row["upper"] for row in answer["parameters"]], model.summary().upper)

    folder = Path(answer["folder"])
    rows = read(folder / "rows.csv")
    assert rows.columns.tolist() == ["a", "b", "kind", "id", *ADDED]
    assert ",0007," in (folder / "rows.csv").read_text()
    assert_array_equal(rows[["a", "b"]], X)
    assert_array_equal(rows.label, model.predict(X))
    assert_array_equal(rows.outlier_score, model.outlier_score(X))
    assert_array_equal(StableMixture.load(folder / "model.json").predict_proba(X), rows[ADDED[1:4]])
    assert (folder / "report.html").read_text("utf-8").count("<img") == 4


@pytest.mark.parametrize("method", ["em", "sem", "gibbs", "nuts"])
def test_predict_matches_columns_by_name(sgas, table, method):
    table.to_csv("mine.csv", index=False)
    code, printed, _ = sgas("fit", "mine.csv", *OPTIONS, "--method", method, "--json", *BRIEF)
    assert code == 0
    assert json.loads(printed)["ari"] > 0.6
    shuffled = table[["kind", "b", "a"]].rename(columns={"a": " A "})
    shuffled.to_csv("new.csv", index=False, sep=";", decimal=",")
    code, printed, _ = sgas("predict", "out", "new.csv")
    assert code == 0
    assert_array_equal(read(io.BytesIO(printed.encode()))[ADDED], read("out/rows.csv")[ADDED])


def test_draws_can_be_automatic(sgas, table, monkeypatch):
    monkeypatch.setattr("bayes_sgas.sampling.dispatch.AUTO_BLOCKS", (10, 1000, 5000))
    table.to_csv("mine.csv", index=False)
    options = ["--method", "gibbs", "--tune", "200", "--chains", "2", "--json", "--draws"]
    code, printed, progress = sgas("fit", "mine.csv", *FIT, *options, "auto")
    assert (code, json.loads(printed)["converged"]) == (0, True)
    assert "Not converged yet" in progress
    assert BayesianStableMixture.load("out/model.nc").idata_.posterior.sizes["draw"] == 1010
    for bad in ("0", "many"):
        code, _, complaint = sgas("fit", "mine.csv", *options, bad)
        assert code == 2
        assert "or auto" in complaint


def test_the_printed_table_keeps_the_digits_that_the_errors_support(sgas, table):
    table.assign(a=table.a + 123456, b=table.b * 1e-12).to_csv("mine.csv", index=False)
    printed = sgas("fit", "mine.csv", *FIT, "--parameters")[1]
    lines = [line.split() for line in printed.splitlines() if " location[" in line]
    exact = read("out/parameters.csv").query("parameter.str.startswith('location')")
    assert len(lines) == 6
    assert (abs([float(line[2]) for line in lines] - exact.estimate) < exact.std_error / 10).all()


def test_dropped_rows_stay_in_the_output_and_no_column_is_overwritten(sgas, table):
    table.assign(b=table.b.mask(table.index == 3), label="=1+1").to_csv("mine.csv", index=False)
    assert "ours are sgas_label" in sgas("fit", "mine.csv", *FIT, "--drop-missing")[2]
    rows = read("out/rows.csv")
    assert rows.sgas_label.isna().tolist() == [i == 3 for i in range(150)]
    assert set(rows.label) == {"'=1+1"}
    assert_array_equal(rows.a, table.a)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.renders
def test_awkward_names_stay_text(sgas, table, dim, rng):
    names = ["=SUM(A1)", "<script>$x^$", "price, $"][:dim]
    table.assign(c=rng.normal(size=150))[["a", "b", "c"][:dim]].set_axis(names, axis=1).to_csv(
        "odd.csv"
    )
    columns = ",".join(f'"{name}"' for name in names)
    assert sgas("fit", "odd.csv", "--columns", columns, "--components", "2", "--out", "out")[0] == 0
    assert "<script" not in Path("out/report.html").read_text("utf-8")
    assert read("out/rows.csv").columns[1] == "'=SUM(A1)"
    assert sgas("predict", "out/model.json", "odd.csv")[1] == Path("out/rows.csv").read_text(
        "utf-8"
    )


def test_nothing_is_overwritten_unasked(sgas, table):
    table.to_csv("mine.csv", index=False)
    sgas("fit", "mine.csv", *FIT)
    before = Path("out/model.json").read_bytes()
    assert sgas("fit", "mine.csv", *FIT, "--method", "sem")[:2] == (2, "")
    assert "--overwrite" in sgas("predict", "out", "mine.csv", "--out", "mine.csv")[2]
    assert Path("out/model.json").read_bytes() == before
    assert read("mine.csv").shape == table.shape
    assert sgas("fit", "mine.csv", *FIT, "--method", "sem", "--overwrite")[0] == 0
    assert Path("out/model.json").read_bytes() != before


def test_predict_names_what_is_wrong(sgas, table):
    table.to_csv("mine.csv", index=False)
    table.rename(columns={"b": "c"}).head(1).to_csv("other.csv", index=False)
    sgas("fit", "mine.csv", *FIT)
    assert "No column is named 'b'" in sgas("predict", "out", "other.csv")[2]
    assert "takes 2 column(s)" in sgas("predict", "out", "other.csv", "--columns", "a")[2]
    assert "no saved model" in sgas("predict", "mine.csv", "mine.csv")[2]
    assert "Cannot read" in sgas("predict", "absent.json", "mine.csv")[2]
    assert sgas("predict", "out", "other.csv", "--columns", "a,c", "--out", "new/one.csv")[0] == 0
    assert_allclose(read("new/one.csv")[ADDED], read("out/rows.csv")[ADDED].head(1))


def test_a_model_without_names_takes_columns_in_order(sgas, table):
    X = table[["a", "b"]]
    X.to_csv("mine.csv")
    model = StableMixture(3, random_state=0).fit(X.to_numpy())
    model.save("plain.json")
    _, printed, progress = sgas("predict", "plain.json", "mine.csv")
    assert "no column names" in progress
    assert_array_equal(read(io.BytesIO(printed.encode())).label, model.predict(X.to_numpy()))


@pytest.mark.renders
def test_a_degenerate_fit_is_still_json_and_says_so(sgas, rng):
    X = np.vstack([rng.normal(size=(60, 2)), np.full((30, 2), 7.5)])
    pd.DataFrame(X, columns=["a", "b"]).to_csv("tied.csv", index=False)
    _, printed, progress = sgas(
        "fit", "tied.csv", "--components", "2", "--shapes", "full", "--json", "--out", "out"
    )
    answer = json.loads(printed, parse_constant=pytest.fail)
    assert (answer["converged"], answer["bic"]) == (False, None)
    assert "collapsed" in progress
    assert sgas("predict", "out", "tied.csv")[0] == 0


def test_slow_intervals_wait_to_be_asked_for(sgas, table, monkeypatch):
    monkeypatch.setattr(fit, "_MOST_PARAMETERS", 5)
    table.to_csv("mine.csv", index=False)
    assert "--intervals" in sgas("fit", "mine.csv", *FIT)[2]
    assert read("out/parameters.csv").upper.isna().all()
    sgas("fit", "mine.csv", *FIT, "--intervals", "--overwrite")
    assert read("out/parameters.csv").upper.notna().all()


def test_rows_set_aside_are_named_by_line_and_excel_gets_its_mark(sgas, banknotes):
    X, status = banknotes
    notes = X.assign(
        Left=X.Left.mask(X.index.isin([4, 50, 150]), 1000 * X.Left.round()),
        état=status.mask(X.index == 0),
    )
    notes.to_csv("notes.csv", index=False)
    progress = sgas("fit", "notes.csv", "--components", "2", "--labels", "état", "--out", "out")[2]
    assert "set aside, on line(s) 6, 52, 152," in progress
    assert "1 row(s) have a blank or NA label" in progress
    assert Path("out/rows.csv").read_bytes().startswith(b"\xef\xbb\xbfLeft")


def test_runs_that_overlap_get_folders_of_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [fresh_folder(None, "fit", False).name for _ in range(2)] == ["fit", "fit-2"]


def test_predict_reads_back_a_name_that_was_kept_from_being_a_formula(sgas, table):
    table.rename(columns={"a": "=a"}).to_csv("mine.csv", index=False)
    sgas("fit", "mine.csv", *FIT)
    code, printed, _ = sgas("predict", "out", "out/rows.csv")
    rows = read(io.BytesIO(printed.encode()))
    assert code == 0
    assert rows.columns[0] == "'=a"
    assert_array_equal(rows.sgas_outlier_score, rows.outlier_score)


@pytest.mark.parametrize("command", [["fit", *FIT], ["compare", "--methods", "em", *OPTIONS]])
@pytest.mark.parametrize("locked", ["report.html", "csv"])
def test_a_locked_result_leaves_all_of_them_as_they_were(sgas, table, command, locked, monkeypatch):
    table.to_csv("mine.csv", index=False)
    sgas(command[0], "mine.csv", *command[1:])
    before, replace = {p: p.read_bytes() for p in Path("out").iterdir()}, Path.replace

    def as_on_windows(source, target):
        if target.name.endswith(locked):
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    code, _, errors = sgas(command[0], "mine.csv", *command[1:], "--columns", "a", "--overwrite")
    assert code == 2
    assert re.search(f"Error: Cannot replace .*{locked}: Access is denied", errors)
    assert {p: p.read_bytes() for p in Path("out").iterdir()} == before


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize("method", ["em", "gibbs"])
def test_names_that_are_not_utf_8(sgas, table, method):
    name = os.fsdecode(b"caf\xe9")
    table.to_csv(f"{name}.csv", index=False)
    options = ["--method", method, *BRIEF, "--components", "1"]
    assert sgas("fit", f"{name}.csv", *options, "--out", name)[0] == 0
    assert "Clusters in caf\ufffd.csv" in Path(name, "report.html").read_text("utf-8")
    assert sgas("predict", name, f"{name}.csv")[0] == 0


@pytest.mark.parametrize(
    ("options", "form", "criterion"),
    [
        (["--components", "3"], "auto", ""),
        (["--components", "2-3", "--shapes", "full"], "full", "BIC chooses"),
        (["--components", "2-3", "--shapes", "Tied"], "tied", "BIC chooses"),
        (["--components", "2-3", "--method", "sem"], "auto", "The clusters criterion chooses"),
        (["--components", "3", "--method", "skew-em"], "full", ""),
        (["--components", "2-3", "--criterion", "icl"], "auto", "ICL chooses"),
    ],
)
def test_the_form_of_the_shapes_and_the_criterion(sgas, table, options, form, criterion):
    table.to_csv("mine.csv", index=False)
    _, printed, progress = sgas(
        "fit", "mine.csv", "--labels", "kind", "--json", "--no-stability", *options
    )
    assert json.loads(printed)["covariance_type"] == form
    assert criterion in progress


def test_rows_too_few_for_full_shapes_are_fitted_by_default(sgas, rng):
    X = rng.normal(size=(45, 20)) + 5 * rng.normal(size=(3, 20))[np.arange(45) % 3]
    pd.DataFrame(X).add_prefix("x").to_csv("wide.csv", index=False)
    assert "Too few rows" in sgas("fit", "wide.csv", "--components", "3", "--shapes", "full")[2]
    _, printed, progress = sgas(
        "fit", "wide.csv", "--components", "1-4", "--no-intervals", "--no-stability"
    )
    assert "3 component(s)" in printed
    assert "The shapes: nearly proportional" in printed
    assert "--shapes" not in progress
    assert (
        "has no auto shapes"
        in sgas("fit", "wide.csv", "--method", "skew-em", "--shapes", "auto")[2]
    )
    assert "--shapes takes one of" in sgas("fit", "wide.csv", "--shapes", "round")[2]


def test_the_samplers_take_shapes_and_have_the_same_default(sgas, table):
    table.to_csv("rows.csv", index=False)

    def fitted(*options):
        return json.loads(
            sgas(
                "fit",
                "rows.csv",
                "--labels",
                "kind",
                "--method",
                "gibbs",
                "--json",
                "--no-stability",
                *BRIEF,
                *options,
            )[1]
        )

    assert fitted("--components", "1-3")["covariance_type"] == "auto"
    assert fitted("--components", "2", "--shapes", "auto")["bic"] is None
    sgas("compare", "--methods", "em,gibbs,nuts", "--shapes", "tied", *BRIEF, "--out", "tied")
    results = pd.read_csv("tied/results.csv")
    sizes = (results.bic + 2 * results.log_likelihood) / np.log(200)
    assert sizes.round(6).tolist() == [10] * 3


@pytest.mark.parametrize("method", [pytest.param("em", marks=pytest.mark.renders), "sem", "gibbs"])
def test_gaps_and_known_labels_reach_the_output(sgas, table, method):
    names = np.array(["north", "east", "west"])[table.kind]
    hints = np.where((table.index < 40) & (names != "west"), names, "")
    holed = table.assign(b=table.b.mask(table.index % 10 == 3), hint=hints)
    holed.loc[53, "a"] = np.nan
    holed.to_csv("mine.csv", index=False, na_rep="NA")
    options = ["--known-labels", "hint", "--method", method, "--json", *BRIEF]
    code, printed, progress = sgas("fit", "mine.csv", *OPTIONS, *options)
    answer, rows = json.loads(printed), read("out/rows.csv")
    assert code == 0
    assert (answer["n_rows"], answer["missing"]) == (149, {"a": 1, "b": 15})
    assert answer["groups"] == ["east", "north", "new 1"]
    assert "a 1, b 15" in progress
    assert "do not count: line(s) 55" in progress
    assert np.mean(rows.label.replace("new 1", "west") == names) > 0.9
    assert_array_equal(rows.label[hints != ""], hints[hints != ""])
    assert_array_equal(rows.b, holed.b)
    assert_array_equal(rows.b_filled.where(holed.b.notna()), holed.b)
    assert rows[["a_filled", "b_filled", "probability_east"]].notna().all(axis=None)
    again = read(io.BytesIO(sgas("predict", "out", "mine.csv")[1].encode()))
    pd.testing.assert_frame_equal(again[hints == ""], rows[hints == ""])


def test_known_labels_bound_the_count_and_an_improbable_one_is_named_by_line(sgas, rng):
    groups = np.arange(120) % 3
    table = pd.DataFrame(rng.normal(size=(120, 2)) + 14 * groups[:, None], columns=["a", "b"])
    hints = pd.Series(groups * 5.0 + 5).where(table.index < 45).mask(table.index == 7, 5)
    table.assign(hint=hints).to_csv("mine.csv", index=False)
    assert (
        "names 3 groups"
        in sgas("fit", "mine.csv", "--known-labels", "hint", "--components", "2")[2]
    )
    progress = sgas(
        "fit", "mine.csv", "--known-labels", "hint", "--components", "1-4", "--out", "out"
    )[2]
    assert "from 3 to 4" in progress
    assert "improbable known labels are on line(s) 9." in progress
    rows = read("out/rows.csv")
    assert rows.columns[4:7].tolist() == ["probability_5", "probability_10", "probability_15"]
    assert (rows.label[7], rows.label[100]) == (5, 10)


@pytest.mark.parametrize(("method", "own"), [("skew-em", "skews"), ("operator-em", "axes")])
def test_the_other_families_fit_predict_and_compare(method, own, sgas, table):
    table.to_csv("mine.csv", index=False)
    fit = ["fit", "mine.csv", "--labels", "kind", "--method", method]
    answer = json.loads(sgas(*fit, "--components", "2-4", "--json", "--out", "out")[1])
    assert answer["n_components"] == 3
    assert len(answer[own]) == 3
    assert answer["ari"] > 0.8
    assert sgas("predict", "out", "mine.csv")[1] == Path("out/rows.csv").read_text()

    assert (
        sgas(*fit, "--components", "3", "--no-intervals", "--no-stability", "--out", "bare")[0] == 0
    )
    full, bare = (read(f"{folder}/parameters.csv") for folder in ("out", "bare"))
    assert bare.parameter.tolist() == full.parameter.tolist()
    assert_allclose(bare.estimate, full.estimate, rtol=1e-6, atol=1e-9)

    assert "has no auto shapes" in sgas(*fit, "--shapes", "auto")[2]
    assert "takes no known labels" in sgas(*fit[:2], *fit[4:], "--known-labels", "kind")[2]
    table.mask(np.eye(*table.shape, dtype=bool)).to_csv("gaps.csv", index=False)
    assert "or pass --drop-missing" in sgas("fit", "gaps.csv", *fit[2:])[2]
    sgas("compare", *fit[1:4], "--components", "3", "--methods", method, "--out", "both")
    assert read("both/results.csv").bic.item() == pytest.approx(answer["bic"])


@pytest.mark.parametrize("stranger", ["text", "a posterior of the user's own"])
def test_overwrite_leaves_a_model_that_no_run_wrote_there(stranger, sgas, table):
    table.to_csv("mine.csv", index=False)
    sgas("fit", "mine.csv", *FIT)
    content = b"notes" if stranger == "text" else (DATA / "saved" / "gibbs-1.nc").read_bytes()
    Path("out/model.nc").write_bytes(content)
    assert sgas("fit", "mine.csv", *FIT, "--overwrite")[0] == 0
    assert Path("out/model.nc").read_bytes() == content
    assert sgas("predict", "out", "mine.csv")[1] == Path("out/rows.csv").read_text()


def test_overwrite_removes_the_model_of_the_run_that_it_replaces(sgas, table):
    table.to_csv("mine.csv", index=False)
    for method, kept in (("em", "model.json"), ("gibbs", "model.nc"), ("sem", "model.json")):
        sgas("fit", "mine.csv", *FIT, *BRIEF, "--overwrite", "--method", method)
        assert [path.name for path in Path("out").glob("model.*")] == [kept]
