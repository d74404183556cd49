"""Covariances that trust no model of the errors, and measure the influence of parts of the data.

Each is the cross-product of a few rows, the influence of single periods, windows or blocks. So
none needs a matrix over all pairs of nodes, and each is as sparse as the fit.
"""

from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.core.regression.blocks import Blocks, t_scales
from bayesnar.frequentist.covariance.model_based import CoefficientCovariance
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.noise.error_model import ErrorModel
from bayesnar.support.arrays import BoolArray, FloatArray


def usual_bandwidth(periods: int) -> int:
    """Return ⌊4(T/100)^(2/9)⌋, the rule of Newey and West (1994)."""
    return int(4 * (periods / 100) ** (2 / 9))


class RobustCovariance(CoefficientCovariance):
    """P⁻¹ (Σ g[t] g[t]') P⁻¹ for the periods' scores g[t], which it takes to be uncorrelated."""

    def gather(self, influence: FloatArray) -> FloatArray:
        """Turn the influence of single periods into rows that are taken to be uncorrelated."""
        return influence

    @cached_property
    def influence(self) -> FloatArray:
        """Rows over the coefficients, whose cross-product is the covariance."""
        solution = self._solution
        centred = solution.solver.solve(self.gather(solution.scores).T)
        return np.asarray(self._uncentring @ centred).T * np.sqrt(self.inflation)

    def of(self, matrix: FloatArray) -> FloatArray:
        combined = self.influence @ matrix.T
        return np.asarray(combined.T @ combined)

    def variances(self) -> FloatArray:
        return np.asarray(np.einsum("kp,kp->p", self.influence, self.influence))

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        draws = rng.standard_normal((count, len(self.influence))) @ self.influence
        return draws if self.df is None else draws * t_scales(rng, count, self.df)[:, None]

    def of_errors(self) -> dict[str, Any]:
        influence = self._solution.error_influence(self._errors)
        return {name: np.linalg.norm(self.gather(each), axis=0) for name, each in influence.items()}


class KernelCovariance(RobustCovariance):
    """Driscoll and Kraay's (1998): adds the scores' autocovariances, with Bartlett's weights."""

    def __init__(self, solution: Solution, errors: ErrorModel, bandwidth: int) -> None:
        super().__init__(solution, errors)
        self._bandwidth = bandwidth

    def gather(self, influence: FloatArray) -> FloatArray:
        # Two periods that are l apart share width − l windows, which gives Bartlett's weights.
        # Periods without an equation keep their place, so that no lag spans a break.
        width = self._bandwidth + 1
        steps = np.minimum(np.diff(self._solution.design.periods), width)
        times = np.concatenate([[0], np.cumsum(steps)])
        windows = np.zeros((times[-1] + width + 1, *influence.shape[1:]))
        windows[times] += influence
        windows[times + width] -= influence
        return np.asarray(np.cumsum(windows[:-1], axis=0) / np.sqrt(width))


class JackknifeCovariance(RobustCovariance):
    """The estimates' covariance when each block of time is left out in turn, at fixed weights."""

    def __init__(self, solution: Solution, errors: ErrorModel, blocks: Blocks) -> None:
        super().__init__(solution, errors)
        self._blocks = blocks
        self.df = len(blocks) - 1

    def gather(self, influence: FloatArray) -> FloatArray:
        return self._blocks.jackknife_rows(influence)

    @cached_property
    def _refits(self) -> tuple[FloatArray, BoolArray]:
        return self._solution.by_block(self._blocks).jackknife()

    @cached_property
    def influence(self) -> FloatArray:
        return np.asarray(self._uncentring @ self._refits[0].T).T

    @property
    def lost(self) -> BoolArray:
        return self._refits[1]
