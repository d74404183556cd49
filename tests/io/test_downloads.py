"""Files as statistical offices, health agencies and other programs write them."""

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import bayesnar as bn

PAIR = bn.Network.from_matrix([[0, 1], [1, 0]], nodes=["u", "v"])
VALUES = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["u", "v"])


@pytest.fixture
def file(tmp_path):
    def written(text, name="data.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("MMWR Year,MMWR Week", "2026,{}"),
        ("year,epiweek", "2026,{}"),
        ("epiweek", "2026{:02}"),
        ("CDC week", "2026-{:02}"),
        ("week", "2026EW{:02}"),
    ],
)
def test_the_cdcs_first_week_of_2026_begins_on_4_january(file, header, row):
    text = "".join(f"{row.format(week)},{week},2.5\n" for week in range(1, 11))
    y = bn.io.read_series(file(f"{header},u,v\n{text}"))
    assert y.index.tolist() == pd.date_range("2026-01-04", periods=10, freq="7D").tolist()


@pytest.mark.parametrize(("parts", "months"), [(3, [1, 5, 9, 1]), (4, [3, 6, 9, 12])])
def test_t_marks_thirds_of_a_year_unless_there_is_a_fourth(file, parts, months):
    text = "".join(f"{y}-T{k + 1},1.5,2\n" for y in (2001, 2002, 2003) for k in range(parts))
    assert bn.io.read_series(file(f"time,u,v\n{text}")).index.month[:4].tolist() == months


def test_two_digit_years_whose_century_rests_on_today_say_so(file):
    text = "".join(f"{year},{month},1.5,2\n" for year in (66, 67) for month in range(1, 13))
    with pytest.warns(bn.DataWarning, match="taken to begin in"):
        bn.io.read_series(file(f"year,month,u,v\n{text}"))


PLACES = ["Province/State", "Country/Region"]


def by_place(*rows):
    lines = [f"{row},10.5,20.5,{k},{k + 1},{k + 2}" for k, row in enumerate(rows)]
    return "\n".join([",".join(PLACES) + ",Lat,Long,1/22/20,1/23/20,1/24/20", *lines])


def test_a_country_without_a_province_is_named_by_itself(file):
    y = bn.io.read_series(file(by_place(",Arland", "North,Borland", ",Corland")), node=PLACES)
    assert y.iloc[0].to_dict() == {"Arland": 0, "North-Borland": 1, "Corland": 2}


def test_an_empty_label_that_could_repeat_the_one_above_is_settled_by_the_nodes(file):
    path = file(by_place("North,Arland", "South,Arland", ",Borland"))
    with pytest.warns(bn.FileWarning, match="repeat the label above"):
        bn.io.read_series(path, node=PLACES)
    for last in ("Borland", "South-Borland"):
        nodes = ["North-Arland", "South-Arland", last]
        assert list(bn.io.read_series(path, node=PLACES, nodes=nodes)) == nodes


def test_rows_without_a_code_go_with_the_unknown_nodes_and_are_refused_otherwise(file, any_size):
    rows = [(day, code) for day in range(10, 30) for code in ("01001", "01003", "")]
    path = file("date,fips,cases\n" + "".join(f"2020-04-{d},{c},{d}\n" for d, c in rows))
    y = bn.io.read_series(path, nodes=["01001", "01003"], drop_unknown=True)
    assert y.iloc[0].to_dict() == {"01001": 10, "01003": 10}
    with pytest.raises(bn.InputError, match=r"line 4.*is empty"):
        bn.io.read_series(path)


@pytest.mark.parametrize("other", ["NORTH", "North.", "Ｎｏｒｔｈ"])
def test_nodes_of_a_long_file_that_are_spelled_almost_alike_get_a_warning(file, other):
    text = f"time,node,value\n1,North,1\n1,South,2\n2,{other},3\n2,South,4\n"
    with pytest.warns(bn.FileWarning, match="differ only in letter case"):
        bn.io.read_series(file(text))
    with (
        pytest.warns(bn.DataWarning, match="differ only in letter case"),
        pytest.raises(bn.InputError),
    ):
        bn.NAR.from_long(pd.read_csv(file(text)), PAIR, time="time", node="node", y="value")


def test_eurostats_flags_are_dropped_in_any_form(file, any_size):
    rows = "".join(f"A,N{k}\t21.7e\t: @C\t2.2 p@N\t-3 bep\n" for k in range(30))
    y = bn.io.read_series(
        file(f"freq,geo\\TIME_PERIOD\t2001 \t2002 \t2003 \t2004\n{rows}", "a.tsv")
    )
    np.testing.assert_array_equal(y["N29"], [21.7, np.nan, 2.2, -3])


def test_elsewhere_a_letter_that_touches_a_number_is_refused(file):
    with pytest.raises(bn.InputError, match=r"1\.5b"):
        bn.io.read_series(file("year,u,v\n2001,1.5b,2\n2002,1,2\n2003,1,2\n"))


def test_padding_after_quotes_long_cells_and_a_row_of_formats_are_harmless(file):
    y = bn.io.read_series(file('"Area" ,"2001","2002","2003" \n"u",11,12,13\n"v",21,22,23\n'))
    assert y["v"].tolist() == [21, 22, 23]
    outline = "9.1 45.1," * 20_000
    text = f'name\tlat\tlon\tshape\n5s\t16n\t16n\t9s\nu\t45\t9\t"{outline}"\nv\t46\t9\tx\n'
    assert list(bn.io.read_coordinates(file(text, "sites.txt")).nodes) == ["u", "v"]


def test_codes_that_were_written_as_decimals_match_the_nodes(file):
    codes = [f"{code}.0" for code in range(1001, 1010, 2)] + [""]
    rows = (f"{code},{3 * k + 1},2,3\n" for k, code in enumerate(codes))
    text = "FIPS,1/22/20,1/23/20,1/24/20\n" + "".join(rows)
    y = bn.io.read_series(file(text), nodes=["1001", "1003"], drop_unknown=True)
    assert y.iloc[0].to_dict() == {"1001": 1, "1003": 4}


def test_idaho_is_a_node_and_no_column_of_identifiers(file):
    y = bn.io.read_series(file("year,ID,MT\n2001,5,7\n2002,6,8\n2003,5,9\n"))
    assert y.to_dict("list") == {"ID": [5, 6, 5], "MT": [7, 8, 9]}


def test_a_long_file_without_a_header_is_told_so(file):
    text = "".join(f"{s},{y},{q},{y / 7:.2f}\n" for s in "AB" for y in (1990, 1991) for q in (1, 2))
    with pytest.raises(bn.InputError, match="has no header"):
        bn.io.read_series(file(text))


def test_stems_are_periods_once_the_column_of_nodes_is_named(file):
    y = bn.io.read_series(file("Land,gdp_1950,gdp_1960,gdp_1970\nu,1,2,3\nv,4,5,6\n"), node="Land")
    assert y["v"].to_dict() == {1950: 4, 1960: 5, 1970: 6}


def test_an_index_that_pandas_stored_stays_the_time(tmp_path):
    years = VALUES.set_axis(range(1980, 2020))
    years.to_parquet(tmp_path / "y.parquet")
    assert bn.io.read_series(tmp_path / "y.parquet").index.tolist() == list(years.index)
    quarters = VALUES.set_axis(pd.period_range("2001Q1", periods=40, freq="Q", name="time"))
    for table in (years, quarters):
        model = bn.NAR(pa.Table.from_pandas(table), PAIR)
        assert model.y.indexes["time"].tolist() == list(table.index)


def test_statas_labelled_numbers_serve_as_values_and_as_names(tmp_path):
    table = pd.DataFrame({"year": np.tile(range(2000, 2006), 2), "state": np.repeat([1, 2], 6)})
    names = {"state": {1: "u", 2: "v"}, "level": {0: "low", 1: "mid", 2: "high"}}
    table = table.assign(level=np.arange(12) % 3)
    table.to_stata(tmp_path / "a.dta", write_index=False, value_labels=names)
    assert bn.io.read_series(tmp_path / "a.dta", value="level")["v"].tolist() == [0, 1, 2] * 2


def test_statas_weeks_are_weekly_without_their_last(tmp_path):
    dates = [pd.Timestamp(y, 1, 1) + pd.Timedelta(weeks=w) for y in (2018, 2019) for w in range(20)]
    VALUES.assign(date=dates).to_stata(
        tmp_path / "a.dta", write_index=False, convert_dates={"date": "tw"}
    )
    times = bn.io.read_series(tmp_path / "a.dta").index
    np.testing.assert_allclose(52 * (times - 2018), [*range(20), *range(52, 72)], atol=1e-9)


def test_a_workbook_may_count_from_1904_and_end_in_a_distant_empty_row(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in [["date", "u", "v"], *([42369 + day, day + 0.5, 2.5] for day in range(5))]:
        book.active.append(row)
    book.active.row_dimensions[100_000].height = 12
    book.save(tmp_path / "mac.xlsx")
    with pytest.warns(bn.DataWarning, match="serial dates"):
        y = bn.io.read_series(tmp_path / "mac.xlsx")
    assert y.index.tolist() == pd.date_range("2020-01-01", periods=5).tolist()


def graphml(edges):
    key = '<key id="d" for="edge" attr.name="distance" attr.type="double"/>'
    lines = [
        f'<edge source="{u}" target="{v}" {more}><data key="d">{km}</data></edge>'
        for u, v, km, more in edges
    ]
    graph = f'<graph edgedefault="undirected">{"".join(lines)}</graph>'
    return f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{key}{graph}</graphml>'


def test_graphml_adds_parallel_edges_up_and_may_direct_single_ones(file):
    edges = [
        ("a", "b", 1, ""),
        ("a", "c", 4, ""),
        ("a", "c", 4, ""),
        ("d", "c", 2, 'directed="true"'),
    ]
    weights = bn.io.read_edges(file(graphml(edges), "roads.graphml")).to_frame()
    assert weights.loc["a"].to_dict() == pytest.approx({"a": 0, "b": 2 / 3, "c": 1 / 3, "d": 0})
    assert weights.loc["c"].to_dict() == pytest.approx({"a": 0.5, "b": 0, "c": 0, "d": 0.5})
    assert not weights.loc["d"].any()


def test_a_gal_file_has_neighbours_and_no_numbers(file):
    path = file("3\n0 2\n1 2\n1 2\n0 2\n2 2\n0 1\n", "map.gal")
    np.testing.assert_allclose(
        bn.io.read_matrix(path, holds="weights").to_frame(), (1 - np.eye(3)) / 2
    )
    with pytest.raises(bn.InputError, match="no numbers"):
        bn.io.read_matrix(path, holds="distances")


def test_a_gwt_file_is_held_to_its_count_whatever_its_flag(file):
    edges = "1 2 1\n2 1 1\n2 3 1\n3 2 1\n"
    assert len(bn.io.read_edges(file(f"1 3 places ID\n{edges}", "a.gwt"))) == 3
    with pytest.warns(bn.FileWarning, match="announces 9 nodes and lists 3"):
        bn.io.read_edges(file(f"0 9 places ID\n{edges}", "a.gwt"))
