from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.frequentist.covariance.model_based import residual_scatter
from bayesnar.support.faces import behind
from tests import slow
from tests.cases import STRUCTURES, allows, banded_model, make_case

GNAR = Path(__file__).parents[1] / "reference" / "gnar"
GROUPS = ["u", "v", "u", "w", "v", "v"]
LAYOUTS = {
    "default": {},
    "pooled": {
        "pooling": {"a": "group", "b": "shared", "gamma": "node", "intercept": "group"},
        "groups": GROUPS,
        "lags": (2, 1),
    },
    "no intercept": {
        "intercept": False,
        "lags": (1, 2),
        "exog_lag": 0,
        "pooling": {"gamma": "group"},
        "groups": GROUPS,
    },
    "one intercept": {"pooling": {"intercept": "shared"}, "lags": (0, 1), "exog_lag": 2},
}


@pytest.mark.parametrize("errors", STRUCTURES)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("gaps", [0, 0.06])
@allows(bn.ConvergenceWarning)
@allows(bn.RidgeBiasWarning)
def test_every_estimator_and_covariance_equals_the_slow_formula(errors, layout, gaps):
    case = make_case(gaps=gaps)
    model = case.model(errors, **LAYOUTS[layout])
    periods, names = slow.equations(case.y, case.weights, case.exog, **LAYOUTS[layout])
    for method in ("ols", "gls" if errors == "known" else "egls"):
        for ridge in (None, {"a": 0.05, "b": 0.2, "gamma": 0.1}):
            for cov in ("model", "sandwich", "robust"):
                fit = model.fit(method, ridge=ridge, cov=cov)
                scatter = (
                    residual_scatter(behind(fit).residuals, behind(fit).spec.design.gaps)
                    if gaps and cov == "sandwich"
                    else None
                )
                sigma = fit.process.covariance().values
                theta, expected = slow.least_squares(
                    periods, names, sigma, method != "ols", ridge, cov, scatter, errors == "known"
                )
                table, spread = fit.summary().loc[names], np.sqrt(expected.diagonal())
                assert_allclose(table.estimate, theta, rtol=1e-8, atol=1e-10)
                assert_allclose(table.std_error, spread, rtol=1e-8)
                assert_allclose(
                    (fit.cov().loc[names, names] - expected) / np.outer(spread, spread),
                    0,
                    atol=1e-8,
                )
    assert fit.nobs == sum(len(used) for used, _, _ in periods)
    residuals = slow.residuals(periods, theta, 6)
    assert_allclose(fit.residuals.dropna("time", how="all"), residuals, atol=1e-8)
    assert_allclose(fit.loglik, slow.log_densities(residuals, sigma).sum(), rtol=1e-10)


def test_fitted_values_and_residuals_add_up_to_y():
    model = make_case(gaps=0.05).model()
    fit = model.fit()
    assert_allclose(fit.fitted + fit.residuals, model.y[1:].where(fit.residuals.notnull()))
    assert int(fit.fitted.count()) == fit.nobs


def test_information_criteria_count_every_free_parameter():
    fit = make_case().model("factor").fit()
    count = 6 * 3 + 2 + (6 * 2 - 1) + 1
    assert fit.aic == pytest.approx(-2 * fit.loglik + 2 * count)
    assert fit.bic == pytest.approx(-2 * fit.loglik + count * np.log(79))


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("shared_1_1", {"pooling": {"a": "shared", "b": "shared"}}),
        ("node_a_1_1", {"pooling": {"b": "shared"}}),
        ("node_a_2_1", {"pooling": {"b": "shared"}, "lags": (2, 1)}),
        ("shared_2_stages", {"pooling": {"a": "shared", "b": "shared"}}),
    ],
)
@allows(bn.IsolateWarning)
def test_ols_equals_gnar(case, options):
    y = pd.read_csv(GNAR / "series.csv", index_col=0, parse_dates=True)
    network = bn.Network.from_edges(pd.read_csv(GNAR / "edges.csv"), distance="km", nodes=y.columns)
    if case == "shared_2_stages":
        network = {1: network, 2: network.stage(2)}
    fit = bn.NAR(y, network, intercept=False, errors="iid", **options).fit("ols")
    table = fit.summary()
    for row in pd.read_csv(GNAR / "expected.csv").query("case == @case").itertuples():
        if row.term.startswith("beta"):
            name = f"b[1, {row.term[-1]}]" if case == "shared_2_stages" else "b[1]"
        else:
            lag, _, node = row.term.removeprefix("alpha").partition("node")
            name = f"a[{y.columns[int(node) - 1]}, {lag}]" if node else f"a[{lag}]"
        assert_allclose(
            table.loc[name, ["estimate", "std_error"]], [row.estimate, row.std_error], rtol=1e-8
        )
        assert fit.nobs == row.nobs


def test_egls_with_unstructured_errors_equals_seemingly_unrelated_regressions():
    from benchmarks.speed.peers import sur

    case = make_case()
    params = case.model("unstructured", pooling={"gamma": "node"}).fit().params
    ours = np.column_stack([params.a, params.b, params.intercept, params.gamma])
    assert_allclose(ours.ravel(), sur(case.y, case.weights, case.exog)[0], rtol=1e-8)


@pytest.mark.parametrize("errors", ["sar", "sar by node", "unstructured"])
def test_iterated_egls_is_a_fixed_point_with_a_higher_likelihood(errors):
    model = make_case(gaps=0.04).model(errors)
    fit = model.fit(iterate=True)
    again = behind(fit).errors.estimate(behind(fit).residuals, behind(fit).spec.design.gaps)
    assert_allclose(again.covariance(), behind(fit).errors.covariance(), atol=1e-4)
    assert fit.loglik > model.fit().loglik


@pytest.mark.parametrize(
    ("errors", "truth"),
    [("sar", bn.SAR(rho=0.5)), ("factor", bn.Factor(loadings=np.linspace(0.5, 1.5, 90)))],
)
def test_more_nodes_than_periods(errors, truth):
    model, process = banded_model(
        90, 50, truth=truth, errors=errors, pooling={"a": "shared", "b": "shared"}, intercept=False
    )
    fit = model.fit()
    for name in ("a", "b", "sigma"):
        assert abs(float(fit.params[name].squeeze() - process.params[name].mean())) < 4 * float(
            fit.std_errors[name].squeeze()
        )
    assert np.isfinite(model.replace(pooling=None, intercept=True).fit().summary().values).all()
    with pytest.raises(bn.InputError, match="more periods than nodes"):
        model.replace(errors="unstructured").fit()


def test_the_sandwich_scatter_is_positive_semidefinite_and_keeps_correlations_across_gaps():
    from bayesnar.core.dynamics.missing import Gaps

    rng = np.random.default_rng(1)
    complete = rng.standard_normal((600, 1)) * 2 + rng.standard_normal((600, 12))
    gaps = Gaps(rng.random(complete.shape) > 0.2)
    scatter = residual_scatter(complete * gaps.mask, gaps)
    assert np.linalg.eigvalsh(scatter)[0] > 0
    # Zeros in the holes would lose 36% of the common variance; the gaps' own noise is below 1%.
    assert scatter.sum() == pytest.approx((complete.T @ complete / 600).sum(), rel=0.02)


def test_gls_refuses_errors_that_are_not_known():
    with pytest.raises(bn.InputError, match="rho and sigma"):
        make_case().model().fit("gls")


def test_unstructured_errors_warn_below_ten_periods_a_node():
    with pytest.warns(bn.SmallSampleWarning, match="60 periods"):
        make_case(periods=50).model("unstructured").fit()


def test_the_display_warns_only_when_the_error_structure_is_wrong():
    model, _ = banded_model(truth=bn.SAR(rho=0.5, sigma=np.linspace(0.3, 3, 10)))
    assert "differ materially" in repr(model.fit())
    assert "differ materially" not in repr(model.replace(errors=bn.SAR(node_variances=True)).fit())
