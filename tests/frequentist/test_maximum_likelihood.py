"""``fit("ml")`` is the peak of the PyMC graph's likelihood, with that likelihood's curvature."""

from functools import cache

import numpy as np
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesnar as bn
from bayesnar.priors import Normal
from bayesnar.support.faces import behind
from tests.cases import allows, z_limit
from tests.parts.examples import Bernoulli, EqualCorrelation

NODES = 7
NETWORK = bn.Network.banded(NODES, 1)
SHARED = {"a": "shared", "b": "shared"}
LOADINGS = np.array([[1.2, 0.9, 0.5, 1.0, 0.7, 0.8, 1.1], [0.9, -0.8, 0.7, -0.6, 0.0, 0.8, -0.9]]).T
OVER_TIME = {"volatility": 0.7, "volatility_own": 0.5, "volatility_memory": 0.7, "nu": 7.0}
EVERY_PIECE = {"spatial": True, "volatility": True, "tails": "student"}


@cache
def series(gaps, factors=2, periods=400):
    """Errors with every piece, so that no estimate lies at a bound."""
    fixed = OVER_TIME | {"rho": 0.4, "sigma": 1.0}
    if factors:
        fixed["loadings"] = LOADINGS[:, :factors]
    errors = bn.Errors(**EVERY_PIECE, factors=factors, fixed=fixed)
    y = bn.Process(NETWORK, a=0.4, b=0.2, intercept=1.0, errors=errors).simulate(periods, seed=1)
    return y.where(np.random.default_rng(1).random(y.shape) >= gaps)


NOISES = {
    "iid": "iid",
    "diagonal": "diagonal",
    "sar": "sar",
    "sar by node": bn.SAR(node_variances=True),
    "factors": bn.Factor(2),
    "factor by node": bn.Factor(1, node_variances=True),
    "sar and factors": bn.Errors(spatial=True, factors=2),
    "unstructured": "unstructured",
    "known": bn.Known(np.eye(NODES) + 0.5),
    "a user's": EqualCorrelation(),
    "t": bn.Errors(spatial=True, tails="student"),
    "volatility": bn.Errors(node_variances=True, volatility=True),
    "common volatility": bn.Errors(factors=1, volatility="common"),
    "a user's, with volatility and t": bn.Errors(
        noise=EqualCorrelation(), volatility="node", tails="student"
    ),
    "every piece": bn.Errors(**EVERY_PIECE, factors=2),
}


def graph_log_likelihood(model):
    """Return the graph's log-likelihood and gradient, as a function of its variables by name."""
    from pymc.model.transform.conditioning import remove_value_transforms
    from pymc.pytensorf import rewrite_pregrad

    graph = model.to_pymc(priors={"intercept": Normal(0, 5)} if model.family is None else "weak")
    graph = remove_value_transforms(graph)
    names = [each.name for each in graph.value_vars]
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        value = rewrite_pregrad(graph.datalogp)
        function = graph.compile_fn(
            [value, *pytensor.grad(value, graph.value_vars)], inputs=graph.value_vars
        )

    def evaluate(point):
        value, *gradients = function(point)
        return value, dict(zip(names, gradients, strict=True))

    return evaluate, names


def as_variables(fit, names):
    """Return the estimates, and their standard errors, under the graph's names."""
    values = {name: each.values for name, each in fit.params.items()}
    errors = {name: each.values for name, each in fit.std_errors.items()}
    for name in list(values):
        if f"log_{name}" in names:
            errors[f"log_{name}"] = errors[name] / values[name]
            values[f"log_{name}"] = np.log(values[name])
    if "nu" in values:
        values["nu_less_2"] = values["nu"] - 2
        errors["nu_less_2"] = errors["nu"]
    hidden = behind(fit).errors.values
    if "loadings" in names:
        values["loadings"] = hidden["loadings"]
    if "root" in names:
        values["root"] = np.linalg.cholesky(hidden["matrix"])[np.tril_indices(NODES)]
    rough = float(np.nanstd(fit.residuals)) / np.sqrt(len(fit.residuals))
    errors = {name: np.broadcast_to(errors.get(name, rough), values[name].shape) for name in names}
    return {name: np.array(values[name], dtype=float) for name in names}, errors


def assert_stationary(fit, prior_precision=0.0):
    function, names = graph_log_likelihood(fit.model)
    point, std_errors = as_variables(fit, names)
    value, gradients = function(point)
    assert value == pytest.approx(fit.loglik, abs=1e-6)
    for name in names:
        shrinkage = prior_precision * point[name] if name in ("a", "b") else 0.0
        assert np.abs((gradients[name] - shrinkage) * std_errors[name]).max() < 1e-5, name


def test_the_estimate_is_a_stationary_point_of_the_graph_with_every_piece_and_gaps():
    assert_stationary(bn.NAR(series(0.05), NETWORK, errors=NOISES["every piece"]).fit("ml"))


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize("noise", NOISES)
def test_the_estimate_is_a_stationary_point_of_the_graph_for_each_noise(noise, gaps):
    pooling = {"b": "shared"}
    assert_stationary(
        bn.NAR(series(gaps), NETWORK, errors=NOISES[noise], pooling=pooling).fit("ml")
    )


@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize(
    "options",
    [
        {"family": "poisson"},
        {"family": "poisson", "link": "log"},
        {"family": "negative_binomial"},
        {"family": "negative_binomial", "link": "log"},
        {"family": Bernoulli()},
    ],
    ids=str,
)
def test_the_estimate_is_a_stationary_point_of_the_graph_for_each_family(options, gaps):
    counts = bn.Process(
        NETWORK, a=0.4, b=0.3, intercept=2, family="negative_binomial", dispersion=0.3
    )
    y = counts.simulate(300, seed=1)
    if isinstance(options["family"], Bernoulli):
        y = (y > 6).astype(float)
    y = y.where(np.random.default_rng(1).random(y.shape) >= gaps)
    assert_stationary(bn.NAR(y, NETWORK, pooling=SHARED, **options).fit("ml"))


@pytest.mark.slow
@allows(bn.DataWarning)
@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize(
    "errors", ["diagonal", bn.Errors(volatility=True, tails="student")], ids=str
)
def test_the_estimate_is_a_stationary_point_beside_a_same_period_term(errors, gaps):
    lags = bn.Lags(network=[0, 1])
    assert_stationary(
        bn.NAR(series(gaps, 0), NETWORK, lags=lags, errors=errors, pooling=SHARED).fit("ml")
    )


def test_a_ridge_is_the_penalty_of_the_normal_prior_that_it_stands_for():
    model = bn.NAR(series(0, 0), NETWORK, errors=bn.Errors(**EVERY_PIECE))
    with pytest.warns(bn.RidgeBiasWarning):
        fit = model.fit("ml", ridge=0.5)
    assert_stationary(fit, prior_precision=399 * 0.5)


def test_with_time_effects_it_maximises_the_t_density_of_the_differences_between_nodes():
    y = series(0, 0).values
    errors = bn.Errors(node_variances=True, tails="student")
    fit = bn.NAR(y, NETWORK, errors=errors, time_effects=True, pooling=SHARED).fit("ml")
    contrasts = np.diff(np.eye(NODES), axis=0)
    neighbours = y[:-1] @ NETWORK.to_sparse().toarray().T

    def loss(point):
        a, b, nu = point[:3]
        levels, sigma = point[3 : 2 + NODES], point[2 + NODES :]
        residuals = (y[1:] - a * y[:-1] - b * neighbours) @ contrasts.T - levels
        shape = contrasts * sigma**2 @ contrasts.T * (nu - 2) / nu
        return -stats.multivariate_t(shape=shape, df=nu).logpdf(residuals).sum()

    found = fit.params
    ours = np.hstack([found.a, found.b, found.nu, contrasts @ found.intercept.values, found.sigma])
    best = optimize.minimize(loss, ours * 1.02, method="BFGS", jac="3-point")
    assert_allclose(ours, best.x, atol=1e-4)
    assert abs(float(fit.time_effects.sum())) < 1e-8


@pytest.mark.slow
def test_the_standard_errors_are_those_of_the_graphs_curvature():
    pooling = SHARED | {"intercept": "shared"}
    model = bn.NAR(series(0.05, 0), NETWORK, errors=bn.Errors(**EVERY_PIECE), pooling=pooling)
    fit = model.fit("ml")
    function, names = graph_log_likelihood(model)
    point, std_errors = as_variables(fit, names)

    def gradient(name, step):
        found = function(point | {name: np.asarray(point[name] + step * std_errors[name])})[1]
        return np.hstack([found[each] * std_errors[each] for each in names])

    hessian = np.array([gradient(name, 0.003) - gradient(name, -0.003) for name in names]) / 0.006
    ratios = np.sqrt(np.linalg.inv(-hessian).diagonal())
    assert_allclose(ratios, 1, atol=0.01)


def test_without_volatility_or_tails_it_is_iterated_egls():
    model = bn.NAR(series(0), NETWORK)
    iterated = model.fit(iterate=True)
    assert_allclose(model.fit("ml").summary(), iterated.summary(), atol=1e-6)


@pytest.fixture(scope="module")
def long_fit():
    y = series(0.02, 0, periods=2000)
    return bn.NAR(y, NETWORK, errors=bn.Errors(**EVERY_PIECE), pooling={"b": "shared"}).fit("ml")


@pytest.mark.parametrize(
    ("options", "degrees"),
    [
        ({"cov": "sandwich"}, 500),
        ({"cov": "robust"}, 200),
        ({"cov": "hac"}, 100),
        ({"cov": "jackknife", "blocks": 50}, 49),
    ],
    ids=str,
)
def test_under_a_true_model_every_covariance_measures_the_same(long_fit, options, degrees):
    """A standard error with so many degrees of freedom has the relative error 1/√(2·degrees)."""
    other = long_fit.model.fit("ml", **options)
    logs = np.log(other.summary().std_error / long_fit.summary().std_error)
    noise = np.where(logs.index.str.match(r"a\[|b\[|inter"), degrees, min(degrees, 100))
    assert np.abs(logs * np.sqrt(2 * noise)).max() < z_limit(logs.size)


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "residual"},
        {"scheme": "wild"},
        {"scheme": "parametric"},
        {"scheme": "block", "blocks": 100},
    ],
    ids=str,
)
def test_under_a_true_model_every_bootstrap_measures_the_same(long_fit, options):
    boot = long_fit.bootstrap(60, seed=1, progress=False, **options)
    table = boot.summary()
    logs = np.log(table.std_error / long_fit.summary().std_error)
    assert np.abs(logs).max() < z_limit(logs.size) * np.sqrt(1 / 120 + 1 / 200)
    means = behind(boot).replicates.mean(axis=0)
    biases = ((means - table.estimate) / table.std_error).drop("b[1]")  # Gaps do bias b.
    assert np.abs(biases).max() < z_limit(logs.size) / 60**0.5


def test_a_block_replicate_that_is_fitted_again_is_near_its_newton_step(long_fit):
    with pytest.raises(bn.InputError, match="would break the links between periods"):
        long_fit.bootstrap(20, scheme="block", reestimate=True)
    fit = long_fit.model.replace(errors=bn.Errors(spatial=True, tails="student")).fit("ml")
    options = {"scheme": "block", "blocks": 100, "seed": 1, "progress": False}
    stepped, fitted = (fit.bootstrap(20, reestimate=each, **options) for each in (False, True))
    gaps = (behind(fitted).replicates - behind(stepped).replicates) / behind(stepped).std_errors
    assert np.sqrt(np.mean(gaps**2)) < 0.2


def test_a_saved_fit_keeps_its_covariance(long_fit, tmp_path):
    long_fit.save(tmp_path / "fit.nc")
    loaded = bn.load(tmp_path / "fit.nc")
    assert (loaded.method, loaded.route) == ("ml", "quasi-Newton on the whole likelihood")
    assert_allclose(loaded.cov(), long_fit.cov(), rtol=0, atol=2e-3 * long_fit.cov().max().max())


def test_partial_pooling_learns_the_sd_of_the_nodes_coefficients():
    a = np.random.default_rng(0).normal(0.3, 0.1, 40)
    network = bn.Network.banded(40, 1)
    y = bn.Process(network, a=a, b=0.2).simulate(300, df=5, seed=1)
    pooling = {"a": "partial", "b": "shared"}
    fit = bn.NAR(y, network, errors=bn.Errors(tails="student"), pooling=pooling).fit("ml")
    # Each node's own estimate has the standard error 0.045, so the sd's is about 0.008.
    assert fit.hyperparameters.a_sd.item() == pytest.approx(a.std(), abs=0.025)


def test_debiasing_removes_the_short_panels_bias_under_t_errors():
    network = bn.Network.banded(80, 1)
    errors = []
    for seed in range(8):
        y = bn.Process(network, a=0.5, b=0.2).simulate(21, df=6, seed=seed)
        model = bn.NAR(y, network, errors=bn.Errors(tails="student"), pooling=SHARED)
        fits = model.fit("ml"), model.fit("ml", debias=True)
        errors.append([(each.params.a.item() - 0.5) / each.std_errors.a.item() for each in fits])
    plain, debiased = np.mean(errors, axis=0) * np.sqrt(8)
    assert plain < -2 * z_limit(1)
    assert abs(debiased) < z_limit(1)
