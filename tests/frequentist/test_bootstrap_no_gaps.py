from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.frequentist.bootstrap.residual import Refitter
from bayesnar.frequentist.bootstrap.residual_no_gaps import NoGapsBootstrap
from bayesnar.frequentist.bootstrap.routes import bootstrap_route
from bayesnar.support.faces import behind
from tests import slow
from tests.cases import STRUCTURES, make_case, random_weights

pytestmark = pytest.mark.filterwarnings("ignore::bayesnar.BayesNARWarning")
LEVELS = st.sampled_from(["node", "group", "shared"])


def require_the_same_replicates(fit, scheme="residual", count=3):
    plain = Refitter.of(behind(fit), scheme, reestimate=False)
    quick = NoGapsBootstrap.of(behind(fit), scheme, reestimate=False)
    assert bootstrap_route(behind(fit), scheme, reestimate=False).kind is NoGapsBootstrap
    expected, found = (each(np.random.default_rng(0), count) for each in (plain, quick))
    position = behind(fit).spec.position
    assert np.isfinite(found["draws"][:, position]).all()
    for name, values in expected.items():
        assert_allclose(found[name][:, position], values[:, position], rtol=1e-8, atol=1e-10)
        # A search for a peak finds it only to the square root of the rounding error.
        assert_allclose(found[name], values, rtol=1e-6, atol=1e-6)


def test_a_replicate_is_the_textbook_estimate_on_its_panel():
    case, ridge = make_case(), {"a": 0.5, "b": 1.0, "gamma": 0.2}
    refitter = NoGapsBootstrap.of(behind(case.model("known").fit("gls", ridge=ridge)), "residual")
    (panel,) = refitter.resampler.panels(np.random.default_rng(0), 1)
    periods, names = slow.equations(panel, case.weights, case.exog)
    expected, _ = slow.least_squares(periods, names, case.covariance, True, ridge)
    assert_allclose(refitter(np.random.default_rng(0), 1)["draws"][0], expected, atol=1e-10)


@pytest.mark.parametrize("errors", STRUCTURES)
@pytest.mark.parametrize("method", ["ols", "egls"])
def test_it_gives_the_general_replicates_under_any_errors(errors, method):
    require_the_same_replicates(make_case().model(errors).fit(method))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    pooling=st.fixed_dictionaries({"a": LEVELS, "b": LEVELS, "gamma": LEVELS}),
    lags=st.sampled_from(
        [1, (2, 1), (1, 0), (0, 2), bn.Lags(own=[1, 4], network=[2], exog=[0, 5])]
    ),
    terms=st.sampled_from([[], [bn.Seasonal(3)], [bn.Trend(pooling="node")]]),
    ridge=st.sampled_from([None, 0.3]),
    scheme=st.sampled_from(["residual", "parametric"]),
    count=st.sampled_from([1, 4]),
    isolate=st.booleans(),
)
def test_it_gives_them_for_any_mean(pooling, lags, terms, ridge, scheme, count, isolate):
    case = make_case()
    case.weights[2] *= not isolate
    model = case.model(lags=lags, terms=terms, pooling=pooling, groups=np.arange(6) % 2)
    require_the_same_replicates(model.fit(ridge=ridge), scheme, count)


def test_it_gives_them_on_two_networks_without_covariates():
    case = make_case()
    networks = {"roads": case.weights, "rails": random_weights(6, np.random.default_rng(1))}
    require_the_same_replicates(bn.NAR(case.y, networks, lags=2).fit())


def test_it_gives_them_on_a_real_panel():
    us = bn.datasets.load("us_income")
    require_the_same_replicates(bn.NAR(us.income, us.borders, transform="log_diff").fit())


def test_it_gives_them_where_a_sparse_network_has_few_coefficients():
    network = bn.Network.banded(420, 2)
    y = bn.Process(network, a=0.3, b=0.3, errors=bn.SAR(rho=0.5)).simulate(30, seed=0)
    require_the_same_replicates(bn.NAR(y, network, pooling={"a": "shared", "b": "shared"}).fit())


def test_a_mean_that_dwarfs_the_spread_changes_no_slope():
    model = make_case().model()
    near, far = (
        model.replace(y=model.y + level).fit().bootstrap(5, seed=1, progress=False).draws
        for level in (0, 1e7)
    )
    assert_allclose(far.b, near.b, atol=1e-6)


@pytest.mark.parametrize(
    ("gaps", "model", "fit", "scheme"),
    [
        (0.04, {}, {}, "residual"),
        (0, {}, {}, "wild"),
        (0, {}, {"cov": "robust"}, "residual"),
        (0, {}, {"debias": True}, "residual"),
        (0, {"errors": "unstructured"}, {}, "residual"),
        (0, {"errors": bn.Errors(volatility=True)}, {}, "residual"),
        (0, {"intercept": False}, {}, "residual"),
        (0, {"time_effects": True}, {}, "residual"),
        (0, {"pooling": {"a": "partial"}}, {}, "residual"),
        (0, {"lags": bn.Lags(network=[0, 1])}, {}, "residual"),
        (0, {"terms": [bn.Fading(3)]}, {}, "residual"),
        (0, {"terms": [bn.Common([1])]}, {}, "residual"),
    ],
)
def test_other_models_keep_the_general_refitter(gaps, model, fit, scheme):
    fit = behind(make_case(gaps=gaps).model(**model).fit(**fit))
    assert bootstrap_route(fit, scheme).kind is Refitter


@pytest.mark.parametrize("period", [0, 40, -1])
def test_one_missing_value_anywhere_keeps_the_general_refitter(period):
    case = make_case()
    case.y[period, 3] = np.nan
    assert bootstrap_route(behind(case.model(lags=(0, 1)).fit()), "residual").kind is Refitter


@pytest.mark.parametrize("kind", [Refitter, NoGapsBootstrap])
def test_a_process_that_overflows_is_refused_on_either_route(kind):
    bootstrap = kind.of(behind(make_case().model().fit()), "residual")
    explosive = bootstrap.resampler.driven_by(1e4 * bootstrap.resampler.coefficients)
    with pytest.raises(bn.InputError, match="overflowed"):
        replace(bootstrap, resampler=explosive)(np.random.default_rng(0), 2)


@pytest.mark.parametrize(("width", "is_quick"), [(2, True), (40, False)])
def test_many_shared_lags_on_a_dense_network_keep_the_dense_products(width, is_quick):
    y = np.random.default_rng(0).standard_normal((30, 80))
    model = bn.NAR(y, bn.Network.banded(80, width), lags=4, pooling={"a": "shared", "b": "shared"})
    assert (bootstrap_route(behind(model.fit()), "residual").kind is NoGapsBootstrap) == is_quick
