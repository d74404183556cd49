"""NUTS over the linked pairs of nodes, mostly forced on small panels where it can be checked."""

import numpy as np
import pytensor
import pytest

import bayesnar as bn
from bayesnar.bayes import routes
from bayesnar.bayes.nuts.density import Density
from bayesnar.bayes.problem import Options
from bayesnar.priors import Normal
from bayesnar.support.faces import behind
from benchmarks.speed.measure import added_megabytes
from tests.bayes.test_models import assert_same_density, route_of
from tests.bayes.test_sparse_gibbs import GIBBS, GROUPED, scores
from tests.cases import FEW_DRAWS, allows, make_case, z_limit

pytestmark = FEW_DRAWS


@pytest.mark.parametrize(
    ("errors", "gaps", "layout", "options"),
    [
        ("sar", 0, {}, {"ridge": 0.1}),
        ("sar by node", 0, GROUPED, {"priors": {"intercept": Normal(1, 0.5)}}),
        ("factor", 0, {}, {}),
        ("factor", 0, {"errors": bn.Factor(0)}, {}),
        ("factor by node", 0.06, GROUPED, {}),
    ],
)
def test_the_density_differs_from_the_plain_graphs_by_a_constant(errors, gaps, layout, options):
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        assert_same_density(errors, gaps, layout, options, dense=False)


def with_factors(nodes, periods):
    rng, network = np.random.default_rng(0), bn.Network.banded(nodes, 2)
    truth = bn.Factor(loadings=rng.uniform(size=(nodes, 2)))
    y = bn.Process(network, a=0.3, b=0.3, errors=truth).simulate(periods, seed=rng)
    return bn.NAR(y, network, errors=bn.Factor(2))


def test_the_whitened_coefficients_are_near_standard_though_the_factors_are_unknown():
    route = route_of(with_factors(60, 200), dense=False)
    density, size = Density(route), route.problem.coefficients.size
    start = density(np.zeros(density.size))[1]
    curvature = [(start - density(h)[1])[:size] for h in np.eye(size, density.size)]
    # Taking the factors as known would leave an eigenvalue below 0.05.
    assert np.abs(np.log(np.linalg.eigvalsh(curvature))).max() < np.log(1.5)
    assert np.abs(start[:size]).max() < 0.3


def test_a_criterion_that_finds_no_factor_leaves_independent_errors():
    y = np.random.default_rng(0).standard_normal((40, 450))
    model = bn.NAR(y, bn.Network.banded(450, 1), errors="factor")
    posterior = model.sample(30, chains=1, tune=40, seed=1, progress=False)
    assert abs(posterior.params.sigma - 1) < 4 / np.sqrt(2 * y.size)


@pytest.mark.slow
def test_intercepts_and_loadings_mix_though_the_nodes_far_outnumber_the_periods():
    draws = with_factors(800, 100).sample(300, chains=1, seed=1, progress=False)
    sizes = draws.convergence().ess_bulk
    # Whitened apart from the loadings, each would keep about one draw in nodes / periods.
    assert sizes["factor_share"] > 100
    assert sizes[sizes.index.str.startswith("intercept")].median() > 150


@pytest.mark.parametrize("errors", ["sar", "factor"])
@pytest.mark.slow
def test_its_draws_agree_with_the_dense_sweeps(monkeypatch, errors):
    model = with_factors(36, 150) if errors == "factor" else make_case(36, 150).model()
    monkeypatch.setattr(routes, "is_sparse", lambda _, options: options.sampler == "nuts")
    runs = (model.sample(600, chains=2, **GIBBS | {"sampler": each}) for each in ("gibbs", "nuts"))
    found = scores(*runs)
    assert np.abs(found).max() < z_limit(2 * found.size)


@pytest.mark.parametrize(
    ("model", "options", "nuts", "gibbs"),
    [
        ({}, {}, True, True),
        ({"errors": bn.Factor(1)}, {}, True, True),
        ({}, {"noise": "student"}, False, None),
        ({"time_effects": True}, {}, False, False),
        ({"lags": bn.Lags(1, [0]), "pooling": {"b": "shared"}, "errors": "iid"}, {}, False, True),
        ({}, {"ridge": "auto"}, False, True),
    ],
)
def test_what_the_sparse_density_leaves_out_goes_to_the_dense_one(model, options, nuts, gibbs):
    y = np.random.default_rng(0).standard_normal((20, 500))
    spec = behind(bn.NAR(y, bn.Network.banded(500, 1), **model))
    for sampler, expected in {"nuts": nuts, "gibbs": gibbs, "graph": False}.items():
        chosen = Options(draws=4, chains=1, priors={}, seed=1, sampler=sampler, **options)
        assert expected is None or routes.is_sparse(spec, chosen) == expected


@pytest.mark.parametrize("errors", ["sar", bn.Factor(1)])
@allows(bn.StabilityWarning)
def test_nothing_on_its_way_is_as_large_as_nodes_times_nodes(errors):
    def sample(nodes):
        rng = np.random.default_rng(0)
        y = rng.standard_normal((30, nodes)) + rng.standard_normal((30, 1))
        model = bn.NAR(y, bn.Network.banded(nodes, 1), errors=errors)
        model.sample(4, chains=1, tune=4, seed=1, progress=False)

    sample(450)  # Importing and compiling are slow while memory is traced.
    nodes = 3000
    assert 1e6 * added_megabytes(lambda: sample(nodes)) < 8 * nodes**2
