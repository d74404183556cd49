"""The test of constancy, and rolling windows."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesnar as bn
from benchmarks import wrong_models
from tests import slow
from tests.cases import STRUCTURES, allows, banded_model, make_case, z_limit


def changing(rng, nodes=10, periods=300, a=(0.1, 0.6)):
    """A panel whose a moves in a straight line."""
    network, y = bn.Network.banded(nodes, 2), rng.standard_normal((periods, nodes))
    for t, own in enumerate(np.linspace(*a, periods)[1:], 1):
        y[t] += own * y[t - 1] + 0.2 * network.to_sparse() @ y[t - 1]
    return bn.NAR(y, network)


@pytest.mark.parametrize("errors", ["sar", "factor"])
def test_the_statistic_equals_the_slow_formula(errors):
    case = make_case(gaps=0.05)
    fit = case.model(errors).fit()
    periods, names = slow.equations(case.y, case.weights, case.exog)
    sigma, theta = fit.process.covariance().values, fit.summary().estimate[names].values
    weighted = [z.T @ np.linalg.inv(sigma[np.ix_(o, o)]) for o, z, _ in periods]
    gram = sum(w @ z for w, (_, z, _) in zip(weighted, periods, strict=True))
    scores = np.array([w @ (y - z @ theta) for w, (_, z, y) in zip(weighted, periods, strict=True)])
    pulls = np.array([each.sum(0) for each in np.array_split(scores, 24)]) @ np.linalg.inv(gram)
    expected = np.square(pulls.cumsum(axis=0)).mean(axis=0) / np.square(pulls).sum(axis=0)
    slopes = [name for name in names if not name.startswith("intercept")]
    assert_allclose(fit.constancy().details().statistic[slopes], expected[: len(slopes)], rtol=1e-7)


@pytest.mark.parametrize("fault", ["none", "volatility"])
@pytest.mark.slow
def test_constant_coefficients_are_rejected_at_the_nominal_rate(fault):
    rng, runs = np.random.default_rng(1), 200
    p_values = np.array(
        [
            wrong_models.simulate(fault, 200, rng).fit().constancy(99, seed=rng).p_value
            for _ in range(runs)
        ]
    )
    for level in (0.05, 0.3):
        assert abs(np.mean(p_values <= level) - level) < z_limit(4) * np.sqrt(
            level * (1 - level) / runs
        )


def test_a_drift_is_found_and_its_block_named():
    fit = changing(np.random.default_rng(1)).fit()
    test = fit.constancy()
    assert test.p_value < 0.01
    assert test.summary().p_value.idxmin() == "a"
    assert "rolling" in repr(test)
    assert "drift" in bn.compare(fit=fit).explain().causes


def test_too_few_periods_are_refused():
    with pytest.raises(bn.InputError, match="needs 16 periods"):
        banded_model(4, 12)[0].fit().constancy()


@pytest.mark.parametrize("errors", STRUCTURES)
@allows(bn.SmallSampleWarning)
def test_each_window_is_the_fit_to_its_own_periods(errors):
    y, network, exog = (case := make_case(gaps=0.02)).labelled()
    options = {"exog": exog, "errors": case.errors(errors), "pooling": {"b": "shared"}}
    rolling = bn.NAR(y, network, **options).rolling(50, step=20, ridge=0.01)
    assert list(rolling.params.indexes["time"]) == [y.index[59], y.index[79]]
    for end in (59, 79):
        fit = bn.NAR(y[end - 49 : end + 1], network, **options).fit(cov="jackknife", ridge=0.01)
        for found, expected in ((rolling, fit), (rolling.average(), fit.average())):
            at_end = found.interval(0.9).sel(time=y.index[end], drop=True)
            xr.testing.assert_allclose(at_end, expected.interval(0.9))


def test_the_path_follows_a_drifting_coefficient():
    mean = changing(np.random.default_rng(2), 30, 500).rolling(100, cov="model").average()
    truth = np.interp(mean.params.time - 49.5, [0, 499], [0.1, 0.6])
    # An autoregression with an intercept is biased by about −(1 + 3a)/T.
    error = mean.params.a.squeeze() - truth + (1 + 3 * truth) / 100
    assert mean.params.sizes["time"] <= 50
    assert np.abs(error / mean.std_errors.a.squeeze()).max() < z_limit(50)


@pytest.mark.parametrize("value", [np.nan, 2.0])
@pytest.mark.parametrize("errors", ["diagonal", "sar", "factor by node", "known"])
def test_a_node_that_is_constant_or_empty_in_a_window_loses_only_that_figure(value, errors):
    case = make_case(periods=120)
    case.y[:45, 3] = value
    with pytest.warns(bn.BlockWarning, match="^3: no estimate or no interval in 1 of the windows"):
        rolling = case.model(errors).rolling(40, step=40)
    lost = rolling.interval().a.isnull().any(["lag", "ci_bound"])
    assert np.argwhere(lost.values).tolist() == [[0, 3]]
    assert np.isfinite(rolling.average().interval().b).all()


@pytest.mark.parametrize("value", [np.nan, 2.0])
@allows(bn.BlockWarning)
def test_leaving_a_node_out_of_a_window_keeps_the_meaning_of_its_neighbours_b(value):
    case = make_case(periods=80)
    case.y[:40, 3] = value
    found = case.model("iid", exog=None).rolling(40, step=40, method="ols").params.b[0, 2].item()
    own = case.weights[2] * (np.arange(6) != 3 if np.isnan(value) else 1)
    assert case.weights[2, 3] > 0
    neighbours = np.nan_to_num(case.y[:39]) @ own / own.sum()
    regressors = np.column_stack([neighbours, case.y[:39, 2], np.ones(39)])
    assert_allclose(found, np.linalg.lstsq(regressors, case.y[1:40, 2])[0][0])


def test_a_covariate_and_a_window_without_variation_or_data_are_passed_over():
    model = banded_model(5, 150)[0]
    rule = pd.Series(np.arange(150) >= 120, dtype=float)
    y = model.y.where((model.y.time < 50) | (model.y.time >= 100))
    with pytest.warns(bn.BlockWarning) as caught:
        params = model.replace(y=y, exog={"rule": rule}).rolling(50, step=50).params
    assert ["gamma[rule]" in str(each.message) for each in caught] == [True, False]
    assert params.gamma.notnull().squeeze().values.tolist() == [False, False, True]
    assert params.a.notnull().all(["node", "lag"]).values.tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 81}, "window must be at most 80"),
        ({"window": 4}, "No window of 4 periods can be fitted"),
        ({"window": 40, "step": 0}, "step must be"),
        ({"window": 40, "cov": "hc3"}, "cov must be"),
    ],
)
def test_windows_that_make_no_sense_are_refused(options, message):
    with pytest.raises(bn.InputError, match=message):
        make_case().model().rolling(**options)
