"""Seasons that are named by the calendar, and covariates whose values are categories."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import bayesnar as bn
from tests.cases import FEW_DRAWS

NETWORK = bn.Network.banded(3, 1)
PLAIN = {"errors": "iid", "pooling": {"a": "shared", "b": "shared"}}


def spiking(times, marked):
    noise = np.random.default_rng(1).normal(0, 0.2, (len(times), 3))
    return pd.DataFrame(3.0 * np.asarray(marked)[:, None] + noise, times)


WORKING = pd.bdate_range("2022-01-03", periods=300)
WEEKS = pd.date_range("2012-01-02", periods=520, freq="W-MON")
HOURS = pd.date_range("2022-03-20", periods=400, freq="h", tz="Europe/Rome")
MONTHS = pd.period_range("2001-05", periods=120, freq="M")


@pytest.mark.parametrize(
    ("name", "times", "marks", "phase", "steps"),
    [
        ("week", WORKING, lambda t: t.day_of_week == 4, 4, 5),
        ("year", WEEKS, lambda t: t.isocalendar().week.to_numpy(int) == 10, 9, 53),
        ("day", HOURS, lambda t: t.hour == 8, 8, 24),
        ("year", MONTHS, lambda t: t.month == 7, 6, 12),
    ],
)
def test_a_named_season_keeps_its_phase_in_the_data_and_beyond(name, times, marks, phase, steps):
    fit = bn.NAR(spiking(times, marks(times)), NETWORK, terms=[bn.Seasonal(name)], **PLAIN).fit()
    assert fit.params[f"seasonal_{name}"].to_series().idxmax() == phase
    mean = fit.forecast(steps, seed=1).mean.sel(node=0).to_series()
    np.testing.assert_allclose(mean, 3.0 * marks(mean.index), atol=0.35)


def test_the_waves_of_a_year_follow_the_date_on_working_days():
    days = pd.bdate_range("2016-01-01", "2020-12-31")
    angle = 2 * np.pi * (days.day_of_year - 1) / (365 + days.is_leap_year)
    terms = [bn.Seasonal("year", harmonics=1)]
    fit = bn.NAR(spiking(days, np.cos(angle)), NETWORK, lags=0, terms=terms, errors="iid").fit()
    np.testing.assert_allclose(fit.params.seasonal_year, [0, 3], atol=0.015)


@pytest.mark.parametrize(
    ("times", "period", "name"), [(WORKING, 7, "week"), (WEEKS, 52, "year"), (WEEKS, 12, "year")]
)
def test_a_number_that_misses_the_calendar_names_the_season_that_fits(times, period, name):
    with pytest.warns(bn.DataWarning, match=f"Seasonal..{name}"):
        bn.NAR(spiking(times, times.month == 1), NETWORK, terms=[bn.Seasonal(period)])


@pytest.mark.parametrize(
    ("times", "period"), [(WORKING, 5), (WEEKS, 52.18), (HOURS, 12), (HOURS, 12.42)]
)
def test_a_number_that_fits_or_means_no_calendar_passes_in_silence(times, period):
    model = bn.NAR(spiking(times, times.month == 1), NETWORK, terms=[bn.Seasonal(period, 1)])
    assert model.terms[0].period == period


@pytest.mark.parametrize(
    ("times", "season", "message"),
    [
        (pd.RangeIndex(50), bn.Seasonal("week"), "needs dates"),
        (WEEKS, bn.Seasonal("day"), "does not hold two"),
        (WORKING, bn.Seasonal("year"), "harmonics"),
        (WORKING, bn.Seasonal("week", 3), "harmonics"),
        (WORKING, bn.Seasonal(10**9, 10**8), "memory"),
    ],
)
def test_a_season_that_cannot_be_is_refused(times, season, message):
    with pytest.raises(bn.InputError, match=message):
        bn.NAR(spiking(times, np.zeros(len(times))), NETWORK, terms=[season])


def long_table():
    rng = np.random.default_rng(1)
    table = pd.DataFrame([(t, n) for t in range(120) for n in range(3)], columns=["time", "node"])
    table["regime"] = pd.Categorical(rng.choice([1, 2, 3], len(table)), [3, 1, 2, 4])
    table["y"] = 2.0 * (table.regime == 2) + rng.normal(size=len(table))
    return table


def from_long(table):
    names = {"time": "time", "node": "node", "y": "y", "exog": ["regime"]}
    return bn.NAR.from_long(table, NETWORK, exog_lag=0, lags=0, errors="iid", **names)


def test_each_level_has_the_effect_that_statsmodels_gives_it():
    table = long_table()
    gamma = from_long(table).fit().params.gamma.to_series()
    present = table.assign(regime=table.regime.cat.remove_unused_categories())
    expected = smf.ols("y ~ C(regime) + C(node)", present).fit().params.filter(like="regime")
    assert list(gamma.index) == ["regime_1", "regime_2"]
    np.testing.assert_allclose(gamma, expected)
    columns = table.astype({"regime": str}).to_dict("list")
    other = pl.DataFrame(columns).cast({"regime": pl.Enum(["3", "1", "2"])})
    np.testing.assert_allclose(from_long(other).fit().params.gamma, expected)


@FEW_DRAWS
def test_a_forecast_takes_the_levels_and_refuses_a_new_one(tmp_path):
    model = from_long(long_table())
    model = model.replace(y=model.y[:110])
    model.fit().save(tmp_path / "fit.nc")
    posterior = model.sample(50, chains=1, sampler="gibbs", seed=1, progress=False)
    for result in (bn.load(tmp_path / "fit.nc"), posterior):
        mean = result.forecast(2, exog={"regime": [3, 2]}, seed=1).mean
        effect = result.params.gamma.sel(covariate="regime_2")
        np.testing.assert_allclose(mean[1] - mean[0], effect)
        with pytest.raises(bn.InputError, match="has 4, of which the model has seen no effect"):
            result.forecast(2, exog={"regime": [3, 4]})


def test_holidays_by_date_may_have_gaps_and_plain_text_is_told_the_way():
    days = pd.date_range("2022-01-03", periods=100)
    kinds = pd.Series(np.resize(["work", "work", "work", "feast", "fair"], 100), days)
    y = spiking(days, kinds == "feast")
    with pytest.raises(bn.InputError, match=r"astype\(.category"):
        bn.NAR(y, NETWORK, exog={"day": kinds})
    kinds = kinds.astype(pd.CategoricalDtype(["work", "feast", "fair"])).mask(days == days[50])
    fit = bn.NAR(y, NETWORK, exog={"day": kinds}, exog_lag=0, lags=0, errors="iid").fit()
    assert fit.nobs == 99 * 3
    np.testing.assert_allclose(fit.params.gamma, [3, 0], atol=0.1)
