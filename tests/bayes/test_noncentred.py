"""The variables in which the graph is sampled leave the model as it is."""

import numpy as np
import pytensor
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.pymc_model import noncentred
from bayesnar.bayes.pymc_model.model import Graph
from bayesnar.support.faces import behind
from tests.cases import allows, make_case
from tests.families.cases import make_counts
from tests.parts import examples
from tests.spillovers.cases import SAME_PERIOD


def with_an_isolate():
    case = make_case()
    case.weights[2] = 0
    return case.model(lags=(2, 2))


MODELS = {
    "an isolated node": (with_an_isolate, "hierarchical", None),
    "a learned ridge": (lambda: make_case(gaps=0.05).model("diagonal"), "weak", "auto"),
    "same period": (lambda: make_case().model("iid", lags=SAME_PERIOD), "hierarchical", None),
    "time effects": (lambda: make_case().model(time_effects=True), "hierarchical", None),
    "a user's noise": (lambda: examples.simulate(120, 0), {"a": "hierarchical"}, None),
    "counts": (lambda: make_counts("negative_binomial")[0], "hierarchical", None),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
@allows(bn.IsolateWarning)
def test_the_density_changes_only_by_the_jacobian(name):
    make, priors, ridge = MODELS[name]
    problem = Problem.pose(behind(make()), priors, ridge, "normal")
    model, rng = Graph(problem, standardised=True).model, np.random.default_rng(0)
    assert any(each.name.endswith("_standardised__") for each in model.value_vars)
    plain = Graph(problem).model
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        start = model.initial_point(0)
        point = {key: each + rng.normal(0, 0.3, each.shape) for key, each in start.items()}
        options = {"inputs": model.value_vars, "on_unused_input": "ignore"}
        pooled = [rv for rv in model.free_RVs if f"{rv.name}_standardised__" in point]
        natural = model.compile_fn(model.replace_rvs_by_values(pooled), **options)
        there = {key: each for key, each in point.items() if "standardised" not in key}
        there |= {rv.name: each for rv, each in zip(pooled, natural(point), strict=True)}
        # Given the spreads, each coefficient is linear in its own variable.
        stepped = natural({key: each + ("standardised" in key) for key, each in point.items()})
        volume = sum(np.log(b - a).sum() for a, b in zip(natural(point), stepped, strict=True))
        assert_allclose(model.compile_logp()(point), plain.compile_logp()(there) + volume)


def test_the_measurements_are_those_of_a_fit_without_pooling():
    model = make_case(periods=400).model("known", intercept=False)
    problem = Problem.pose(behind(model), "hierarchical", None, "normal")
    fit, (estimates, variances) = behind(model.fit("gls")), noncentred.measurements(problem)
    errors = fit.std_errors[fit.spec.position]
    assert np.abs((estimates - fit.free) / errors).max() < 0.3
    assert_allclose(np.sqrt(variances), errors, rtol=0.05)


def test_the_users_model_keeps_the_names_of_its_value_variables():
    model = make_case().model().to_pymc(priors="hierarchical")
    assert {"a", "b"} <= {each.name for each in model.value_vars}
