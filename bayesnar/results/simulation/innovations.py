"""A period's innovations: the errors and an unknown time effect, through any spatial lag."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesnar.core.dynamics import reduced_form
from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.noise.structure import Structure
from bayesnar.support.arrays import BoolArray, FloatArray
from bayesnar.support.resources import require_memory


@dataclass(frozen=True, eq=False)
class Innovations:
    """The errors, plus a shock with `common_variance` that all nodes share, under `dynamics`."""

    dynamics: Dynamics
    errors: Structure
    common_variance: float = 0.0

    def times_covariance(self, rows: FloatArray) -> FloatArray:
        """Multiply rows by the covariance of the two, before any spatial lag."""
        return self.errors.times_covariance(rows) + self.common_variance * rows.sum(
            axis=1, keepdims=True
        )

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

    def complete(self, surprises: FloatArray, seen: BoolArray, period: int) -> FloatArray:
        """Fill the same holes in every row with their conditional means. They must hold 0."""
        has_spatial_lag = bool(self.dynamics.regressors.same_period)
        if not (has_spatial_lag or self.common_variance):
            return self.errors.complete_alike(surprises, seen)
        spillover = (
            reduced_form.spillover(*self.dynamics.feedback(period)) if has_spatial_lag else 0
        )
        system = sparse.csr_array(sparse.eye_array(seen.size) - spillover)
        # These are the holes' rows of the precision, S'(Σ + common_variance·11')⁻¹S.
        columns = np.vstack([system[:, ~seen].T.toarray(), np.ones(seen.size)])
        weighted = self.errors.weighting(Gaps(np.ones(columns.shape, bool))).apply(columns)
        precision_rows = weighted[:-1]
        precision_sums = weighted[-1]
        # Sherman and Morrison's correction for the common shock.
        correction = np.outer(precision_rows.sum(axis=1), precision_sums) * self.common_variance
        correction /= 1 + self.common_variance * precision_sums.sum()
        rows = (precision_rows - correction) @ system
        result = surprises.copy()
        result[:, ~seen] = -np.linalg.solve(rows[:, ~seen], rows @ surprises.T).T
        return result
