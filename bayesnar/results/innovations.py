"""A period's innovations: the errors and an unknown time effect, through any spatial lag."""

from dataclasses import dataclass

import numpy as np

from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.noise.structure import Structure
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import require_memory


@dataclass(frozen=True, eq=False)
class Innovations:
    """The errors, plus a shock with `common_variance` that all nodes share, under `dynamics`."""

    dynamics: Dynamics
    errors: Structure
    common_variance: float = 0.0

    def variances(self, periods: range, conditional_sd: FloatArray | None) -> FloatArray:
        """Return the variance of each value given the past, over (period, node) or (node,)."""
        spatial_lags = self.dynamics.regressors.same_period.values()
        if not spatial_lags:
            squares = 1.0 if conditional_sd is None else conditional_sd**2
            return np.asarray(self.errors.marginal_variances * squares + self.common_variance)
        nodes = self.errors.size
        reduce = self.dynamics.reducer()
        require_memory(5.0 * nodes**2, "Quantiles with a same-period term", "Use forecast.")
        root = np.linalg.cholesky(self.errors.covariance() + self.common_variance).T
        epochs = np.array([each.weights.epochs(np.array(periods)) for each in spatial_lags]).T
        rows: list[FloatArray] = []
        for place, period in enumerate(periods):
            if place > 0 and conditional_sd is None and np.all(epochs[place] == epochs[place - 1]):
                rows.append(rows[-1])
            else:
                scaled = root if conditional_sd is None else root * conditional_sd[place]
                rows.append(np.square(reduce(scaled, period)).sum(axis=0))
        return np.array(rows)
