"""The link and the likelihood of any family, from its declaration alone, by differences."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from bayesnar.core.dynamics.links import Expansion, Link
from bayesnar.core.glm.pointwise import Pointwise
from bayesnar.families.base import Family
from bayesnar.parts.unconstrained import Unconstrained, differences
from bayesnar.support.arrays import BoolArray, FloatArray

NUMERICAL = ModuleType("math")
"""What a family's formulas get as ``math`` outside PyMC's graph."""
vars(NUMERICAL).update({name: getattr(special, name) for name in special.__all__})
vars(NUMERICAL).update({name: getattr(np, name) for name in np.__all__ if name in vars(np)})

_STEP = 3e-3
"""Of differences in the predictor, as a share of one observation's standard error there."""
_LEAST_VARIANCE = 1e-150


@dataclass(frozen=True, eq=False)
class DeclaredLink(Link):
    """The link that a family's own methods define."""

    family: Family

    def inverse(self, predictor: Any, math: Any = np) -> Any:
        with np.errstate(over="ignore"):
            return self.family.inverse_link(predictor, NUMERICAL if math is np else math)

    def lagged(self, y: FloatArray) -> FloatArray:
        return np.asarray(self.family.lagged(y), dtype=float)

    def slope_at(self, predictor: Any) -> Any:
        """Return dμ/dη."""
        step = 1e-5 * np.maximum(np.abs(predictor), 1.0)
        return (self.inverse(predictor + step) - self.inverse(predictor - step)) / (2 * step)

    def mean_slope(self, at: Expansion) -> FloatArray:
        return np.asarray(self.slope_at(at.predictor))

    def predictor_for(self, mean: float) -> float:
        sizes = np.geomspace(1e-3, 1e15, 4000)
        candidates = np.concatenate([[0.0], sizes, -sizes])
        with np.errstate(all="ignore"):
            return float(candidates[np.nanargmin(np.abs(self.inverse(candidates) - mean))])

    def units(self, y: FloatArray) -> tuple[float, float]:
        slope = self.slope_at(np.array([self.predictor_for(y.mean())])).item()
        unit = float(y.std() / abs(slope))
        return unit, unit / float(self.lagged(y).std())


@dataclass(frozen=True, eq=False)
class DeclaredPointwise(Pointwise):
    """`y` holds an accepted value even in the equations that are not `observed`.

    `held` has the values of the parameters that are not free.
    """

    link: DeclaredLink
    y: FloatArray
    observed: BoolArray
    line: Unconstrained
    held: dict[str, Any]

    def _values(self, ancillary: FloatArray) -> dict[str, Any]:
        return self.held | self.line.split(self.line.row(ancillary))

    def _log_densities(self, mean: FloatArray, ancillary: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            each = self.link.family.log_density(self.y, mean, self._values(ancillary), NUMERICAL)
        return np.where(self.observed, each, 0.0)

    @cached_property
    def log_densities(self) -> FloatArray:
        return self._log_densities(self.mean, self.ancillary)

    @cached_property
    def variance(self) -> FloatArray:
        with np.errstate(all="ignore"):
            each = self.link.family.variance(self.mean, self._values(self.ancillary))
        return np.where(self.observed, np.maximum(each, _LEAST_VARIANCE), np.inf)

    def _around(self, at: Expansion, ancillary: FloatArray) -> tuple[float, list[FloatArray]]:
        """Return a step, and the log-densities at −2, −1, 1 and 2 steps from each predictor."""
        # Means that the link has pressed against an end of their range have no say in the step.
        information = np.square(self.link.mean_slope(at)) / self.variance
        step = float(_STEP / np.sqrt(np.quantile(information[self.observed], 0.9)))
        means = (self.link.inverse(at.predictor + k * step) for k in (-2, -1, 1, 2))
        return step, [self._log_densities(mean, ancillary) for mean in means]

    def _score(self, at: Expansion, ancillary: FloatArray) -> FloatArray:
        step, (far_below, below, above, far_above) = self._around(at, ancillary)
        return (8 * (above - below) - (far_above - far_below)) / (12 * step)

    def score(self, at: Expansion) -> FloatArray:
        return self._score(at, self.ancillary)

    def curvature(self, at: Expansion) -> FloatArray:
        step, (far_below, below, above, far_above) = self._around(at, self.ancillary)
        second = 16 * (above + below) - (far_above + far_below) - 30 * self.log_densities
        return -second / (12 * step**2)

    def _period_scores(self, ancillary: FloatArray) -> FloatArray:
        return differences(lambda at: self._log_densities(self.mean, at).sum(axis=1), ancillary)

    @cached_property
    def ancillary_scores(self) -> FloatArray:
        return self._period_scores(self.ancillary)

    @cached_property
    def ancillary_derivatives(self) -> tuple[FloatArray, FloatArray]:
        hessian = differences(lambda at: self._period_scores(at).sum(axis=0), self.ancillary)
        return self.ancillary_scores.sum(axis=0), -(hessian + hessian.T) / 2

    def cross_curvature(self, at: Expansion) -> FloatArray:
        slopes = differences(lambda ancillary: self._score(at, ancillary), self.ancillary)
        return -np.moveaxis(slopes, -1, 0)
