import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from bayesnar.bayes.checks import rhat_ess
from bayesnar.io import inference_data


def autoregressions(seed, chains, length, persistence):
    noise = np.random.default_rng(seed).standard_normal((chains, length, 5))
    return lfilter([1], [1, -persistence], noise, axis=1)


def by_arviz(name, draws, **options):
    data = xr.Dataset({"x": (("chain", "draw", "entry"), draws)})
    return getattr(inference_data.import_arviz(), name)(data, **options)["x"].values


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(2, 4), st.integers(4, 150), st.floats(-0.95, 0.99))
def test_every_measure_equals_that_of_arviz(seed, chains, length, persistence):
    draws = autoregressions(seed, chains, length, persistence)
    found = rhat_ess.convergence(draws)
    assert_allclose(found["r_hat"], by_arviz("rhat", draws, method="rank"), rtol=1e-9)
    assert_allclose(found["ess_bulk"], by_arviz("ess", draws, method="bulk"), rtol=1e-9)
    tail = by_arviz("ess", draws, method="tail", prob=(0.05, 0.95))
    assert_allclose(found["ess_tail"], tail, rtol=1e-9)
    error = by_arviz("mcse", draws, method="quantile", prob=0.025)
    assert_allclose(rhat_ess.quantile_error(draws, 0.025), error, rtol=1e-9)


@pytest.mark.parametrize("length", [100, 101])
@pytest.mark.parametrize("digits", [0, 1, 2])
def test_repeated_draws_share_a_rank_and_blocks_change_nothing(monkeypatch, length, digits):
    monkeypatch.setattr(rhat_ess, "_CELLS_AT_ONCE", 500)
    draws = autoregressions(0, 2, length, 0.5).round(digits)
    found = rhat_ess.convergence(draws)
    assert_allclose(found["r_hat"], by_arviz("rhat", draws, method="rank"), rtol=1e-9)
    assert_allclose(found["ess_bulk"], by_arviz("ess", draws, method="bulk"), rtol=1e-9)


def test_a_lone_chain_is_compared_with_itself_by_halves():
    draws = autoregressions(0, 1, 400, 0.0)
    draws[0, 200:, 0] += 1
    found = rhat_ess.convergence(draws)
    assert found["r_hat"][0] > 1.1 > found["r_hat"][1:].max()
    assert_allclose(found["ess_bulk"], by_arviz("ess", draws, method="bulk"), rtol=1e-9)


@pytest.mark.parametrize("scale", [2.0**-70, 2.0**70])
def test_units_change_nothing_and_a_constant_has_no_measure(scale):
    draws = autoregressions(0, 2, 100, 0.5)
    draws[:, :, 2] = 3.0
    for name, values in rhat_ess.convergence(draws * scale).items():
        assert_allclose(values, rhat_ess.convergence(draws)[name])
        assert np.flatnonzero(np.isnan(values)).tolist() == [2]


def test_chains_that_are_stuck_apart_have_an_infinite_r_hat():
    assert rhat_ess.convergence(np.arange(2.0).repeat(8).reshape(2, 8, 1))["r_hat"][0] > 1e6
