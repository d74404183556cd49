"""No forecast is absurd in silence."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesnar as bn
from bayesnar.results.forecast.points import Centre
from bayesnar.results.simulation.explosive import stabilised
from bayesnar.results.simulation.unknown_cells import FittedPanel
from bayesnar.support.faces import behind
from tests.cases import allows

NETWORK = bn.Network.banded(8, 1)
SHARED = {"a": "shared", "b": "shared"}


def series(periods=150, a=0.4):
    return bn.Process(NETWORK, a=a, b=0.3).simulate(periods, seed=1).values


def test_an_explosive_draw_is_halved_until_its_growth_is_at_most_threefold():
    fit = behind(bn.NAR(series(), NETWORK, lags=(1, 0), pooling={"a": "shared"}).fit())
    members = np.tile(fit.free, (3, 1))
    members[:, 0] = 0.9, 1.05, 3.0
    fitted = FittedPanel(fit, fit.spec.panel, fit.spec.regressors)
    found, count = stabilised(fitted, members, steps=11)
    # Over ten more steps a root r grows r¹⁰-fold, so the limit is 3^0.1 = 1.116.
    expected = fit.free[0] + (3.0 - fit.free[0]) / 4
    assert fit.free[0] + (3.0 - fit.free[0]) / 2 > 3**0.1 > expected
    assert count == 1
    np.testing.assert_allclose(found[:, 0], [0.9, 1.05, expected])
    assert stabilised(fitted, members, steps=30)[1] == 2


@allows(bn.BoundaryWarning)
def test_a_city_among_villages_has_its_explosive_draws_counted_and_its_intervals_doubted():
    y = series() + 10
    y[:, 3] *= 1000
    fit = bn.NAR(y, NETWORK).fit()
    with pytest.warns(bn.StabilityWarning) as said:
        forecast = fit.forecast(10, seed=1)
    texts = " ".join(str(each.message) for each in said)
    assert "were explosive" in texts
    assert "times the range of their data" in texts
    assert "Explosive draws" in repr(forecast)
    assert abs(forecast.interval(0.9)).max() < 1000 * y.max()


def test_an_ordinary_forecast_has_no_explosive_draw():
    assert "Explosive" not in repr(bn.NAR(series(), NETWORK).fit().forecast(50, seed=1))


@pytest.mark.parametrize("transform", ["log1p", "sqrt", 0.25])
def test_series_that_are_never_negative_stay_so(transform):
    y = np.random.default_rng(0).poisson(0.7, (150, 8)).astype(float)
    y[70, 2] = np.nan
    model = bn.NAR(y, NETWORK, transform=transform)
    fit = model.fit()
    assert fit.forecast(4, seed=1).draws.min() == 0
    assert fit.predict(y, quantiles=[0.01]).min() == 0
    assert fit.fill(seed=1).draws.min() == 0


def test_log1p_still_reaches_below_zero_if_the_data_do():
    y = np.expm1(0.3 * series())
    assert -1 < bn.NAR(y, NETWORK, transform="log1p").fit().forecast(2, seed=1).draws.min() < -0.3


def test_where_points_are_medians_a_total_is_the_median_of_its_own_paths():
    errors = bn.Errors(tails="student", fixed={"nu": 5.0})
    fit = bn.NAR(np.exp(series()), NETWORK, transform="log", errors=errors).fit()
    total = fit.forecast(4, seed=1).sum()
    np.testing.assert_allclose(total.mean, total.draws.median(["chain", "draw"]))


def test_where_points_are_means_a_total_is_their_sum():
    forecast = bn.NAR(np.exp(series() / 3), NETWORK, transform="log").fit().forecast(4, seed=1)
    np.testing.assert_allclose(forecast.sum().mean[:, 0], forecast.mean.sum("node"))


@given(st.floats(0.1, 8), st.integers(0, 100))
def test_a_point_lies_within_the_central_paths_and_is_their_mean_if_that_does(sd, seed):
    paths = np.random.default_rng(seed).lognormal(0, sd, (500, 3))
    point = Centre().of(paths)
    upper = np.quantile(paths, 0.9, axis=0, method="higher")
    assert np.all(point <= upper)
    is_central = paths.mean(axis=0) < np.quantile(paths, 0.89, axis=0)
    np.testing.assert_allclose(point[is_central], paths.mean(axis=0)[is_central])


def test_the_long_table_holds_each_quantile_of_the_paths():
    y = pd.DataFrame(series(), pd.date_range("2020-01-01", periods=150))
    forecast = bn.NAR(y, NETWORK).fit().forecast(3, seed=1)
    table = forecast.to_frame([0.9, 0.1])
    assert list(table) == ["time", "step", "node", "quantile", "value"]
    assert len(table) == 3 * 8 * 2
    row = table.query("step == 2 and node == 5 and quantile == 0.9")
    assert row.time.item() == pd.Timestamp("2020-05-31")
    assert row.value.item() == pytest.approx(np.quantile(forecast.draws[0, :, 1, 5], 0.9))
    with pytest.raises(bn.InputError, match="quantiles"):
        forecast.to_frame([0.5, 1.5])
