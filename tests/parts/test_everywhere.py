"""A model with every part goes through every call, and gives numbers."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesnar as bn
from tests.cases import allows, make_case

pytestmark = allows(bn.BayesNARWarning)
QUIET = {"seed": 1, "progress": False}


@pytest.fixture(scope="module")
def model():
    y, network, exog = make_case(periods=160, gaps=0.01).labelled()
    return bn.NAR(
        np.exp(y / 10),
        network,
        exog=exog,
        transform="log",
        lags=bn.Lags(own=[1, 5], exog=[1, 2]),
        terms=[bn.Seasonal(7), bn.Trend(), bn.Common(), bn.Fading(3), bn.Neighbours("rain")],
        pooling={"a": "partial", "b": "shared"},
        errors=bn.Errors(spatial=True, node_variances=True, volatility=True, tails="student"),
    )


@pytest.fixture(scope="module")
def results(model):
    fit = model.fit(cov="jackknife")
    posterior = model.sample(40, chains=1, tune=60, **QUIET)
    boot = fit.bootstrap(40, scheme="block", **QUIET)
    return {"fit": fit, "bootstrap": boot, "posterior": posterior, "adjusted": posterior.adjusted()}


OF_A_MODEL = {
    **{
        cov: lambda m, cov=cov: m.fit(cov=cov).std_errors.a for cov in ("sandwich", "robust", "hac")
    },
    "ols": lambda m: m.fit("ols").std_errors.a,
    "iterate": lambda m: m.fit(iterate=True).params.a,
    "ridge": lambda m: m.fit(ridge="cv").params.a,
    "groups": lambda m: m.replace(groups=2, pooling={"b": "group"}).fit().params.b,
    "split": lambda m: m.split(["x"] * 80 + ["z"] * 80)["z"].fit().params.a,
    "rolling": lambda m: m.rolling(100, step=60).params.a,
    "constancy": lambda m: m.fit().constancy().p_value,
    "diagnose": lambda m: m.fit().diagnose(19).p_value,
    "prior": lambda m: m.prior_predictive(3, periods=20, seed=1).panels.max(),
    "order": lambda m: bn.select_order(m, 2).summary().bic,
    "factors": lambda m: bn.select_factors(m).best,
    "network": lambda m: (
        bn.select_network(m, {"own": m.network, "far": m.network.stage(1)}).summary().bic
    ),
    "backtest": lambda m: (
        bn.backtest({"m": m}, test=4, horizons=[1, 2], rivals=True, draws=20).summary().crps
    ),
    "agreement": lambda m: (
        bn.agreement(m, methods=["jackknife"], splits=1, **QUIET).summary().agreement
    ),
    "calibrate": lambda m: (
        bn.calibrate(m.fit(), n=2, methods=["sandwich", "bootstrap"], halves=False, **QUIET)
        .summary()
        .coverage
    ),
    "process": lambda m: m.fit().process.simulate(160, exog=m.exog.fillna(0), seed=1),
}
OF_A_RESULT = {
    "forecast": lambda r: r.forecast(1, draws=20, seed=1).sum().interval(),
    "quantiles": lambda r: r.predict(r.model.y, exog=r.model.exog, quantiles=0.9).mean(),
    "stability": lambda r: r.stability().spectral_radius,
    "response": lambda r: r.impulse_response(3, source="n0", draws=10, seed=1).summary().estimate,
    "connectedness": lambda r: r.connectedness(3, draws=5, seed=1).params.total,
    "average": lambda r: r.average().interval().a,
    "test": lambda r: r.test("fading_3 = 0").p_value,
    "bands": lambda r: r.bands().seasonal_7,
}


@pytest.mark.parametrize("call", OF_A_MODEL)
def test_every_call_on_the_model_gives_numbers(model, call):
    assert np.isfinite(np.asarray(OF_A_MODEL[call](model), dtype=float)).all()


@pytest.mark.parametrize("call", OF_A_RESULT)
def test_every_call_on_each_result_gives_numbers(results, call):
    for result in results.values():
        assert np.isfinite(np.asarray(OF_A_RESULT[call](result), dtype=float)).all()


@pytest.mark.slow
def test_a_comparison_shows_every_block_in_its_report(results, tmp_path):
    comparison = bn.compare(**results)
    comparison.to_html(tmp_path / "report.html")
    plt.close("all")
    blocks = pd.unique(comparison.summary().index.get_level_values("block"))
    assert {"neighbours_rain", "volatility", "nu"} < set(blocks)
    assert all(block in (tmp_path / "report.html").read_text(encoding="utf-8") for block in blocks)
