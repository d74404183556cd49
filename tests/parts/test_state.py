"""A part means the same in every table that it is shown, and in every session that loads it."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from tests.cases import FEW_DRAWS, z_limit
from tests.parts.examples import EqualCorrelation, Hinge, Leader, Shift

NETWORK = bn.Network.banded(6, 1)
WEIGHTS = NETWORK.to_sparse().toarray()
_rng = np.random.default_rng(0)
HEAT = pd.DataFrame(_rng.normal(size=(160, 6)) + np.linspace(0, 3, 160)[:, None])
Y = 2 * (HEAT - 1.5).clip(lower=0).shift().fillna(0) + _rng.normal(size=(160, 6))


def model_with(term):
    return bn.NAR(Y, NETWORK, exog={"heat": HEAT}, terms=[term], errors="iid")


def term_of(regressor):
    @dataclass(frozen=True)
    class Made(bn.Term):
        def regressors(self, data):
            return [regressor(data, data.covariates["heat"])]

    return Made()


def test_a_term_keeps_what_it_took_from_the_data_that_it_was_built_with(tmp_path):
    fit = model_with(Hinge()).fit()
    above = (HEAT - np.median(HEAT)).clip(lower=0)
    twin = bn.NAR(Y, NETWORK, exog={"heat": HEAT, "above": above}, errors="iid").fit()
    assert_allclose(fit.summary().estimate, twin.summary().estimate)
    fit.save(tmp_path / "fit.nc")
    for result in (fit, bn.load(tmp_path / "fit.nc")):
        short = result.predict(Y[-20:], exog={"heat": HEAT[-20:]})
        assert_allclose(short, twin.fitted[-19:])
    later = fit.model.replace(y=Y[80:], exog={"heat": HEAT[80:]})
    assert later.terms[0].knot == np.median(HEAT)
    assert later.replace(terms=[Hinge()]).terms[0].knot == np.median(HEAT[80:])


@pytest.mark.parametrize(
    "regressor",
    [
        lambda data, heat: bn.Given(np.maximum(heat - np.nanmedian(heat), 0)),
        lambda data, heat: bn.Given(np.square(heat / heat.std(axis=0))),
        lambda data, heat: bn.Given(heat.cumsum(axis=0)),
        lambda data, heat: bn.Given(np.arange(len(heat))[:, None]),
        lambda data, heat: bn.Given((data.positions / len(heat))[:, None]),
        lambda data, heat: bn.Given((data.times >= data.times[-10:][0])[:, None]),
        lambda data, heat: bn.Past(1, np.abs(np.corrcoef(heat.T))),
        lambda data, heat: bn.Past(1 + len(heat) // 100),
    ],
    ids=["median", "scaled", "sum", "rows", "length", "last ten", "weights", "lag"],
)
def test_a_term_that_depends_on_how_much_it_sees_is_refused(regressor):
    with pytest.raises(bn.InputError, match=r"Made change with the periods.*fitted_to"):
        model_with(term_of(regressor))


@pytest.mark.parametrize(
    "values",
    [
        lambda heat: pd.DataFrame(heat).rolling(7).mean().to_numpy(),
        lambda heat: pd.DataFrame(heat).rolling(7, min_periods=1).mean().to_numpy(),
        lambda heat: pd.DataFrame(heat).ewm(halflife=2).mean().to_numpy(),
        lambda heat: np.diff(heat, axis=0, prepend=0),
        lambda heat: HEAT.to_numpy() ** 2,
    ],
    ids=["window", "growing window", "fading", "difference", "table of its own"],
)
def test_a_term_that_only_needs_time_to_settle_is_accepted(values):
    fit = model_with(term_of(lambda data, heat: bn.Given(values(heat), lag=1))).fit()
    exog = {"heat": HEAT, "made": pd.DataFrame(values(HEAT.to_numpy()))}
    twin = bn.NAR(Y, NETWORK, exog=exog, errors="iid").fit()
    assert_allclose(fit.summary().estimate, twin.summary().estimate)


def test_fitted_to_must_return_the_term():
    @dataclass(frozen=True)
    class Forgetful(Shift):
        def fitted_to(self, data):
            pass

    with pytest.raises(bn.InputError, match=r"Forgetful\.fitted_to must return a term"):
        model_with(Forgetful(80))


PARTS = {
    "terms": """
@dataclass(frozen=True)
class Part(bn.Term):
    def regressors(self, data):
        return [bn.Given((data.positions[:, None] / 100.0) ** POWER)]
options = {"terms": [Part()]}
""",
    "errors": """
@dataclass(frozen=True)
class Part(bn.Noise):
    def parameters(self, data):
        return [bn.Parameter("sigma", scale=True)]
    def covariance_matrix(self, values, data, math):
        return values["sigma"] ** 2 * np.diag(np.arange(1.0, 7) ** POWER)
options = {"errors": bn.Errors(noise=Part(), tails="student", fixed={"nu": 5})}
""",
    "family": """
@dataclass(frozen=True)
class Part(bn.Family):
    def inverse_link(self, predictor, math):
        return math.expit(POWER * predictor)
    def log_density(self, y, mean, values, math):
        return math.log(y * mean + (1 - y) * (1 - mean))
    def variance(self, mean, values):
        return mean * (1 - mean)
    def quantile(self, level, mean, values):
        return level > 1 - mean
options = {"family": Part()}
""",
}
HEADER = "from dataclasses import dataclass\nimport numpy as np\nimport bayesnar as bn\n"


def define(kind, power):
    names = {"__name__": __name__}
    exec(HEADER + PARTS[kind].replace("POWER", str(power)), names)
    return names["options"]


@pytest.mark.parametrize("kind", PARTS)
def test_a_file_binds_to_the_class_that_was_saved_or_to_none(kind, tmp_path):
    fit = bn.NAR((Y > 0.5) * 1.0, NETWORK, **define(kind, 1)).fit()
    fit.save(tmp_path / "fit.nc")
    define(kind, 3)
    loaded = bn.load(tmp_path / "fit.nc")
    assert_allclose(loaded.forecast(2, seed=1).draws, fit.forecast(2, seed=1).draws)

    script = HEADER + PARTS[kind].replace("POWER", "3") + "bn.load('fit.nc')"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert "The class Part is not the one with which this model was saved" in done.stderr


def test_a_process_with_terms_follows_the_recursion_by_hand():
    by_node = np.linspace(0.1, 0.2, 6)
    terms = {Shift(30): 2.0, Leader(0, lags=(1, 2)): [0.2, -0.1], bn.Common(): by_node}
    errors = bn.SAR(rho=0.0, sigma=1e-9)
    process = bn.Process(NETWORK, a=0.3, b=0.2, intercept=1.0, terms=terms, errors=errors)
    y = process.simulate(60, seed=1).values
    last = y[1:-1]
    leader = np.outer(0.2 * last[:, 0] - 0.1 * y[:-2, 0], np.arange(6) > 0)
    shift = 2.0 * (np.arange(2, 60) >= 30)[:, None]
    common = np.outer(last.mean(axis=1), by_node)
    expected = 1 + 0.3 * last + 0.2 * last @ WEIGHTS.T + leader + shift + common
    assert_allclose(y[2:], expected, atol=1e-7)
    assert process.params["leader"].sel(node=3).values.tolist() == [0.2, -0.1]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ([bn.Trend()], "needs each term's coefficients"),
        ({bn.Seasonal(12, 1): 0.5}, "seasonal_12 has 2 coefficients"),
        ({"trend": 0.1}, "instances of bn.Term"),
        ([(Shift(1), 1.0), (Shift(2), 1.0)], "Two terms are called 'shift'"),
    ],
)
def test_a_process_refuses_terms_without_fitting_coefficients(terms, message):
    with pytest.raises(bn.InputError, match=message):
        bn.Process(NETWORK, a=0.3, b=0.2, terms=terms)


@dataclass(frozen=True)
class OneVariance(bn.Noise):
    def parameters(self, data):
        return [bn.Parameter("width", scale=True)]

    def covariance_matrix(self, values, data, math):
        return math.square(values["width"]) * np.eye(len(data.nodes))


@FEW_DRAWS
def test_a_users_noise_under_volatility_and_tails_equals_the_built_in_one():
    layers = {"volatility": "common", "tails": "student"}
    fixed = {"volatility": 0.6, "volatility_memory": 0.8, "nu": 6}
    y = bn.Process(NETWORK, a=0.4, b=0.3, errors=bn.Errors(**layers, fixed=fixed)).simulate(
        400, seed=1
    )
    pooling = dict.fromkeys(["a", "b", "intercept"], "shared")
    built_in, own = (
        bn.NAR(y, NETWORK, errors=bn.Errors(**layers, **noise), pooling=pooling)
        for noise in ({}, {"noise": OneVariance()})
    )
    assert_allclose(own.fit().summary(), built_in.fit().summary(), rtol=1e-3, atol=1e-5)
    first, second = (each.sample(300, seed=1, progress=False).summary() for each in (own, built_in))
    error = second.std_error.values * np.sqrt(
        1 / first.ess_bulk.values + 1 / second.ess_bulk.values
    )
    assert np.abs((first.estimate.values - second.estimate.values) / error).max() < z_limit(7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": EqualCorrelation(), "factors": 1}, "cannot go with spatial"),
        ({"noise": "sar"}, "must be a bn.Noise"),
        ({"noise": EqualCorrelation(), "fixed": {"sigma": 1}}, "A key of fixed"),
    ],
)
def test_a_noise_within_errors_stands_alone(options, message):
    with pytest.raises(bn.InputError, match=message):
        bn.Errors(volatility=True, **options)
