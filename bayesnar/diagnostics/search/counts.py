"""Score candidates for the mean of counts, by fitting each as `NAR.fit` would."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from bayesnar.core.glm.negative_binomial import Observed
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.diagnostics.search.recipe import Recipe
from bayesnar.diagnostics.search.scoring import Key, by_period, keys_of
from bayesnar.frequentist.estimators import glm, penalties
from bayesnar.results.simulation.prediction import one_step
from bayesnar.spec import pruning
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class CountScorer:
    """A loss is minus the logarithm of the probability that a count was given."""

    spec: Specification
    origins: tuple[int, ...]
    _losses: dict[Recipe, FloatArray | None] = field(default_factory=dict, init=False)
    _last: dict[int, tuple[dict[Key, FloatArray], float]] = field(default_factory=dict, init=False)
    """For each origin, the last fit's coefficients and dispersion, from which the next starts."""

    measure = "log_score"
    resolution = 0.0005
    """The fits are rough, so a gain below this share is none."""

    def size(self, recipe: Recipe) -> int:
        """Return the number of coefficients."""
        return recipe.applied_to(self.spec).layout.size

    def _means(self, recipe: Recipe, origin: int, periods: range) -> tuple[FloatArray, float]:
        """Return the means of some periods, and the dispersion, from a fit up to the origin."""
        spec = recipe.applied_to(self.spec)
        head = pruning.with_idle_regressors(spec.head(origin))
        layout = head.layout
        keys = list(keys_of(spec, recipe))
        near = None
        known, psi = self._last.get(origin, ({}, 0.0))
        if known:
            values = np.array([known.get(key, np.zeros(layout.nodes)) for key in keys])
            shared = np.array(layout.levels)[:, None] == "shared"
            values = np.where(shared, values.mean(axis=1, keepdims=True), values)
            if spec.regressors.positive:  # No case may be left without a cause.
                values[-1] = np.maximum(values[-1], values[-1].mean() / 20)
            near = layout.gather(values), psi
        errors: Any = spec.structure.on(head.design)
        point = glm.climb(head.design, errors, penalties.penalty_of(head, {}), near)[0]
        self._last[origin] = (
            dict(zip(keys, layout.spread(point.coefficients), strict=True)),
            point.psi,
        )
        mean = one_step(head, point.coefficients, spec.panel.y, spec.regressors, np.array(periods))
        return mean, point.psi

    def losses(self, recipe: Recipe) -> FloatArray | None:
        """Return the mean loss of each later period; None if the regressors are collinear."""
        if recipe not in self._losses:
            y = np.nan_to_num(self.spec.panel.y)
            parts = []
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
