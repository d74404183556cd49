"""What is new in a period: the errors, an unknown time effect, and the feedback from both."""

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
    """The errors, plus a shock of variance `common` that all nodes share, under some `dynamics`."""

    dynamics: Dynamics
    errors: Structure
    common: float = 0.0

    def times_covariance(self, rows: FloatArray) -> FloatArray:
        """Multiply rows by the covariance of the two, before any feedback."""
        return self.errors.times_covariance(rows) + self.common * rows.sum(axis=1, keepdims=True)

    def variances(self, periods: range, spreads: FloatArray | None) -> FloatArray:
        """Return the variance of each value given the past, over (period, node) or (node,)."""
        own = self.dynamics.regressors.same_period.values()
        if not own:
            squares = 1.0 if spreads is None else spreads**2
            return np.asarray(self.errors.marginal_variances * squares + self.common)
        nodes = self.errors.size
        reduce = self.dynamics.reducer()
        require_memory(5.0 * nodes**2, "Quantiles with a same-period term", "Use forecast.")
        root = np.linalg.cholesky(self.errors.covariance() + self.common).T
        epochs = np.array([each.weights.epochs(np.array(periods)) for each in own]).T
        rows: list[FloatArray] = []
        for place, period in enumerate(periods):
            if place and spreads is None and np.all(epochs[place] == epochs[place - 1]):
                rows.append(rows[-1])
            else:
                scaled = root if spreads is None else root * spreads[place]
                rows.append(np.square(reduce(scaled, period)).sum(axis=0))
        return np.array(rows)

    def complete(self, surprises: FloatArray, seen: BoolArray, period: int) -> FloatArray:
        """Fill the same holes in every row with their conditional means. They must hold 0."""
        feedback = bool(self.dynamics.regressors.same_period)
        if not (feedback or self.common):
            return self.errors.complete_alike(surprises, seen)
        spill = reduced_form.spillover(*self.dynamics.feedback(period)) if feedback else 0
        system = sparse.csr_array(sparse.eye_array(seen.size) - spill)
        # These are the holes' rows of the precision, S'(Σ + common·11')⁻¹S.
        columns = np.vstack([system[:, ~seen].T.toarray(), np.ones(seen.size)])
        *pulls, level = self.errors.weighting(Gaps(np.ones(columns.shape, bool))).apply(columns)
        shared = (
            np.outer(np.sum(pulls, axis=1), level) * self.common / (1 + self.common * level.sum())
        )
        rows = (pulls - shared) @ system
        result = surprises.copy()
        result[:, ~seen] = -np.linalg.solve(rows[:, ~seen], rows @ surprises.T).T
        return result
