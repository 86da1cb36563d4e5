"""A long file reads the same, and fails the same, whether or not its body is split in bulk."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from comparisons.errors import InputError
from comparisons.reader import FileFormat, cells, read_dataset
from comparisons.reader.bulk import ColumnRows

LINES = 700
PLAIN = [
    "",
    "NA",
    " 7 ",
    "\u00a02",
    "1e-3",
    "+4",
    "-.5",
    "5%",
    "(3)",
    "$2",
    "1 234",
    "\uff11\uff12",
    '"8"',
    ' "9"',
]
FAULTY = ["inf", "1e999", "word", "0x10", "1_0", "1.2.3", "nan(1)", "3 mm", '""']
IRREGULAR = ['"1;2,3\t"', '"a\nb"', '"open', 'in"side', '\u00a0"3"', '"3" ', '"a""b"', "1;2,3\t4"]


@pytest.fixture(autouse=True)
def short_head(monkeypatch):
    monkeypatch.setattr(cells, "_HEAD_LINES", 620)


def table(rng, decimal="."):
    numbers = (rng.standard_normal((LINES, 3)) * [1, 1e4, 1e-7]).tolist()
    rows = [
        [repr(v).replace(".", decimal) for v in row] + [rng.choice(["a", '"b"'])] for row in numbers
    ]
    return [["x", "y", "z", "kind"], *rows]


def outcome(path, **options):
    try:
        dataset = read_dataset(path, labels="kind", keeps_gaps=True, **options)
    except InputError as error:
        return str(error), None
    values = dataset.features.to_numpy().tobytes(), dataset.labels.tolist(), dataset.notes
    return (*values, list(dataset.cells.rows)), isinstance(dataset.cells.rows, ColumnRows)


def both_ways(rows, delimiter, end, tmp_path, monkeypatch, encoding="utf-8"):
    path = tmp_path / "long.csv"
    path.write_bytes((end.join(map(delimiter.join, rows)) + end).encode(encoding))
    quick, is_bulk = outcome(path)
    with monkeypatch.context() as patch:
        patch.setattr(cells, "_HEAD_LINES", 10**9)
        assert quick == outcome(path)[0]
    return is_bulk


@pytest.mark.parametrize(
    ("delimiter", "decimal", "end", "encoding"),
    [(",", ".", "\n", "utf-8"), (";", ",", "\r\n", "utf-8-sig"), ("\t", ".", "\r", "utf-16")],
)
def test_plain_bodies_are_split_in_bulk(
    delimiter, decimal, end, encoding, rng, tmp_path, monkeypatch
):
    rows = table(rng, decimal)
    for place, cell in enumerate(PLAIN):
        rows[640 + place][1] = cell.replace(".", decimal)
    rows[670], rows[680] = [""], [""] * 4
    assert both_ways(rows, delimiter, end, tmp_path, monkeypatch, encoding)


@pytest.mark.parametrize("cell", FAULTY + IRREGULAR)
def test_an_odd_cell_has_the_same_effect_anywhere(cell, rng, tmp_path, monkeypatch):
    for line, column in ((619, 3), (620, 0), (LINES, 3)):
        rows = table(rng)
        rows[line][column] = cell
        both_ways(rows, ",", "\n", tmp_path, monkeypatch)


@pytest.mark.parametrize("last", [["1", "2"], ["Total", "1", "2", "a"], ["1", "2", "3", "a", "4"]])
def test_an_odd_last_line_has_the_same_effect(last, rng, tmp_path, monkeypatch):
    both_ways([*table(rng), last], ",", "\n", tmp_path, monkeypatch)


def test_numbers_keep_their_last_bit(rng, tmp_path):
    values = rng.standard_normal((LINES, 2)) * 10.0 ** rng.integers(-30, 30, (LINES, 2))
    np.savetxt(tmp_path / "long.csv", values, delimiter=",", header="x,y", comments="")
    assert (read_dataset(tmp_path / "long.csv").features.to_numpy() == values).all()


@pytest.mark.parametrize(
    "cell", [*PLAIN, *FAULTY, "1.", "1e5", "1E+5", "1d5", "1e", "-", "infinity"]
)
def test_one_odd_cell_among_bare_numbers_has_the_same_effect(cell, rng, tmp_path, monkeypatch):
    rows = table(rng)
    rows[650][0] = cell
    assert both_ways(rows, ",", "\n", tmp_path, monkeypatch) in (True, None)


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize("odd", [0.5, np.nan, np.inf])
def test_a_long_parquet_file_reads_the_same(odd, decimal, rng, tmp_path, monkeypatch):
    values = rng.standard_normal(LINES)
    frame = pd.DataFrame(
        {
            "double": np.where(np.arange(LINES) == 650, odd, values),
            "single": rng.standard_normal(LINES).astype("float32"),
            "count": pd.array([None, *rng.integers(2**62, size=LINES - 1)], "Int64"),
            "money": [Decimal(f"{v:.2f}") for v in values],
            "written": [f" {v:.0f} " for v in 100 * values],
            "day": pd.date_range("2020-01-01", periods=LINES),
            "kind": rng.choice([1.0, 2.0], LINES),
        }
    )
    frame.to_parquet(path := tmp_path / "long.parquet")
    options = {"columns": list(frame)[:5], "form": FileFormat(decimal=decimal)}
    quick, is_bulk = outcome(path, **options)
    assert is_bulk or "is infinite" in quick
    monkeypatch.setattr(cells, "_HEAD_LINES", 10**9)
    assert quick == outcome(path, **options)[0]


def test_only_a_plain_body_may_be_very_long(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "MOST_IRREGULAR_BYTES", 1000)
    rows, path = table(rng), tmp_path / "long.csv"
    path.write_text("\n".join(map(",".join, rows)))
    assert len(read_dataset(path).features) == LINES
    path.write_text("\n".join(map(",".join, [*rows, ["1", "2"]])))
    with pytest.raises(InputError, match="every line needs the same number of cells"):
        read_dataset(path)
