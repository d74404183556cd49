"""Some model reaches each route, and the posterior names the code that really ran."""

from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import bayesnar as bn
from bayesnar.bayes import routes
from bayesnar.bayes.gibbs import dense, factors, independence_mh, sparse, spatial_lag
from bayesnar.bayes.nuts import counts, laplace_preconditioner, likelihood
from bayesnar.bayes.nuts import sparse as sparse_nuts
from bayesnar.priors import Normal
from tests.cases import FEW_DRAWS, allows
from tests.families.test_own_family import Gamma

pytestmark = FEW_DRAWS

SHORT = {"draws": 4, "chains": 1, "tune": 4, "seed": 1, "progress": False}
GIBBS = {"sampler": "gibbs"}
CODE = {
    "independence": (independence_mh.IndependenceSampler, "chain"),
    "single site": (dense, "sweep_step"),
    "block": (dense, "block_step"),
    "data sweep": (dense.DataSweeper, "chain"),
    "slice": (spatial_lag.CoupledSweeper, "chain"),
    "sparse sweep": (sparse.SparseSweeper, "chain"),
    "factor sweep": (factors.FactorSweeper, "chain"),
    "laplace": (laplace_preconditioner.LaplacePreconditioner, "__call__"),
    "sparse root": (sparse_nuts.LinkedWhitening, "__call__"),
    "gram": (likelihood.SeriesLikelihood, "__call__"),
    "pairs": (sparse_nuts.LinkedLikelihood, "__call__"),
    "data": (likelihood.DataLikelihood, "__call__"),
    "counts": (counts.CountLikelihood, "__call__"),
    "family": (likelihood.FamilyLikelihood, "__call__"),
}
CASES = {
    "independence Metropolis-Hastings on rotated Gram matrices": (40, {}, GIBBS, {"independence"}),
    "single-site Gibbs on rotated Gram matrices": (
        40,
        {},
        GIBBS | {"priors": {"rho": Normal(-0.5, 0.001)}},
        {"single site"},
    ),
    "blocked Gibbs on Gram matrices": (6, {}, GIBBS, {"block"}),
    "blocked Gibbs on the data": (6, {"errors": "diagonal"}, GIBBS, {"data sweep"}),
    "Gibbs with elliptical slice steps on the data": (6, {"time_effects": True}, GIBBS, {"slice"}),
    "sparse Gibbs with Hamiltonian steps on linked pairs of nodes": (
        410,
        {},
        GIBBS,
        {"sparse sweep"},
    ),
    "factor Gibbs with Hamiltonian steps on linked pairs of nodes": (
        60,
        {"errors": bn.Factor(1)},
        GIBBS,
        {"factor sweep"},
    ),
    "NUTS on rotated Gram matrices": (6, {}, {}, {"gram"}),
    "NUTS on Gram matrices": (6, {}, {"priors": "hierarchical"}, {"gram"}),
    "sparse NUTS on linked pairs of nodes": (410, {}, {}, {"sparse root", "pairs"}),
    "preconditioned NUTS on linked pairs of nodes": (
        6,
        {"errors": "diagonal"},
        {},
        {"laplace", "pairs"},
    ),
    "split Hamiltonian Monte Carlo on the data": (
        150,
        {"errors": "iid", "pooling": dict.fromkeys(["a", "b", "intercept"], "shared")},
        {"noise": "student"},
        {"laplace", "data"},
    ),
    "preconditioned NUTS on the data": (6, {}, {"noise": "student"}, {"laplace", "data"}),
    "preconditioned NUTS on the compiled count likelihood": (
        6,
        {"family": "poisson"},
        {},
        {"laplace", "counts"},
    ),
    "preconditioned NUTS on the family's likelihood": (
        6,
        {"family": Gamma()},
        {},
        {"laplace", "family"},
    ),
}
"""By route: the nodes, the model's options, the posterior's, and the `CODE` that must run."""


def model_of(nodes, **options):
    network = bn.Network.banded(nodes, 2)
    if "family" in options:
        y = 1 + np.random.default_rng(0).poisson(4.0, (100, nodes))
    else:
        y = bn.Process(network, a=0.3, b=0.3, errors=bn.SAR(rho=0.5)).simulate(100, seed=0)
    return bn.NAR(y, network, **options)


def watched(model, **options):
    """Return a short posterior, and the parts of `CODE` that ran."""
    with ExitStack() as stack:
        spies = {
            name: stack.enter_context(
                mock.patch.object(owner, member, autospec=True, side_effect=getattr(owner, member))
            )
            for name, (owner, member) in CODE.items()
        }
        posterior = model.sample(**SHORT, **options)
    return posterior, {name for name, spy in spies.items() if spy.called}


@allows(bn.StabilityWarning)
@pytest.mark.parametrize("name", CASES)
def test_a_posterior_names_the_route_that_ran(name):
    nodes, model, options, expected = CASES[name]
    posterior, ran = watched(model_of(nodes, **model), **options)
    assert posterior.route == name
    assert ran == expected
    assert posterior.sampler == options.get("sampler", "nuts")
    assert name in " ".join(repr(posterior).split())


@allows(bn.StabilityWarning)
def test_too_many_parameters_are_not_preconditioned(monkeypatch):
    model = model_of(6)  # It has 18 coefficients.
    monkeypatch.setattr(routes, "MOST_PRECONDITIONED", 18)
    posterior, ran = watched(model, noise="student")
    assert (posterior.route, ran) == ("NUTS on the data", {"data"})


@pytest.mark.slow
@allows(bn.StabilityWarning)
def test_the_graph_runs_none_of_the_faster_code():
    posterior, ran = watched(model_of(3, errors="iid"), sampler="graph")
    assert (posterior.route, ran) == ("NUTS on PyMC's graph", set())


def test_every_algorithm_and_form_has_a_case():
    elsewhere = "NUTS on PyMC's graph", "node-by-node Gibbs on the data"
    names = [name.split(" on ") for name in (*CASES, *elsewhere)]
    assert {algorithm for algorithm, _ in names} == set(routes.Algorithm)
    assert {form for _, form in names} == set(routes.Form)


def test_the_route_is_saved_and_outlasts_an_adjustment(tmp_path):
    posterior = model_of(6).sample(30, sampler="gibbs", seed=1, progress=False)
    posterior.adjusted().save(tmp_path / "posterior.nc")
    assert bn.load(tmp_path / "posterior.nc").route == "blocked Gibbs on Gram matrices"


def test_an_older_file_has_no_route():
    older = bn.load(Path(__file__).parents[1] / "saved" / "format-2-pymc-5" / "posterior.nc")
    assert older.route is None
    assert "Route" not in repr(older)
