"""Series in the layouts of their suppliers come back as the table that was written."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import bayesnar as bn
from tests.towns import DAYS, NAMES, NETWORK, VALUES, long, wide, written

pytestmark = pytest.mark.filterwarnings("error::bayesnar.BayesNARWarning")

YEARS = pd.RangeIndex(1981, 2021, name="year")
MONTHS = pd.date_range("2017-03-01", periods=40, freq="MS", name="month")
WEEKS = pd.date_range("2020-08-03", periods=40, freq="7D")
HOURS = pd.date_range("2021-05-30 06:00", periods=40, freq="h")
QUARTERS = pd.period_range("2011Q2", periods=40, freq="Q")
HALVES = pd.date_range("2001", periods=40, freq="6MS")
PLAIN = wide().to_csv()


def text(table, **options):
    return table.to_csv(index=False, **options)


def timed(**columns):
    """A wide table whose time is in `columns`."""
    return text(pd.DataFrame(columns).join(wide(range(40))))


def assert_read(path, times, values=VALUES, **options):
    table = bn.io.read_series(path, nodes=NAMES, **options).sort_index()
    assert (list(table.index), sorted(table.columns)) == (list(times), sorted(NAMES))
    assert_array_equal(table[NAMES], values)


def across(times, **keys):
    """A row for each town, with the times in the header after the `keys`."""
    return pd.DataFrame(keys).join(pd.DataFrame(VALUES.T, columns=list(times)))


BANK = across(
    YEARS,
    **{"Country Name": [f"{name}, Rep." for name in NAMES], "Country Code": NAMES},
    **{"Indicator Name": "Rate (%)", "Indicator Code": "XX.RATE"},
)
BANK[2021] = np.nan


def world_bank(table):
    title = '\ufeff"Data Source","Indicators",\r\n\r\n"Last Updated Date","2024-06-28",\r\n\r\n'
    return title + text(table, quoting=1, lineterminator="\n").replace("\n", ",\r\n")


def eurostat(unit):
    flags = np.resize(["", "p", "e", "bd"], 40)
    return "".join(
        f"M,{unit},{name}\t" + "\t".join(map("{} {}".format, values, flags)) + "\n"
        for name, values in wide().items()
    )


EUROSTAT = "freq,unit,geo\\TIME_PERIOD\t" + "\t".join(MONTHS.strftime("%Y-%m ")) + "\n"
PRICES = pd.concat({"Close": wide(), "Open": wide() + 1}, axis=1, names=["Price", "Ticker"])
ENDED = HOURS - pd.Timedelta(hours=1)
BY_MONTH = long(year=MONTHS.year, month=MONTHS.strftime("%b"))

LAYOUTS = {
    "year and week": (text(long(YEAR=WEEKS.strftime("%G"), WEEK=WEEKS.strftime("%V"))), WEEKS),
    "year and month": (text(BY_MONTH.sample(frac=1, random_state=0)), MONTHS),
    "year and period": (timed(year=MONTHS.year, period=MONTHS.month), MONTHS),
    "year and M03": (timed(year=MONTHS.year, period=MONTHS.strftime("M%m")), MONTHS),
    "year and semester": (timed(year=HALVES.year, semester=HALVES.quarter // 2 + 1), HALVES),
    "month and year with a dot": (timed(month=MONTHS.strftime("%m.%Y")), MONTHS),
    "date and clock": (timed(Date=HOURS.date, Time=HOURS.strftime("%H:%M")), HOURS),
    "date and 0600": (timed(Date=HOURS.date, Time=HOURS.strftime("%H%M")), HOURS),
    "date and 06.00.00": (timed(Date=HOURS.date, Time=HOURS.strftime("%H.%M.%S")), HOURS),
    "date and a range": (timed(date=HOURS.date, hour=HOURS.strftime("%H:00 - %H:59")), HOURS),
    "hours 1 to 24": (timed(date=ENDED.date, hour=ENDED.hour + 1), HOURS),
    "24:00": (timed(date=[f"{each:%d/%m/%Y} {each.hour + 1}:00" for each in ENDED]), HOURS),
    "the EPA": (
        text(
            long(**{"Date GMT": HOURS.date, "Time GMT": HOURS.strftime("%H:%M")}).rename(
                columns={"station": "Site Num", "value": "Sample Measurement"}
            ),
            quoting=2,
        ),
        HOURS,
        {"time": ["Date GMT", "Time GMT"]},
    ),
    "the World Bank": (world_bank(BANK), YEARS),
    "the World Bank with aggregates": (
        world_bank(pd.concat([BANK, BANK[:1].assign(**{"Country Code": "WLD"})])),
        YEARS,
        {"drop_unknown": True},
    ),
    "the World Bank with two indicators": (
        world_bank(
            pd.concat([BANK.assign(**{"Indicator Code": "OTHER"}).replace(np.nan, 1), BANK])
        ),
        YEARS,
        {"value": "XX.RATE"},
    ),
    "Eurostat": (EUROSTAT + eurostat("PC"), MONTHS),
    "Eurostat with two units": (
        EUROSTAT + eurostat("EUR").replace("\t2", "\t9") + eurostat("PC"),
        MONTHS,
        {"where": {"unit": "PC"}},
    ),
    "SDMX": (
        text(
            long(TIME_PERIOD=QUARTERS.strftime("%Y-Q%q"))
            .rename(columns={"station": "REF_AREA", "value": "OBS_VALUE"})
            .assign(FREQ="Q", UNIT_MULT=0, OBS_STATUS="A")
            .sample(frac=1, random_state=0)
        ),
        QUARTERS,
    ),
    "days across": (text(across(DAYS.strftime("%m/%d/%y"), place=NAMES, Lat=45.5)), DAYS),
    "years after a stem": (text(across([f"pop_{year}" for year in YEARS], town=NAMES)), YEARS),
    "years after two stems": (
        text(across([f"pop{y}" for y in YEARS], town=NAMES).assign(gdp1=1, gdp2=2, gdp3=3)),
        YEARS,
        {"value": "pop"},
    ),
    "months across": (
        BY_MONTH.pivot(index=["station", "year"], columns="month", values="value").to_csv(),
        MONTHS,
    ),
    "a node in two columns": (
        text(long(date=DAYS).assign(a=lambda t: t.station.str[:2], b=lambda t: t.station.str[2:])),
        DAYS,
        {"node": ["a", "b"], "value": "value"},
    ),
    "nodes in another case": (text(long(date=DAYS)).replace("Lodi", "LODI", 3), DAYS),
    "prices over tickers": (PRICES.to_csv(), DAYS, {"value": "Close"}),
    "one price over tickers": (PRICES[["Close"]].to_csv(), DAYS),
    "remarks": (wide().assign(Remarks=["checked"] + [None] * 39).to_csv(), DAYS),
    "a row counter": (timed(No=range(1, 41), date=DAYS), DAYS),
    "a row of units": (PLAIN.replace("Lecco\n", "Lecco\n" + ",µg/m³" * 5 + "\n"), DAYS),
    "a title of two cells": ("Source:,An agency\nUnit:,ppm\n" + PLAIN, DAYS),
    "notes": (PLAIN + "\nSource: An agency, 2024\n1) provisional\n", DAYS),
    "notes under a rule": (PLAIN + '"---"\n' + "2020\n" * 45, DAYS),
    "two files joined": (wide()[:25].to_csv() + wide()[25:].to_csv(), DAYS),
    "per cent": (wide().map("{}%".format).to_csv(), DAYS),
    "dollars": (wide().map("${}".format).to_csv(), DAYS),
}


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_table_that_was_written(name, tmp_path):
    content, times, *options = LAYOUTS[name]
    assert_read(written(tmp_path, content), times, **dict(*options))


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize(
    ("mark", "missing"),
    [(":", None), (": c", None), ("..", None), ("(NA)", None), ("-999", -999), ("M", ["M", -9])],
)
def test_a_mark_for_a_gap_is_a_gap(mark, missing, tmp_path):
    holed = wide()
    holed.iloc[[3, 35], [0, 4]] = np.nan
    assert_read(written(tmp_path, holed.to_csv(na_rep=mark)), DAYS, holed, missing=missing)


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("heading", ["fips", "code"])
def test_labels_that_look_like_numbers_stay_as_they_are_written(heading, tmp_path):
    codes = ["11001", "01001", "1001", "1.10", "1.1"]
    table = long(date=DAYS).replace(dict(zip(NAMES, codes, strict=True)))
    path = written(tmp_path, text(table.rename(columns={"station": heading})))
    assert_array_equal(bn.io.read_series(path, nodes=codes)[codes], VALUES)


@pytest.mark.usefixtures("any_size")
def test_dots_between_thousands_are_not_read_as_decimals_in_silence(tmp_path):
    counts = (wide() * 33).round()
    cells = counts.map(lambda count: f"{count:,.0f}".replace(",", "."))
    path = written(tmp_path, cells.to_csv(sep="\t", date_format="%d.%m.%Y"))
    assert_read(path, DAYS, counts, decimal=",")
    with pytest.warns(bn.FileWarning, match="thousands separator.*decimal="):
        bn.io.read_series(path)


@pytest.mark.usefixtures("any_size")
def test_a_row_of_totals_is_left_out_with_a_warning(tmp_path):
    with pytest.warns(bn.FileWarning, match="'Total'"):
        assert_read(written(tmp_path, PLAIN + "Total,1,2,3,4,5\n"), DAYS)


ROWS = text(long(date=DAYS)).splitlines(keepends=True)


def with_line_100(line):
    return "".join([*ROWS[:99], line, *ROWS[100:]])


REFUSALS = {
    "a short row": (with_line_100("2020-02-09,Pavia\n"), "line 100: 2 cells"),
    "a long row": (with_line_100("2020-02-09,Pavia,1,5\n"), "line 100: 4 cells"),
    "an open quotation": (with_line_100('2020-02-09,"Pavia,1\n'), "quotation|cells"),
    "a word": (with_line_100("2020-02-09,Pavia,dry\n"), "line 100.*'dry'.*missing='dry'"),
    "a unit of its own": (with_line_100("2020-02-09,Pavia,5%\n"), "line 100.*unit"),
    "no date": (with_line_100("2020-02-30,Pavia,1\n"), "line 100.*not a date"),
    "a pair twice": (with_line_100(ROWS[1]), "lines 2 and 100.*'date' and node 'station'"),
    "no week": (timed(week=[*WEEKS[1:].strftime("%G-W%V"), "2020-W60"]), "line 41.*'2020-W60'"),
    "two units": (EUROSTAT + eurostat("EUR") + eurostat("PC"), "where={'unit': 'EUR'}"),
    "two prices": (PRICES.to_csv(), "'Close', 'Open'.*value="),
    "JSON": ('[{"date": "2020-01-01", "Lodi": 1}]', "is JSON"),
    "a web page": ("<!DOCTYPE html>\n<html>Not found</html>", "web page"),
}


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("name", REFUSALS)
def test_a_refusal_names_the_place_and_the_cause(name, tmp_path):
    content, message = REFUSALS[name]
    with pytest.raises(bn.InputError, match=message):
        bn.io.read_series(written(tmp_path, content), nodes=NAMES)


def test_a_stray_spelling_of_a_node_is_named_beside_the_right_one(tmp_path):
    with pytest.warns(bn.FileWarning, match="a full stop"):
        table = bn.io.read_series(written(tmp_path, with_line_100("2020-02-09,Pavia.,1\n")))
    with pytest.raises(bn.InputError, match=r"one value at 'Pavia\.'.*means 'Pavia'"):
        bn.NAR(table, NETWORK)


def test_dates_that_a_spreadsheet_half_converted_are_swapped_back(tmp_path):
    cells = [
        day.replace(month=day.day, day=day.month) if day.day <= 12 else f"{day:%d/%m/%Y}"
        for day in DAYS
    ]
    path = written(tmp_path, wide(pd.Index(cells, name="date")).to_excel, "table.xlsx")
    with pytest.warns(bn.DataWarning, match="swapped back"):
        assert_read(path, DAYS)


@pytest.mark.parametrize("version", [114, 118])
@pytest.mark.parametrize(("form", "times"), [("td", DAYS), ("tm", MONTHS)])
def test_stata_files_bring_their_dates_and_labels(version, form, times, tmp_path):
    table = long(date=times).astype({"station": "category"})
    table.to_stata(tmp_path / "t.dta", convert_dates={"date": form}, version=version)
    assert_read(tmp_path / "t.dta", times, value="value")


def test_statas_years_of_52_weeks_have_no_gap(tmp_path):
    years, weeks = np.divmod(np.arange(30, 70), 52)
    dates = pd.to_datetime((2015 + years).astype(str)) + pd.to_timedelta(weeks, "W")
    long(week=dates).to_stata(tmp_path / "t.dta", convert_dates={"week": "tw"}, write_index=False)
    assert_array_equal(bn.NAR(bn.io.read_series(tmp_path / "t.dta"), NETWORK).y, VALUES)
