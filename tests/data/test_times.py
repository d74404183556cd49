"""Every spelling of time gives the right axis, and the right periods after it."""

import datetime
import zoneinfo
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from dateutil.relativedelta import FR
from pandas.tseries.holiday import USFederalHolidayCalendar

import bayesnar as bn
from tests.towns import written

pytestmark = pytest.mark.filterwarnings("error")
PAIR = [[0, 1], [1, 0]]


def model(index, **options):
    values = np.random.default_rng(0).normal(size=(len(index), 2))
    return bn.NAR(pd.DataFrame(values, index), PAIR, errors="iid", **options)


def axis(index):
    return list(model(index).y.indexes["time"])


def ahead(fit, steps=3):
    return list(fit.forecast(steps, draws=2, seed=1).mean.indexes["time"])


def dates(start, freq, periods=40, **options):
    return pd.date_range(start, periods=periods, freq=freq, **options)


MONTHS, MONDAYS = dates("2010-09-01", "MS"), dates("2020-08-03", "W-MON")
QUARTERS, YEARS = pd.period_range("2011Q2", periods=40, freq="Q"), np.arange(1981, 2021)
HOURS, DAYS = dates("2021-01-30 06:00", "h"), dates("2019-12-10", "D")
ROMAN = ["I", "II", "III", "IV"]
# The CDC's weeks begin on Sunday, and its 2014 has a week 53, which ISO's has not.
CDC = [(2014, week) for week in range(40, 54)] + [(2015, week) for week in range(1, 27)]

SPELLINGS = {
    **{
        form: (MONTHS.strftime(form), MONTHS)
        for form in (
            "%Y-%m",
            "%Y%m",
            "%YM%m",
            "%Y-M%m",
            "%m/%Y",
            "%b %Y",
            "%b-%y",
            "%Y %B",
            "%Y:%m",
            "%Y年%m月",
        )
    },
    "201009 as numbers": (MONTHS.strftime("%Y%m").astype(int), MONTHS),
    "2010.1 for October": (MONTHS.strftime("%Y.%m").astype(float), MONTHS),
    "2011.1 beside 2011.10": ([f"{day.year}.{day.month}" for day in MONTHS], MONTHS),
    "Stata's months": ([f"{day.year}m{day.month}" for day in MONTHS], MONTHS),
    "R's rounded months": (np.round(MONTHS.year + (MONTHS.month - 1) / 12, 3), MONTHS),
    "middles of months": (np.round(MONTHS.year + (MONTHS.month - 0.5) / 12, 4), MONTHS),
    **{
        form: (QUARTERS.strftime(form), QUARTERS)
        for form in ("%Y-Q%q", "%Y:Q%q", "%Yq%q", "Q%q %Y", "%qQ%y", "%Y.%q", "%Y%q", "FY%y Q%q")
    },
    **{
        form: (MONDAYS.strftime(form), MONDAYS)
        for form in ("%G-W%V", "%GW%V", "%G-%V", "%G%V", "%G-W%V-1", "Week %V %G", "%G.%V")
    },
    "the CDC's weeks": ([100 * year + week for year, week in CDC], dates("2014-09-28", "W-SUN")),
    "201102 for a quarter": (QUARTERS.strftime("%Y0%q").astype(int), QUARTERS),
    "Roman quarters": ([f"{q.year}:{ROMAN[q.quarter - 1]}" for q in QUARTERS], QUARTERS),
    "Apr-Jun": ([f"{q.start_time:%b}-{q.end_time:%b %Y}" for q in QUARTERS], QUARTERS),
    "Q2 2011/12": ([f"Q{q.quarter} {q.year}/{q.year - 1999}" for q in QUARTERS], QUARTERS),
    "Week of": (MONDAYS.strftime("Week of %d %b %Y"), MONDAYS),
    "grouped by year and month": (
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["date", "date"]),
        MONTHS,
    ),
    "half-years": ([f"{2001 + n // 2}-S{n % 2 + 1}" for n in range(40)], dates("2001", "6MS")),
    "1981-82": ([f"{year}-{(year + 1) % 100:02}" for year in YEARS], YEARS),
    "2001-02": ([f"{year}-{year % 100 + 1:02}" for year in range(2001, 2012)], range(2001, 2012)),
    "1981/1982": ([f"{year}/{year + 1}" for year in YEARS], YEARS),
    "FY81": ([f"FY{year % 100:02}" for year in YEARS], YEARS),
    "the World Bank's years": ([f"{year} [YR{year}]" for year in YEARS], YEARS),
    **{
        form: (DAYS.strftime(form), DAYS)
        for form in (
            "%Y%m%d",
            "%Y%j",
            "%d%b%Y",
            "%a, %d %b %Y",
            "%m/%d/%y",
            "%y-%m-%d",
            "X%Y.%m.%d",
        )
    },
    "dates as objects": (DAYS.date, DAYS),
    **{
        form: (HOURS.strftime(form), HOURS)
        for form in ("%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H", "%Y%m%dT%H%M", "%c")
    },
    "24:00": (
        [f"{hour - pd.Timedelta(hours=1):%Y-%m-%d} {hour.hour or 24}:00" for hour in HOURS],
        HOURS,
    ),
    "levels": (
        pd.MultiIndex.from_tuples(CDC, names=["YEAR", "WEEK"]),
        dates("2014-09-28", "W-SUN"),
    ),
    "plain numbers": (np.arange(20000, 20040), np.arange(20000, 20040)),
    "plain fractions": (2011 + np.arange(40) / 4, 2011 + np.arange(40) / 4),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_spelling_gives_its_times_in_any_row_order(name):
    labels, times = SPELLINGS[name]
    labels = labels if isinstance(labels, pd.Index) else pd.Index(labels)
    assert axis(labels[::-1]) == list(times)


@pytest.mark.parametrize("form", ["%b-%y", "%d %b %y"])
def test_two_digit_years_run_on_through_1968(form):
    months = dates("1967-01-01", "MS")
    with pytest.warns(bn.DataWarning, match="century.*1967-01-01 to 1970-04-01"):
        assert axis(months.strftime(form)) == list(months)


def test_a_spreadsheets_serial_numbers_become_months():
    with pytest.warns(bn.DataWarning, match="serial"):
        assert axis((MONTHS - pd.Timestamp("1899-12-30")).days) == list(MONTHS)


@pytest.mark.parametrize(
    ("times", "form"),
    [
        *((MONTHS, form) for form in ("%m/%y", "%y-%m", "%y-%b", "%y%m", "%m%Y")),
        *((DAYS, form) for form in ("%y%m%d", "%d%m%Y", "%m%d%Y")),
    ],
)
def test_a_terse_spelling_is_read_with_a_warning(times, form):
    with pytest.warns(bn.DataWarning, match=f"taken for.*{times[0]:%Y-%m-%d} to"):
        assert axis(times.strftime(form)[::-1]) == list(times)


def test_serial_days_are_dates_only_under_a_name_that_says_so():
    serial = (DAYS - pd.Timestamp("1899-12-30")).days
    with pytest.warns(bn.DataWarning, match="serial"):
        assert axis(serial.rename("Date")) == list(DAYS)
    assert axis(serial.rename("time")) == list(serial)


def test_serial_days_with_a_time_of_day_are_dates():
    with pytest.warns(bn.DataWarning, match="serial"):
        assert axis((HOURS - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)) == list(HOURS)


@pytest.mark.parametrize(
    "labels",
    [
        *(dates("2020-01-01", "D", 366).strftime(form) for form in ("%b %d", "%m/%d", "%d-%b")),
        [f"{year}-{year + 4}" for year in range(1820, 2020, 5)],
        [f"{2000 + number // 13}-P{number % 13 + 1}" for number in range(40)],
        ["before", *QUARTERS.astype(str)],
        (DAYS + pd.to_timedelta(np.arange(40) ** 2, "h")).strftime("%d %b %Y %H:%M"),
    ],
    ids=lambda labels: labels[0],
)
def test_text_that_only_resembles_times_keeps_its_order_with_a_warning(labels):
    with pytest.warns(bn.DataWarning) as caught:
        assert axis(labels) == list(labels)
    assert "order given" in str(caught[-1].message)


def joined(**columns):
    return axis(pd.MultiIndex.from_frame(pd.DataFrame(columns)))


@pytest.mark.parametrize("step", [1, -1])
def test_months_beside_a_fiscal_year_keep_their_order(step):
    months = MONTHS[::step]
    years = [f"{year}-{year - 1999}" for year in months.year - (months.month < 4)]
    with pytest.warns(bn.DataWarning, match="changes in April"):
        assert joined(year=years, month=months.strftime("%b")) == list(MONTHS)


def test_a_fiscal_year_whose_beginning_no_row_shows_is_pointed_out():
    months = MONTHS[np.random.default_rng(0).permutation(40)]
    with pytest.warns(bn.DataWarning, match="look fiscal"):
        joined(fiscal_year=months.year, month=months.strftime("%b"))


@pytest.mark.parametrize("weeks", [dates("2019-08-05", "W-MON"), dates("2020-08-07", "W-FRI")])
def test_a_week_at_new_year_may_bear_the_year_of_its_date(weeks):
    mondays = weeks.to_period("W").start_time
    assert joined(year=weeks.year, week=weeks.strftime("%V")) == list(mondays)


def moved(times, changes):
    return [times[i] + pd.Timedelta(days=changes.get(i, 0)) for i in range(len(times))]


STARTS = dates("2010-01-01", "MS", 44)
CALENDARS = {
    "Sunday to Thursday": dates("2020-01-05", pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu"), 43),
    "Monday to Saturday": dates("2020-01-06", pd.offsets.CDay(weekmask="1111110"), 43),
    "three days a week": dates("2020-01-06", pd.offsets.CDay(weekmask="Mon Wed Fri"), 43),
    "1st and 15th": dates("2010-01-01", "SMS", 43),
    "15th and last": dates("2010-01-15", "SME", 43),
    "1st and 16th": dates("2010-01-01", "SMS-16", 43),
    "thirds of months": [m + pd.Timedelta(days=d) for m in STARTS for d in (0, 10, 20)][:43],
    "the 30th": [month + pd.DateOffset(day=30) for month in STARTS[:43]],
    "four weeks": dates("2010-01-04", "28D", 43),
    "last trading days": moved(dates("2010-01-01", "BME", 43), {4: -3, 39: -1}),
    "Fridays, or the day before": moved(dates("2010-01-01", "W-FRI", 43), {7: -1, 39: -1}),
    "six hours on the local clock": dates("2021-03-20", "6h", 43).tz_localize("Europe/Rome"),
    "local midnights": dates("2020-02-20", "D", 43, tz="Europe/Rome"),
    "hours through a repeated one": dates("2021-10-29 12:00", "h", 43, tz="Europe/Rome"),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_has_no_false_gap_and_runs_on_also_after_saving(name, tmp_path):
    times = list(CALENDARS[name])
    fit = model(times[:12] + times[13:40]).fit()
    assert list(fit.model.y.indexes["time"]) == times[:40]
    assert fit.nobs == 2 * (39 - 2)
    fit.save(tmp_path / "fit.nc")
    assert ahead(fit) == ahead(bn.load(tmp_path / "fit.nc")) == times[40:]


def test_months_may_be_stamped_at_their_exact_middles():
    fit = model(STARTS[:-1] + (STARTS[1:] - STARTS[:-1]) / 2).fit()
    assert fit.nobs == 2 * 42
    assert [f"{time:%Y-%m}" for time in ahead(fit)] == ["2013-08", "2013-09", "2013-10"]


@pytest.mark.parametrize(
    "step",
    [
        pd.offsets.CustomBusinessMonthBegin(calendar=USFederalHolidayCalendar()),
        pd.offsets.BusinessHour(start="08:00", end="12:00"),
        pd.offsets.CustomBusinessHour(weekmask="Sat Sun", start="10:00", end="13:00"),
        pd.offsets.FY5253Quarter(weekday=5, startingMonth=1, variation="last"),
        pd.offsets.WeekOfMonth(week=2, weekday=4),
        pd.DateOffset(months=1, day=1, weekday=FR(3)),
        pd.offsets.Minute(90),
    ],
    ids=lambda step: type(step).__name__,
)
def test_any_frequency_of_pandas_survives_saving(step, tmp_path):
    times = dates("2016-01-15", step, 63)
    fit = model(times[:60]).fit()
    fit.save(tmp_path / "fit.nc")
    assert ahead(fit) == ahead(bn.load(tmp_path / "fit.nc")) == list(times[60:])
    assert repr(bn.load(tmp_path / "fit.nc").model) == repr(fit.model)


@pytest.mark.parametrize("start", ["2023-07-24", "2023-07-26"])
def test_days_pass_a_midnight_that_the_clocks_skip(start):
    days = dates(start, "D", 43)
    zoned = days.tz_localize("America/Santiago", nonexistent="shift_forward")
    assert ahead(model(list(zoned[:40])).fit()) == list(zoned[40:])


@pytest.mark.parametrize("freq", ["D", "h"])
@pytest.mark.parametrize(
    "store",
    [
        lambda times: pd.Index(times.to_pydatetime(), dtype=object),
        lambda times: times.astype("timestamp[us, tz=Europe/Rome][pyarrow]"),
        lambda times: times.astype(str),
        lambda times: times.strftime("%d %b %Y %H:%M %Z"),
        lambda times: times.strftime("%Y-%m-%dT%H:%M%z[Europe/Rome]"),
        pd.CategoricalIndex,
    ],
    ids=["objects", "arrow", "offsets", "names", "regions", "categories"],
)
def test_zoned_times_keep_their_local_clock(store, freq):
    times = dates("2021-10-30", freq, tz=zoneinfo.ZoneInfo("Europe/Rome"))
    assert list(map(str, axis(store(times)))) == list(map(str, times))


def test_local_midnights_that_are_stored_in_utc_are_days():
    assert (
        model(list(dates("2021-03-01", "D", tz="Europe/London").tz_convert(None))).fit().nobs == 78
    )


@pytest.mark.parametrize(
    ("start", "zone"),
    [
        ("2021-03-27", "Europe/Rome"),
        ("2021-10-30", "Europe/Rome"),
        ("2022-11-05", "America/New_York"),
    ],
)
def test_an_hour_that_local_clocks_skip_or_repeat_is_no_gap(start, zone, tmp_path):
    times = dates(start, "h", tz=zone)
    table = pd.DataFrame({"x": range(40), "z": range(40)}, times.tz_localize(None).rename("time"))
    long = table.melt(var_name="node", ignore_index=False)
    with pytest.warns(bn.DataWarning, match="daylight saving"):
        assert axis(table.index) == list(times)
    for text in (table.to_csv(), table[::-1].to_csv(), long.to_csv()):
        read = bn.io.read_series(written(tmp_path, text), timezone=zone)
        assert read["z"].to_dict() == dict(zip(times, range(40), strict=True))


def test_an_hour_that_is_absent_on_another_night_is_a_gap():
    hours = dates("2021-03-20", "h")
    assert axis(hours.delete(26)) == list(hours)


def test_much_filling_in_is_pointed_out():
    with pytest.warns(bn.DataWarning, match="60 of the 100 periods.*from 19 to 80"):
        assert axis(np.r_[:20, 80:100]) == list(range(100))


def test_text_that_is_no_time_is_ordered_by_its_number_or_as_given_with_a_warning():
    waves = [f"wave {number}" for number in range(1, 13)]
    with pytest.warns(bn.DataWarning, match="order of their numbers"):
        assert axis(sorted(waves)) == waves
    with pytest.warns(bn.DataWarning, match="order given"):
        assert axis(list("qwertzuiop")) == list("qwertzuiop")


@pytest.mark.parametrize("labels", [MONDAYS[:10].strftime("%G-W%V"), list("qwertzuiop")])
def test_a_period_that_the_first_node_lacks_keeps_its_place(labels):
    wide = pd.DataFrame(np.arange(20.0).reshape(10, 2), pd.Index(labels, name="t"))
    long = wide.melt(var_name="n", ignore_index=False).reset_index().drop([3, 4])
    with pytest.warns(bn.DataWarning, match="order given") if "q" in labels else nullcontext():
        built = bn.NAR.from_long(long, PAIR, time="t", node="n", y="value")
    assert built.y.values[:, 1].tolist() == wide[1].tolist()


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["01/02/2020", "02/02/2020", "03/02/2020"], "day then month.*pd.to_datetime"),
        (["2020-02-28", "2020-02-29", "2020-02-30"], "'2020-02-30'.*not a date"),
        (["2020-01-01", "2020-01-02", "soon"], "'soon'"),
        (["2020-01-01 00:00Z", "2020-01-01 01:00"], "time zone"),
        ([datetime.date(2020, 1, 1), None], "missing, in row 1"),
    ],
)
def test_times_that_cannot_be_read_are_refused_by_name(labels, message):
    with pytest.raises(bn.InputError, match=message):
        model(labels)


@pytest.mark.parametrize(
    ("own", "theirs"),
    [
        (MONTHS, dates("2010-09-30", "ME")),
        (MONTHS.to_period(), dates("2010-09-30", "BME")),
        (dates("2010-09-30", "ME"), MONTHS.strftime("%Y%m")),
        (QUARTERS, dates("2011-06-30", "QE")),
        (dates("2011-04-01", "QS"), QUARTERS),
        (YEARS, dates("1981-12-31", "YE")),
        (dates("1981-07-01", "YS-JUL"), YEARS),
        (MONDAYS, dates("2020-08-07", "W-FRI")),
        (DAYS, DAYS + pd.Timedelta(hours=12)),
        (DAYS.tz_localize("Asia/Tokyo"), DAYS),
        (DAYS, DAYS.tz_localize("Asia/Tokyo")),
        (dates("2010-01-01", "SMS"), dates("2010-01-15", "SME")),
    ],
)
def test_a_covariate_matches_by_period_in_the_past_and_the_future(own, theirs):
    x = pd.Series(np.random.default_rng(1).normal(size=40), theirs)
    fit = model(own[:37], exog={"x": x[::-1]}, exog_lag=0).fit()
    assert fit.model.exog.x.values[:, 0].tolist() == x.tolist()[:37]
    by_label, by_position = (
        fit.forecast(3, exog={"x": each}, draws=2).mean for each in (x[37:], x.to_numpy()[37:])
    )
    assert by_label.equals(by_position)


def test_weeks_that_look_like_months_follow_the_axis_that_they_continue():
    weeks = dates("2020-08-03", "W-MON", 24).strftime("%G%V").astype(int)
    x = pd.Series(np.arange(24.0) % 5, weeks)
    fit = model(weeks[:22], exog={"x": x}, exog_lag=0).fit()
    assert list(weeks[22:]) == [202101, 202102]
    assert np.isfinite(fit.forecast(2, exog={"x": x[22:]}, draws=2).mean).all()


def test_a_sunday_beside_another_day_of_the_week_is_pointed_out():
    x = pd.Series(np.arange(40.0), dates("2020-08-08", "W-SAT"))
    with pytest.warns(bn.DataWarning, match="2020-08-08.*matched to 2020-08-02"):
        built = model(dates("2020-08-02", "W-SUN"), exog={"x": x})
    assert built.exog.x.values[:, 0].tolist() == x.tolist()


def test_a_covariate_or_new_data_at_another_frequency_are_pointed_out():
    daily = pd.Series(np.arange(1300.0), dates("2010-09-01", "D", 1300))
    with pytest.warns(bn.DataWarning, match="closer.*1 month"):
        model(MONTHS, exog={"x": daily})
    fit = model(DAYS).fit()
    with pytest.warns(bn.DataWarning, match="step of 1 week, and the model one of 1 day"):
        fit.predict(model(MONDAYS).y)
    with pytest.warns(bn.DataWarning, match="step of 1, and the model one of 1 day"):
        fit.predict(model(YEARS).y)
    working = dates("2020-01-06", "B")
    assert (
        len(model(working).fit().predict(model(list(working[:4] + pd.Timedelta(weeks=9))).y)) == 3
    )


def test_the_display_says_what_was_understood():
    table = pd.DataFrame({"YEAR": MONTHS.year, "MONTH": MONTHS.month, "y": np.arange(40.0) % 7})
    long = pd.concat([table.assign(site=0), table.assign(site=1).drop(9)])
    built = bn.NAR.from_long(long, PAIR, time=["YEAR", "MONTH"], node="site", y="y")
    assert repr(built).splitlines()[1:4] == [
        "  Columns: time from 'YEAR' + 'MONTH'; nodes from 'site'; values from 'y'",
        "  Time: 2010-09-01 to 2013-12-01, step 1 month",
        "  Data: 2 nodes, 40 periods, 1 gap, 76 equations",
    ]
