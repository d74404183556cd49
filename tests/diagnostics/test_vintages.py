"""Backtests on data as they were known, with absolute errors and naive rivals."""

import numpy as np
import pandas as pd
import pytest

import bayesnar as bn

NETWORK = bn.Network.banded(4, 1)
DAYS = pd.date_range("2022-01-03", periods=80)
Y = pd.DataFrame(bn.Process(NETWORK, a=0.4, b=0.3).simulate(80, seed=1).values + 10, DAYS)
MODEL = bn.NAR(Y, NETWORK)


def as_known(end):
    table = Y[:end].copy()
    table.iloc[-2:] *= 0.8  # The last reports are incomplete.
    return table[[2, 0, 3, 1]]


def test_each_forecast_is_that_of_a_fit_to_its_vintage_scored_against_the_final_data():
    vintages = {DAYS[end]: as_known(end) for end in (75, 60, 68)}
    scores = bn.backtest({"m": MODEL}, vintages=vintages, horizons=[1, 3], rivals="naive").scores
    for end in (60, 68, 75):
        expected = bn.NAR(as_known(end), NETWORK).fit().forecast(3, seed=1).mean.sortby("node")
        found = scores.sel(model="m", horizon=3, time=DAYS[end + 2])
        np.testing.assert_allclose(found.prediction, expected[2], rtol=1e-6)
        np.testing.assert_allclose(found.error, Y.iloc[end + 2] - expected[2].values, atol=1e-5)
        naive = scores.prediction.sel(model="naive", horizon=1, time=DAYS[end])
        np.testing.assert_allclose(naive, 0.8 * Y.iloc[end - 1])
    assert scores.error.count() == 2 * 2 * 3 * 4


@pytest.mark.parametrize(
    ("vintages", "message"),
    [
        ({DAYS[60]: Y}, "cannot have been known"),
        ({DAYS[60]: Y[:60], DAYS[61]: Y[:60]}, "end in the same period"),
        ({DAYS[60]: Y[:60][[0, 1, 2]]}, "The vintage of 2022-03-04"),
        ({DAYS[-1]: Y}, "nothing can be scored"),
        ([Y], "must be a dict"),
    ],
)
def test_vintages_that_cannot_be_meant_are_refused(vintages, message):
    with pytest.raises(bn.InputError, match=message):
        bn.backtest({"m": MODEL}, vintages=vintages)


def test_naive_rivals_have_the_errors_of_differences():
    rivals = ["naive", "seasonal_naive"]
    table = bn.backtest({"m": MODEL}, test=20, horizons=[1, 8], rivals=rivals).summary()
    for row, lag, count in [
        (("naive", 1), 1, 20),
        (("naive", 8), 8, 13),
        (("seasonal_naive", 1), 7, 20),
        (("seasonal_naive", 8), 14, 13),
    ]:
        assert table.mae[row] == pytest.approx(Y.diff(lag)[-count:].abs().to_numpy().mean())
    with pytest.raises(bn.InputError, match="needs a season"):
        bn.backtest({"m": bn.NAR(Y.to_numpy(), NETWORK)}, rivals="seasonal_naive")


def test_the_naive_intervals_cover_on_random_walks():
    y = np.random.default_rng(0).normal(size=(400, 40)).cumsum(axis=0)
    model = bn.NAR(y, bn.Network.banded(40, 1), transform="diff", errors="iid")
    table = bn.backtest({"m": model}, test=40, horizons=[1, 4], rivals="naive").summary()
    # At four steps about 400 forecasts are independent, so the standard error is 0.015.
    np.testing.assert_allclose(table.coverage["naive"], 0.9, atol=0.045)
