"""Score candidates for the mean under any family but the normal, each fitted as by `NAR.fit`."""

from dataclasses import dataclass, field

import numpy as np

from bayesnar.core.dynamics.regressors import node_means
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.diagnostics.scores import by_period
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
from bayesnar.support.arrays import FloatArray
from bayesnar.support.splits import Split


@dataclass(frozen=True, eq=False)
class FamilyScorer:
    """A loss is minus the logarithm of the density that a value was given."""

    spec: Specification
    splits: list[Split]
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

    def _means(self, recipe: Recipe, origin: int, periods: range) -> tuple[FloatArray, Values]:
        """Return the means of some periods, and the family's parameters, fitted to the origin."""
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
        later = np.array(periods)
        fields = list(spec.regressors.along(spec.panel.y, node_means(head.panel.y), later))
        mean = spec.regressors.mean(fields, layout.broadcast(point.coefficients), later)
        return mean, errors.at_ancillary(point.ancillary).values

    def losses(self, recipe: Recipe) -> FloatArray | None:
        """Return the mean loss of each later period; None if the regressors are collinear."""
        if recipe not in self._losses:
            y = np.nan_to_num(self.spec.panel.y)
            parts = []
            try:
                for split in self.splits:
                    mean, values = self._means(
                        recipe, split.origin, range(split.origin, split.stop)
                    )
                    with np.errstate(all="ignore"):  # Gaps are left out below.
                        family = self.spec.family
                        parts.append(-family.log_density(y[split.test], mean, values, NUMERICAL))
            except SingularError:
                self._losses[recipe] = None
            else:
                used = self.spec.used[self.splits[0].origin :]
                found = by_period(np.where(used, np.vstack(parts), 0.0), used)
                self._losses[recipe] = found if np.isfinite(found).all() else None
        return self._losses[recipe]

    def early_errors(self, recipe: Recipe) -> FloatArray:
        """Return the errors before the first origin. Square roots even out their variances."""
        periods = range(recipe.applied_to(self.spec).regressors.presample, self.splits[0].origin)
        mean = self._means(recipe, self.splits[0].origin, periods)[0]
        errors = np.nan_to_num(_signed_root(self.spec.panel.y[periods]) - _signed_root(mean))
        return np.asarray(errors / np.maximum(errors.std(axis=0), 0.1))

    def reweighted(self, recipe: Recipe) -> "FamilyScorer":
        """Return the scorer as it is: a family brings its own weights."""
        return self


def _signed_root(values: FloatArray) -> FloatArray:
    return np.asarray(np.sign(values) * np.sqrt(np.abs(values)))
