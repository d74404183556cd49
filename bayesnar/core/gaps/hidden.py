"""The cells that an exact likelihood integrates out, with the values that stand in for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesnar.core.dynamics.missing import interpolate
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import Regressors, node_means, node_variances
from bayesnar.core.gaps.cells import Cells
from bayesnar.core.gaps.joint import JointGaussian, Precision
from bayesnar.support.arrays import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class HiddenCells:
    """The `missing` cells of y. All but `active`, which marks periods, are over (time, node).

    Only the active periods have equations. A gap in any other, such as the first, is normal with
    its node's mean and variance. An equation that is `lacking` says nothing of an observed value.
    `cells` lists the unknowns, with the equations that each enters.
    """

    y: FloatArray
    missing: BoolArray
    lacking: BoolArray
    active: BoolArray
    cells: Cells

    @classmethod
    def of(cls, y: FloatArray, regressors: Regressors, allowed: BoolArray | None) -> Self | None:
        """Return the gaps that enter the `allowed` equations, or None if there are none."""
        missing = np.isnan(y)
        allowed = np.broadcast_to(True if allowed is None else allowed, y.shape)
        lacking = regressors.lacking(y.shape) | ~(allowed | missing)
        is_empty = np.asarray(missing.all(axis=1))
        has_news = (~missing & ~lacking).any(axis=1)
        active = np.asarray(has_news | (is_empty & allowed.any(axis=1)))
        active[: np.argmin(is_empty) + regressors.presample] = False
        active &= np.logical_or.accumulate((active & has_news)[::-1])[::-1]
        if regressors.time_effects:  # Nothing tells the level of a period without any value.
            active &= ~_within_reach(is_empty, regressors.order)
        missing &= _within_reach(active[::-1], regressors.order)[::-1, None]
        if not (missing.any() and active.any()):
            return None
        lacking &= active[:, None]
        ones = np.ones(y.shape[1])
        pattern = JointGaussian(
            dynamics=Dynamics(regressors, np.zeros((len(regressors), ones.size))),
            precision=Precision(ones),
            active=active,
            variances=ones,
            has_slack=bool(lacking.any()),
        )
        return cls(y, missing, lacking, active, pattern.cells(missing, lacking))

    @cached_property
    def level(self) -> FloatArray:
        """Each node's mean."""
        return node_means(self.y)

    @cached_property
    def variances(self) -> FloatArray:
        """Each node's variance."""
        return node_variances(self.y)

    @cached_property
    def reference(self) -> FloatArray:
        """y with a stand-in for each gap. The likelihood does not depend on those of equations."""
        stand_ins = np.where(self.active[:, None], interpolate(self.y), self.level)
        return np.where(np.isnan(self.y), stand_ins, self.y)

    def with_series(self, y: FloatArray) -> Self:
        """Return the same cells of other values, which have the same gaps."""
        return replace(self, y=y)

    def joint(self, dynamics: Dynamics, precision: Precision) -> JointGaussian:
        """Return the panel's distribution under some coefficients and errors."""
        return JointGaussian(
            dynamics=dynamics,
            precision=precision,
            active=self.active,
            variances=self.variances,
            has_slack=bool(self.lacking.any()),
        )

    def in_all_periods(self, residuals: FloatArray) -> FloatArray:
        """Return the active periods' residuals, with zeros for the other periods."""
        result = np.zeros(self.y.shape)
        result[self.active] = residuals
        return result


def _within_reach(marked: BoolArray, lags: int) -> BoolArray:
    """Mark the periods that are marked, or at most so many after one that is."""
    return np.convolve(marked, np.ones(lags + 1))[: marked.size] > 0
