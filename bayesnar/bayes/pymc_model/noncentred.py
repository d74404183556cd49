"""A change of variables that frees NUTS from the funnel of coefficients with a learned prior sd.

As their spread τ nears 0 the coefficients are squeezed together, and no one step size fits both
ends. So each is sampled in units of its posterior given τ, as if the data had measured it alone.
That is the non-centred form where τ is small, and the centred one where the data decide. The model
stays the same, however rough the measurements are.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayesnar.bayes.problem import Problem
from bayesnar.core.linalg.cholesky import invert
from bayesnar.support.arrays import FloatArray


def measurements(problem: Problem) -> tuple[FloatArray, FloatArray]:
    """Return the centred coefficients' estimates and variances, with each spread left wide."""
    mode = problem.mode
    prior = problem.coefficients
    free = problem.spec.layout.size
    wide = prior.group_precision(np.array([group.scale for group in prior.prior_groups]))
    covariance = invert(mode.matrix[:free, :free] + np.diag(wide[:free]))[0]
    return covariance @ mode.linear[:free], covariance.diagonal()


class Standardised(Transform):  # type: ignore[misc]
    """For a ``pm.Normal`` whose entries the data put at `estimates`, with `variances`."""

    name = "standardised"

    def __init__(self, estimates: FloatArray, variances: FloatArray) -> None:
        self._estimates = estimates
        self._variances = variances

    def _given(self, inputs: tuple[Any, ...]) -> tuple[Any, Any]:
        """Return the posterior mean and standard deviation. `inputs` ends with the prior's."""
        mu, sigma = inputs[-2:]
        pooled = self._variances / (self._variances + sigma**2)
        return pooled * mu + (1 - pooled) * self._estimates, sigma * pt.sqrt(pooled)

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Return the sampled variable."""
        mean, deviation = self._given(inputs)
        return (value - mean) / deviation

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Return the coefficients."""
        mean, deviation = self._given(inputs)
        return mean + deviation * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Return the logarithm of each entry's slope in `backward`."""
        return pt.broadcast_to(pt.log(self._given(inputs)[1]), value.shape)
