import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import bayesnar as bn
from bayesnar.diagnostics.scores import crps, diebold_mariano
from bayesnar.support.faces import behind
from benchmarks.studies import coverage
from tests import slow
from tests.cases import FEW_DRAWS, allows, banded_model, make_case, z_limit

QUIET = {"seed": 1, "progress": False}


@pytest.mark.parametrize(
    ("a", "b", "order"), [(0.4, 0.4, (1, 1)), ([[0.2, 0.3]], 0.4, (2, 1)), (0.5, 0.0, (1, 0))]
)
def test_the_true_order_is_chosen(a, b, order):
    assert bn.select_order(banded_model(periods=600, a=a, b=b)[0], 3).best == order


def test_bic_is_the_papers_on_common_periods():
    model = make_case().model("iid", exog=None)
    table = bn.select_order(model, 2).summary()
    variances = [
        float((model.replace(y=model.y[2 - q :], lags=q).fit("ols").residuals ** 2).mean())
        for q in (1, 2)
    ]
    expected = 6 * np.log(variances[1] / variances[0]) + 12 * np.log(78) / 78
    assert (table.bic[2, 2] - table.bic[1, 1]) / 78 == pytest.approx(expected)


@allows(bn.GroupingWarning)
@allows(bn.StabilityWarning)
def test_the_true_network_and_separate_groups_are_found():
    assert coverage.choices(np.random.default_rng(0))[[0, 2]].all()
    model = banded_model()[0]
    with pytest.warns(bn.GroupingWarning, match="uncertainty of membership"):
        grouped = model.replace(groups=2)
    assert "GroupingWarning" in repr(grouped.fit())
    table = bn.select_network(
        model, {"right": model.network, "wide": bn.Network.banded(10, 6)}
    ).summary()
    assert (table.shift_b["right"], table.shift_b["wide"] > 0.3) == (0, True)


@FEW_DRAWS
def test_leave_future_out_prefers_the_true_structure_and_order():
    model = banded_model(periods=300)[0]
    posterior = model.sample(8, sampler="gibbs", **QUIET)
    rivals = {
        "iid": model.replace(errors="iid"),
        "true": posterior,
        "no network": model.replace(lags=(1, 0)),
    }
    table = bn.select_model(rivals, draws=200, refits=2, **QUIET).summary()
    assert table.index[0] == table.weight.idxmax() == "true"
    assert_allclose(table.elpd_diff, table.elpd - table.elpd.max(), atol=1e-6)
    assert table.weight.sum() == pytest.approx(1)


@FEW_DRAWS
def test_leave_future_out_scores_equal_the_closed_form_predictive_density():
    case = make_case()
    model = case.model("known", exog=None)
    table = bn.select_model(
        {
            "flat": model.sample(4, priors="flat", sampler="gibbs", **QUIET),
            "iid": model.replace(errors="iid"),
        },
        test=5,
        refits=1,
        draws=4000,
        **QUIET,
    ).summary()
    periods, names = slow.equations(case.y, case.weights)
    mean, spread = slow.least_squares(periods[:-5], names, case.covariance, True, known=True)
    expected = sum(
        stats.multivariate_normal(z @ mean, case.covariance + z @ spread @ z.T).logpdf(y)
        for _, z, y in periods[-5:]
    )
    assert table.elpd["flat"] == pytest.approx(expected, abs=z_limit(1) * np.sqrt(5 / 4000))


def test_autocorrelations_equal_pooled_regressions():
    model = banded_model(periods=300)[0]
    result = bn.autocorrelation(model.y, model.network, lags=2, stages=2)
    y = (model.y - model.y.mean("time")).values
    stages = [np.eye(10), *(model.network.stage(r).to_sparse().toarray() for r in (1, 2))]
    columns = np.array(
        [(y[2 - lag : -lag] @ w.T).ravel() for lag in (1, 2) for w in stages] + [y[2:].ravel()]
    ).T
    inverse = np.linalg.inv(columns[:, [0, 1, 2, 3, 6]].T @ columns[:, [0, 1, 2, 3, 6]])
    assert_allclose(
        result.pacf.sel(lag=2, stage=0), -inverse[3, 4] / np.sqrt(inverse[3, 3] * inverse[4, 4])
    )
    assert_allclose(
        result.acf.sel(lag=1, stage=1),
        columns[:, 1] @ columns[:, 6] / np.linalg.norm(columns[:, [1, 6]], axis=0).prod(),
    )
    assert (np.abs(result.pacf / result.std_error) > z_limit(4)).values.ravel().tolist() == [
        True,
        True,
    ] + [False] * 4


def test_seasons_never_lag_across_a_break():
    y, network, _ = make_case().labelled()
    labels = pd.Series(["wet"] * 20 + ["dry"] * 30 + ["wet"] * 30, y.index)
    models = bn.NAR(y, network, lags=(1, 2), errors="iid").split(labels)
    assert models["wet"].fit().nobs == (18 + 28) * 6
    assert_allclose(
        models["dry"].fit().summary(),
        bn.NAR(y[20:50], network, lags=(1, 2), errors="iid").fit().summary(),
    )
    assert models["wet"].replace(lags=(0, 3)).fit().nobs == (17 + 27) * 6
    assert list(bn.NAR(y, network).split()) == ["spring"]


def test_pmse_is_the_error_of_one_fit_to_the_earlier_periods():
    model = make_case(gaps=0.02).model()
    errors = model.y[-20:] - model.replace(y=model.y[:-20]).fit().predict(model.y, exog=model.exog)
    assert bn.backtest({"NAR": model}).summary().pmse["NAR"] == pytest.approx(
        float((errors**2).mean())
    )


def test_longer_horizons_are_forecasts_from_rolling_origins():
    model = make_case().model()
    test = bn.backtest({"NAR": model}, test=6, horizons=[1, 3], refit_every=2, draws=0)
    expected = model.replace(y=model.y[:76]).fit().forecast(3, exog=model.exog, draws=2).mean[-1]
    assert_allclose(test.scores.prediction.sel(model="NAR", horizon=3, time=78), expected)
    assert list(test.summary().index) == [("NAR", 1), ("NAR", 3)]


@allows(bn.GroupingWarning)
def test_changing_held_out_data_moves_no_fit_and_no_tuning():
    model = make_case(gaps=0.02).model(groups=2)

    def run(model):
        return bn.backtest({"NAR": (model, {"ridge": "cv"})}, test=10, rivals=True, draws=10)

    later = model.y.time >= 70
    first = run(model)
    second = run(model.replace(y=model.y + 50 * later, exog=model.exog + 9 * later))
    for name, fit in first.fits.items():
        other = second.fits[name]
        if isinstance(fit, bn.Fit):
            assert (fit.ridge, fit.params.identical(other.params)) == (other.ridge, True)
        else:
            assert all(map(np.array_equal, *(vars(behind(each)).values() for each in (fit, other))))
    xr.testing.assert_identical(
        first.scores.prediction.sel(time=70), second.scores.prediction.sel(time=70)
    )
    assert (second.summary().pmse > 10 * first.summary().pmse).all()


@pytest.mark.parametrize("errors", ["iid", "sar", bn.SAR(node_variances=True)], ids=str)
def test_forecasts_that_differ_by_rounding_alone_get_no_p_value(errors):
    network = bn.Network.banded(6, 2)
    process = bn.Process(network, a=0.3, b=0.3, errors=bn.SAR(rho=0.5))
    for seed in range(10):
        model = bn.NAR(process.simulate(150, seed=seed), network, errors=errors)
        shuffled = model.replace(y=model.y[:, ::-1])
        table = bn.backtest({"NAR": model, "shuffled": shuffled}, rivals="ar", draws=0).summary()
        assert table.dm_p_value.isna().tolist() == [True, True, False]


def test_the_rivals_are_what_their_names_say():
    from sklearn.linear_model import Lasso, Ridge

    model = banded_model(5, 150, a=0.8, b=-0.3)[0]
    test, train = bn.backtest({"NAR": model}, rivals=True), model.y.values[:130]
    assert test.fits["truncated"].stability().row_sum_bound == pytest.approx(0.99)
    assert test.fits["homogeneous"].params.b.dims == ("network_lag",)
    assert_allclose(
        test.fits["ar"].params.a[3], stats.linregress(train[:-1, 3], train[1:, 3]).slope
    )
    standard = (train - train.mean(axis=0)) / train.std(axis=0)
    for name, peer in (("ridge_var", Ridge), ("lasso_var", Lasso)):
        expected = (
            peer(test.fits[name].alpha).fit(standard[:-1], standard[1:]).predict(standard[-1:])[0]
        )
        assert_allclose(
            test.scores.prediction.sel(model=name)[0, 0],
            expected * train.std(axis=0) + train.mean(axis=0),
            atol=0.02,
        )
    assert test.summary().coverage.between(0.9 - 0.13, 1).all()


def test_crps_equals_its_definition():
    paths = np.random.default_rng(0).normal(size=(30, 2))
    pairs = np.abs(paths[:, None] - paths).sum(axis=(0, 1)) / (30 * 29)
    assert_allclose(
        crps(paths, np.array([0.3, -2])), np.abs(paths - [0.3, -2]).mean(axis=0) - pairs / 2
    )


def test_diebold_mariano_is_a_t_test_at_one_step_and_keeps_its_size_at_three():
    rng = np.random.default_rng(0)
    differences = rng.normal(0.2, 1, 40)
    assert_allclose(diebold_mariano(differences, 1), stats.ttest_1samp(differences, 0))
    rejected = [
        diebold_mariano(np.convolve(rng.normal(size=302), np.ones(3), "valid"), 3)[1] < 0.05
        for _ in range(2000)
    ]
    assert abs(np.mean(rejected) - 0.05) < z_limit(1) * np.sqrt(0.05 * 0.95 / 2000)
