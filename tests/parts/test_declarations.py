"""Each built-in noise's fast form equals what its public declaration alone gives."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.support.faces import behind
from tests.cases import STRUCTURES, make_case


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_fast_covariance_is_the_declared_one(name):
    errors = behind(make_case().model(name).fit("ols")).errors
    declared = errors.values, errors.data, np
    assert_allclose(errors.covariance(), errors.noise.covariance_matrix(*declared), atol=1e-12)
    identity = errors.covariance() @ errors.noise.precision_matrix(*declared)
    assert_allclose(identity, np.eye(6), atol=1e-10)


@dataclass(frozen=True, eq=False)
class SlowSAR(bn.SAR):
    """A subclass gets no fast form."""


@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize("by_node", [False, True])
@pytest.mark.parametrize("cov", ["model", "jackknife"])
def test_numerical_maximum_likelihood_equals_the_profile_likelihood(gaps, by_node, cov):
    # Under OLS, Σ̂ is at the maximum for the very residuals that give its standard errors.
    case = make_case(gaps=gaps)
    fast, slow = (
        case.model()
        .replace(errors=kind(case.phi, node_variances=by_node))
        .fit("ols", cov=cov)
        .summary()
        for kind in (bn.SAR, SlowSAR)
    )
    assert_allclose(slow.estimate, fast.estimate, atol=1e-5)
    # With gaps, the fast form approximates the information about σ; with σ by node, about ρ too.
    rough = ("sigma", "rho") if by_node else "sigma"
    exact = ~fast.index.str.startswith(rough) | (gaps == 0)
    assert_allclose(slow.std_error[exact], fast.std_error[exact], rtol=2e-3)
