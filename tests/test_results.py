"""The manual's figures are those of the stored results, which are of this release."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from comparisons.report.page import Section
from comparisons.studies import STUDIES, modes
from comparisons.studies.summary import numbers_in, read_summary, write_summary
from em_sgas import __version__
from tools import fill, results


@pytest.mark.parametrize("page", fill.PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_a_page_shows_the_stored_figures(page):
    text = page.read_text("utf-8")
    assert text == fill.filled(text, page.parent), "run: python -m tools.fill"
    # Markdown takes a line that opens with a comment for HTML.
    assert not re.search(r"^\W*<!-- results: [^>]* -->.", text, re.MULTILINE)


def test_the_pictures_show_the_stored_results():
    for path, digest, _ in fill.pictures():
        with Image.open(path) as picture:
            assert picture.info["Source"] == digest, "run: python -m tools.fill"


@pytest.mark.parametrize("study", STUDIES)
def test_each_study_has_a_stored_result_of_this_minor_release(study):
    about = read_summary(fill.STORED / f"{study}.json").about
    assert about["release"].split(".")[:2] == __version__.split(".")[:2], "run: make results"
    assert (about["study"], about["seed"]) == (study, 0)


def test_a_stale_table_and_a_stale_cell_are_replaced(tmp_path):
    table = pd.DataFrame({"method": ["a b", "c|d"], "ARI": [0.12345, np.nan]})
    sections = [Section("Shown", "Its caption.", table, key="ari"), Section("Other", table=table)]
    write_summary(tmp_path / "toy.json", {}, sections)
    assert list(json.loads((tmp_path / "toy.json").read_text())["tables"]) == ["ari"]
    cell, whole = "<!-- results: toy ari 'a b' ARI -->", "<!-- results: toy ari -->"
    assert fill.filled(f"Is {cell}9<!-- end -->.\n{whole}9<!-- end -->", tmp_path, tmp_path) == (
        f"Is {cell}0.123<!-- end -->.\n{whole}\n\nIts caption.\n\n"
        "| method | ARI |\n| --- | --- |\n| a b | 0.123 |\n| c\\|d | - |\n\n<!-- end -->"
    )


def test_numbers_are_read_back_from_their_cells():
    cells = pd.DataFrame({"a": ["1,200 ± 30", "-0.5", "-"]})
    assert_array_equal(numbers_in(cells).a, [1200, -0.5, np.nan])
    assert_array_equal(numbers_in(cells, errors=True).a, [30, np.nan, np.nan])


def test_a_study_is_run_and_stored_with_how_it_was_made(monkeypatch, tmp_path):
    monkeypatch.setattr(modes, "tasks", lambda quick: [{"case": "Example 1", "replicate": 0}])
    results.refresh("modes", [], tmp_path / "work", tmp_path)
    about, _, tables = read_summary(tmp_path / "modes.json")
    assert (about["release"], about["replicates"], about["failed"]) == (__version__, 1, 0)
    assert "cores" in about["machine"]
    ari = pd.read_csv(tmp_path / "work/modes/results.csv").ARI.item()
    assert float(tables["modes"].ARI.item()) == pytest.approx(ari, abs=5e-4)


def test_a_study_keeps_its_stored_result_if_one_of_its_tables_is_absent(tmp_path):
    write_summary(kept := tmp_path / "convergence.json", {"data": ["here", "gone"]}, [])
    (tmp_path / "here.csv").touch()
    before = kept.read_text()
    assert results.refresh("convergence", [tmp_path], tmp_path, tmp_path).endswith("(s): gone")
    assert kept.read_text() == before
