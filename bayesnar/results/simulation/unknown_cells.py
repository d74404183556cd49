"""A panel with gaps under a result's estimates, as the routines of ``core/gaps`` take it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesnar.core.dynamics.missing import Gaps, interpolate
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import Regressors, node_means, node_variances
from bayesnar.core.gaps.cells import Cells
from bayesnar.core.gaps.joint import JointGaussian, Precision, dense
from bayesnar.core.gaps.smoother import Smoother
from bayesnar.data.panel.panel import Panel
from bayesnar.noise import copula
from bayesnar.noise.error_model import PastResiduals
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.noise.structure import Structure, structure_of
from bayesnar.results.result_state import ResultState
from bayesnar.support.arrays import BoolArray, FloatArray

_SETTLED = 1e-8
"""Earlier periods count as irrelevant once they move no value by this share of its deviation."""
_FIRST_WINDOW = 12
_STEP = 1e-5
_LEAST_SD = 1e-4
"""Under a family, as a share of the series' own: a mean of 0 would leave no variance."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """The last periods of a panel, from `joint.first` on. All its arrays are over (time, node).

    The `reference` holds the values on the scale of the unknown cells, with a stand-in where one
    is `missing`. The `residuals` are those at the reference. An equation is `lacking` a covariate.
    """

    joint: JointGaussian
    missing: BoolArray
    lacking: BoolArray
    reference: FloatArray
    residuals: FloatArray

    @cached_property
    def cells(self) -> Cells:
        """The unknown cells."""
        return self.joint.cells(self.missing, self.lacking)

    @cached_property
    def smoother(self) -> Smoother:
        """Their distribution, given all the known ones."""
        return Smoother(self.joint, self.cells)

    @cached_property
    def mean(self) -> FloatArray:
        """The cells' expected deviations from the reference."""
        return self.smoother.mean(self.residuals)

    @cached_property
    def expected(self) -> FloatArray:
        """The reference, with each missing value at its mean."""
        return np.asarray(self.reference + self.smoother.laid_out(self.mean[None])[:, 0])

    def errors(self, deviations: FloatArray) -> FloatArray:
        """Return the errors over (time, path, node), at (path, cell) deviations."""
        return np.asarray(self.residuals[:, None] + self.smoother.effects(deviations))

    def with_scales(self, scales: FloatArray) -> Self:
        """Return the stretch with other scales of the errors."""
        return replace(self, joint=replace(self.joint, scales=scales))


@dataclass(frozen=True, eq=False)
class FittedPanel:
    """A `result` along any `panel`, whose periods the `regressors` begin with.

    Nothing of the regressors from the period `end` on is looked at.
    """

    result: ResultState
    panel: Panel
    regressors: Regressors
    end: int | None = None

    @cached_property
    def missing(self) -> BoolArray:
        """The gaps in the series as they were given."""
        return np.isnan(self.panel.original)

    @cached_property
    def dynamics(self) -> Dynamics:
        """The recursion at the estimates. The gaps of covariates are interpolated."""
        return self.dynamics_of(self.result.free)

    def dynamics_of(self, coefficients: FloatArray) -> Dynamics:
        """Return the same at free coefficients of shape (free,) or (path, free)."""
        return Dynamics(self._interpolated, self.result.spec.layout.broadcast(coefficients))

    @cached_property
    def _interpolated(self) -> Regressors:
        return self.regressors.interpolated(self.end)

    @property
    def presample(self) -> int:
        """The number of periods before the first equation."""
        return self.regressors.presample + self.panel.scale.differenced

    @property
    def depth(self) -> int:
        """The number of periods whose values the next one rests on."""
        return self.regressors.order + self.panel.scale.differenced

    @cached_property
    def level(self) -> FloatArray:
        """Each node's mean in the model's own data, on its scale."""
        return node_means(self.result.spec.panel.y)

    @cached_property
    def past_residuals(self) -> PastResiduals | None:
        """What any volatility follows."""
        if not self.result.errors.has_volatility:
            return None
        return residuals_along(self.panel.y, self.level, self.regressors, self.dynamics.values)

    @cached_property
    def conditional_sd(self) -> FloatArray | None:
        """Under volatility, each error's standard deviation over its usual one."""
        if self.past_residuals is None:
            return None
        found = self.result.errors.conditional_sd(*self.past_residuals)
        assert found is not None
        return np.vstack([np.ones((self.regressors.presample, len(self.level))), found])

    def own(self, values: FloatArray, cells: Any) -> FloatArray:
        """Return values of unknown cells on y's own scale. `cells` indexes (time, node)."""
        return self.panel.own(values, self.regressors.exposure[cells])

    def on_model_scale(self, levels: FloatArray) -> FloatArray:
        """Return all the periods' y, from values on the scale of the unknown cells."""
        if not self.panel.scale.differenced:
            return levels
        return np.vstack([self.level, np.diff(levels, axis=0)])

    def fields(self, levels: FloatArray, first: int, follows: bool = False) -> list[FloatArray]:
        """Return the regressors from the period `first` on, at complete values of all periods.

        The fading means skip the gaps, unless they are to follow those values.
        """
        filled = self.on_model_scale(levels)
        y = filled if follows else self.panel.y
        periods = np.arange(first, len(y))
        return list(self._interpolated.along(y, self.level, periods, filled=filled))

    @cached_property
    def reference(self) -> FloatArray:
        """All periods on the scale of the unknown cells, interpolated. No result depends on how."""
        values = interpolate(self.panel.scale.forward(self.panel.rates))
        return np.where(np.isnan(values), self.level, values)

    def stretch(self, start: int = 0, follows: bool = False) -> Stretch:
        """Return the periods from `start` on, as if there were none before."""
        if isinstance(self.result.errors, FamilyErrors):
            return self._working_stretch(start)
        first = start + self.presample
        y = self.on_model_scale(self.reference)
        residuals = y[start:] - self.level
        residuals[: self.panel.scale.differenced] = 0.0
        fields = self.fields(self.reference, first, follows)
        residuals[self.presample :] = y[first:] - sum(
            map(np.multiply, fields, self.dynamics.values)
        )
        precision = precision_of(structure_of(self.result.errors))
        return self._stretch(
            self.reference[start:],
            residuals,
            precision=precision.with_common_shock(self.result.common_variance),
            variances=node_variances(self.result.spec.panel.y),
            scales=None if self.conditional_sd is None else self.conditional_sd[start:],
            follows_from=self.presample if follows else None,
        )

    def _stretch(self, reference: FloatArray, residuals: FloatArray, **settings: Any) -> Stretch:
        start = len(self.missing) - len(reference)
        active = np.arange(len(reference)) >= self.presample
        lacking = self.regressors.lacking(self.missing.shape)[start:] & active[:, None]
        joint = JointGaussian(
            dynamics=self.dynamics,
            active=active,
            first=start,
            differenced=self.panel.scale.differenced,
            has_slack=bool(lacking.any()),
            **settings,
        )
        return Stretch(joint, self.missing[start:], lacking, reference, residuals)

    def ending(self) -> Stretch:
        """Return enough of the last periods to tell all that is known of the values that lag."""
        count = len(self.missing)
        if not self.missing[count - self.depth :].any():
            return self.stretch(count - self.presample)
        longest_outage = (~self.missing[::-1]).argmax(axis=0).max()
        window = longest_outage + self.presample + max(_FIRST_WINDOW, 2 * self.depth)
        stretch = self.stretch(max(count - window, 0))
        while window < count:
            shorter = stretch
            window *= 2
            stretch = self.stretch(max(count - window, 0))
            change = stretch.expected[-self.depth :] - shorter.expected[-self.depth :]
            if np.all(np.square(change) < _SETTLED**2 * stretch.joint.variances):
                break
        return stretch

    def shifts(self, stretch: Stretch, members: FloatArray) -> FloatArray:
        """Return how far other (member, free) coefficients would move each cell's mean.

        That is the cells' response to the change in the fitted values, which holds to first order.
        """
        start = stretch.joint.first
        levels = np.vstack([self.reference[:start], stretch.expected])
        follows = stretch.joint.follows_from is not None
        fields = self.fields(levels, start + self.presample, follows)
        padded = np.pad(fields, ((0, 0), (self.presample, 0), (0, 0))).transpose(2, 1, 0)
        changes = self.result.spec.layout.broadcast(self.result.free - members).transpose(2, 1, 0)
        return stretch.smoother.means(
            lambda periods: (padded[:, periods] @ changes).transpose(1, 2, 0), len(members)
        )

    # Any family but the normal.

    def predictors(self, start: int) -> FloatArray:
        """Return the predictor of each equation after `start`, with earlier gaps at their means."""
        link = self.regressors.link
        assert link is not None
        first = start + self.presample
        lagged = link.lagged(self.panel.y)
        history = lagged[:first].copy()
        history[start:] = np.where(
            self.missing[start:first], link.lagged(self.level), lagged[start:first]
        )
        predictors = np.empty((len(lagged) - first, len(self.level)))

        def known_or_mean(step: int, predictor: FloatArray) -> FloatArray:
            predictors[step] = predictor[0]
            mean = link.lagged(link.inverse(predictor))
            return np.where(self.missing[first + step], mean, lagged[first + step])

        drift = self.dynamics.drift(np.arange(first, len(lagged)))
        self.dynamics.run(history, drift, known_or_mean, first)
        return predictors

    def _working_stretch(self, start: int) -> Stretch:
        """Return the linear approximation to the lagged values, about the `predictors`.

        Its errors are each value's normal score, which the copula ties together, times the lagged
        value's standard deviation.
        """
        errors = self.result.law
        link = self.regressors.link
        assert isinstance(errors, FamilyErrors)
        assert link is not None
        first = start + self.presample
        y = self.panel.y
        variances = node_variances(link.lagged(self.result.spec.panel.y))
        predictors = self.predictors(start)
        means = np.vstack([np.tile(self.level, (self.presample, 1)), link.inverse(predictors)])
        reference = link.lagged(np.where(self.missing[start:], means, y[start:]))

        step = _STEP * np.maximum(np.abs(predictors), 1.0)
        slopes = (
            link.lagged(link.inverse(predictors + step)) - link.lagged(means[self.presample :])
        ) / step
        step = _STEP * np.maximum(np.abs(means), 1.0)
        by_mean = (link.lagged(means + step) - link.lagged(means)) / step
        sd = np.abs(by_mean) * np.sqrt(errors.family.variance(means, errors.values))
        sd = np.maximum(sd, _LEAST_SD * np.sqrt(variances))

        seen = ~self.missing[first:]
        below, at_most = errors.family.probabilities(
            y[first:][seen], means[self.presample :][seen], errors.values
        )
        # The same cell gets the same place within its step, whatever the start.
        places = np.random.default_rng(0).random(y.shape)[first:][seen]
        residuals = reference - link.lagged(self.level)
        residuals[self.presample :] = 0.0
        scores = copula.score_at(below + places * (at_most - below))
        residuals[self.presample :][seen] = scores * sd[self.presample :][seen]
        return self._stretch(
            reference,
            residuals,
            precision=precision_of(errors.copula),
            variances=variances,
            scales=sd / np.sqrt(errors.copula.marginal_variances),
            slopes=np.pad(slopes, ((self.presample, 0), (0, 0))),
        )


def precision_of(errors: Structure) -> Precision:
    """Return Σ⁻¹ in the form in which the structure holds it."""
    weighting = errors.weighting(Gaps(np.ones((1, errors.size), dtype=bool)))
    return Precision(weighting.base, None if weighting.rows is None else dense(weighting.rows))


def residuals_along(
    y: FloatArray, level: FloatArray, regressors: Regressors, values: FloatArray
) -> PastResiduals:
    """Return those of the equations that the rule ``"drop"`` keeps, from the first with lags."""
    first = regressors.presample
    periods = np.arange(first, len(y))
    used = regressors.usable(y)[first:]
    means = regressors.mean(list(regressors.along(y, level, periods)), values, periods)
    return np.where(used, y[first:] - means, 0.0), Gaps(used)
