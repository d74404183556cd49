"""PyMC's graph equals SciPy, and the accelerators' density differs from it by a constant."""

from unittest import mock

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesnar as bn
from bayesnar.bayes import routes
from bayesnar.bayes.nuts.density import Density
from bayesnar.bayes.priors.defaults import read_priors
from bayesnar.bayes.problem import Options
from bayesnar.noise.tails import read_tails
from bayesnar.parts.distributions import MatrixT, draw_from
from bayesnar.priors import Gamma, LogNormal, Normal
from bayesnar.support.faces import behind
from tests import slow
from tests.cases import allows, make_case, z_limit
from tests.parts import examples
from tests.spillovers.cases import SAME_PERIOD, log_likelihood, simulate


@pytest.fixture(autouse=True)
def _without_compiling():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def route_of(model, sampler="nuts", priors="weak", dense=True, **options):
    """Return the route that a sampler takes, among the dense ones or the sparse ones."""
    spec = behind(model)
    errors = spec.structure.with_tails(read_tails(options.get("noise", "normal")))
    priors = read_priors(priors, spec, errors)
    chosen = Options(draws=4, chains=1, seed=1, sampler=sampler, priors=priors, **options)
    with mock.patch.object(routes, "is_sparse", return_value=not dense):
        return routes.choose(spec, chosen)


def untransformed(model):
    """Return the model's terms as a function of its free variables on their own scales."""
    from pymc.model.transform.conditioning import remove_value_transforms

    model = remove_value_transforms(model)
    function = model.compile_fn(
        [model.varlogp + model.potentiallogp, model.logp([model["y"]], sum=False)[0]],
        inputs=model.value_vars,
        on_unused_input="ignore",
    )
    return lambda point: function(
        {each.name: np.asarray(point[each.name]) for each in model.value_vars}
    )


@pytest.mark.parametrize("noise", ["normal", "student"])
@pytest.mark.parametrize("gaps", [0, 0.08])
@pytest.mark.parametrize("errors", ["sar", "sar by node", "factor", "diagonal", "known"])
def test_the_likelihood_equals_scipy(errors, gaps, noise):
    case, rng = make_case(gaps=gaps), np.random.default_rng(0)
    model = case.model(errors).to_pymc(priors={"intercept": Normal(0, 5)}, noise=noise)
    point = {
        "a": rng.normal(0, 0.3, (6, 1)),
        "b": rng.normal(0, 0.3, (6, 1)),
        "gamma": rng.normal(size=2),
        "intercept": rng.normal(size=6),
    }
    periods, _ = slow.equations(case.y, case.weights, case.exog)
    residuals = slow.residuals(
        periods, np.concatenate([each.ravel() for each in point.values()]), 6
    )
    sigma = rng.uniform(1, 2, 6 if errors in ("sar by node", "diagonal") else ())
    loadings = rng.normal(size=(6, 2))
    covariance = {
        "factor": loadings @ loadings.T + np.eye(6) * sigma**2,
        "diagonal": np.eye(6) * sigma**2,
        "known": case.covariance,
    }.get(errors)
    covariance = slow.sar_covariance(case.phi, 0.6, sigma) if covariance is None else covariance
    found = untransformed(model)(
        point | {"rho": 0.6, "sigma": sigma, "loadings": loadings, "nu_less_2": 3.0}
    )[1]
    assert_allclose(
        found,
        slow.log_densities(residuals, covariance, 5.0 if noise == "student" else None),
        rtol=1e-9,
    )


@pytest.mark.parametrize("gaps", [0, 0.08])
def test_the_likelihood_with_every_piece_of_noise_equals_scipy(gaps):
    case, rng = make_case(gaps=gaps), np.random.default_rng(0)
    errors = bn.Errors(spatial=case.phi, factors=2, volatility=True, tails="student")
    model = case.model(exog=None, lags=(1, 0), intercept=False).replace(errors=errors)
    a, loadings = rng.normal(0.5, 0.2, (6, 1)), rng.normal(size=(6, 2))
    point = {"a": a, "rho": 0.6, "sigma": 1.5, "loadings": loadings, "nu_less_2": 3.0}
    point |= {"volatility": 0.7, "volatility_own": 0.3, "volatility_memory": 0.8}
    covariance = slow.sar_covariance(case.phi, 0.6, 1.5) + loadings @ loadings.T
    residuals = case.y[1:] - a.T * case.y[:-1]
    residuals = residuals[~np.isnan(residuals).all(axis=1)]
    spreads = slow.variance_factors(residuals, covariance.diagonal(), 0.7, 0.3, 0.8) ** 0.5
    expected = [
        slow.log_densities([row], covariance * np.outer(each, each), 5.0)[0]
        for row, each in zip(residuals, spreads, strict=True)
    ]
    assert_allclose(untransformed(model.to_pymc())(point)[1], expected, rtol=1e-9)


@pytest.mark.parametrize("level", ["shared", "node"])
def test_the_density_with_a_same_period_term_is_the_reduced_forms(level):
    panel, rng = simulate(), np.random.default_rng(0)
    priors = {"intercept": Normal(0, 5), "a": "flat", "b": "flat", "gamma": "flat"}
    plain = untransformed(panel.model(pooling={"a": "shared", "b": level}).to_pymc(priors=priors))
    levels, differences = rng.normal(size=6), []
    point = {"a": [0.3], "gamma": [0.8], "intercept": levels, "sigma": 1.2}
    for b in rng.uniform(-0.9, 0.9, (3, 2) if level == "shared" else (3, 6, 2)):
        prior, likelihood = plain(point | {"b": b})
        expected = log_likelihood(panel, 0.3, *b.T, 0.8, levels, 1.44 * np.eye(6))
        differences.append(prior + likelihood.sum() - expected)
    assert np.ptp(differences) < 1e-8
    assert plain(point | {"b": np.full(b.shape, 1.05)})[0] == -np.inf


GROUPED = {"groups": list("uvuvuv"), "lags": (2, 1)}
MODELS = {
    "sar": ("sar", 0, {}, {}),
    "sar, gaps": ("sar", 0.05, {}, {}),
    "sar, gaps, hierarchy": ("sar", 0.05, GROUPED, {"priors": "hierarchical"}),
    "sar, own priors": (
        "sar",
        0.05,
        {},
        {
            "priors": {
                "intercept": Normal(1, 2),
                "a": Normal(0.3, 0.1),
                "rho": Normal(0.2, 0.3),
                "sigma": Gamma(3, 2),
            }
        },
    ),
    "sar by node, t": (
        "sar by node",
        0.05,
        {},
        {"noise": "student", "priors": {"nu": LogNormal(1, 1)}},
    ),
    "iid, ridge": ("iid", 0.05, {"pooling": {"b": "shared"}}, {"ridge": 0.1}),
    "known, flat": ("known", 0.05, {}, {"priors": "flat"}),
    "diagonal, learned ridge": ("diagonal", 0.05, {}, {"ridge": "auto"}),
    "factor, hierarchy": ("factor", 0.05, {}, {"priors": "hierarchical"}),
    "factor by node": ("factor by node", 0, {}, {}),
    "unstructured": ("unstructured", 0.05, {}, {}),
    "every piece": (
        "iid",
        0.05,
        {
            "errors": bn.Errors(
                spatial=True, factors=1, node_variances=True, volatility=True, tails="student"
            ),
            "terms": [bn.Seasonal(3), bn.Common(), bn.Fading(4)],
            "pooling": {"a": "partial"},
        },
        {},
    ),
    "common volatility": ("iid", 0, {"errors": bn.Errors(volatility="common")}, {}),
    "same period": ("sar", 0.05, {"lags": SAME_PERIOD, "pooling": {"b": "shared"}}, {}),
    "same period by node": ("diagonal", 0, {"lags": SAME_PERIOD}, {"priors": "hierarchical"}),
    "time effects": ("sar", 0.05, {"time_effects": True}, {"noise": "student"}),
    "both, by group": (
        "iid",
        0,
        GROUPED | {"lags": SAME_PERIOD, "pooling": {"b": "group"}, "time_effects": True},
        {"debias": True},
    ),
    "a user's parts": (
        "iid",
        0.05,
        {"errors": examples.EqualCorrelation(), "terms": [examples.Leader(0), examples.Shift(30)]},
        {"noise": "student"},
    ),
}


def plain_point(problem, found):
    """Return the plain model's free variables at the fast model's values."""
    spec, prior, (x, spreads, values) = problem.spec, problem.coefficients, found
    centred = prior.coefficients(x)
    point = {
        name: each.values
        for name, each in spec.catalogue.dataset(
            spec.report(spec.design.uncentre(centred), {})
        ).items()
        if name in spec.blocks
    }
    if not prior.raw_intercept:
        point["centred_intercept"] = spec.catalogue.dataset(
            spec.report(centred, {})
        ).intercept.values
        del point["intercept"]
    for declared, each in prior.hyperparameters(x, spreads):
        if (name := declared.name).startswith("ridge_"):
            point[f"{name[6:]}_sd"] = (len(spec.design.periods) * each) ** -0.5
        else:
            point[name] = np.reshape(each, declared.shape)
    point |= {name: values[name] for name in values if name not in ("matrix", "nu")}
    if "matrix" in values:
        point["root"] = np.linalg.cholesky(values["matrix"])[np.tril_indices(6)]
    return point | ({"nu_less_2": values["nu"] - 2} if "nu" in values else {})


def time_offsets(problem):
    """The number of variables at the end of z that the two models have in common."""
    return len(problem.spec.design.periods) * problem.spec.mean.time_effects


def log_volume(problem, density, z):
    """The volume that a unit cube of z fills among the plain variables, by finite differences."""

    def flat(z):
        return np.concatenate(
            [np.ravel(each) for each in plain_point(problem, density.parameters(z)).values()]
        )

    steps = 1e-5 * np.eye(z.size - time_offsets(problem), z.size)
    columns = [(flat(z + step) - flat(z - step)) / 2e-5 for step in steps]
    point = plain_point(problem, density.parameters(z))
    if (
        "loadings" in point and point["loadings"].shape[1] == 2
    ):  # And the rotation that z leaves out.
        turned = {name: 0 * each for name, each in point.items()} | {
            "loadings": point["loadings"] @ [[0, 1], [-1, 0]]
        }
        columns.append(np.concatenate([np.ravel(each) for each in turned.values()]))
    return np.linalg.slogdet(columns)[1]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_the_fast_model_differs_from_the_plain_one_by_a_constant(name):
    assert_same_density(*MODELS[name])


def assert_same_density(errors, gaps, layout, options, dense=True):
    model, rng = make_case(gaps=gaps).model(errors).replace(**layout), np.random.default_rng(0)
    route = route_of(model, dense=dense, **{"debias": None} | options)
    problem = route.problem
    density = Density(route)
    plain = untransformed(model.to_pymc(**options))
    fast, differences, own = density, [], density.size - time_offsets(problem)
    for z in rng.standard_normal((4, density.size)):
        point = plain_point(problem, density.parameters(z)) | {"time_offsets": z[own:]}
        prior, likelihood = plain(point)
        value, gradient = fast(z)
        differences.append(value - prior - likelihood.sum() - log_volume(problem, density, z))
    assert np.ptp(differences) < 1e-5
    assert_allclose(
        gradient,
        [(fast(z + step)[0] - fast(z - step)[0]) / 2e-5 for step in 1e-5 * np.eye(z.size)],
        atol=1e-5,
    )


def test_the_series_serves_sar_errors_with_gaps_and_not_node_variances():
    case = make_case(20, 200, gaps=0.03)
    series = {name: route_of(case.model(name)).series for name in ("sar", "sar by node")}
    assert series["sar"].squares.size > 3
    assert series["sar by node"] is None


def test_matrix_t_loadings_are_student_t_in_draws_and_in_density():
    rng = np.random.default_rng(0)
    draws = np.array([draw_from(MatrixT(2.0, 5), rng, (4, 3)) for _ in range(3000)])
    assert stats.kstest(draws[:, 1, 2], stats.t(5, scale=2 / np.sqrt(5)).cdf).pvalue > 0.001
    model = make_case().model("factor by node").to_pymc(priors={"loadings": MatrixT(2.0, 5)})
    value = rng.normal(size=(6, 1))
    expected = stats.multivariate_t(shape=np.eye(6) * 4 / 5, df=5).logpdf(value[:, 0])
    assert_allclose(pm.logp(model["loadings"], value).eval(), expected)


@pytest.mark.parametrize(
    ("errors", "gaps", "options"),
    [
        ("sar", 0, {}),
        ("sar", 0.05, {"noise": "student", "priors": "hierarchical"}),
        ("factor", 0.05, {}),
        ("unstructured", 0, {"noise": "student"}),
    ],
)
@pytest.mark.slow
def test_pymc_samples_the_prior_the_posterior_and_predictions_unaided(errors, gaps, options):
    model = (
        make_case(4, 30, gaps)
        .model(errors.replace("factor", "factor by node"), exog=None)
        .to_pymc(**options)
    )
    with model:
        prior = pm.sample_prior_predictive(3, random_seed=1)
        step = pm.NUTS(max_treedepth=2, early_max_treedepth=2)
        trace = pm.sample(
            3,
            tune=3,
            chains=1,
            step=step,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
        predicted = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)
    assert trace.posterior["b"].dims == ("chain", "draw", "node", "network_lag")
    for values in (prior.prior_predictive["y"], predicted.posterior_predictive["y"]):
        assert values.dims == ("chain", "draw", "time", "node")
        assert np.isfinite(values).all()


def test_pymc_predicts_from_the_fitted_mean_and_the_error_covariance():
    case = make_case(gaps=0.05)
    model = case.model("known")
    fit = model.fit("gls")
    pinned = pm.do(
        model.to_pymc(priors={"intercept": Normal(0, 5)}),
        {name: fit.params[name].values for name in ("a", "b", "gamma", "intercept")},
    )
    errors = pm.draw(pinned["y"], 40, random_seed=1) - fit.fitted.dropna("time", how="all").values
    white = np.linalg.solve(
        np.linalg.cholesky(case.covariance), errors[np.isfinite(errors).all(axis=2)].T
    )
    assert np.abs(white @ white.T / white.shape[1] - np.eye(6)).max() < z_limit(21) * np.sqrt(
        2 / white.shape[1]
    )


def test_a_users_term_is_added_to_the_mean():
    model = make_case().model("iid", exog=None)
    priors, trend = {"intercept": Normal(0, 5)}, np.arange(79.0)[:, None]
    point = {
        "a": np.zeros((6, 1)),
        "b": np.zeros((6, 1)),
        "intercept": np.zeros(6),
        "sigma": 2.0,
        "slope": 0.1,
    }
    found = untransformed(model.to_pymc(priors=priors, term=lambda: pm.Normal("slope") * trend))(
        point
    )[1]
    assert_allclose(found, stats.norm.logpdf(model.y[1:] - 0.1 * trend, scale=2).sum(axis=1))


@allows(bn.IsolateWarning)
def test_an_isolated_node_has_no_b_in_the_plain_model():
    case = make_case()
    case.weights[2] = 0
    drawn = pm.draw(case.model().to_pymc(priors="hierarchical")["b"], random_seed=1)
    assert np.isnan(drawn[:, 0]).tolist() == [False, False, True, False, False, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": "wek"}, "Did you mean 'weak'"),
        ({"priors": {"nu": Gamma(2, 1)}}, "does not estimate"),
        ({"priors": {"sigma": Normal()}}, "HalfNormal"),
        ({"priors": {"rho": bn.priors.Uniform(0, 2)}}, "must lie within"),
        ({"priors": "hierarchical", "ridge": 0.1}, "a ridge is a prior"),
        ({"priors": {"gamma": "hierarchical"}}, "gamma is shared"),
        ({"ridge": "cv"}, "'auto'"),
    ],
)
def test_priors_that_make_no_sense_are_refused(options, message):
    with pytest.raises(bn.InputError, match=message):
        make_case().model().to_pymc(**options)
