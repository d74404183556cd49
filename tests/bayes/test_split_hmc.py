"""Split Hamiltonian Monte Carlo draws from the density that it is given, normal or not."""

import numpy as np
import pytest
from scipy.special import digamma, polygamma

from bayesnar.bayes.checks import rhat_ess
from bayesnar.bayes.execution import Running
from bayesnar.bayes.nuts import split_hmc
from tests.cases import z_limit


def test_no_proposal_is_rejected_under_a_standard_normal():
    rng = np.random.default_rng(0)
    stats = split_hmc.chain(lambda u: (-u @ u / 2, -u), 500, 50, 10, rng)[1]
    assert stats["mean_tree_accept"].min() == pytest.approx(1, abs=1e-9)


def test_the_logarithms_of_gamma_variables_get_their_moments():
    shapes = np.array([2.0, 3.0, 5.0, 10.0])

    def density(u):
        logs = np.log(shapes) + u / np.sqrt(shapes)
        return (shapes * logs - np.exp(logs)).sum(), (shapes - np.exp(logs)) / np.sqrt(shapes)

    draws = split_hmc.chain(density, 4, 8000, 200, np.random.default_rng(0))[0]
    deviations = np.log(shapes) + draws / np.sqrt(shapes) - digamma(shapes)
    moments = np.hstack([deviations, deviations**2 - polygamma(1, shapes)])
    sizes = rhat_ess.convergence(moments[None], Running())["ess_bulk"]
    z = moments.mean(axis=0) / moments.std(axis=0) * np.sqrt(np.minimum(sizes, 8000))
    assert np.abs(z).max() < z_limit(z.size)


def test_a_trajectory_that_leaves_the_support_is_rejected_and_counted():
    def density(u):
        return (-u @ u / 2 if u[0] > -1 else -np.inf), -u

    draws, stats = split_hmc.chain(density, 2, 300, 20, np.random.default_rng(0))
    assert draws[:, 0].min() > -1
    assert stats["diverging"].any()
