"""Score candidates for the mean under any family but the normal, each fitted as by `NAR.fit`."""

from dataclasses import dataclass, field

import numpy as np

from bayesnar.core.dynamics.later_errors import following, responses_to
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import node_means
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.diagnostics.search.horizon import Horizon
from bayesnar.diagnostics.search.recipe import Recipe
from bayesnar.diagnostics.search.scoring import Key, keys_of
from bayesnar.families.counts import CountFamily
from bayesnar.families.generic import NUMERICAL
from bayesnar.frequentist.estimators import glm, penalties
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.noise.protocols import offering
from bayesnar.noise.random_variable import Values
from bayesnar.spec import pruning
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class FamilyScorer:
    """A loss is minus the logarithm of the density that a value was given.

    After the first step, a forecast's earlier means stand in for the values that it has not seen.
    """

    spec: Specification
    horizon: Horizon
    _losses: dict[Recipe, FloatArray | None] = field(default_factory=dict, init=False)
    _last: dict[int, tuple[dict[Key, FloatArray], FloatArray]] = field(
        default_factory=dict, init=False
    )
    """For each origin, the last fit's coefficients and ancillary parameters, as the next start."""

    measure = "log_score"
    resolution = 0.0005
    """The fits are rough, so a gain below this share is none."""

    @property
    def unit(self) -> float | None:
        """What a gain is a share of. For counts, whose loss is positive, that is the loss itself.

        A log density has no natural zero, as it shifts with the units of y. A gain is then the
        plain difference of log scores: about the share by which the predictive density rises.
        """
        return None if isinstance(self.spec.family, CountFamily) else 1.0

    def size(self, recipe: Recipe) -> int:
        """Return the number of coefficients."""
        return recipe.applied_to(self.spec).layout.size

    def _fit(self, recipe: Recipe, origin: int) -> tuple[Dynamics, Values]:
        """Return the recursion and the family's parameters, fitted up to the origin."""
        spec = recipe.applied_to(self.spec)
        head = pruning.with_idle_regressors(spec.head(origin))
        layout = head.layout
        keys = list(keys_of(spec, recipe))
        start = None
        if origin in self._last:
            known, ancillary = self._last[origin]
            values = np.array([known.get(key, np.zeros(layout.nodes)) for key in keys])
            shared = np.array(layout.levels)[:, None] == "shared"
            values = np.where(shared, values.mean(axis=1, keepdims=True), values)
            if spec.regressors.positive:  # No case may be left without a cause.
                values[-1] = np.maximum(values[-1], values[-1].mean() / 20)
            start = layout.gather(values), ancillary
        errors = offering(spec.structure, FamilyErrors).on(head.design)
        point = glm.find_peak(head.design, errors, penalties.penalty_of(head, {}), start)[0]
        by_regressor = dict(zip(keys, layout.broadcast(point.coefficients), strict=True))
        self._last[origin] = by_regressor, point.ancillary
        dynamics = Dynamics(spec.regressors, layout.broadcast(point.coefficients))
        return dynamics, errors.at_ancillary(point.ancillary).values

    def _means(self, dynamics: Dynamics, origin: int, periods: IntArray, steps: int) -> FloatArray:
        """Return the (step, period, node) means of forecasts that start in some periods."""
        y = self.spec.panel.y
        regressors = dynamics.regressors
        link = regressors.link
        assert link is not None
        reach = np.arange(periods[0], min(periods[-1] + steps, len(y)))
        fields = list(regressors.along(y, node_means(y[:origin]), reach))
        at = link.expand(fields, dynamics.values, regressors.past, regressors.exposure[reach])
        one_step = following(at.predictor, periods - reach[0], steps)
        actual = following(link.lagged(y[reach]), periods - reach[0], steps)
        means = np.empty(actual.shape)

        def departure(step: int, change: FloatArray) -> FloatArray:
            """Return by how much a forecast's own lag differs from the data's."""
            means[step] = link.inverse(one_step[step] + change)
            return np.nan_to_num(link.lagged(means[step]) - actual[step])

        with np.errstate(invalid="ignore"):
            responses_to(dynamics, np.zeros(actual.shape), departure)
        return means

    def _scores(self, recipe: Recipe, fold: int) -> FloatArray:
        horizon = self.horizon
        origin = horizon.splits[fold].origin
        dynamics, values = self._fit(recipe, origin)
        means = self._means(dynamics, origin, horizon.origins[fold], horizon.steps)
        actual = following(np.nan_to_num(self.spec.panel.y), horizon.origins[fold], horizon.steps)
        with np.errstate(all="ignore"):  # Gaps are left out later.
            return np.asarray(-self.spec.family.log_density(actual, means, values, NUMERICAL))

    def losses(self, recipe: Recipe) -> FloatArray | None:
        """Return the mean loss of each origin; None if the regressors are collinear."""
        if recipe not in self._losses:
            try:
                scores = [self._scores(recipe, fold) for fold in range(len(self.horizon.splits))]
            except SingularError:
                self._losses[recipe] = None
            else:
                found = self.horizon.by_origin(np.concatenate(scores, axis=1))
                self._losses[recipe] = found if np.isfinite(found).all() else None
        return self._losses[recipe]

    def early_errors(self, recipe: Recipe) -> FloatArray:
        """Return the errors before the first origin. Square roots even out their variances."""
        origin = self.horizon.splits[0].origin
        dynamics = self._fit(recipe, origin)[0]
        periods = np.arange(dynamics.regressors.presample, origin)
        mean = self._means(dynamics, origin, periods, steps=1)[0]
        errors = np.nan_to_num(_signed_root(self.spec.panel.y[periods]) - _signed_root(mean))
        return np.asarray(errors / np.maximum(errors.std(axis=0), 0.1))

    def reweighted(self, recipe: Recipe) -> "FamilyScorer":
        """Return the scorer as it is: a family brings its own weights."""
        return self


def _signed_root(values: FloatArray) -> FloatArray:
    return np.asarray(np.sign(values) * np.sqrt(np.abs(values)))
