import numpy as np
import pytensor
import pytest
from scipy import stats

import bayesnar as bn
from bayesnar.bayes.gibbs import independence_mh
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.routes import Algorithm
from bayesnar.bayes.sufficient_statistics import as_series, rotate
from bayesnar.priors import Gamma, Normal, Uniform
from bayesnar.support.faces import behind
from tests.bayes.test_models import plain_point, route_of, untransformed
from tests.cases import make_case


@pytest.mark.parametrize("gaps", [0, 0.05])
def test_a_proposals_weight_is_the_plain_graphs_density_over_its_own(gaps):
    priors = {"intercept": Normal(1, 2), "a": Normal(0.3, 0.1), "sigma": Gamma(3, 2)}
    priors |= {} if gaps else {"rho": Normal(0.2, 0.3)}
    model = make_case(gaps=gaps).model()
    problem = Problem.pose(behind(model), priors, None, "normal")
    rotated = rotate(problem, as_series(problem))
    own = independence_mh.IndependenceSampler(problem, rotated)
    points, z, logs = (each[:6] for each in own._propose(np.random.default_rng(0)))
    _, _, precision, mean = own._collapsed(points)
    logs += stats.multivariate_t(own._mean, own._root.T @ own._root, independence_mh._DF).logpdf(
        points
    )
    logs += stats.norm.logpdf(z, mean, precision**-0.5).sum(axis=1) - points[:, 1]
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        plain = untransformed(model.to_pymc(priors=priors))
    for k, (x, (rho, log)) in enumerate(zip(z @ rotated.basis.T, points, strict=True)):
        found = problem.mode.x + x, np.empty(0), {"rho": rho, "sigma": np.exp(log)}
        prior, likelihood = plain(plain_point(problem, found))
        logs[k] -= prior + likelihood.sum()
    assert np.ptp(logs) < 1e-5


@pytest.mark.parametrize(
    ("priors", "used"),
    [({}, True), ({"rho": Normal(-0.5, 0.001)}, False), ({"rho": Uniform(0.1, 0.1 + 1e-8)}, False)],
)
def test_batches_are_used_only_where_most_proposals_are_taken(priors, used):
    network = bn.Network.banded(40, 2)
    y = bn.Process(network, a=0.3, b=0.3, errors=bn.SAR(rho=0.5)).simulate(100, seed=0)
    route = route_of(bn.NAR(y, network), sampler="gibbs", priors=priors)
    assert route.algorithm is (Algorithm.INDEPENDENCE_MH if used else Algorithm.SINGLE_SITE_GIBBS)
