"""What the commands write they can read, and a model takes no other units than it was fitted in."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from comparisons.reader import read_dataset
from em_sgas import StableMixture

QUICK = "--components", 2, "--no-stability", "--no-intervals", "--json"


@pytest.fixture
def frame(rng):
    lengths = 40 + 10 * (np.arange(120) % 2) + rng.normal(size=120)
    return pd.DataFrame({"len": lengths.round(1), "b": rng.normal(size=120).round(2)})


def save(frame, name, form="{:g}", factor=1, under=None):
    table = frame.assign(len=(factor * frame.len).map(form.format))
    header, rows = table.to_csv(index=False).split("\n", 1)
    Path(name).write_text("\n".join([header, *([f"{under},"] if under else []), rows]), "utf-8")


@pytest.mark.parametrize(
    ("fitted", "new", "is_same"),
    [
        ({"form": "{:g} mm"}, {"form": "{:g}mm"}, True),
        ({"form": "{:g} mm"}, {"under": "[mm]"}, True),
        ({"form": "{:g} mL"}, {"form": "{:g} ml"}, True),
        ({"factor": 1e6, "form": "{:.0f}"}, {"form": "{:g}M"}, False),
        ({"form": "{:g} ℃"}, {"form": "{:g} °C"}, True),
        ({"form": "{:g}%"}, {"form": "{:g} %"}, True),
        ({"under": "%"}, {}, True),
        ({"form": "{:g} mm"}, {"form": "{:g} cm", "factor": 0.1}, False),
        ({"form": "{:g} mm"}, {"factor": 0.1}, False),
        ({}, {"form": "{:g} cm", "factor": 0.1}, False),
        ({"under": "mm"}, {"under": "cm"}, False),
        ({"form": "${:g}"}, {"form": "{:g} €"}, False),
        ({"form": "{:g}%"}, {}, False),
        ({}, {"form": "{:g}%"}, False),
        ({"under": "%"}, {"form": "{:g}%"}, False),
    ],
)
def test_new_rows_need_the_unit_of_the_fit(fitted, new, is_same, frame, sgas):
    save(frame, "old.csv", **fitted)
    save(frame, "new.csv", **new)
    sgas("fit", "old.csv", "--out", "o", *QUICK)
    code, printed, said = sgas("predict", "o", "new.csv")
    if is_same:
        assert_array_equal(pd.read_csv(io.StringIO(printed)).label, pd.read_csv("o/rows.csv").label)
    else:
        assert (code, "Column 'len' is written" in said) == (2, True)


@pytest.mark.parametrize(
    "options", [["--log", "len"], ["--method", "gibbs", "--draws", 20, "--tune", 20, "--chains", 1]]
)
def test_every_saved_model_keeps_its_units(options, frame, sgas):
    save(frame, "old.csv", "{:g} mm")
    save(frame, "new.csv", "{:g} cm")
    sgas("fit", "old.csv", "--out", "o", "--jobs", 1, *QUICK, *options)
    assert "written in cm, but was fitted in mm" in sgas("predict", "o", "new.csv")[2]


@pytest.mark.parametrize("cell", ["NA", "0"])
def test_a_gap_or_a_zero_needs_no_unit(cell, frame, sgas):
    save(frame, "old.csv", "{:g}%")
    save(frame[:1], "new.csv", cell)
    sgas("fit", "old.csv", "--out", "o", *QUICK)
    assert sgas("predict", "o", "new.csv")[0] == 0


def test_an_unnamed_index_and_numbered_columns_read_back(frame, sgas):
    frame[frame.b > -1].set_axis([0, 1], axis=1).to_csv("t.csv")
    sgas("fit", "t.csv", "--out", "o", *QUICK)
    assert_array_equal(read_dataset(Path("o/rows.csv")).features, frame[frame.b > -1])


def test_a_model_from_python_has_no_units_so_the_rows_decide(frame, sgas):
    save(frame, "new.csv", "{:g}%")
    for factor, code in ((0.01, 0), (1, 2)):
        model = StableMixture(2, random_state=0).fit(frame.assign(len=factor * frame.len))
        model.save("model.json", overwrite=True)
        assert sgas("predict", "model.json", "new.csv")[0] == code


def test_a_lone_letter_is_a_multiplier_if_it_was_in_the_fit(frame, sgas):
    volumes = [f"{x}{'KM'[i % 2]}" for i, x in enumerate(frame.len)]
    frame.assign(len=volumes).to_csv("old.csv", index=False)
    frame.assign(len=volumes)[1::2].to_csv("new.csv", index=False)
    sgas("fit", "old.csv", "--out", "o", *QUICK)
    new = pd.read_csv(io.StringIO(sgas("predict", "o", "new.csv")[1]))
    assert_array_equal(new, pd.read_csv("o/rows.csv")[1::2])


@pytest.mark.parametrize("options", [[], ["--drop-missing"]])
@pytest.mark.parametrize("csv", [{}, {"sep": ";", "decimal": ","}])
def test_the_rows_that_fit_writes_read_back(csv, options, frame, rng, sgas):
    mark = csv.get("decimal", ".")
    table = frame.astype(object).assign(
        share=[f"{x:.1f}%".replace(".", mark) for x in rng.normal(20, 2, 120)],
        dose=[f"{x:.2f} mg".replace(".", mark) for x in rng.normal(5, 1, 120)],
        probability_rain=rng.uniform(size=120).round(3),
        label="=kind",
        unused=rng.normal(size=120).round(3),
    )
    table["len"], table["b"] = (frame[c].map(str).str.replace(".", mark) for c in ("len", "b"))
    table.loc[[3, 4, 5, 6], "b"], table.loc[9, "dose"] = ["-", "--", "NA", ""], f"<2{mark}5 mg"
    table.rename(columns={"b": "-b"}).to_csv("t.csv", index=False, **csv)
    fit = json.loads(sgas("fit", "t.csv", "--exclude", "unused", "--out", "o", *QUICK, *options)[1])
    assert fit["columns"] == ["len", "-b", "share", "dose", "probability_rain"]
    first, again = (read_dataset(Path(name), keeps_gaps=True) for name in ("t.csv", "o/rows.csv"))
    pd.testing.assert_frame_equal(again.features, first.features, check_exact=True)

    assert again.units == first.units
    assert sgas("predict", "o", "o/rows.csv", "--out", "twice.csv", *options)[0] == 0
    twice = pd.read_csv("twice.csv")
    assert_array_equal(twice.sgas_sgas_label, twice.sgas_label)
    assert list(read_dataset(Path("twice.csv"), keeps_gaps=True).features) == list(first.features)


def test_probabilities_of_the_users_own_are_measurements(frame, rng, tmp_path):
    shares = rng.dirichlet([2, 2, 2], 120)
    frame.assign(
        probability_a=shares[:, 0], probability_b=shares[:, 1], outlier_score=shares[:, 2]
    ).to_csv(tmp_path / "t.csv", index=False)
    assert read_dataset(tmp_path / "t.csv").features.shape[1] == 5


def test_a_carriage_return_in_a_cell_ends_no_record(frame, sgas):
    frame.assign(note=["one\rtwo", "x"] * 60).to_parquet("t.parquet")
    sgas("fit", "t.parquet", "--out", "o", *QUICK)
    assert pd.read_csv("o/rows.csv").note.tolist() == ["one\rtwo", "x"] * 60
