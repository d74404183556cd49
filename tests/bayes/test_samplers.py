import _thread
import itertools
import signal
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesnar as bn
from bayesnar.bayes import routes, sufficient_statistics
from bayesnar.bayes.checks import rhat_ess
from bayesnar.bayes.gibbs import dense as gibbs
from bayesnar.bayes.nuts import run as nuts
from bayesnar.bayes.nuts.density import Density
from bayesnar.support.faces import behind
from benchmarks.studies import agreement, sbc
from tests import slow
from tests.cases import FEW_DRAWS, allows, banded_model, make_case, z_limit
from tests.parts import examples

QUIET = {"seed": 1, "progress": False}

pytestmark = FEW_DRAWS


@pytest.mark.parametrize("gaps", [0, 0.06])
@pytest.mark.parametrize("sampler", ["nuts", "gibbs", "gibbs, swept"])
def test_the_posterior_is_ridge_gls_when_the_covariance_is_known(monkeypatch, sampler, gaps):
    monkeypatch.setattr(routes, "FEW_COEFFICIENTS", 0 if "swept" in sampler else 100)
    monkeypatch.setattr(routes, "is_sparse", lambda *_: False)
    case, ridge = make_case(gaps=gaps), {"a": 0.5, "b": 1.0, "gamma": 0.2}
    posterior = case.model("known").sample(
        700, chains=2, priors="flat", ridge=ridge, sampler=sampler.split(",")[0], **QUIET
    )
    periods, names = slow.equations(case.y, case.weights, case.exog)
    mean, _ = slow.least_squares(periods, names, case.covariance, True, ridge)
    precision = sum(z.T @ np.linalg.solve(case.covariance[np.ix_(o, o)], z) for o, z, _ in periods)
    precision += np.diag([len(periods) * ridge.get(name.split("[")[0], 0) for name in names])
    table = posterior.summary()
    assert list(table.index) == names
    white = (behind(posterior).draws.reshape(1400, -1) - mean) @ np.linalg.cholesky(precision)
    assert np.abs(white.mean(axis=0)).max() * np.sqrt(table.ess_bulk.median()) < z_limit(6 * 20)
    # Products mix more slowly than means under NUTS, so their error comes from batch means.
    products = (white[:, :, None] * white[:, None, :] - np.eye(20)).reshape(70, 20, -1).mean(axis=1)
    assert np.abs(stats.ttest_1samp(products, 0).statistic).max() < stats.t.isf(
        0.0005 / (6 * 210), 69
    )


@pytest.mark.parametrize(
    ("errors", "priors", "gaps"),
    [
        ("SAR", "hierarchical", 0.07),
        ("factor", "weak", 0.07),
        ("SAR, node variances", "learned ridge", 0.0),
        ("diagonal", "ridge", 0.07),
    ],
)
@pytest.mark.slow
def test_gibbs_and_nuts_agree(errors, priors, gaps):
    scores = agreement.run(errors, priors, gaps, 400)
    assert np.abs(scores).max() < z_limit(4 * scores.size)


@pytest.mark.slow
def test_gibbs_agrees_with_nuts_on_the_plain_graph(monkeypatch):
    model = make_case(periods=60).model(terms=[examples.Shift(30)], lags=(2, 1))
    options = {"priors": {"a": "hierarchical"}, "chains": 2, **QUIET}
    graph, dense = (model.sample(1000, sampler=name, **options) for name in ("graph", "gibbs"))
    monkeypatch.setattr(routes, "is_sparse", lambda *_: True)
    assert graph.convergence().r_hat.max() < 1.05
    assert graph.convergence().ess_bulk.min() > 400  # In the spreads' funnel it stays under 200.
    for swept in (dense, model.sample(1000, sampler="gibbs", **options)):
        for kind in ("draws", "hyperparameters"):
            means, errors = [], []
            for posterior in (graph, swept):
                own = getattr(posterior, kind).to_stacked_array("entry", ["chain", "draw"]).values
                means.append(own.mean(axis=(0, 1)))
                errors.append(own.var(axis=(0, 1)) / rhat_ess.convergence(own)["ess_bulk"])
            assert np.abs(np.diff(means, axis=0) / np.sqrt(sum(errors))).max() < z_limit(80)


def test_a_noise_that_no_accelerator_covers_goes_to_the_graph(monkeypatch):
    @dataclass(frozen=True)
    class LogScale(bn.Noise):
        def parameters(self, data):
            return [bn.Parameter("log_variance")]

        def covariance_matrix(self, values, data, math):
            return math.exp(values["log_variance"]) * np.eye(len(data.nodes))

    model = make_case().model().replace(errors=LogScale())
    assert model.fit("ols").params.log_variance == pytest.approx(
        2 * np.log(model.replace(errors="iid").fit("ols").params.sigma)
    )
    monkeypatch.setattr(nuts, "on_graph", mock.Mock(side_effect=LookupError("the graph")))
    with pytest.raises(LookupError, match="the graph"):
        model.sample(**QUIET)


@pytest.mark.parametrize("least", [0.0, 2.0], ids=["in batches", "one by one"])
def test_the_swept_gibbs_step_agrees_with_the_factorised_one(monkeypatch, least):
    monkeypatch.setattr(routes, "LEAST_ACCEPTANCE", least)
    model = make_case(gaps=0.04).model()
    factorised = model.sample(500, sampler="gibbs", **QUIET)
    monkeypatch.setattr(routes, "FEW_COEFFICIENTS", 0)
    scores = agreement.scores(
        factorised, model.sample(500, sampler="gibbs", seed=2, progress=False)
    )
    assert np.abs(scores).max() < z_limit(scores.size)


@pytest.mark.parametrize("gaps", [0, 0.03])
@pytest.mark.slow
def test_short_trajectories_agree_with_the_factorised_gibbs_step(monkeypatch, gaps):
    model = make_case(36, 60, gaps=gaps).model()
    short = model.sample(**QUIET)
    monkeypatch.setattr(routes, "FEW_COEFFICIENTS", 1000)
    assert short.idata["sample_stats"]["n_steps"].max() <= 7
    scores = agreement.scores(short, model.sample(sampler="gibbs", **QUIET))
    assert np.abs(scores).max() < z_limit(2 * scores.size)


def test_a_series_that_is_too_narrow_is_noticed_and_replaced(monkeypatch):
    model = make_case(gaps=0.04).model()
    exact = model.sample(400, sampler="gibbs", **QUIET)
    monkeypatch.setattr(sufficient_statistics, "_HALF_WIDTH", 0.5)
    again = model.sample(400, sampler="gibbs", seed=2, progress=False)
    assert exact.route == "blocked Gibbs on Gram matrices"
    assert again.route == "blocked Gibbs on the data"
    scores = agreement.scores(exact, again)
    assert np.abs(scores).max() < z_limit(scores.size)


@pytest.mark.parametrize(
    ("kind", "passes"), [("SAR", True), ("SAR, 40 nodes", True), ("no log-determinant", False)]
)
@pytest.mark.slow
def test_simulation_based_calibration(kind, passes):
    rng = np.random.default_rng(0)
    assert sbc.outside(np.array([sbc.ranks(kind, "gibbs", rng) for _ in range(40)])).any() != passes


@pytest.mark.slow
def test_the_three_kinds_of_interval_agree_in_width_on_a_correct_model():
    network = bn.Network.banded(100, 5)
    model = bn.NAR(
        bn.Process(network, a=0.4, b=0.4, errors=bn.SAR(rho=0.5)).simulate(401, seed=1), network
    )
    fit, posterior = model.fit(), model.sample(500, **QUIET)
    widths = (
        bn.compare(fit=fit, boot=fit.bootstrap(499, **QUIET), post=posterior)
        .summary()
        .mean_width.unstack()
    )
    assert (widths.max(axis=1) / widths.min(axis=1))[["a", "b", "intercept"]].max() < 1.05
    assert posterior.divergences == 0


@pytest.mark.slow
def test_nuts_gives_the_same_posterior_in_any_units():
    model = make_case().model()
    first, *others = (
        model.replace(y=model.y * scale).sample(400, chains=2, **QUIET) for scale in (1, 1e6, 1e-6)
    )
    rows = first.summary().index.str.match(r"a\[|b\[|rho")
    for other in others:
        one, two = first.summary()[rows], other.summary()[rows]
        assert np.abs(
            (one.estimate - two.estimate) / one.std_error * np.sqrt(one.ess_bulk / 2)
        ).max() < z_limit(26)


@pytest.mark.slow
def test_student_noise_learns_the_degrees_of_freedom():
    posterior = banded_model(6, 400, df=5)[0].sample(
        300, chains=2, tune=200, noise="student", **QUIET
    )
    nu = posterior.hyperparameters.nu
    assert abs(float(nu.mean()) - 5) < 3.3 * float(nu.std()) < 3.3
    assert np.isfinite(posterior.forecast(2, draws=20).interval()).all()


@pytest.mark.slow
def test_unstructured_errors_are_recovered():
    case = make_case(3, 600)
    posterior = case.model("unstructured").sample(200, chains=2, tune=200, **QUIET)
    noise = np.sqrt((case.covariance**2 + np.outer(*[case.covariance.diagonal()] * 2)) / 600)
    assert np.abs((posterior.error_covariance() - case.covariance) / noise).max().max() < z_limit(6)


def test_factor_results_are_those_that_rotation_leaves_alone():
    loadings = np.random.default_rng(0).normal(0, 1, (12, 2))
    model, _ = banded_model(12, 600, truth=bn.Factor(loadings=loadings), errors=bn.Factor(2))
    posterior = model.sample(300, sampler="gibbs", **QUIET)
    share, true = posterior.hyperparameters.factor_share, 1 / (1 + 12 / np.square(loadings).sum())
    assert abs(float(share.mean()) - true) < 3.3 * float(share.std())
    aligned = posterior.loadings
    assert float(aligned.std(["chain", "draw"]).max()) < 0.12
    mean = aligned.mean(["chain", "draw"]).values
    assert_allclose(
        mean @ mean.T + float(posterior.params.sigma) ** 2 * np.eye(12),
        posterior.error_covariance(),
        atol=0.03,
    )


def test_hierarchical_priors_learn_a_mean_for_each_group():
    groups = np.arange(24) % 2
    model, _ = banded_model(24, 60, a=np.array([0.0, 0.6])[groups], b=0.1, groups=groups)
    posterior = model.sample(300, priors="hierarchical", sampler="gibbs", **QUIET)
    assert_allclose(
        posterior.hyperparameters.a_mean.mean(["chain", "draw"]).squeeze(), [0.0, 0.6], atol=0.13
    )
    assert posterior.prior_sensitivity().sd_ratio.filter(regex=r"^a\[").max() < 0.8


def test_a_learned_ridge_is_large_where_the_coefficients_are_zero():
    learned = (
        banded_model(24, 100, a=0.6, b=0.0)[0]
        .sample(300, ridge="auto", sampler="gibbs", **QUIET)
        .hyperparameters
    )
    assert float(learned.ridge_a.median()) == pytest.approx(1 / (99 * 0.6**2), rel=0.3)
    assert float(learned.ridge_b.median()) > 20 * float(learned.ridge_a.median())


@allows(bn.RidgeBiasWarning)
def test_prior_sensitivity_is_the_shift_from_gls():
    model = make_case().model("known")
    flat, ridge = model.fit("gls"), model.fit("gls", ridge=0.5)
    table = model.sample(8, priors="flat", ridge=0.5, sampler="gibbs", **QUIET).prior_sensitivity()
    assert_allclose(
        table["shift"],
        (ridge.summary().estimate - flat.summary().estimate) / flat.summary().std_error,
        atol=1e-8,
    )


def test_the_log_likelihood_is_by_period():
    case = make_case(gaps=0.05)
    posterior = case.model().sample(4, chains=2, sampler="gibbs", **QUIET)
    draw = posterior.draws.isel(chain=1, draw=2)
    (periods, _) = slow.equations(case.y, case.weights, case.exog)
    residuals = slow.residuals(periods, behind(posterior).draws[1, 2, :20], 6)
    expected = slow.log_densities(
        residuals, slow.sar_covariance(case.phi, float(draw.rho), float(draw.sigma))
    )
    assert_allclose(posterior.log_likelihood()[1, 2], expected)


@pytest.mark.slow
def test_predictive_checks_pass_a_correct_model_and_catch_heavy_tails():
    def check(df):
        return (
            banded_model(df=df)[0]
            .sample(100, sampler="gibbs", **QUIET)
            .posterior_predictive(400, seed=1)
            .summary()
            .p_value
        )

    assert check(None).min() > 0.005
    assert check(4)["excess kurtosis of changes"] < 0.005


@pytest.mark.parametrize("errors", ["sar", "factor", "unstructured"])
def test_prior_predictive_panels_come_from_the_prior(errors):
    tight = {
        "a": bn.priors.Normal(0, 1e-9),
        "b": bn.priors.Normal(0, 1e-9),
        "intercept": bn.priors.Normal(7, 1e-9),
        "sigma": bn.priors.HalfNormal(1e-9),
    }
    tight |= {"loadings": bn.priors.MatrixT(1e-9, 9)} if errors == "factor" else {}
    model = make_case().model(errors, exog=None)
    check = model.prior_predictive(20, priors=tight, seed=1)
    assert_allclose(check.panels[:, 1:], 7, atol=1e-5)
    assert check.stable_share == 1 > model.prior_predictive(20, seed=1).stable_share
    with pytest.raises(bn.InputError, match="flat prior"):
        model.prior_predictive(priors="flat")


def test_arviz_takes_the_draws_as_they_are_and_its_settings_change_nothing():
    import arviz as az

    model = make_case().model()
    posterior = model.sample(100, sampler="gibbs", **QUIET)
    boot = model.fit().bootstrap(50, **QUIET)
    assert_allclose(az.rhat(posterior.idata)["rho"], posterior.summary().r_hat["rho"])
    assert len(az.summary(boot.draws, kind="stats")) == len(boot.summary())
    before = posterior.interval(kind="hdi")
    with az.rc_context({"stats.ci_prob": 0.5}):
        assert posterior.interval(kind="hdi").identical(before)
    ordered = np.sort(posterior.draws.rho.values.ravel())
    assert float(before.rho.diff("ci_bound")[0]) == pytest.approx(
        (ordered[380:] - ordered[:-380]).min()
    )
    assert_allclose(posterior.interval().rho, np.quantile(ordered, [0.025, 0.975]))


@pytest.mark.parametrize("sampler", ["nuts", "gibbs"])
def test_a_seed_repeats_the_draws_and_chains_differ(sampler):
    first, second = (
        make_case().model().sample(10, tune=20, sampler=sampler, **QUIET).draws for _ in range(2)
    )
    assert first.identical(second)
    assert len(np.unique(first.rho[:, -1])) == 4


def test_bad_mixing_warns_and_follows_the_result_into_a_comparison():
    model = make_case().model()
    with pytest.warns(bn.ConvergenceWarning, match="diverged.*R-hat|R-hat.*ESS"):
        posterior = model.sample(12, tune=3, **QUIET)
    with pytest.warns(bn.ConvergenceWarning, match="post: "):
        assert "ConvergenceWarning" in repr(bn.compare(fit=model.fit(), post=posterior))


@pytest.fixture
def interruptible():
    """A shell starts background jobs with SIGINT ignored, and Python then installs no handler."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("sampler", ["nuts", "gibbs"])
def test_an_interrupted_run_keeps_its_finished_draws_and_says_so(monkeypatch, sampler):
    owner, name = (Density, "__call__") if sampler == "nuts" else (gibbs.GramSweeper, "_draw_rho")
    original, calls = getattr(owner, name), itertools.count()

    def interrupting(*arguments):
        if next(calls) == 3000:
            _thread.interrupt_main()
        return original(*arguments)

    monkeypatch.setattr(owner, name, interrupting)
    with pytest.warns(bn.ConvergenceWarning, match="interrupted"):
        posterior = make_case().model().sample(30_000, chains=2, tune=50, sampler=sampler, **QUIET)
    assert 4 <= posterior.draws.sizes["draw"] < 30_000
    assert np.isfinite(posterior.summary().values).all()


def test_unequal_chains_are_cut_to_the_rectangle_with_most_draws():
    z = np.ones((3, 100, 2))
    z[1, 80:] = z[2, 10:] = np.nan
    chains, draws = nuts.finished(z)
    assert (chains.tolist(), draws.stop) == ([0, 1], 80)


@pytest.mark.parametrize(
    ("errors", "options"), [("unstructured", {}), ("sar", {"noise": "student"})]
)
def test_gibbs_says_where_it_does_not_apply(errors, options):
    with pytest.raises(bn.InputError, match="Use sampler='nuts'"):
        make_case().model(errors).sample(sampler="gibbs", **options)
