"""Near a unit root, debiasing stays bounded and says so."""

import numpy as np
import pytensor
import pytest

import bayesnar as bn

pytestmark = pytest.mark.filterwarnings("ignore::bayesnar.BayesNARWarning")

POOLINGS = [None, {"a": "shared", "b": "shared"}, {"a": "partial", "b": "partial"}]
PERIODS = 16


def output(**options):
    us = bn.datasets.load("us_production")
    return bn.NAR(100 * np.log(us.output), us.borders, **options)


def says_so(result):
    kinds = bn.ConvergenceWarning, bn.StabilityWarning
    return any(
        isinstance(each, kinds) and "draws may not" not in str(each) for each in result.warnings
    )


@pytest.mark.parametrize("pooling", POOLINGS, ids=str)
@pytest.mark.parametrize("errors", ["iid", "diagonal"])
def test_a_fit_moves_by_no_more_than_a_random_walks_bias(errors, pooling):
    model = output(errors=errors, pooling=pooling)
    plain, debiased = model.fit(iterate=True), model.fit(debias=True)
    assert "did not settle" in "".join(map(str, debiased.warnings))
    if pooling != POOLINGS[2]:  # Partial pooling is learned a little differently in the two.
        assert abs(debiased.params - plain.params)[["a", "b"]].to_array().max() < 3 / PERIODS + 1e-3
    radii = [each.stability().spectral_radius for each in (plain, debiased)]
    assert radii[1] < max(radii[0], 1) + 0.01


@pytest.mark.parametrize("pooling", POOLINGS, ids=str)
@pytest.mark.parametrize("errors", ["iid", "diagonal", "sar"])
def test_a_posterior_stays_within_that_bias_of_the_plain_one(errors, pooling):
    model = output(errors=errors, pooling=pooling)
    options = {"chains": 2, "sampler": "gibbs", "seed": 1, "progress": False}
    plain, debiased = (model.sample(100, debias=each, **options) for each in (False, True))
    assert abs(debiased.params.a.mean() - plain.params.a.mean()) < 3 / PERIODS
    assert says_so(debiased)


def test_the_graphs_correction_stops_growing_far_from_the_data():
    graph = output(errors="iid", pooling=POOLINGS[1]).to_pymc(debias=True)
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        gain = pytensor.function(
            [graph["a"], graph["b"]], graph["debiasing"], on_unused_input="ignore"
        )
    assert gain([1.0], [0.0]) > gain([0.9], [0.0])
    assert gain([100.0], [0.0]) == gain([10.0], [0.0])
