import contextlib
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from bayes_sgas.compat import az
from comparisons import datasets
from comparisons.cli import app
from comparisons.commands import compilation
from comparisons.harness.methods import METHODS, Method
from comparisons.report.output import write_csv
from tests.conftest import DATA

BANKNOTES = str(datasets.path("banknote"))


@pytest.mark.renders
def test_the_default_comparison(sgas, tmp_path):
    code, printed, progress = sgas("compare", "--jobs", "1")
    folder = tmp_path / "sgas-results" / "compare"
    results = pd.read_csv(folder / "results.csv", index_col="method")
    assert code == 0
    assert results.status.to_dict() == dict.fromkeys(["sem", "em", "gibbs", "nuts"], "ok")
    assert results.log_likelihood["em"] == pytest.approx(-387.45, abs=0.005)
    assert results.log_likelihood.idxmax() == "em"
    assert re.search(r"em +0.721 +-387.45 +843.77 +2.00 2.00", printed)
    assert "[4/4] nuts" in progress
    for sampler in ("gibbs", "nuts"):
        posterior = az.from_netcdf(folder / f"{sampler}.nc")
        assert results.rhat[sampler] <= 1.01
        assert float(az.rhat(posterior)["alphas"].max()) <= results.rhat[sampler]
        assert posterior.posterior["column"].values.tolist() == ["Left", "Bottom"]
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == page.count("src=") == 5
    assert "href=" not in page


@pytest.mark.parametrize("columns", ["<b>$a^$", "<b>$a^$,b"])
@pytest.mark.renders
def test_a_users_file_with_awkward_names(sgas, table, tmp_path, columns):
    table.rename(columns={"a": "<b>$a^$"}).to_csv("mine.csv")
    options = ["--columns", columns, "--labels", "kind", "--methods", "em", "--components", "2-4"]
    code, _, progress = sgas("compare", "mine.csv", *options, "--out", "here")
    assert code == 0
    assert "criterion chooses 3" in progress
    assert pd.read_csv("here/results.csv").ari[0] > 0.6
    assert "&lt;b&gt;$a^$" in (tmp_path / "here/report.html").read_text(encoding="utf-8")


def test_counts_that_are_ruled_out_are_explained(sgas, rng):
    X = np.vstack([rng.normal(size=(60, 2)), np.full((30, 2), 7.5)])
    pd.DataFrame(X, columns=["a", "b"]).to_csv("tied.csv", index=False)
    options = "--methods", "em", "--components", "1-2", "--shapes", "full"
    progress = sgas("compare", "tied.csv", *options)[2]
    assert "column 'a' has 33% of its values at 7.5" in progress
    assert "Ruled out (degenerate): 2" in progress


def test_a_numbered_category_gets_a_caution(sgas, table):
    table.to_csv("plates.csv", index=False)
    progress = sgas("compare", "plates.csv", "--methods", "em", "--components", "1")[2]
    assert re.findall(r"'(\w+)' has only (\d+) values", progress) == [("kind", "3")]


def test_a_failing_method_is_a_row_and_the_others_run(sgas, monkeypatch):
    monkeypatch.setitem(METHODS, "sem", Method("Broken", lambda *_: 1 / 0))
    assert sgas("compare", "--methods", "sem,em", "--out", "both")[0] == 0
    results = pd.read_csv("both/results.csv")
    assert results.status.tolist() == ["failed", "ok"]
    assert results.message[0] == "ZeroDivisionError: division by zero"
    assert sgas("compare", "--methods", "sem")[0] == 1


def test_results_are_not_overwritten_unasked(sgas, tmp_path):
    assert [sgas("compare", "--methods", "em")[0] for _ in range(2)] == [0, 0]
    assert (tmp_path / "sgas-results/compare-2/results.csv").exists()
    again = ["compare", "--methods", "em", "--out", "sgas-results/compare"]
    assert "--overwrite" in sgas(*again)[2]
    assert sgas(*again, "--overwrite")[0] == 0


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda t: t.assign(b=t.b.where(t.index < 2)), [], "'b' has only 2 value"),
        (lambda t: t.assign(b=t.b.mask(t.index == 3, float("inf"))), [], "'b', line 5.*infinite"),
        (lambda t: t.assign(b="word"), ["--columns", "a,b"], "'b', line 2.*text"),
        (lambda t: t.assign(b=1.5), ["--columns", "a,b"], "'b' is constant"),
        (lambda t: t.head(5), ["--components", "2"], "Too few rows"),
        (lambda t: t.iloc[[0, 1] * 20], ["--components", "3"], "3 distinct rows"),
        (lambda t: t, ["--columns", "c"], "No column is named 'c'"),
        (lambda t: t, ["--components", "0"], "--components takes"),
        (lambda t: t, ["--methods", "magic"], "--methods takes"),
    ],
)
def test_bad_input_is_one_line_and_a_failure(sgas, table, tmp_path, change, options, cause):
    change(table).to_csv("bad.csv", index=False)
    code, printed, errors = sgas("compare", "bad.csv", *options)
    assert (code, printed) == (2, "")
    assert re.match(f"Error: .*{cause}", errors.splitlines()[-1])
    assert not (tmp_path / "sgas-results").exists()


def test_written_text_is_no_formula(tmp_path):
    write_csv(pd.DataFrame({"=a": ["=1+1", "fine"], "n": [-1, 2]}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().split() == ["'=a,n", "'=1+1,-1", "fine,2"]


@pytest.mark.parametrize(
    ("commands", "unwanted"),
    [
        (
            [["--version"], *([*name, "--help"] for name in ([], ["fit"], ["predict"], ["study"]))],
            "numpy",
        ),
        (
            [
                ["compare", "--methods", "em,t"],
                ["fit", BANKNOTES, "--components", "2", "--method", "sem"],
                ["predict", str(DATA / "saved" / "em-1.json"), BANKNOTES],
            ],
            "pymc",
        ),
    ],
    ids=["help", "EM"],
)
def test_commands_import_only_what_they_need(commands, unwanted, tmp_path):
    script = (
        "import sys; from comparisons.cli import app\n"
        f"for arguments in {commands}:\n"
        "    app(arguments, standalone_mode=False)\n"
        f"    assert {unwanted!r} not in sys.modules, arguments"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=False).returncode == 0


@pytest.mark.parametrize("command", ["fit", "predict", "compare", "study"])
def test_help_gives_an_example(sgas, command):
    assert f"Example: sgas {command}" in sgas(command, "--help")[1]


@pytest.mark.parametrize("columns", ["Bottom", "Left,Bottom"])
def test_the_rivals_join_the_comparison(sgas, columns):
    methods = "em,sem-draw,normal,t,skew-normal,skew-t,gh"
    progress = sgas(
        "compare", "--methods", methods, "--columns", columns, "--shared-starts", "--out", "all"
    )[2]
    heights = pd.read_csv("all/results.csv", index_col="method").log_likelihood
    assert "shared start" in progress
    assert heights.index.tolist() == methods.split(",")
    # Each of these families holds the normal, at least as a limit.
    assert (heights.drop("sem-draw") > heights.normal - 0.5).all()


def test_compare_sets_the_shapes_of_the_methods_that_have_them(sgas):
    sgas("compare", "--methods", "em,sem,t", "--shapes", "auto", "--out", "out")
    results = pd.read_csv("out/results.csv", index_col="method")
    assert results.shapes.tolist() == ["auto", "auto", "full"]
    assert results.status.tolist() == ["ok"] * 3
    assert results.log_likelihood["em"] < -387.46  # shrunk, so below the maximum


def test_a_rival_that_cannot_take_gaps_is_a_failed_row(sgas, table):
    table.assign(b=table.b.mask(table.index % 9 == 0)).to_csv("gaps.csv", index=False)
    options = ["--labels", "kind", "--components", "3", "--methods", "em,sem,t", "--out", "out"]
    assert "Missing values, in 17 row(s): b 17." in sgas("compare", "gaps.csv", *options)[2]
    results = pd.read_csv("out/results.csv", index_col="method")
    assert results.ari.gt(0.7).tolist() == [True, True, False]
    assert "'b' has a missing value (NaN), which this method cannot take" in results.message["t"]


def test_each_tenth_of_a_compilation_gets_a_line(monkeypatch):
    monkeypatch.setattr(compilation, "compile_progress", lambda report: report)
    lines = []
    report = compilation.showing_compilation(lines.append, has_sampler=True)
    assert lines == []
    for ready in range(1000):
        report(ready)
    assert lines[0].startswith("Compiling code")
    numbers = np.array([re.findall(r"\d+", line) for line in lines[1:]], int)
    per_cents, ready, most = numbers.T
    assert per_cents.tolist() == list(range(10, 100, 10))
    assert (ready == np.ceil(per_cents * most / 100)).all()
    assert 100 < most[0] < 400


def test_a_disabled_compiler_is_one_line(sgas, monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    code, _, error = sgas("compare")
    assert code == 2
    assert re.fullmatch("Error: .*NUMBA_DISABLE_JIT.*\n", error)


def test_a_command_that_is_called_from_python_stops_reporting_when_it_ends(monkeypatch, tmp_path):
    events = []

    @contextlib.contextmanager
    def listening(report):
        events.append("start")
        yield
        events.append("end")

    monkeypatch.setattr(compilation, "compile_progress", listening)
    model, out = str(DATA / "saved" / "em-1.json"), str(tmp_path / "rows.csv")
    app(["predict", model, BANKNOTES, "--out", out], standalone_mode=False)
    assert events == ["start", "end"]
