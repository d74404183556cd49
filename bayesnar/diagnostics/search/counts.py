"""Score candidates for the mean of counts, by fitting each as `NAR.fit` would."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bayesnar.core.cholesky import SingularError
from bayesnar.core.counts import Observed
from bayesnar.diagnostics.search.recipe import Recipe
from bayesnar.diagnostics.search.scoring import by_period
from bayesnar.frequentist import likelihood, penalties
from bayesnar.noise.counts import DISPERSION
from bayesnar.results.prediction import one_step
from bayesnar.spec import pruning
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class CountScorer:
    """A loss is minus the logarithm of the probability that a count was given."""

    spec: Specification
    origins: tuple[int, ...]
    _losses: dict[Recipe, FloatArray | None] = field(default_factory=dict, init=False)

    measure = "log_score"

    def size(self, recipe: Recipe) -> int:
        """Return the number of coefficients."""
        return recipe.applied_to(self.spec).layout.size

    def _means(self, recipe: Recipe, origin: int, periods: range) -> tuple[FloatArray, float]:
        """Return the means of some periods, and the dispersion, from a fit up to the origin."""
        spec = recipe.applied_to(self.spec)
        head = pruning.with_idle_regressors(spec.head(origin))
        penalty = penalties.penalty_of(head, {})
        solution, errors = likelihood.maximise(head.design, spec.structure, penalty)
        mean = one_step(
            head, solution.coefficients, spec.panel.y, spec.regressors, np.array(periods)
        )
        return mean, errors.values.get(DISPERSION, 0.0)

    def losses(self, recipe: Recipe) -> FloatArray | None:
        """Return the mean loss of each later period; None if the regressors are collinear."""
        if recipe not in self._losses:
            y, parts = np.nan_to_num(self.spec.panel.y), []
            try:
                for first, last in pairwise(self.origins):
                    mean, psi = self._means(recipe, first, range(first, last))
                    parts.append(-Observed(y[first:last]).log_densities(mean, psi))
            except SingularError:
                self._losses[recipe] = None
            else:
                used = self.spec.used[self.origins[0] :]
                found = by_period(np.where(used, np.vstack(parts), 0.0), used)
                self._losses[recipe] = found if np.isfinite(found).all() else None
        return self._losses[recipe]

    def early_errors(self, recipe: Recipe) -> FloatArray:
        """Return the errors before the first origin. Square roots even out their variances."""
        periods = range(recipe.applied_to(self.spec).regressors.presample, self.origins[0])
        mean = self._means(recipe, self.origins[0], periods)[0]
        errors = np.nan_to_num(np.sqrt(self.spec.panel.y[periods]) - np.sqrt(mean))
        return np.asarray(errors / np.maximum(errors.std(axis=0), 0.1))

    def reweighted(self, recipe: Recipe) -> "CountScorer":
        """Return the scorer as it is: counts bring their own weights."""
        return self
