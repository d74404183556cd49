"""A model of y over its exposure is the model of the rates, with results times the exposure."""

import numpy as np
import pytest

import bayesnar as bn
from tests.cases import FEW_DRAWS

NETWORK = bn.Network.banded(5, 2)
RNG = np.random.default_rng(0)
ROOTS = 10 + bn.Process(NETWORK, a=0.4, b=0.3).simulate(120, seed=1).values / 2
ROOTS[50, 1] = np.nan
SIZES = RNG.uniform(1, 50, 5) * np.linspace(1, 2, 123)[:, None]
HEAT = RNG.normal(size=(120, 5))


def pair(sizes, transform=0.25, **options):
    rates = ROOTS**4
    return (
        bn.NAR(rates * sizes, NETWORK, transform=transform, exposure=sizes, **options),
        bn.NAR(rates, NETWORK, transform=transform, **options),
    )


def test_a_power_is_the_model_of_the_powered_series():
    fit = bn.NAR(ROOTS**4, NETWORK, transform=0.25).fit()
    plain = bn.NAR(ROOTS, NETWORK).fit()
    np.testing.assert_allclose(fit.summary(), plain.summary(), rtol=1e-5)
    paths = plain.forecast(3, seed=1).draws
    np.testing.assert_allclose(fit.forecast(3, seed=1).draws, paths**4, rtol=1e-5)


@pytest.mark.parametrize("transform", [0.25, "log", "diff"])
def test_every_result_is_that_of_the_rates_times_the_exposure(transform):
    sizes, later = SIZES[:120], SIZES[120:]
    counts, rates = (each.fit() for each in pair(sizes, transform, exog={"heat": HEAT}))
    ahead = {"seed": 1, "exog": {"heat": np.zeros((3, 5))}}

    def same(of_counts, of_rates, factor):
        np.testing.assert_allclose(of_counts, of_rates * factor, rtol=1e-5)

    same(counts.summary(), rates.summary(), 1)
    for name in ("mean", "draws"):
        forecast = counts.forecast(3, exposure=later, **ahead)
        same(getattr(forecast, name), getattr(rates.forecast(3, **ahead), name), later)
        same(getattr(counts.fill(seed=1), name), getattr(rates.fill(seed=1), name), sizes)
    other = {"exog": {"heat": HEAT + 1}, "draws": 5, "seed": 1}
    same(counts.counterfactual(**other).mean, rates.counterfactual(**other).mean, sizes)
    conditional = counts.forecast(3, exposure=later, given={0: [1e4 * later[0, 0]]}, **ahead)
    same(conditional.mean, rates.forecast(3, given={0: [1e4]}, **ahead).mean, later)
    predicted = counts.predict(counts.model.y, exog={"heat": HEAT}, exposure=sizes)
    expected = rates.predict(rates.model.y, exog={"heat": HEAT})
    same(predicted, expected, sizes[-len(expected) :])
    with pytest.raises(bn.InputError, match="exposure changes over time"):
        counts.forecast(3, **ahead)


def test_newer_data_and_backtests_keep_the_exposure():
    sizes = SIZES[0]
    counts, rates = pair(sizes)
    found, expected = (
        each.fit().forecast(2, y=each.y[:90], seed=1).mean for each in (counts, rates)
    )
    np.testing.assert_allclose(found, expected * sizes, rtol=1e-5)
    found, expected = (
        bn.backtest({"m": each}, test=3, rivals=["ridge_var", "ar"]).scores.prediction
        for each in (counts, rates)
    )
    np.testing.assert_allclose(found, expected * sizes, rtol=1e-5)


@FEW_DRAWS
def test_rates_go_through_a_bootstrap_a_posterior_and_a_file(tmp_path):
    counts, rates = pair(SIZES[0], errors="iid")
    quiet = {"seed": 1, "progress": False}
    for estimate in (
        lambda model: model.fit().bootstrap(49, **quiet),
        lambda model: model.sample(50, chains=1, sampler="gibbs", **quiet),
    ):
        estimate(counts).save(tmp_path / "rates.nc")
        loaded = bn.load(tmp_path / "rates.nc")
        assert loaded.model.transform == 0.25
        expected = estimate(rates).forecast(2, seed=1).mean * SIZES[0]
        np.testing.assert_allclose(loaded.forecast(2, seed=1).mean, expected, rtol=1e-4)
    assert counts.replace(transform=None).exposure is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": 0}, "log"),
        ({"transform": -1.0}, "must lie between"),
        ({"transform": True}, "unless it is a power"),
        ({"exposure": 2.0}, "For a model of rates, give a transform"),
    ],
)
def test_what_is_no_power_or_no_rate_is_refused(options, message):
    with pytest.raises(bn.InputError, match=message):
        bn.NAR(ROOTS, NETWORK, **options)
