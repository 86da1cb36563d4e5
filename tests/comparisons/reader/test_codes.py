"""Codes, limits, serial numbers and labels, in short files and in long ones."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from comparisons.errors import InputError
from comparisons.reader import FileFormat, read_dataset
from em_sgas import SentinelWarning, StableMixture


@pytest.fixture(params=[60, 6000])
def frame(request, rng):
    return pd.DataFrame(rng.normal(20, 2, (request.param, 2)).round(2), columns=["a", "b"])


@pytest.fixture
def read(tmp_path):
    def write_and_read(frame, *codes, csv=None, **options):
        frame.to_csv(tmp_path / "t.csv", index=False, **csv or {})
        form = FileFormat(missing_values=codes)
        return read_dataset(tmp_path / "t.csv", form=form, keeps_gaps=True, **options)

    return write_and_read


def replaced(frame, rows, **cells):
    frame = frame.astype(object)
    for name, cell in cells.items():
        frame.loc[frame.index[rows], name] = cell
    return frame


def test_codes_are_gaps_however_they_are_written(frame, read):
    coded = replaced(replaced(frame, [0, -1], a="-999.0", b="ND"), [5], a="-999", b="nd")
    dataset = read(coded, "-999", "ND")
    assert_array_equal(
        dataset.features, replaced(frame, [0, 5, -1], a=np.nan, b=np.nan).astype(float)
    )
    assert "Cells coded '-999' or 'ND': a 3, b 3." in dataset.notes


def test_a_code_can_be_for_one_column(frame, read):
    dataset = read(replaced(frame, [3], a=0, b=0), "B=0")
    assert_array_equal(dataset.features.iloc[3], [0, np.nan])


@pytest.mark.parametrize("item", ["c=0", "keep:cat", "a="])
def test_a_code_that_can_mean_nothing_is_refused(item, frame, read):
    with pytest.raises(InputError, match=f"--missing-values .*{item!r}"):
        read(frame, item)


@pytest.mark.parametrize("cell", ["<0.5", "< 0.5", "<=0.5", "≤0.5", ">0.5", "\uff1c0.5"])
def test_a_cell_beyond_a_limit_lies_at_it(cell, frame, read):
    rows = np.arange(len(frame)) % 3 < 2  # most of the column, and its first cell
    for columns in (["a", "b"], ["a"])[: 1 if " " in cell else 2]:  # alone, it could be two cells
        dataset = read(replaced(frame, rows, a=cell)[columns])
        assert_array_equal(dataset.features.a, frame.a.mask(rows, 0.5))
        assert any(f"{rows.sum()} cell(s) like {cell!r}" in note for note in dataset.notes)


def test_limits_go_with_units_and_decimal_commas(frame, read):
    written = frame.assign(a=[f"{value} mg/L".replace(".", ",") for value in frame.a])
    written.loc[[2, len(frame) - 1], "a"] = "<0,5 mg/L"
    dataset = read(written, csv={"sep": ";", "decimal": ","})
    assert_array_equal(dataset.features, replaced(frame, [2, -1], a=0.5).astype(float))


def test_bands_and_names_are_no_limits(frame, read):
    dataset = read(
        frame.rename(columns={"a": "<5"}).assign(age=["<65", ">=65"] * (len(frame) // 2))
    )
    assert list(dataset.features) == ["<5", "b"]


@pytest.mark.parametrize("cell", ["ND", "<LOD", "bdl", "below limit"])
def test_a_limit_with_no_number_is_not_to_be_blanked(cell, frame, read):
    with pytest.raises(InputError, match=r"not missing at random.*as in <0\.5") as caught:
        read(replaced(frame, [7], a=cell))
    assert "blank" not in str(caught.value)


def test_serial_numbers_are_left_out_but_ranks_are_not(frame, read, rng):
    rows = np.arange(len(frame))
    extra = {"tag": 10**5 * (rows // 20) + rows % 20, "Subject": rows // 3 * 7 % 11}
    dataset = read(frame.assign(**extra, rank=rng.permutation(rows)))
    assert list(dataset.features) == ["a", "b", "rank"]
    assert any("tag (an index or identifier), Subject (an index" in n for n in dataset.notes)


@pytest.mark.parametrize("option", ["labels", "known_labels"])
def test_labels_lose_their_spellings_and_words_for_unknown(option, frame, read):
    kinds = np.resize(["cat", "cat", "CAT", "Unknown", "dog", "todo"], len(frame))
    dataset = read(frame.assign(kind=kinds), "todo", **{option: "kind"})
    assert getattr(dataset, option)[:6].tolist() == ["cat", "cat", "cat", None, "dog", None]
    assert "The label 'CAT' was read as 'cat'." in dataset.notes


@pytest.mark.parametrize("name", ["null", "unknown", "-1"])
def test_a_withdrawn_mark_names_a_group(name, sgas, table):
    kinds = np.where(table.index < 60, np.take([name, "mild", "severe"], table.kind), "")
    table.assign(kind=kinds).to_csv("t.csv", index=False)
    options = "t.csv", "--known-labels", "kind", "--components", 3, "--json"
    assert name not in json.loads(sgas("fit", *options)[1])["groups"]
    fit = json.loads(sgas("fit", *options, "--missing-values", f"keep:{name}", "--out", "o")[1])
    assert (sorted(fit["groups"]), fit["warnings"]) == (sorted([name, "mild", "severe"]), [])
    assert_array_equal(
        pd.read_csv("o/rows.csv", dtype=str, keep_default_na=False).label[:60], kinds[:60]
    )


def test_the_commands_take_a_code_for_a_gap_and_keep_what_was_written(sgas, table):
    table = table.assign(a=table.a.round(2) + 100, b=table.b.round(2))
    table = replaced(replaced(table, slice(0, 150, 10), b=-999), [1, 2], a="<90")
    table.to_csv("t.csv", index=False)
    options = "t.csv", "--labels", "kind", "--components", 3, "--json"
    found = json.loads(sgas("fit", *options, "--out", "found")[1])
    assert "-999 is taken for a missing value, in column(s) 'b' (15" in " ".join(found["notes"])
    given = json.loads(sgas("fit", *options, "--missing-values", "-999", "--out", "given")[1])
    assert (given["missing"], given["warnings"]) == ({"a": 0, "b": 15}, [])
    for key in ("missing", "warnings", "locations", "clusters"):
        assert found[key] == given[key]
    for folder in ("found", "given"):
        rows = pd.read_csv(f"{folder}/rows.csv", dtype=str)
        assert (rows.a[1], rows.b[0]) == ("<90", "-999")
        table[:1].to_csv("one.csv", index=False)  # alone, the row could not show its code
        sgas("predict", folder, "one.csv", "--out", "new.csv", "--overwrite")
        assert float(rows.b_filled[0]) == pytest.approx(pd.read_csv("new.csv").b_filled[0])
        model = StableMixture.load(f"{folder}/model.json")
        in_python = model.predict_proba(table[["a", "b"]][:1])[0, 0]
        assert in_python == pytest.approx(float(rows.probability_0[0]))
    kept = json.loads(sgas("fit", *options, "--no-detect-codes", "--no-stability")[1])
    assert kept["missing"] == {"a": 0, "b": 0}
    assert "is taken for" not in " ".join(kept["notes"] + kept["warnings"])


@pytest.mark.parametrize("marks", [[], ["--missing-values=A=-999,nd", "--no-detect-codes"]])
@pytest.mark.parametrize("preparing", [["--log", "a"], ["--dimensions", "1"]])
def test_a_preparation_applies_its_codes_in_python(preparing, marks, sgas, table):
    X = replaced(table[["a", "b"]].round(2) + 200, slice(0, 150, 10), a=-999)
    X = replaced(X, [3], b="ND") if marks else X
    X.to_csv("t.csv", index=False)
    sgas("fit", "t.csv", "--components", 3, "--no-stability", *preparing, *marks, "--out", "o")
    model, rows = StableMixture.load("o/model.json"), pd.read_csv("o/rows.csv")
    found = model.predict_proba(model.preparation_.transform(pd.read_csv("t.csv")[:4]))
    assert found[:, 0] == pytest.approx(rows.probability_0[:4])
    assert rows.a_filled.min() > 100


def test_a_code_that_only_new_rows_have_is_missing_too(sgas, table):
    X = table[["a", "b"]].round(2)
    X.to_csv("t.csv", index=False)
    sgas("fit", "t.csv", "--components", 3, "--no-stability", "--out", "o")
    for name, cell in (("coded", -999), ("blank", np.nan)):
        replaced(X, slice(0, 150, 10), b=cell).to_csv("new.csv", index=False)
        progress = sgas("predict", "o", "new.csv", "--out", f"{name}.csv")[2]
        assert ("-999 is taken for" in progress) == (name == "coded")
    assert (
        pd.read_csv("coded.csv")
        .drop(columns="b")
        .equals(pd.read_csv("blank.csv").drop(columns="b"))
    )


def test_a_projection_finds_a_new_code_in_python_too(sgas, table):
    X = table[["a", "b"]].round(2)
    X.to_csv("t.csv", index=False)
    sgas("fit", "t.csv", "--components", 3, "--no-stability", "--dimensions", 2, "--out", "o")
    preparation = StableMixture.load("o/model.json").preparation_
    coded, blank = (X.assign(b=X.b.mask(X.index < 10, cell)) for cell in (-999, np.nan))
    with pytest.warns(SentinelWarning):
        assert_array_equal(preparation.transform(coded), preparation.transform(blank))


def test_a_method_that_takes_no_gaps_names_the_code(sgas, table):
    replaced(table.round(2), slice(0, 150, 10), b=-999).to_csv("t.csv", index=False)
    options = "t.csv", "--labels", "kind", "--components", 3
    code, _, progress = sgas("fit", *options, "--method", "skew-em")
    assert (code, "-999 is taken for" in progress) == (2, True)
    printed = sgas("fit", *options, "--drop-missing", "--no-stability", "--json")[1]
    assert json.loads(printed)["n_rows"] == 135
    sgas("compare", *options, "--methods", "em,t", "--out", "o")
    results = pd.read_csv("o/results.csv")
    assert (results.status.tolist(), "-999" in results.message[1]) == (["ok", "failed"], True)


@pytest.mark.parametrize(
    "cells", [["<18", "18", ">18"], ["<5"] * 19 + ["7"], ["<0.5", "<0.5", "<0.5", "ND", "0.7"]]
)
def test_a_column_with_little_measured_is_left_out(cells, frame, read):
    assert list(read(frame.assign(c=np.resize(cells, len(frame)))).features) == ["a", "b"]


def test_chosen_bands_are_refused(frame, read):
    with pytest.raises(InputError, match="'<65' is text"):
        read(frame.assign(c=np.resize(["<65", ">=65"], len(frame))), columns=["a", "c"])


def test_a_file_that_is_sorted_by_a_measurement_keeps_it(frame, read, rng):
    ages = np.sort(rng.choice(len(frame) * 10 // 7, len(frame), replace=False))
    assert "age" in read(frame.assign(age=ages)).features


def test_a_code_in_single_precision(frame, tmp_path):
    replaced(frame, [1, 2], a=-99.9).astype("float32").to_parquet(tmp_path / "t.parquet")
    form = FileFormat(missing_values=("-99.9",))
    assert (
        read_dataset(tmp_path / "t.parquet", form=form, keeps_gaps=True).features.a.count()
        == len(frame) - 2
    )
    assert read_dataset(tmp_path / "t.parquet", keeps_gaps=True).codes == ((-99.9, [0, 1]),)
