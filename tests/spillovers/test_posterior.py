"""The posterior with a same-period term, with time effects, and corrected for few periods."""

import numpy as np
import pytest
from scipy import linalg

import bayesnar as bn
from bayesnar.bayes import routes
from bayesnar.priors import Normal
from benchmarks.studies import agreement
from tests.cases import FEW_DRAWS, allows, random_weights, z_limit
from tests.spillovers.cases import QUIET, log_likelihood, simulate

pytestmark = FEW_DRAWS


@pytest.mark.parametrize(
    ("sampler", "time_effects"),
    [("gibbs", False), ("gibbs", True), ("sparse", False), ("nuts", True)],
)
@pytest.mark.slow
def test_the_posterior_of_b_equals_its_integral_on_a_grid(monkeypatch, sampler, time_effects):
    monkeypatch.setattr(routes, "is_sparse", lambda *_: sampler == "sparse")
    panel = simulate(5, 6, a=0, b0=0.6, b1=0)  # So few that the determinant is far from quadratic.
    model = panel.model(lags=bn.Lags(0, [0]), time_effects=time_effects)
    priors = dict.fromkeys(["b", "gamma", "intercept"], "flat") | {"sigma": bn.priors.HalfNormal(2)}
    sampler = sampler.replace("sparse", "gibbs")
    found = model.sample(700, chains=2, priors=priors, sampler=sampler, **QUIET)

    # With flat priors, gamma and the intercepts integrate out to the residuals of a regression.
    basis = linalg.null_space(np.ones((1, 5))) if time_effects else np.eye(5)
    y, x = ((each - each.mean(axis=0)) @ basis for each in (panel.y, panel.x))
    weights, grid, sigma = (
        basis.T @ panel.weights @ basis,
        np.arange(-0.999, 1, 0.002),
        np.arange(0.1, 6, 0.01),
    )
    density = []
    for b in grid:
        system = np.eye(len(weights)) - b * weights
        squares = np.square(y @ system.T).sum() - np.vdot(y @ system.T, x) ** 2 / np.vdot(x, x)
        by_sigma = sigma ** (1.0 - 5 * len(weights)) * np.exp(
            -squares / 2 / sigma**2 - sigma**2 / 8
        )
        density.append(np.linalg.det(system) ** 6 * by_sigma.sum())
    levels, count = np.array([0.05, 0.5, 0.95]), found.convergence().loc["b[0]"].iloc[1:].min()
    ends = np.interp(levels, np.cumsum(density) / np.sum(density), grid + 0.001)
    shares = (found.draws.b.values.reshape(-1, 1) < ends).mean(axis=0)
    assert (abs(shares - levels) < z_limit(12) * np.sqrt(levels * (1 - levels) / count)).all()


@pytest.mark.parametrize(
    ("options", "priors"),
    [
        ({"pooling": {}, "errors": "diagonal"}, "hierarchical"),
        (
            {"errors": bn.SAR(random_weights(6, np.random.default_rng(5))), "time_effects": True},
            "weak",
        ),
    ],
)
@pytest.mark.slow
def test_gibbs_and_nuts_agree_where_there_are_gaps(options, priors):
    panel = simulate(periods=60)
    panel.y[np.random.default_rng(0).random(panel.y.shape) < 0.03] = np.nan
    gibbs, nuts = (
        panel.model(**options).sample(400, chains=2, priors=priors, sampler=name, **QUIET)
        for name in ("gibbs", "nuts")
    )
    scores = agreement.scores(gibbs, nuts)
    assert np.abs(scores).max() < z_limit(2 * scores.size)


def test_each_periods_log_likelihood_includes_the_determinant():
    panel = simulate()
    posterior = panel.model().sample(10, chains=1, sampler="gibbs", tune=5, **QUIET)
    own = posterior.draws.isel(chain=0, draw=3)
    values = own.a.item(), *own.b.values, own.gamma.item(), own.intercept.values
    expected = log_likelihood(panel, *values, own.sigma.item() ** 2 * np.eye(6))
    found = posterior.log_likelihood().isel(chain=0, draw=3)
    assert float(found.sum()) == pytest.approx(expected)


@allows(bn.StabilityWarning)
def test_a_debiased_posterior_centres_on_the_debiased_fit():
    model = simulate(30, 13, a=0.3, weights=bn.Network.banded(30, 2).to_sparse().toarray()).model()
    for debias in (False, True):
        posterior = model.sample(600, chains=1, sampler="gibbs", debias=debias, **QUIET)
        table, fit = posterior.summary().loc["a[1]"], model.fit(debias=debias)
        error = table.std_error / np.sqrt(table.ess_bulk)
        assert abs(table.estimate - fit.params.a.item()) < z_limit(2) * error
    assert fit.params.a.item() - model.fit().params.a.item() > 10 * error


def test_only_a_hierarchy_is_debiased_unasked(tmp_path):
    model = simulate().model(lags=1, pooling={})

    def sample(model=model, **options):
        return model.sample(4, chains=1, tune=1, sampler="gibbs", **options, **QUIET)

    assert not sample().debias
    assert not sample(priors="hierarchical", debias=False).debias
    assert not sample(priors={"a": "hierarchical", "intercept": Normal(0, 1)}).debias
    assert not sample(model.replace(intercept=False), priors="hierarchical").debias
    sample(priors="hierarchical").save(tmp_path / "posterior.nc")
    assert bn.load(tmp_path / "posterior.nc").debias
    with pytest.raises(bn.InputError, match="lacks those intercepts"):
        sample(model.replace(intercept=False), debias=True)


@pytest.mark.parametrize("time_effects", [False, True])
def test_the_adjusted_posterior_has_the_jackknifes_spread(time_effects):
    model = simulate(8, 400).model(time_effects=time_effects)
    posterior = model.sample(1000, chains=1, sampler="gibbs", tune=20, **QUIET)
    ratios = (
        posterior.adjusted(blocks=40).summary().std_error
        / model.fit(cov="jackknife", blocks=40).summary().std_error
    )
    # Student's t widens the draws by √(39/37), and 1,000 of them leave an error of 2.3%.
    assert (abs(ratios.iloc[:4] / np.sqrt(39 / 37) - 1) < z_limit(8) * 0.023).all()
    assert posterior.prior_sensitivity().sd_ratio.between(0.99, 1).all()


def test_the_prior_of_b_ends_where_an_echo_would_not():
    check = simulate().model().prior_predictive(30, periods=5, seed=1)
    assert not check.overflowed


def test_what_needs_a_proper_prior_on_time_effects_is_refused_by_name():
    model = simulate().model(time_effects=True)
    with pytest.raises(bn.InputError, match="Time effects have a flat prior"):
        model.prior_predictive()
    with pytest.raises(bn.InputError, match="Time effects have a flat prior"):
        bn.select_model({"one": model, "two": model.replace(lags=1)}, draws=4, refits=1, **QUIET)
