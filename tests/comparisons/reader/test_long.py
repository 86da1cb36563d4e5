"""Long and wide files, whose cells lie past the rows that show the form, and in several batches."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from comparisons.errors import InputError
from comparisons.reader import FileFormat, cells, columns, read_dataset

LINES = 700
WRITTEN = {"": np.nan, "NA": np.nan, "-": np.nan, '""': np.nan, " 7 ": 7, "\u00a02": 2, "1.": 1}
WRITTEN |= {"1e-3": 1e-3, "1E+5": 1e5, "+4": 4, "-.5": -0.5, "(3)": -3, "2.5-": -2.5, "$2": 2}
WRITTEN |= {"1 234": 1234, "\uff11\uff12": 12, '"8"': 8, ' "9"': 9, '"3" ': 3}
REMARKS = {'"1;2,3\t4"': "1;2,3\t4", '"a\nb"': "a\nb", 'in"side': 'in"side', '"a""b"': 'a"b'}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(cells, "_BATCH", 1)
    monkeypatch.setattr(cells, "TOP_CELLS", 1200)
    monkeypatch.setattr(columns, "TOP_CELLS", 1200)
    monkeypatch.setattr(columns, "_SAMPLE", 300)


@pytest.fixture
def values(rng):
    return rng.standard_normal((LINES, 3)) * [1, 1e4, 1e-7]


def rows_of(values):
    return [[*map(repr, row), "u"] for row in values.tolist()]


def text_of(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in [["x", "y", "z", "kind"], *rows])


@pytest.mark.parametrize(
    ("delimiter", "decimal", "end", "encoding"),
    [(",", ".", "\n", "utf-8"), (";", ",", "\r\n", "utf-8-sig"), ("\t", ".", "\r", "utf-16")],
)
def test_cells_read_alike_far_down(delimiter, decimal, end, encoding, values, read):
    rows = rows_of(values)
    for place, (cell, value) in enumerate(WRITTEN.items(), 640):
        rows[place][1], values[place, 1] = cell, value
    rows[670], rows[680] = [""], [""] * 4
    text = text_of(rows, delimiter, end).replace(".", decimal)
    dataset = read(text.encode(encoding), keeps_gaps=True)
    assert_array_equal(dataset.features, np.delete(values, [670, 680], axis=0))
    assert_array_equal(dataset.lines, np.delete(np.arange(LINES) + 2, [670, 680]))


@pytest.mark.parametrize("cell", WRITTEN)
def test_one_odd_cell_among_bare_numbers(cell, values, read):
    rows = rows_of(values)
    rows[650][0], values[650, 0] = cell, WRITTEN[cell]
    assert_array_equal(read(text_of(rows), keeps_gaps=True).features, values)


@pytest.mark.parametrize("row", [5, 399, 400, LINES - 1])
@pytest.mark.parametrize(
    "cell", ["inf", "infinity", "1e999", "word", "0x10", "1_0", "1.2.3", "3 mm", "5%", "1d5", "1e"]
)
def test_a_faulty_cell_is_named_anywhere(cell, row, values, read):
    rows = rows_of(values)
    rows[row][1] = cell
    with pytest.raises(InputError, match=f"Column 'y', line {row + 2}: '{cell}'"):
        read(text_of(rows))


@pytest.mark.parametrize("row", [5, 398, 399, LINES - 1])
@pytest.mark.parametrize("cell", REMARKS)
def test_quotes_keep_their_cell_and_the_count_of_lines(cell, row, values, read):
    rows = rows_of(values)
    rows[row][3] = cell
    dataset = read(text_of([*rows, rows[0]]))
    assert_array_equal(dataset.features[:-1], values)
    assert dataset.table.kind.iloc[row] == REMARKS[cell]
    assert dataset.lines[-1] == LINES + 2 + cell.count("\n")


@pytest.mark.parametrize(
    ("last", "cause"),
    [
        (["1", "2"], r"on line\(s\) 702"),
        (["Total", "1", "2", "a"], "Line 702 looks like a row of totals"),
        (["1", "2", "3", "a", "4"], "Line 702 has 5 cells"),
        (["1", "2", "3", '"open\n4,5,6,u'], "a quote on line 702"),
    ],
)
def test_an_odd_last_line_is_named(last, cause, values, read):
    with pytest.raises(InputError, match=cause):
        read(text_of([*rows_of(values), last]))


def test_numbers_keep_their_last_bit(rng, tmp_path):
    values = rng.standard_normal((LINES, 2)) * 10.0 ** rng.integers(-30, 30, (LINES, 2))
    np.savetxt(tmp_path / "long.csv", values, delimiter=",", header="x,y", comments="")
    assert (read_dataset(tmp_path / "long.csv").features.to_numpy() == values).all()


def test_a_late_byte_decides_the_encoding(read):
    text = "a,kind\n" + "1.25,u\n2.5,v\n" * 20_000 + "7.5,café\n"
    assert read(text.encode("cp1252"), labels="kind").labels[-1] == "café"


def test_a_sample_tells_text_but_loses_no_sparse_column(values, read):
    frame = pd.DataFrame(values, columns=["x", "y", "z"]).assign(
        name=[f"S{i}" for i in range(LINES)]
    )
    frame["y"], frame["z"] = frame.y.mask(frame.index < 690), frame.z.mask(frame.index > 9, "ND")
    dataset = read(frame, keeps_gaps=True, form=FileFormat(missing_values=("ND",)))
    assert dataset.features.count().to_dict() == {"x": LINES, "y": 10, "z": 10}


@pytest.mark.parametrize("decimal", [None, ","])
def test_parquet_keeps_every_type_of_number(decimal, rng, tmp_path):
    values = rng.standard_normal(LINES)
    frame = pd.DataFrame(
        {
            "double": np.where(np.arange(LINES) == 650, np.nan, values),
            "single": rng.standard_normal(LINES).astype("float32"),
            "count": pd.array([None, *rng.integers(2**62, size=LINES - 1)], "Int64"),
            "money": [Decimal(f"{v:.2f}") for v in values],
            "written": [f" {v:.0f} " for v in 100 * values],
        }
    )
    options = {"columns": list(frame), "form": FileFormat(decimal=decimal), "keeps_gaps": True}
    frame.to_parquet(path := tmp_path / "long.parquet")
    assert_array_equal(read_dataset(path, **options).features, frame.astype(float))
    frame.fillna({"double": np.inf}).to_parquet(path)
    with pytest.raises(InputError, match="line 651: 'inf' is infinite"):
        read_dataset(path, **options)


@pytest.fixture
def wide(rng):
    table = pd.DataFrame(rng.normal(size=(90, 120)).round(4)).add_prefix("g")
    table.loc[70, "g5"] = np.nan
    return table


@pytest.mark.parametrize(
    ("sep", "decimal", "title"), [(",", ".", 0), (";", ",", 14), ("\t", ".", 1)]
)
def test_a_wide_text_table(sep, decimal, title, wide, read):
    text = "A title\n" * title + wide.to_csv(index=False, sep=sep, decimal=decimal)
    pd.testing.assert_frame_equal(read(text, keeps_gaps=True).features, wide, check_exact=True)


def test_a_wide_parquet_file(wide, read):
    assert_array_equal(read(wide.to_parquet(), keeps_gaps=True).features, wide)


def test_a_word_below_the_rows_that_show_the_form_is_still_found(wide, read):
    wide = wide.astype(object)
    wide.loc[80, "g99"] = "oops"
    with pytest.raises(InputError, match="Column 'g99', line 82: 'oops'"):
        read(wide, keeps_gaps=True)


def test_a_column_that_begins_late_shows_its_decimal_mark(rng, read):
    rows = (f"{n};{'' if i < 600 else f'{n},25'}" for i, n in enumerate(rng.poisson(9, LINES)))
    features = read("\n".join(["a;b", *rows]), drop_missing=True).features
    assert_array_equal(features.b, features.a + 0.25)
