"""A regular axis gives one result, however it is spelled, held, ordered and stored."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesnar as bn

NODES = ["x", "z", "u"]
ROMAN = ["I", "II", "III", "IV"]
NETWORK = bn.Network.from_matrix([[0, 1, 2], [0, 0, 1], [1, 0, 0]], nodes=NODES)


def spelled(*forms):
    return [lambda times, form=form: {"time": times.strftime(form)} for form in forms]


def numbered(*forms):
    return [
        lambda times, form=form: {"time": pd.to_numeric(times.strftime(form))} for form in forms
    ]


def spread(**forms):
    return lambda times: {name: times.strftime(form) for name, form in forms.items()}


def as_they_are(times):
    return {"time": times}


def dated(freq, zone=None):
    return lambda start, count: pd.date_range(start, periods=count, freq=freq, tz=zone)


DAYS = [
    as_they_are,
    *spelled("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y/%m/%d"),
    *numbered("%Y%m%d"),
    spread(year="%Y", month="%m", day="%d"),
    spread(Year="%Y", DOY="%j"),
]
ZONED = [as_they_are, *spelled("%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M %Z")]
AXES = {
    "years": (
        lambda start, count: pd.Index(start.year - 30 + np.arange(count)),
        [
            as_they_are,
            lambda years: {"year": [f"{year}/{(year + 1) % 100:02}" for year in years]},
            lambda years: {"period": [f"FY{year}" for year in years]},
        ],
    ),
    "quarters": (
        lambda start, count: pd.period_range(start, periods=count, freq="Q"),
        [
            *spelled("%YQ%q", "%Y-Q%q", "%Y:Q%q", "Q%q %Y", "%Yq%q", "%qQ%y"),
            *numbered("%Y%q", "%Y.%q", "%Y0%q"),
            lambda times: {"time": [f"{q.year}:{ROMAN[q.quarter - 1]}" for q in times]},
            spread(year="%Y", quarter="Q%q"),
        ],
    ),
    "months": (
        dated("MS"),
        [
            as_they_are,
            *spelled("%Y-%m", "%YM%m", "%b-%y", "%B %Y", "%m/%Y", "%d %b %Y"),
            *numbered("%Y%m", "%Y.%m"),
            lambda times: {"time": np.round(times.year + (times.month - 1) / 12, 3)},
            spread(Month="%b", Year="%Y"),
            spread(year="%Y", period="%m"),
        ],
    ),
    "half-years": (
        lambda start, count: dated("6MS")(
            start.replace(year=start.year - 20, month=1, day=1), count
        ),
        [lambda times: {"time": [f"{day.year}-S{day.month // 6 + 1}" for day in times]}],
    ),
    "ends of months": (dated("BME"), DAYS),
    "half-months": (dated("SMS"), DAYS),
    "weeks": (
        dated("W-MON"),
        [
            *DAYS,
            *spelled("%G-W%V", "%GW%V", "%G-%V"),
            *numbered("%G%V"),
            spread(YEAR="%G", WEEK="%V"),
        ],
    ),
    "days": (dated("D"), DAYS),
    "working days": (dated("B"), DAYS),
    "Sunday to Thursday": (dated(pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu")), DAYS),
    "hours": (
        dated("h"),
        [
            as_they_are,
            *spelled("%Y-%m-%d %H:%M", "%d %b %Y %I:%M %p"),
            *numbered("%Y%m%d%H"),
            spread(Date="%Y-%m-%d", Time="%H:%M"),
            spread(Date="%Y-%m-%d", Time="%H%M"),
            spread(year="%Y", month="%m", day="%d", hour="%H"),
        ],
    ),
    "zoned hours": (
        lambda start, count: dated("h", "Europe/Rome")(
            pd.offsets.Week(weekday=6).rollback(start.replace(month=10, day=31)), count
        ),
        ZONED,
    ),
    "zoned days": (
        lambda start, count: dated("D", "Europe/Rome")(start.replace(month=3, day=10), count),
        ZONED,
    ),
}


def in_memory(wide, long, time, container):
    if container == "xarray" and len(time) == 1:
        array = xr.DataArray(
            wide[NODES], {"time": pd.Index(wide[time[0]], name="time"), "node": NODES}
        )
        return bn.NAR(array, NETWORK)
    if container in ("index", "xarray"):
        return bn.NAR(wide.set_index(time), NETWORK)
    convert = {
        "pandas": lambda table: table,
        "polars": pl.from_pandas,
        "arrow": lambda table: pa.Table.from_pandas(table, preserve_index=False),
    }[container.split()[0]]
    if container.endswith("long"):
        return bn.NAR.from_long(convert(long), NETWORK, time=time, node="node", y="value")
    return bn.NAR(convert(wide), NETWORK)


CONTAINERS = ["index", "xarray"] + [
    f"{library} {shape}" for library in ("pandas", "polars", "arrow") for shape in ("wide", "long")
]
CASES = [(name, number) for name, (_, forms) in AXES.items() for number in range(len(forms))]


@pytest.mark.filterwarnings("error::bayesnar.DataWarning", "error::bayesnar.FileWarning")
@pytest.mark.parametrize(("name", "number"), CASES)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_memory_and_files_give_the_same_estimates_and_forecast_dates(
    name, number, seed, tmp_path_factory
):
    rng, (make, forms) = np.random.default_rng([seed, number]), AXES[name]
    count = int(rng.integers(55, 70))
    times = make(pd.Timestamp("1997-01-01") + pd.Timedelta(days=rng.integers(4000)), count + 2)
    values = rng.normal(size=(count, 3))
    absent = rng.choice(np.arange(5, count - 1), rng.integers(3), replace=False)
    values[absent] = np.nan
    expected = bn.NAR(values, NETWORK).fit("ols").params

    columns = forms[number](times[:count])
    wide = pd.DataFrame(columns | dict(zip(NODES, values.T, strict=True))).drop(absent)
    wide = wide.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng)
    long = wide.melt(list(columns), var_name="node").sample(frac=1, random_state=rng)
    path, table = tmp_path_factory.mktemp("axis") / "series", [wide, long][rng.integers(2)]
    if rng.random() < 0.3:
        table.to_parquet(path, index=False)
    else:
        table.to_csv(path, index=False, sep=",;\t"[rng.integers(3)])
    for model in (
        in_memory(wide, long, list(columns), rng.choice(CONTAINERS)),
        bn.NAR(bn.io.read_series(path), NETWORK),
    ):
        fit = model.fit("ols")
        for block in ("a", "b", "intercept"):
            assert_allclose(fit.params[block].sel(node=NODES), expected[block], atol=1e-9)
        assert list(fit.forecast(2, draws=2, seed=1).mean.indexes["time"]) == list(times[count:])
