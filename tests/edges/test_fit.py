"""The lasso and its debiasing against peers, and what a fit with edges offers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Lasso
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.api import VAR

import bayesnar as bn
from bayesnar.support.faces import behind
from benchmarks.studies.edges import known_truth, scores

QUIET = {"seed": 1, "progress": False}
NAMES = list("ABCDEF")


def panel(periods=200, seed=1):
    y, edges = known_truth(len(NAMES), periods, np.random.default_rng(seed))
    return pd.DataFrame(y, columns=NAMES), edges


def learned(y, **options):
    return bn.NAR(y, None, terms=[bn.Edges(**options)])


def off_diagonal(matrix):
    return matrix[~np.eye(len(matrix), dtype=bool)]


def shrunken(fit):
    state = behind(fit)
    return state.spec.report(state.process_values, {})[state.catalogue.spans["edge"]]


def test_the_lasso_is_scikit_learns_node_by_node():
    y = panel()[0].values * np.arange(1, 7)
    fit = learned(y).fit()
    expected = []
    for node in range(6):
        both = np.column_stack([y[1:, node], np.delete(y[:-1], node, axis=1)])
        controls = add_constant(y[:-1, node])
        left = both - controls @ np.linalg.lstsq(controls, both)[0]
        scales = left.std(axis=0)
        left /= scales
        lasso = Lasso(behind(fit).edges.weight, tol=1e-12).fit(left[:, 1:], left[:, 0])
        expected.extend(lasso.coef_ * scales[0] / scales[1:])
    assert 0 < np.count_nonzero(expected) < len(expected)
    np.testing.assert_allclose(shrunken(fit), expected, atol=1e-4)


def test_without_a_penalty_the_fit_is_statsmodels_var():
    y = panel()[0]
    fit = bn.NAR(y, None, lags=2, terms=[bn.Edges(lags=2)]).fit(ridge=0)
    peer = VAR(y.values).fit(2)
    errors = peer.stderr[1:].reshape(2, 6, 6).transpose(0, 2, 1)
    for ours, theirs in ((fit.params, peer.coefs), (fit.std_errors, errors)):
        for lag in range(2):
            np.testing.assert_allclose(ours.edge[:, lag], off_diagonal(theirs[lag]), rtol=1e-8)
            np.testing.assert_allclose(ours.a[:, lag], theirs[lag].diagonal(), rtol=1e-8)
    np.testing.assert_allclose(fit.params.intercept, peer.intercept, rtol=1e-8)
    np.testing.assert_allclose(fit.predict(y), peer.fittedvalues, atol=1e-8)


def test_robust_errors_without_a_penalty_are_near_statsmodels():
    y = panel(400)[0].values * np.linspace(0.2, 3, 400)[:, None]
    fit = learned(y).fit(ridge=0, cov="robust")
    peer = OLS(y[1:, 0], add_constant(y[:-1])).fit(cov_type="HC1")
    np.testing.assert_allclose(fit.std_errors.edge[:5, 0], peer.bse[2:], rtol=0.01)


def test_intervals_cover_and_few_discoveries_are_false():
    rng = np.random.default_rng(0)
    panels = (known_truth(20, 400, rng) for _ in range(12))
    found = np.array([scores(learned(y).fit(), edges) for y, edges in panels])
    absent, true, false, recalled = found.mean(axis=0)
    margins = 3 * found.std(axis=0, ddof=1) / np.sqrt(len(found))
    assert abs(absent - 0.95) < margins[0]
    assert abs(true - 0.95) < margins[1]
    assert false < 0.1 + margins[2]
    assert recalled > 0.9


@pytest.mark.parametrize("scheme", ["residual", "block"])
def test_the_bootstrap_has_the_spread_of_the_debiased_estimates(scheme):
    fit = learned(panel()[0], candidates=[("A", "B"), ("C", "B"), ("D", "E")]).fit()
    boot = fit.bootstrap(100, scheme=scheme, n_jobs=1, **QUIET)
    assert 0.7 < float((boot.std_errors.edge / fit.std_errors.edge).mean()) < 1.4
    centres = boot.interval().edge.mean("ci_bound")
    assert float(abs((centres - fit.params.edge) / fit.std_errors.edge).max()) < 1


def test_beside_a_network_the_edges_show_where_it_is_wrong():
    band = bn.Network.banded(8, 1)
    weights = 0.4 * band.to_sparse().toarray()
    weights[0, 5] = 0.4
    y = np.random.default_rng(2).normal(size=(600, 8))
    for t in range(1, len(y)):
        y[t] += 0.3 * y[t - 1] + weights @ y[t - 1]
    y[np.random.default_rng(3).random(y.shape) < 0.02] = np.nan
    fit = bn.NAR(y, band, terms=[bn.Edges()], pooling={"b": "shared"}).fit()
    assert list(fit.network(fdr=0.01).to_networkx().edges) == [(5, 0)]
    assert abs(fit.params.b.item() - 0.4) < 3 * fit.std_errors.b.item()


def test_the_process_and_forecasts_use_the_shrunken_values():
    y = panel()[0]
    fit = learned(y).fit()
    pulse = fit.impulse_response(1, draws=5, seed=1).params.to_array().squeeze()
    matrix = pulse.isel(step=-1).transpose(..., "source").values
    np.testing.assert_allclose(off_diagonal(matrix), shrunken(fit), atol=1e-10)
    assert fit.stability().spectral_radius == pytest.approx(abs(np.linalg.eigvals(matrix)).max())
    changes = np.diff(fit.predict(y).values, axis=0)
    np.testing.assert_allclose(changes, np.diff(y.values[:-1], axis=0) @ matrix.T, atol=1e-10)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.permutations(NAMES), st.floats(-6, 6))
def test_neither_the_nodes_order_nor_their_units_change_a_z(order, power):
    y = panel(80)[0]
    changed = y.assign(A=y["A"] * 10**power + 10**power)[order]
    first, second = (learned(each).fit() for each in (y, changed))
    before, after = ((f.params.edge / f.std_errors.edge).to_series() for f in (first, second))
    np.testing.assert_allclose(after[before.index], before, atol=0.02)


def test_a_saved_fit_keeps_both_kinds_of_estimate(tmp_path):
    y = panel()[0]
    fit = learned(y, candidates=learned(y).fit().network()).fit(cov="jackknife")
    fit.save(tmp_path / "fit.nc")
    again = bn.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.summary(), fit.summary())
    np.testing.assert_array_equal(again.predict(y), fit.predict(y))
    assert again.params.source.values.tolist() == fit.params.source.values.tolist()


def test_a_block_named_like_its_dimension_is_no_variable_of_a_dataset():
    clash = xr.Dataset({"edge": (("edge", "edge_lag"), np.zeros((2, 1)))})
    assert "edge" not in clash.data_vars
    assert "edge" in learned(panel()[0]).fit().params.data_vars


def test_the_errors_network_holds_the_partial_correlations():
    band = bn.Network.banded(6, 1)
    y = bn.Process(band, a=0.4, b=0.3, errors=bn.SAR(rho=0.5)).simulate(300, seed=1)
    fit = bn.NAR(y, band).fit()
    precision = np.linalg.inv(np.cov(fit.residuals.values.T))
    partial = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    found = fit.network("errors").to_frame().values
    assert (found[band.to_frame().values > 0] > 0).all()
    np.testing.assert_allclose(found[found != 0], partial[found != 0], atol=1e-8)


def test_a_learned_network_warns_only_on_its_own_periods():
    band = bn.Network.banded(6, 1)
    y = bn.Process(band, a=0.3, b=0.6).simulate(400, seed=1).to_pandas()
    network = learned(y[:200]).fit().network(fdr=0.01)
    with pytest.warns(bn.NetworkWarning, match="these very periods"):
        bn.NAR(y, network)
    assert bn.NAR(y[200:], network, pooling={"b": "shared"}).fit().params.b.item() > 0.4


def test_auto_keeps_edges_only_where_they_predict():
    y = panel(400)[0]
    assert "bn.Edges(" in str(bn.auto(y, None).choice)
    band = bn.Network.banded(6, 1)
    y = bn.Process(band, a=0.3, b=0.4).simulate(400, seed=1)
    assert "bn.Edges(" not in str(bn.auto(y, band).choice)


def test_calibration_and_agreement_judge_the_edges():
    fit = learned(panel()[0]).fit()
    methods = {"methods": ["asymptotic", "jackknife"], "n_jobs": 1, **QUIET}
    assert "edge" in str(bn.agreement(fit, **methods))
    assert "edge" in str(bn.calibrate(fit, n=2, halves=False, **methods))


def test_an_unknown_candidate_gets_near_matches():
    y = panel()[0].rename(columns={"A": "Vienna"})
    with pytest.raises(bn.InputError, match="Vienna"):
        learned(y, candidates=[("Viena", "B")])


def test_too_many_pairs_are_refused_at_once():
    with pytest.raises(bn.InputError, match="fewer candidates"):
        learned(np.random.default_rng(0).normal(size=(5, 60_000)))


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"time_effects": True}, "time effects"),
        ({"gaps": "exact"}, "gaps='exact'"),
        ({"lags": bn.Lags(network=[0, 1])}, "network lag of 0"),
        ({"pooling": {"edge": "shared"}}, "pooling of the edges"),
        ({"family": "poisson"}, "counts"),
    ],
)
def test_what_ties_the_nodes_together_is_refused_by_name(options, named):
    y = np.random.default_rng(0).poisson(50, (60, 6))
    with pytest.raises(bn.InputError, match=f"bn.Edges cannot go with .*{named}"):
        bn.NAR(y, bn.Network.banded(6, 1), terms=[bn.Edges()], **options)


def test_the_process_labels_the_edges_by_which_it_forecasts():
    y = bn.Process(bn.Network.banded(4, 1), a=0.3, b=0.5, errors="iid").simulate(300, seed=1)
    fit = bn.NAR(y, None, terms=[bn.Edges()]).fit()
    params = fit.process.params
    assert set(params.pair.values) < set(fit.params.pair.values)  # It holds the nonzero ones.
    last = y.values[-1]
    expected = params.intercept.values + params.a.values[:, 0] * last
    np.add.at(expected, params.target.values, params.edge.values[:, 0] * last[params.source.values])
    np.testing.assert_allclose(fit.forecast(1, seed=1).mean[0], expected)
