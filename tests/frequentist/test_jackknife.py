"""The jackknife and Driscoll and Kraay's covariance, and all that carries their uncertainty."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import bayesnar as bn
from bayesnar.frequentist.covariance import time_blocks
from bayesnar.support.faces import behind
from benchmarks import wrong_models
from tests import slow
from tests.cases import STRUCTURES, allows, banded_model, make_case, z_limit
from tests.core.test_sparse import build, force_sparse
from tests.frequentist.test_estimators import LAYOUTS


def assert_same_covariance(found, expected, tolerance=1e-8):
    spread = np.sqrt(np.diag(expected))
    assert_allclose((found - expected) / np.outer(spread, spread), 0, atol=tolerance)


@pytest.mark.parametrize("errors", STRUCTURES)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("gaps", [0, 0.06])
@allows(bn.ConvergenceWarning)
@allows(bn.RidgeBiasWarning)
def test_the_jackknife_equals_brute_force_refits(errors, layout, gaps):
    case = make_case(gaps=gaps)
    model = case.model(errors, **LAYOUTS[layout])
    periods, names = slow.equations(case.y, case.weights, case.exog, **LAYOUTS[layout])
    for method, ridge, blocks in (
        ("ols", None, 5),
        ("gls" if errors == "known" else "egls", None, None),
        ("egls", {"a": 0.05, "b": 0.2, "gamma": 0.1}, 7),
    ):
        fit = model.fit(method, ridge=ridge, cov="jackknife", blocks=blocks)
        sigma, count = fit.process.covariance().values, blocks or 12
        expected = slow.jackknife(periods, names, sigma, method != "ols", count, ridge)
        assert_same_covariance(fit.cov().loc[names, names].values, expected)
        table = fit.summary(0.9).loc[names]
        reach = stats.t.ppf(0.95, count - 1) * np.sqrt(expected.diagonal())
        assert_allclose(table.upper - table.estimate, reach, rtol=1e-8)
        assert fit.params.identical(model.fit(method, ridge=ridge).params)


def test_a_split_model_has_blocks_of_its_own_periods():
    case = make_case(periods=120)
    chosen = np.arange(120) // 30 % 2 == 0
    fit = case.model().split(np.where(chosen, "on", "off"))["on"].fit(cov="jackknife")
    periods, names = slow.equations(
        np.where(chosen[:, None], case.y, np.nan), case.weights, case.exog
    )
    expected = slow.jackknife(periods, names, fit.process.covariance().values, True, 12)
    assert_same_covariance(fit.cov().loc[names, names].values, expected)


@pytest.mark.parametrize("gaps", [0, 0.03])
@pytest.mark.parametrize(("graph", "errors"), [("islands", "sar"), ("plane", bn.Factor(2))])
@allows(bn.IsolateWarning)
@pytest.mark.slow
def test_the_sparse_path_gives_what_the_dense_one_does(monkeypatch, graph, errors, gaps):
    def figures():
        model = build(graph, errors, gaps)
        fit = model.fit(cov="jackknife", blocks=5)
        boot = fit.bootstrap(4, scheme="block", blocks=8, seed=1, progress=False)
        tables = fit.summary(), model.fit(cov="hac").summary(), boot.summary()
        return fit, [*tables, fit.constancy(19).details().statistic]

    dense = figures()[1]
    force_sparse(monkeypatch)
    fit, sparse = figures()
    assert type(behind(fit).solution.solver).__name__ != "DenseSolver"
    for found, expected in zip(sparse, dense, strict=True):
        assert_allclose(found, expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("bandwidth", [None, 0, 9])
@pytest.mark.parametrize("gaps", [0, 0.05])
def test_hac_equals_linearmodels_on_a_pooled_model(bandwidth, gaps):
    from linearmodels import PooledOLS

    case, rng = make_case(periods=150), np.random.default_rng(1)
    case.exog[rng.random(case.exog.shape) < gaps] = np.nan
    shared = dict.fromkeys(["a", "b", "intercept"], "shared")
    fit = case.model("iid", pooling=shared).fit("ols", cov="hac", bandwidth=bandwidth)
    index = pd.MultiIndex.from_product([range(149), range(6)]).swaplevel()
    columns = [
        case.y[1:],
        case.y[:-1],
        case.y[:-1] @ case.weights.T,
        *case.exog[:-1].T.swapaxes(1, 2),
    ]
    table = (
        pd.DataFrame(np.reshape(columns, (5, -1)).T, index, list("yabuv")).dropna().assign(c=1.0)
    )
    # With debiased=True both multiply by nobs/(nobs − coefficients).
    peer = PooledOLS(table.y, table.drop(columns="y")).fit(
        cov_type="driscoll-kraay", debiased=True, bandwidth=bandwidth
    )
    assert fit.bandwidth == (4 if bandwidth is None else bandwidth)
    assert_same_covariance(fit.cov().values, peer.cov.values)


def test_hac_counts_the_periods_that_have_no_equation():
    case = make_case(gaps=0.05)
    fit = case.model().fit(ridge=0.02, cov="hac", bandwidth=3)
    periods, names = slow.equations(case.y, case.weights, case.exog)
    times = np.flatnonzero(fit.residuals.notnull().any("node"))
    sigma, theta = fit.process.covariance().values, fit.summary().estimate[names].values
    weights = [np.linalg.inv(sigma[np.ix_(o, o)]) for o, _, _ in periods]
    gram = sum(z.T @ w @ z for (_, z, _), w in zip(periods, weights, strict=True))
    scores = np.array(
        [z.T @ w @ (y - z @ theta) for (_, z, y), w in zip(periods, weights, strict=True)]
    )
    bread = np.linalg.inv(gram + np.diag([0.02 * len(times) * (n[0] != "i") for n in names]))
    kernel = np.maximum(1 - np.abs(np.subtract.outer(times, times)) / 4, 0)
    factor = fit.nobs / (fit.nobs - np.trace(bread @ gram))
    assert np.diff(times).max() > 1
    assert_same_covariance(
        fit.cov().loc[names, names].values, bread @ scores.T @ kernel @ scores @ bread * factor
    )


@pytest.mark.parametrize("errors", ["iid", "sar", "sar by node", "factor"])
def test_the_errors_parameters_move_as_they_do_when_estimated_without_each_block(errors):
    fit = make_case(periods=1200).model(errors).fit(cov="jackknife")
    structure, residuals, gaps = (
        behind(fit).errors,
        behind(fit).residuals,
        behind(fit).spec.design.gaps,
    )
    values = [
        structure.estimate(
            np.delete(residuals, rows, 0), type(gaps)(np.delete(gaps.observed, rows, 0))
        )
        for rows in np.array_split(np.arange(len(residuals)), 12)
    ]
    for name in structure.reported:
        expected = np.sqrt(11 * np.var([each.values[name] for each in values], axis=0))
        # The fit takes only the first-order effect of a block, which holds a twelfth of the data.
        assert_allclose(fit.std_errors[name], expected, rtol=1 / 12)


def quiet_node(how):
    """Node 2 says nothing of its coefficients outside the third of twelve blocks."""
    case = make_case(periods=121)
    outside = (np.arange(121) < 22) | (np.arange(121) > 29)
    case.y[outside, 2] = {"empty": np.nan, "constant": 3.0}[how]
    return case


@pytest.mark.parametrize("how", ["empty", "constant"])
def test_a_node_that_one_block_alone_identifies_loses_its_own_interval(how):
    case = quiet_node(how)
    with pytest.warns(bn.BlockWarning, match="^2: no interval can be given"):
        fit = case.model().fit(cov="jackknife")
    periods, names = slow.equations(case.y, case.weights, case.exog)
    table, lost = fit.summary().loc[names], ["a[2, 1]", "b[2, 1]", "intercept[2]"]
    assert table.index[table.upper.isna()].tolist() == lost
    assert table.estimate.notna().all()
    expected = slow.jackknife(periods, names, fit.process.covariance().values, True, 12)
    others = ~table.index.isin(lost)
    assert_allclose(table.std_error[others], np.sqrt(expected.diagonal()[others]), rtol=1e-6)

    assert fit.cov().loc[lost].isna().all(axis=None)
    assert fit.test("b = 0").df == 5
    assert_allclose(fit.average().params.b, fit.params.b.drop_sel(node=2).mean())
    assert fit.bands().b.isnull().sum() == 2
    assert np.isfinite(fit.forecast(2, exog=np.zeros((1, 6, 2)), draws=20, seed=1).interval()).all()
    with pytest.raises(bn.InputError, match="no interval"):
        fit.test("b[2, 1]")


def test_a_covariate_that_acts_in_one_block_loses_only_its_own_interval():
    case = make_case(periods=121)
    case.exog[:, :, 0] = ((np.arange(121) > 52) & (np.arange(121) < 57))[:, None]
    with pytest.warns(bn.BlockWarning, match=r"^'gamma\[x1\]': no interval"):
        table = case.model().fit(cov="jackknife").summary()
    assert table.index[table.std_error.isna()].tolist() == ["gamma[x1]"]


def test_a_node_seen_in_few_blocks_gets_a_warning():
    case = make_case(periods=121)
    case.y[40:, 4] = np.nan
    with pytest.warns(bn.BlockWarning, match="^4: the intervals are too narrow.* 4 of the 12"):
        assert case.model().fit(cov="jackknife").summary().notna().all(axis=None)


def test_tests_bands_and_averages_use_t():
    fit = banded_model()[0].fit(cov="jackknife")
    table, covariance = fit.summary(), fit.cov()
    b = [f"b[{node}, 1]" for node in range(10)]
    t = (table.estimate[b] - 0.3) / table.std_error[b]
    assert_allclose(fit.test(b[0], 0.3).p_value, 2 * stats.t.sf(abs(t.iloc[0]), 11))

    gap = table.estimate[b[:4]] - 0.3
    square = gap @ np.linalg.solve(covariance.loc[b[:4], b[:4]], gap)
    assert_allclose(fit.test(b[:4], 0.3).p_value, stats.f.sf(square * 8 / 44, 4, 8))

    every = fit.test(b, 0.3)
    assert_allclose(every.p_value, 1 - (1 - 2 * stats.t.sf(t.abs().max(), 11)) ** 10)
    lower, upper = fit.bands().b.values.reshape(-1, 2).T
    assert every.contains(upper - 1e-9)
    assert every.contains(lower + 1e-9)
    assert not every.contains(np.r_[upper[0] + 1e-6, table.estimate[b[1:]]])

    reach = stats.t.ppf(0.975, 11) * np.sqrt(covariance.loc[b, b].values.mean())
    assert_allclose(fit.average().interval().b.diff("ci_bound"), 2 * reach)


def test_responses_and_forecasts_draw_the_coefficients_from_t():
    fit = banded_model(3, 60, lags=(1, 0))[0].fit(cov="jackknife", blocks=5)
    draws = fit.impulse_response(1, source=0, draws=4000, seed=1).draws.response.sel(step=1, node=0)
    standard = (draws.values.ravel() - fit.params.a[0].item()) / fit.std_errors.a[0].item()
    assert stats.kstest(standard, stats.t(4).cdf).pvalue > 0.001
    assert stats.kstest(standard, stats.norm.cdf).pvalue < 0.001
    members = behind(fit).ensemble(4000, np.random.default_rng(1), True).coefficients[:, 0]
    assert_allclose(members, draws.values.ravel())


@pytest.mark.slow
def test_the_jackknife_covers_under_drift_where_the_sandwich_does_not():
    rng, runs = np.random.default_rng(1), 150
    truth = wrong_models.long_run("drift", 60_000).params.b.mean().item()
    hits = {"jackknife": 0, "sandwich": 0}
    for _ in range(runs):
        model = wrong_models.simulate("drift", 600, rng)
        for cov in hits:
            lower, upper = model.fit(cov=cov).average().interval().b.values.ravel()
            hits[cov] += (lower < truth < upper) / runs
    error = z_limit(2) * np.sqrt(0.95 * 0.05 / runs)
    assert hits["sandwich"] < 0.95 - error < hits["jackknife"]


def test_the_data_choose_short_blocks_only_where_nothing_lasts():
    rng = np.random.default_rng(2)
    chosen = {
        fault: [
            wrong_models.simulate(fault, 400, rng).fit(cov="jackknife", blocks="auto").blocks
            for _ in range(20)
        ]
        for fault in ("none", "serial")
    }
    assert set(chosen["serial"]) == {12}
    assert 48 in chosen["none"]


def test_a_turbulent_time_gets_shorter_blocks():
    model = banded_model(periods=240)[0]
    y = model.y * np.where((model.y.time >= 100) & (model.y.time < 120), 8, 1)[:, None]
    blocks = behind(model.replace(y=y).fit(cov="jackknife", blocks="auto")).cov.blocks
    inside = (blocks.edges[:-1] >= 100) & (blocks.edges[1:] <= 120)
    assert inside.sum() >= len(blocks) / 4
    assert blocks.lengths.max() <= 2 * 239 / len(blocks) + 1


@settings(max_examples=50)
@given(
    shares=st.lists(st.floats(-8, 8), min_size=12, max_size=60).map(np.exp),
    count=st.integers(2, 12),
)
def test_balanced_blocks_take_every_period_once(shares, count):
    blocks = time_blocks._balanced(shares / shares.sum(), count)
    assert (len(blocks), blocks.edges[0], blocks.edges[-1]) == (count, 0, len(shares))
    assert blocks.lengths.min() >= 1


@settings(max_examples=5)
@given(seed=st.integers(0, 1000), power=st.integers(-8, 8), order=st.permutations(range(6)))
def test_neither_units_nor_level_nor_the_order_of_nodes_changes_the_jackknife(seed, power, order):
    model = make_case(gaps=0.03, seed=seed).model()
    other = model.replace(y=(model.y[:, order] + 1e4) * 10.0**power)
    first, second = (each.fit(cov="jackknife", blocks="auto") for each in (model, other))
    assert_allclose(second.std_errors.b, first.std_errors.b[order], rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": 12}, "blocks is for cov='jackknife', not cov='model'"),
        ({"cov": "jackknife", "bandwidth": 2}, "bandwidth is for cov='hac'"),
        ({"cov": "jackknife", "blocks": 1}, "at least 2"),
        ({"cov": "jackknife", "blocks": 2.5}, "whole number"),
        ({"cov": "jackknife", "blocks": 80}, "80 blocks need as many periods, and 79"),
        ({"cov": "hac", "bandwidth": -1}, "at least 0"),
        ({"cov": "hac", "bandwidth": 79}, "at most 78"),
        ({"cov": "jacknife"}, "Did you mean 'jackknife'"),
    ],
)
def test_a_setting_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(bn.InputError, match=message):
        make_case().model().fit(**options)


def test_a_fit_says_when_its_residuals_are_serially_correlated_and_what_to_use():
    model = wrong_models.simulate("serial", 400, np.random.default_rng(1))
    for cov, warned in (("model", True), ("sandwich", True), ("jackknife", False)):
        text = " ".join(repr(model.fit(cov=cov)).split())
        assert ("serial correlation" in text) == ("Use cov='jackknife'" in text) == warned


@allows(bn.ConvergenceWarning)
def test_two_step_egls_warns_where_it_misses_rho_and_iterating_mends_it():
    network, rng = bn.Network.banded(8, 1), np.random.default_rng(0)
    for rho, warned in ((0.5, False), (0.98, True)):
        y = bn.Process(network, a=0.3, b=0.4, errors=bn.SAR(rho=rho)).simulate(100, seed=rng)
        texts = [str(each) for each in bn.NAR(y, network).fit().warnings]
        assert any("Use iterate=True" in text for text in texts) == warned
        table = bn.NAR(y, network).fit(iterate=True).summary().loc[["rho", "sigma"]]
        assert ((table.estimate - [rho, 1]).abs() / table.std_error).max() < z_limit(4)
