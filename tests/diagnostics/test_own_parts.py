"""A user's own family and terms in backtests, calibrations and the search."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import bayesnar as bn
from tests.cases import z_limit
from tests.families.test_own_family import Gamma
from tests.parts.examples import Bernoulli, Shift

NETWORK = bn.Network.banded(4, 1)
WEIGHTS = NETWORK.to_sparse().toarray()
SHARED = {"a": "shared", "b": "shared", "intercept": "shared"}


@pytest.fixture(scope="module")
def model():
    process = bn.Process(NETWORK, a=1.5, b=1.0, intercept=-1.3, family=Bernoulli())
    y = process.simulate(200, seed=1)
    return bn.NAR(y, NETWORK, family=Bernoulli(), errors="iid", pooling=SHARED)


def test_point_forecasts_of_a_logit_are_its_markov_chains_without_draws_too(model):
    found = bn.backtest({"logit": model}, test=6, horizons=[1, 2], draws=0)
    a, b, intercept = found.fits["logit"].summary().estimate

    def probability(y):
        return expit(a * y + b * y @ WEIGHTS.T + intercept)

    first = probability(model.y.values[-7:-1])
    assert_allclose(found.scores.prediction[0, 0], first, atol=1e-9)
    states = np.array(list(np.ndindex(2, 2, 2, 2)))
    chances = np.where(states, first[:-1, None], 1 - first[:-1, None]).prod(axis=2)
    second = chances @ probability(states)
    mc_error = np.sqrt((chances @ probability(states) ** 2 - second**2) / 300)
    errors = (found.scores.prediction.values[0, 1, 1:] - second) / mc_error
    assert np.abs(errors).max() < z_limit(errors.size)


def test_a_logit_has_every_rival_but_the_truncated_one(model):
    with pytest.raises(bn.InputError, match="Bernoulli responses have no 'truncated' rival"):
        bn.backtest({"logit": model}, rivals="truncated")
    found = bn.backtest({"logit": model}, rivals=True, test=5, draws=0)
    assert list(found.fits) == ["logit", "homogeneous", "ar", "ridge_var", "lasso_var"]


def test_autos_call_builds_the_model_of_a_users_family(model):
    chosen = bn.auto(model.y, NETWORK, family=Bernoulli())
    names = {"bn": bn, "y": model.y, "network": NETWORK, "Bernoulli": Bernoulli}
    assert eval(chosen.choice.call, names).fit().loglik == pytest.approx(chosen.fit().loglik)


def test_autos_gains_do_not_depend_on_the_units_of_a_continuous_family():
    y = bn.Process(NETWORK, a=0.4, b=0.3, family=Gamma(3.0)).simulate(120, seed=1)
    small, large = (
        bn.auto(y * unit, NETWORK, family=Gamma()).choice.candidates.loc["lag 2"]
        for unit in (0.01, 100)
    )
    assert small["log_score"].max() < 0 < large["log_score"].min()
    # The search's fits are rough, and it takes a gain below 0.05 for none.
    assert_allclose(small[["gain", "std_error"]], large[["gain", "std_error"]], atol=0.05)


def test_a_process_with_a_users_term_and_family_is_calibrated_against_its_own_values():
    process = bn.Process(
        NETWORK, a=1.0, b=0.5, intercept=-1.3, terms={Shift(100): 1.0}, family=Bernoulli()
    )
    found = bn.calibrate(process, n=40, methods=["asymptotic"], seed=1, n_jobs=1, progress=False)
    coverage = found.summary().xs("asymptotic", level="method")["coverage"]
    assert set(coverage.index) == {"a", "b", "shift", "intercept"}
    assert coverage.min() > 0.95 - z_limit(4) * np.sqrt(0.95 * 0.05 / 40)
