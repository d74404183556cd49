import codecs
import csv
import json
from contextlib import nullcontext

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from tests.saved.make import NAMES

CLEAN = pd.DataFrame(
    [[1234.5, -0.25, np.nan], [2.0, 1e-3, 7.0], [3.5, 4.0, 8.125]],
    pd.date_range("2020-01-12", periods=3, name="date"),
    ["007", "São Paulo", "NA"],
)
TEXT = CLEAN.to_csv()

SERIES = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.to_csv(sep="\t").encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "code page": TEXT.encode("cp1252"),
    "semicolons and decimal commas": CLEAN.to_csv(sep=";", decimal=",")
    .replace("1234", "1.234")
    .encode(),
    "declared separator": ("sep=;\r\n" + CLEAN.to_csv(sep=";")).encode(),
    "title and empty rows": (
        "Air quality, 2020\n,,,\n" + TEXT.replace("\n", "\n\n") + ",,,\n"
    ).encode(),
    "upper case header": TEXT.replace("date,007,São Paulo", "DATE,007,SÃO PAULO").encode(),
    "quoted": CLEAN.to_csv(quoting=csv.QUOTE_ALL, na_rep="N/A")
    .replace("1234", "1,234")
    .replace("-0.25", "−0.25")
    .encode(),
    "old line ends and padding": TEXT.replace(",", " , ").replace("\n", ",\r").encode(),
    "row numbers": CLEAN.reset_index().to_csv().encode(),
    **{
        f"dates as {form}": CLEAN.to_csv(date_format=form).encode()
        for form in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%Y%m%d",
            "%d %b %Y",
            "%B %d, %Y",
            "%Y/%m/%d %H:%M",
        )
    },
    "long": CLEAN.rename_axis(columns="Station").melt(ignore_index=False).to_csv().encode(),
}


def warned_of_code_page(expected):
    return pytest.warns(bn.FileWarning, match="Windows-1252") if expected else nullcontext()


def assert_clean(table):
    assert (list(table.index), list(table.columns)) == (list(CLEAN.index), list(CLEAN.columns))
    assert_allclose(table, CLEAN)


@pytest.mark.parametrize("name", SERIES)
def test_a_series_file_saved_another_way_reads_the_same(tmp_path, name):
    (tmp_path / "series.csv").write_bytes(SERIES[name])
    with warned_of_code_page(name == "code page"):
        assert_clean(bn.io.read_series(tmp_path / "series.csv", nodes=CLEAN.columns))


def test_parquet_and_xlsx_read_the_same(tmp_path):
    CLEAN.to_parquet(tmp_path / "series.parquet")
    with pd.ExcelWriter(tmp_path / "series.xlsx") as book:
        pd.DataFrame(["Notes"]).to_excel(book, sheet_name="about", index=False)
        CLEAN.to_excel(book, sheet_name="data", startrow=2, startcol=1)
        book.sheets["data"]["A1"] = "Air quality"
    for name in ("series.parquet", "series.xlsx"):
        assert_clean(bn.io.read_series(tmp_path / name))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,x\n01/02/2020,1\n02/02/2020,2\n", "line 2.*dayfirst="),
        ("date,x\n13/02/2020,1\n02/14/2020,2\n", "line 3.*not a date"),
        ('t,x\n1,"1,234"\n2,"2,345"\n', "line 2.*decimal="),
        ("t;x\n1;1.234\n2;2.345\n", "line 2.*decimal="),
        ("t;x\n1;1.5\n2;2,5\n", "line 3.*decimal mark"),
        ("t,x\n1,1\n2,<5\n", "line 3, column 'x': '<5'"),
        ("t,x\n1,1\n2,-inf\n", "line 3.*finite"),
        ("t,x,y\n1,1,2\n2,3,4\n3,5\n", "line 4: 2 cells"),
        ("t,x\n1,1\n2,2\n3,2,5\n4,1\n", "line 4: 3 cells"),
        ("t,x\n1,1\n2,2\nTotal,3\n", "line 4.*'Total'"),
        ("t,x,x\n1,1,2\n2,3,4\n", "twice"),
        ("t,x\n1,1\n2,3\n2,3\n", "twice"),
        ('t,x\n1,"1\n2,3\n', "quotation marks"),
        ("t,node,u,v\n1,x,1,2\n2,x,3,4\n", "Choose one with value="),
        ("2020-01-01,1.5\n2020-01-02,2.5\n2020-01-03,2.0\n", "no header"),
        ("", "no table"),
        (codecs.BOM_UTF16_LE.decode("latin-1") + "x", "not valid utf-16"),
        ("PK\x03\x04junk", "not a readable xlsx"),
        ("PAR1junk", "damaged Parquet"),
    ],
)
def test_an_ambiguous_or_broken_file_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "series.csv").write_bytes(text.encode("latin-1"))
    with pytest.raises(bn.InputError, match=message):
        bn.io.read_series(tmp_path / "series.csv")


def test_options_settle_what_is_ambiguous(tmp_path):
    (path := tmp_path / "series.csv").write_bytes(
        "date;Łódź\n01/02/2020;1.234\n01/03/2020;2.345\n".encode("cp1250")
    )
    table = bn.io.read_series(path, dayfirst=True, decimal=",", encoding="cp1250")
    assert table["Łódź"].to_dict() == {
        pd.Timestamp("2020-02-01"): 1234,
        pd.Timestamp("2020-03-01"): 2345,
    }
    with pytest.warns(bn.FileWarning, match="Windows-1252"):
        assert bn.io.read_series(path, dayfirst=False, decimal=".").index[1] == pd.Timestamp(
            "2020-01-03"
        )


def test_several_sheets_and_unsaved_formulas_are_refused(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "series.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="first")
        CLEAN.to_excel(book, sheet_name="second")
        book.sheets["second"]["B2"] = "=1+1"
    assert_clean(bn.io.read_series(path, sheet="first"))
    for options, message in (({}, "sheet="), ({"sheet": "second"}, "B2: a formula")):
        with pytest.raises(bn.InputError, match=message):
            bn.io.read_series(path, **options)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**31 + 1)
    with pytest.raises(bn.InputError, match="2 GiB"):
        bn.io.read_series(path)


@pytest.mark.parametrize(
    ("separator", "decimal", "encoding"),
    [(",", ".", "utf-8"), (";", ",", "cp1252"), ("\t", ".", "utf-16")],
)
def test_network_files_read_alike_however_they_are_saved(tmp_path, separator, decimal, encoding):
    names = list(CLEAN.columns)
    edges = pd.DataFrame({"From": names[:2], "TO": names[1:], "km": [2.5, 0.5]})
    points = pd.DataFrame({"Lon": [9.1, 9.5, 10.25], "ID": names, "Lat": [45.0, 45.5, 46.0]})
    from_edges = bn.Network.from_edges(edges, source="From", target="TO", distance="km")
    matrix = from_edges.to_frame().rename(columns=str.upper).iloc[:, ::-1].reset_index()
    from_points = bn.Network.from_coordinates(points.Lat, points.Lon, nodes=names)
    for read, table, expected in (
        (bn.io.read_edges, edges, from_edges),
        (bn.io.read_matrix, matrix, from_edges),
        (bn.io.read_coordinates, points, from_points),
    ):
        (tmp_path / "file").write_bytes(
            ("The network\n\n" + table.to_csv(index=False, sep=separator, decimal=decimal)).encode(
                encoding
            )
        )
        with warned_of_code_page(encoding == "cp1252"):
            pd.testing.assert_frame_equal(read(tmp_path / "file").to_frame(), expected.to_frame())


def test_an_unused_column_of_an_edge_list_is_pointed_out(tmp_path):
    (tmp_path / "edges.csv").write_text("source,target,flow\nx,y,2\n")
    with pytest.warns(bn.FileWarning, match="'flow'"):
        bn.io.read_edges(tmp_path / "edges.csv")


def test_labels_stay_text_in_a_spreadsheet_and_come_back(tmp_path):
    names = [*NAMES, "007", "-x", "@y"]
    table = pd.DataFrame(1 - np.eye(9), names, names)
    for name in ("table.csv", "table.xlsx"):
        bn.io.write_table(table, tmp_path / name)
        assert list(bn.io.read_matrix(tmp_path / name).nodes) == names
    cells = [
        cell
        for row in csv.reader((tmp_path / "table.csv").read_text(encoding="utf-8-sig").splitlines())
        for cell in row
    ]
    assert not [cell for cell in cells if cell.startswith(("=", "-", "@", "00"))]
    assert [
        (cell.value, cell.data_type)
        for cell in openpyxl.load_workbook(tmp_path / "table.xlsx").active["A"][1:]
    ] == [(name, "s") for name in names]


def test_a_node_named_like_a_column_of_times_stays_a_node(tmp_path):
    (tmp_path / "series.csv").write_text("when,Day,x\n1,5,2\n2,6,3\n")
    table = bn.io.read_series(tmp_path / "series.csv", nodes=["Day", "x"])
    assert table["Day"].to_dict() == {1: 5, 2: 6}


def test_infinities_and_nullable_integers_survive_json_and_xlsx(tmp_path):
    table = pd.DataFrame({"upper": [np.inf, 1.5], "count": pd.array([3, None], dtype="Int64")})
    for name in ("table.json", "table.xlsx"):
        bn.io.write_table(table, tmp_path / name)
    records = json.loads((tmp_path / "table.json").read_text())
    rows = list(openpyxl.load_workbook(tmp_path / "table.xlsx").active.values)[1:]
    assert [tuple(each.values()) for each in records] == rows == [(0, "inf", 3), (1, 1.5, None)]
