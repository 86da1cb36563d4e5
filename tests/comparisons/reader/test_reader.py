import numpy as np
import pytest
from numpy.testing import assert_array_equal

from comparisons.errors import InputError
from comparisons.reader import FileFormat, cells

VALUES = np.array(
    [[1.5, -20.25], [2.75, 1300.5], [0.1, 4.0], [7.0, 0.30000000000000004], [3.5, 8], [9, 1.5]]
)
ROWS = [f"{a!r},{b!r}" for a, b in VALUES.tolist()]
CLEAN = "\n".join(["höhe,b", *ROWS]) + "\n"


def with_first_column(name, cells):
    return "\n".join(
        f"{cell},{row}" for cell, row in zip([name, *cells], CLEAN.split(), strict=True)
    )


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("utf-32-le"),
        CLEAN.replace("-20.25", "20.25-"),
        with_first_column("name", "uvwxyz").replace("b\n", "b\n,-,-\n"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n,\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "    "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("1300.5", '"1,300.5"').replace("-", "−"),
        "Measurements of 2024\n\n" + CLEAN,
        with_first_column("", range(6)),
        with_first_column('""', [f'"{i}"' for i in (1, 2, 5, 7, 8, 9)]),
        with_first_column("sample_id", [17, 4, 90, 23, 8, 41]),
        with_first_column("day", [f"2024-01-0{i + 1}" for i in range(6)]),
        with_first_column("day", [20240105, 20240107, 20240220, 20240221, 20240301, 20240309]),
        with_first_column("name", "uvwxyz"),
        with_first_column("cage", ["1K", "1M", "1B", "2K", "2M", "2B"]),
        with_first_column("payee", [f"CARD {7**k} SHOP" for k in range(20, 26)]),
        with_first_column("Year", [1999, 2004, 2004, 2011, 2012, 2020]),
        with_first_column("remark", ['"' + "one, two\n" * 8 + '"', *"vwxyz"]),
        with_first_column("level", ["Total", "Part"] * 2 + ["Part", "Total"]),
        "Notes, of 2024\n" + CLEAN,
        "Two words\n" + CLEAN.replace(",", " "),
        "# " + CLEAN,
        "# " + CLEAN.replace(",", " "),
        with_first_column("CustomerID", [17, 4, 90, 23, 8, 41]),
        with_first_column("Serial Number", [17, 4, 90, 23, 8, 41]),
        with_first_column("Unnamed: 0", [17, 4, 90, 23, 8, 41]),
        with_first_column("tradeDate", [45001, 45002, 45005, 45006, 45007, 45008]),
        with_first_column("t", [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        with_first_column("t", [1_700_000_000 + s for s in (0, 7, 7, 30, 95, 200)]),
        with_first_column("label", [0, 1, 0, 1, 1, 0]),
        with_first_column("", range(1, 7)).lstrip(",").replace(",", " "),
    ],
)
def test_files_as_people_save_them_read_alike(read, content):
    features = read(content).features
    assert features.columns.tolist() == ["höhe", "b"]
    assert_array_equal(features, VALUES)


@pytest.mark.parametrize("header", ["", "0,1\n"])
def test_no_row_is_lost_or_gained_without_names(read, header):
    assert_array_equal(read(header + "\n".join(ROWS)).features, VALUES)


@pytest.mark.parametrize(
    "name", ["width", "lipid", "visits per year", "sales last year", "update", "number of rows"]
)
def test_counts_are_measurements(read, name):
    assert read(with_first_column(name, [17, 4, 90, 23, 8, 41])).features.shape == (6, 3)


def test_a_single_column_keeps_its_name_and_owns_up_to_gaps(read):
    dataset = read('A long title\nbody mass\n1.5\n""\n2.5\n7\n')
    assert dataset.features.to_dict("list") == {"body mass": [1.5, 2.5, 7]}
    assert "Skipped 1 empty line" in dataset.notes[1]


def test_a_mostly_missing_column_is_no_reason_to_lose_the_header(read):
    content = "a\n" + "NA\n" * 5 + "1.5\n2.5\n"
    assert read(content, drop_missing=True).features.to_dict("list") == {"a": [1.5, 2.5]}


def test_the_header_line_can_be_given(read):
    features = read("size,weight\n" + CLEAN, form=FileFormat(header_line=2)).features
    assert (features.columns.tolist(), len(features)) == (["höhe", "b"], 6)


def test_rows_without_a_label_are_kept(read):
    dataset = read(with_first_column("kind", ["u", "NA", "", "none", "u", "-"]), labels="kind")
    assert dataset.labels.tolist() == ["u", None, None, "none", "u", "-"]
    assert len(dataset.features) == 6


def test_two_integer_columns_are_not_one_decimal(read):
    assert read("a,b\n4,5\n2,25\n9,5\n").features.to_numpy().tolist() == [[4, 5], [2, 25], [9, 5]]


def test_columns_and_labels_match_loosely_and_the_rest_is_reported(read):
    content = with_first_column("Kind", "uuvvuv")
    dataset = read(content, columns=[" B"], labels="kind")
    assert_array_equal(dataset.features, VALUES[:, 1:])
    assert dataset.labels.tolist() == list("uuvvuv")
    assert "Left out: Kind (text or dates)" in read(content).notes[-1]


def test_missing_values_are_dropped_only_on_request(read):
    content = CLEAN.replace("2.75", "NA").replace("8.0", "")
    with pytest.raises(InputError, match=r"'höhe', 'b', on line\(s\) 3, 6.*--drop-missing"):
        read(content)
    dataset = read(content, drop_missing=True)
    assert_array_equal(dataset.features, VALUES[[0, 2, 3, 5]])
    assert "Dropped 2" in dataset.notes[-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("2.75", "oops"), "'höhe', line 3: 'oops' is text"),
        (CLEAN.replace("1.5,-", "oops,-"), "'höhe', line 2: 'oops' is text"),
        ("a\n1.5\n2.5\nlow\n3.5\nlow\n7.5\n", r"line 4: 'low'.*line\(s\) 4, 6.*--drop-missing"),
        (CLEAN.replace("4.0", "-inf"), "'b', line 4: '-inf' is infinite"),
        (CLEAN.replace("4.0", "4.0,5"), "Line 4 has 3 cells"),
        (CLEAN.replace("höhe", "b"), "appears twice"),
        (CLEAN.replace("höhe", "2019"), "--header or --no-header"),
        (CLEAN + "23.85,1294.05\n", "Line 8 looks like a row of totals"),
        ("day,a\nmon,\ntue,1.5\nwed,2.5\n", r"'a', on line\(s\) 2\."),
        ("day,a,b\nmon,,\ntue,1.5,3\nwed,2.5,7\n", r"'a', 'b', on line\(s\) 2\."),
        ("name,x\nA,oops\nB,1.2\nC,3.5\nD,1\n", "line 1 or line 2.*--header-line 2"),
        ("x\noops\n1.2\n3.5\n1\n", "line 1 or line 2"),
        (CLEAN.replace("höhe", "body mass").replace(",", " "), "3 words for 2 columns"),
        ("country,2019,2020\nA,0.1,0.2\nB,0.5,0.1\n", "header of years"),
        (with_first_column("", "uvwxyz").replace("\ny,", '\n"y,'), "a quote on line 6"),
        ("a,note\n1.5,u\n2.5,v\n" + '3.5,"w\n4.5,x\n', "a quote on line 4"),
        (with_first_column("name", [*"uvwxy", "Average"]), "Line 7 looks like a row of totals"),
        ("a,b\n1.5,\n,2.5\n", "Every row has missing"),
        ("", "no rows of numbers"),
        (b"\xd0\xcf\x11\xe0", "not a readable xlsx, xls or ods workbook"),
        (b"\x89PNG\r\n", "not a text table, a workbook or Parquet"),
        pytest.param(
            ("0.5," * 21_000 + "1\n") * 3, "21,001 columns; the limit is 21,000", id="wide"
        ),
        pytest.param(
            "".join(f"{x}," * 20_000 + "1\n" + f"{x}," * 20_000 + "2\n" for x in (0.5, 2.5)),
            "At most 20,000 columns",
            id="many",
        ),
    ],
)
def test_faults_are_named_with_their_place(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("content", "first"), [("x\n1,5\n2,25\n3,5\n", 1.5), ("a;b\n1,234;2\n5,678;3\n", 1.234)]
)
def test_an_ambiguous_comma_needs_a_flag(read, content, first):
    with pytest.raises(InputError, match="--decimal"):
        read(content)
    assert read(content, form=FileFormat(decimal=",")).features.iloc[0, 0] == first


def test_an_oversized_file_is_refused(read, monkeypatch):
    monkeypatch.setattr(cells, "MOST_BYTES", 10)
    with pytest.raises(InputError, match="over the limit"):
        read(CLEAN)


def with_units(first, second, delimiter=","):
    rows = (f"{a!r}{first}{delimiter}{b!r}{second}" for a, b in VALUES.tolist())
    return "\n".join([f"höhe{delimiter}b", *rows])


@pytest.mark.parametrize(
    "content",
    [
        with_units(" mm", ""),
        with_units(" mm", " kg"),
        with_units("mm", " °C", "\t"),
        with_units(" m/s", " µg/m³", ";").replace(".", ","),
        with_units("cm", "g", " "),
        CLEAN.replace("b\n", "b\nmm,kg\n"),
        CLEAN.replace("b\n", "b\n(furlongs),[stone]\n"),
        CLEAN.replace("b\n", "b\n,mg/dL\n"),
        "A title\n" + CLEAN.replace("b\n", "b\n%,m s-1\n"),
        CLEAN.replace("b\n", "b\nmm,kg\n").replace(",", " "),
        CLEAN.translate({ord(c): ord(c) + 0xFEE0 for c in "0123456789.-"}),
        CLEAN.translate({ord(c): ord(c) + 0xFEE0 for c in "0123456789,"}),
        with_first_column("day", [f"{day} Jan" for day in (3, 4, 9, 11, 12, 30)]),
        with_first_column("place", [f"{rank}th" for rank in (4, 9, 7, 11, 12, 30)]),
    ],
)
def test_units_and_fullwidth_digits_are_read(read, content):
    features = read(content).features
    assert features.columns.tolist() == ["höhe", "b"]
    assert_array_equal(features, VALUES)


def test_units_are_reported_and_never_mixed(read):
    content = with_units(" mm", "")
    assert "Read höhe as numbers in mm." in read(content).notes
    assert "Read line 2 as units, and left it out." in read(CLEAN.replace("b\n", "b\nmm,g\n")).notes
    mixed = content.replace("2.75 mm", "2.75 cm")
    assert "höhe (text, or mixed units: cm and mm)" in read(mixed).notes[-1]
    with pytest.raises(InputError, match="several units"):
        read(mixed, columns=["höhe"])
    with pytest.raises(InputError, match=r"line 3: '2\.75' is not in mm"):
        read(content.replace("2.75 mm", "2.75"))
    single = read("length\n39.1 mm\nNA\n40 mm\n37.5 mm\n", drop_missing=True)
    assert single.features.to_dict("list") == {"length": [39.1, 40, 37.5]}


def test_unknown_units_under_the_header_need_its_line(read):
    content = CLEAN.replace("b\n", "b\nNTU,Brix\n")
    with pytest.raises(InputError, match="--header-line 1 if it holds units"):
        read(content)
    assert_array_equal(read(content, form=FileFormat(header_line=1)).features, VALUES)


@pytest.mark.parametrize("columns", [None, ["höhe", "b"]])
@pytest.mark.parametrize(
    "odd", ['"1,234"', "inf", "9" * 400, "1e999", "x" * 200_000, "a\0b", "Total", "٣"], ids=len
)
def test_an_odd_value_in_an_unused_column_stops_nothing(read, odd, columns):
    whole = [[4, 5], [2, 25], [9, 5], [7, 1], [3, 8], [6, 2]]
    rows = (f"{a},{b},{remark}" for (a, b), remark in zip(whole, [*"uvwxy", odd], strict=True))
    content = "\n".join(["höhe,b,remark", *rows])
    assert read(content, columns=columns).features.to_numpy().tolist() == whole


def test_an_unused_column_does_not_set_the_decimal_mark(read):
    rows = (f'"{i},5",{value}' for i, value in enumerate(["1.234", "2.5", "7.125", "3", "4", "9"]))
    features = read("\n".join(["time,a", *rows])).features
    assert features.a.tolist() == [1.234, 2.5, 7.125, 3, 4, 9]


@pytest.mark.parametrize(
    "mark", ["-nan", "NaT", "#NA", "\\N", "1.#QNAN", "missing", "\uff2e\uff21"]
)
def test_other_programs_marks_are_missing_values(read, mark):
    assert_array_equal(
        read(CLEAN.replace("3.5", mark), drop_missing=True).features, VALUES[[0, 1, 2, 3, 5]]
    )


def test_date_serials_get_a_caution(read):
    dataset = read(with_first_column("seen", [45001, 44210, 45305, 45006, 43999, 45008]))
    assert [note for note in dataset.notes if "date serials" in note] == [dataset.notes[-1]]
    assert "'seen'" in dataset.notes[-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("2.75,", "").replace(",", " "), r"Too few cells on line\(s\) 3"),
        (CLEAN + "23.85,1294.05\n,,\nNA,NA\n", "Line 8 looks like a row of totals"),
        (CLEAN + "23.85,\n", "Line 8 looks like a row of totals"),
        (with_first_column("name", [*"uvwxy", "Mean"]) + "\nSource: ours,,", "Line 7 looks like"),
    ],
)
def test_keeping_gaps_hides_no_fault(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, keeps_gaps=True)


def test_a_line_that_stops_early_is_named(read):
    dataset = read(CLEAN + "4.25", keeps_gaps=True)
    assert dataset.features.iloc[-1].isna().tolist() == [False, True]
    assert "stop early on line(s) 8" in dataset.notes[-1]


@pytest.mark.parametrize(
    ("written", "groups", "note"),
    [
        (
            ["1", "10", "2.0", ".", "None", "-1"],
            [1, 10, 2, None, None, None],
            "1 1, 2 1, 10 1; 3 unknown (-1, ., None)",
        ),
        (
            ["None", "Mild", "", "None", "", "Mild"],
            ["None", "Mild", None, "None", None, "Mild"],
            "Mild 2, None 2; 2 unknown (blank)",
        ),
        (
            ["+", "-", "", "+", "NA", "none"],
            ["+", "-", None, "+", None, "none"],
            "+ 2, - 1, none 1; 2 unknown (NA, blank)",
        ),
    ],
)
def test_known_labels_are_read_and_counted_aloud(read, written, groups, note):
    dataset = read(with_first_column("kind", written), known_labels="kind")
    assert dataset.known_labels.tolist() == groups
    assert dataset.notes[-1] == f"Known labels: {note}."


@pytest.mark.parametrize(
    ("names", "written", "said"),
    [
        (["温度", "湿度"], "shift_jis", "shift_jis"),
        (["‰", "b"], "cp1252", None),
        (["a", "b"], "utf-8-sig", "utf-8"),
        (["a", "b"], "utf-16", "utf-16-le"),
        (["½ ≤", "Å"], "utf-8", None),
        (["a", "b"], "ascii", None),
    ],
)
@pytest.mark.parametrize("quote", ["", '"'])
def test_names_survive_their_encoding(read, names, written, said, quote):
    content = CLEAN.replace("höhe,b", ",".join(quote + name + quote for name in names))
    dataset = read(content.encode(written), form=FileFormat(said))
    assert list(dataset.features) == names
    assert ("Windows-1252" in dataset.notes[0]) == (written == "cp1252")


@pytest.mark.parametrize(
    ("written", "values"),
    [
        (["850.5K", "1.1M", "2B", "-", "12k", "7"], [850_500, 1.1e6, 2e9, np.nan, 12_000, 7]),
        (["950", "1.1K", "720", "15K", "2.3K", "0"], [950, 1100, 720, 15_000, 2300, 0]),
        (["$1.5M", "($20K)", "$3K", "$2M", "$9K", "$1M"], [1.5e6, -2e4, 3e3, 2e6, 9e3, 1e6]),
        (["12.-", "3.1", "7.--", "2.5-", "4", "9"], [12, 3.1, 7, -2.5, 4, 9]),
        (["295K", "300K", "280K", "310K", "299K", "301K"], [295, 300, 280, 310, 299, 301]),
        (["5%-", "(2%)", "-1%", "0", "+4 %", "50%"], [-0.05, -0.02, -0.01, 0, 0.04, 0.5]),
    ],
)
def test_multipliers_and_signs(read, written, values):
    assert_array_equal(read(with_first_column("v", written), keeps_gaps=True).features.v, values)


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        (["295K", "300", "280K", "310K", "299K", "301K"], "'300' is not in K"),
        (["5%", "2", "1%", "7%", "4%", "9%"], "'2' is not in %"),
        (["$5", "€2", "$1", "$7", "$4", "$9"], "several units"),
        (["5", "-2-", "1", "7", "4", "9"], "'-2-' is text"),
    ],
)
def test_a_cell_of_doubtful_size_is_refused(read, written, cause):
    with pytest.raises(InputError, match=cause):
        read(with_first_column("v", written), columns=["v"])


def test_constant_columns_are_left_out_and_all_named(read):
    dataset = read(
        "".join(f"{row},{'7,0.5' if i else 'p,q'}\n" for i, row in enumerate(CLEAN.split()))
    )
    assert_array_equal(dataset.features, VALUES)
    assert "Left out: p (constant), q (constant)." in dataset.notes[-1]


def test_exclude_leaves_the_other_rules_in_force(read):
    content = with_first_column("id", range(6)).replace("4.0", "oops")
    assert list(read(content, exclude=["B"]).features) == ["höhe"]
    assert list(read(content, columns=["id", "b"], exclude=["b"]).features) == ["id"]
    with pytest.raises(InputError, match="No column is named 'c'"):
        read(content, exclude=["c"])


@pytest.mark.parametrize("names", ["5%,95%", "450nm,10K", "<5,2h"])
def test_names_may_look_like_quantities(read, names):
    assert list(read(CLEAN.replace("höhe,b", names)).features) == names.split(",")
