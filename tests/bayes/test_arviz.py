"""ArviZ's own functions run on `to_arviz`, under either generation, and find the right numbers."""

import matplotlib.pyplot as plt
import numpy as np
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesnar as bn
from bayesnar.io.inference_data import group, groups_of, import_arviz, is_arviz_1
from bayesnar.priors import Gamma, Normal
from bayesnar.support import resources
from tests.cases import FEW_DRAWS, z_limit

az = import_arviz()
pytestmark = FEW_DRAWS

NETWORK = bn.Network.banded(4, 1)
SHARED = {"a": "shared", "b": "shared"}
QUICK = {"chains": 2, "seed": 1, "progress": False}
EVERY_GROUP = [
    "posterior",
    "sample_stats",
    "observed_data",
    "log_likelihood",
    "log_prior",
    "prior",
    "prior_predictive",
    "posterior_predictive",
]


@pytest.fixture(autouse=True)
def _closing_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def model():
    y = bn.Process(NETWORK, a=0.5, b=0.3, errors=bn.SAR(rho=0.5)).simulate(100, seed=1)
    y[[20, 50], [1, 2]] = np.nan
    return bn.NAR(y, NETWORK, pooling={"a": "shared"})


@pytest.fixture(scope="module")
def posterior(model):
    return model.sample(400, **QUICK)


@pytest.fixture(scope="module")
def container(posterior):
    return posterior.to_arviz()


def elpd(found):
    return found.elpd if is_arviz_1() else found.elpd_loo


def axes_of(plotted):
    return [ax for number in plt.get_fignums() for ax in plt.figure(number).axes if ax.has_data()]


def test_every_group_is_there_or_only_those_named(posterior, container):
    assert sorted(groups_of(container)) == sorted(EVERY_GROUP)
    assert groups_of(posterior.to_arviz("log_prior")) == ["log_prior"]
    with pytest.raises(bn.InputError, match="Did you mean 'log_likelihood'"):
        posterior.to_arviz(["loglikelihood"])


def test_the_summary_is_ours(posterior, container):
    theirs = az.summary(container, var_names=["rho", "sigma"], round_to="none")
    ours = posterior.summary().loc[["rho", "sigma"]]
    assert_allclose(theirs[["mean", "ess_bulk"]], ours[["estimate", "ess_bulk"]], rtol=1e-6)


def test_loo_is_about_minus_half_of_aic(model, container):
    # The two differ by terms of order k/√T, and k is 11.
    assert elpd(az.loo(container)) == pytest.approx(-model.fit("ml").aic / 2, abs=3)


def test_compare_prefers_the_true_errors(model, container):
    independent = model.replace(errors="iid").sample(400, sampler="gibbs", **QUICK)
    rival = independent.to_arviz(["posterior", "log_likelihood"])
    assert az.compare({"iid": rival, "sar": container}).index.tolist() == ["sar", "iid"]


@pytest.mark.parametrize("which", ["posterior", "prior"])
def test_the_predictive_plot_is_drawn(container, which):
    if is_arviz_1():
        assert axes_of(az.plot_ppc_dist(container, group=f"{which}_predictive", num_samples=5))
    else:
        assert axes_of(az.plot_ppc(container, group=which, num_pp_samples=5))


def test_the_energy_plot_is_drawn(container):
    assert axes_of(az.plot_energy(container))


def test_a_forest_plot_sets_all_three_side_by_side(model, container):
    fit = model.fit("ml")
    boot = fit.bootstrap(200, seed=1, progress=False)
    three = {"asymptotic": fit.to_arviz(), "bootstrap": boot.to_arviz(), "posterior": container}
    if is_arviz_1():
        assert axes_of(az.plot_forest(three, var_names=["b"], combined=True))
    else:
        containers = list(three.values())
        assert axes_of(az.plot_forest(containers, model_names=list(three), var_names=["b"]))
    assert group(three["bootstrap"], "posterior").equals(boot.draws)


@pytest.mark.parametrize("cov", ["model", "jackknife"])
def test_a_fits_draws_have_its_intervals(model, cov):
    fit = model.fit(cov=cov)
    draws = group(fit.to_arviz(), "posterior")
    ends = fit.interval(0.9)
    inside = (draws > ends.sel(ci_bound="lower")) & (draws < ends.sel(ci_bound="upper"))
    shares = np.hstack([each.values.ravel() for each in inside.mean(["chain", "draw"]).values()])
    assert np.abs(shares - 0.9).max() < z_limit(shares.size) * np.sqrt(0.09 / 4000)


@pytest.mark.skipif(not is_arviz_1(), reason="ArviZ 0 has no summary of power-scaling")
def test_power_scaling_finds_a_prior_that_conflicts_with_the_data(model, container):
    tight = model.sample(400, priors={"rho": Normal(0, 0.05)}, **QUICK)
    groups = ["posterior", "log_prior", "log_likelihood"]
    weak, strong = (
        az.psense_summary(each, var_names=["rho"]).loc["rho", "prior"]
        for each in (container, tight.to_arviz(groups))
    )
    assert weak < 0.05 < strong


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        (
            {},
            {"priors": {"rho": Normal(0.2, 0.3), "sigma": Gamma(3, 2), "intercept": Normal(1, 2)}},
        ),
        ({"pooling": {"a": "partial"}, "lags": 2, "groups": list("uvuv")}, {}),
        ({"errors": bn.Factor(1)}, {"ridge": "auto", "noise": "student"}),
    ],
    ids=["own priors", "hierarchy", "learned ridge, factor and t"],
)
def test_the_log_prior_is_the_graphs(model, changes, options):
    from pymc.model.transform.conditioning import remove_value_transforms

    model = model.replace(**changes)
    options = {"priors": {"intercept": Normal(1, 2)}} | options
    posterior = model.sample(4, tune=20, **options, **QUICK)
    container = posterior.to_arviz(["posterior", "log_prior"])
    draws = group(container, "posterior").isel(chain=0)
    if "nu" in draws:
        draws["loadings"] = posterior.loadings.isel(chain=0)
        draws["nu_less_2"] = draws.nu - 2
        for block in "ab":
            draws[f"{block}_sd"] = (99 * draws[f"ridge_{block}"]) ** -0.5
    graph = remove_value_transforms(model.to_pymc(**options))
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        function = graph.compile_fn(graph.varlogp, inputs=graph.value_vars)
    names = [each.name for each in graph.value_vars]
    expected = [function({name: draws[name].values[k, ...] for name in names}) for k in range(4)]
    logs = group(container, "log_prior").isel(chain=0)
    ours = sum(each.values.reshape(4, -1).sum(axis=1) for each in logs.values())
    assert np.ptp(ours - expected) < 1e-8
    assert "loadings" in draws or ours[0] == pytest.approx(expected[0])


@pytest.mark.parametrize(
    "case", ["volatility and t", "same period", "time effects", "negative binomial"]
)
def test_the_data_lie_among_the_predictive_draws_as_often_as_they_should(case):
    fixed = {"sigma": 1.0, "volatility": 0.9, "volatility_memory": 0.6, "nu": 6.0}
    volatile = {"volatility": "node", "tails": "student"}
    truth, options = {
        "volatility and t": (
            {"errors": bn.Errors(**volatile, fixed=fixed)},
            {"errors": bn.Errors(**volatile)},
        ),
        "same period": ({"b": 0.6, "a": 0.2, "lags": bn.Lags(network=[0])},) * 1
        + ({"lags": bn.Lags(network=[0]), "errors": "iid"},),
        "time effects": ({}, {"time_effects": True, "errors": "iid"}),
        "negative binomial": (
            {"family": "negative_binomial", "dispersion": 0.2, "intercept": 50.0},
            {"family": "negative_binomial"},
        ),
    }[case]
    network = bn.Network.banded(4 if case != "time effects" else 30, 1)
    y = bn.Process(network, **{"a": 0.4, "b": 0.2} | truth).simulate(300, seed=1)
    posterior = bn.NAR(y, network, pooling=SHARED, **options).sample(100, sampler="auto", **QUICK)
    container = posterior.to_arviz(["observed_data", "posterior_predictive"])
    drawn = group(container, "posterior_predictive").y.isel(node=0)
    ranks = (drawn < group(container, "observed_data").y.isel(node=0)).mean(["chain", "draw"])
    assert stats.kstest(ranks, "uniform").pvalue > 0.001


def test_the_prior_group_has_the_priors_moments(model):
    posterior = model.sample(4, sampler="gibbs", priors={"a": Normal(0.3, 0.1)}, **QUICK)
    a = group(posterior.to_arviz("prior"), "prior").a.values.ravel()
    assert stats.kstest(a, stats.norm(0.3, 0.1).cdf).pvalue > 0.001


def test_a_group_that_a_model_lacks_is_left_out_or_refused_by_name(model):
    flat = model.sample(4, sampler="gibbs", priors="flat", **QUICK)
    assert set(EVERY_GROUP) - set(groups_of(flat.to_arviz())) == {"prior", "prior_predictive"}
    effects = model.replace(time_effects=True).sample(4, sampler="gibbs", **QUICK)
    with pytest.raises(bn.InputError, match="no log_likelihood: the time effects"):
        effects.to_arviz("log_likelihood")


def test_groups_that_would_not_fit_are_refused_at_once(posterior, monkeypatch):
    monkeypatch.setattr(resources, "_NEGLIGIBLE_BYTES", 0)
    monkeypatch.setattr(resources, "available_memory", lambda: 2e6)
    with pytest.raises(bn.InputError, match=r"groups=\['posterior', 'sample_stats'\]"):
        posterior.to_arviz()
    assert len(groups_of(posterior.to_arviz(["posterior", "sample_stats"]))) == 2


@pytest.mark.slow
def test_draws_from_an_edited_pymc_model_come_back_into_compare(model, posterior):
    import pymc as pm

    complete = model.replace(y=model.y.fillna(0.0), errors="iid")
    with complete.to_pymc(term=lambda: pm.Normal("extra", 0, 1e-3)):
        edited = pm.sample(500, tune=500, chains=2, cores=1, random_seed=1, progressbar=False)
    ours = complete.sample(sampler="gibbs", **QUICK)
    comparison = bn.compare(ours=ours, edited=edited)
    assert set(comparison.results["edited"].params) == {"a", "b", "intercept", "sigma"}
    assert comparison.disagreements().empty
    with pytest.raises(bn.InputError, match="other values of y"):
        bn.compare(ours=complete.replace(y=complete.y + 1).fit(), edited=edited)
