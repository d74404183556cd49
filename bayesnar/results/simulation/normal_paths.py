"""Paths beyond a panel under the normal family, on the scale of its transformed values."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.results.result_state import Ensemble
from bayesnar.results.simulation.unknown_cells import FittedPanel, Stretch
from bayesnar.support.arrays import FloatArray

_CELLS_AT_ONCE = 2_000_000


def in_parts(count: int, cells_each: int) -> Iterator[slice]:
    """Yield slices of so many paths, each of which has a size that is cheap to copy."""
    step = max(_CELLS_AT_ONCE // max(cells_each, 1), 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def continued(
    dynamics: Dynamics,
    history: FloatArray,
    recent: FloatArray,
    shocks: FloatArray,
    period: int,
    differenced: bool,
) -> FloatArray:
    """Return `Dynamics.run` from `recent` values. If `differenced`, both of those are levels."""
    if not differenced:
        return dynamics.run(history, shocks, period=period, recent=recent)
    changes = dynamics.run(history, shocks, period=period, recent=np.diff(recent, axis=0))
    return np.asarray(recent[-1] + np.cumsum(changes, axis=0))


@dataclass(frozen=True, eq=False)
class NormalPaths:
    """The next `steps` periods. Each path begins with its own draw of the last periods' gaps."""

    fitted: FittedPanel
    steps: int

    @cached_property
    def ending(self) -> Stretch:
        """The last periods."""
        return self.fitted.ending()

    @cached_property
    def _last(self) -> slice:
        return slice(len(self.ending.missing) - self.fitted.depth, None)

    @cached_property
    def _expected(self) -> FloatArray:
        """The values that lag, over (period, 1, node), with any gap at its mean."""
        ending = self.ending
        return (ending.expected if ending.missing.any() else ending.reference)[self._last, None]

    def _parts(self, count: int) -> Iterator[slice]:
        periods = self.steps + len(self.fitted.regressors) + self.fitted.depth
        return in_parts(count, periods * len(self.fitted.level) + self.ending.missing.sum())

    def _continued(self, members: FloatArray, recent: FloatArray, errors: Any) -> FloatArray:
        panel = self.fitted.panel
        end = len(panel.y)
        dynamics = self.fitted.dynamics_of(members)
        shocks = dynamics.drift(np.arange(end, end + self.steps)) + errors
        return continued(dynamics, panel.y, recent, shocks, end, panel.scale.differenced)

    def mean(self, members: FloatArray) -> FloatArray:
        """Return the (step, node) mean of some coefficients' paths without errors."""
        parts = self._parts(len(members))
        sums = (self._continued(members[each], self._expected, 0.0).sum(axis=1) for each in parts)
        return np.asarray(sum(sums) / len(members))

    def draw(self, ensemble: Ensemble, rng: np.random.Generator) -> FloatArray:
        """Return a path for each member, over (path, step, node)."""
        fitted = self.fitted
        ending = self.ending
        members = ensemble.coefficients
        paths = np.empty((len(members), self.steps, len(fitted.level)))
        for step in range(self.steps):
            paths[:, step] = ensemble.shocks()
        for part in self._parts(len(members)):
            recent = self._expected
            if ending.missing.any():
                deviations = fitted.shifts(ending, members[part])
                deviations += ending.smoother.noise(rng, len(deviations))
                recent = recent + ending.smoother.laid_out(deviations, self._last)
            innovations = paths[part].swapaxes(0, 1)
            errors = fitted.result.errors.modulated(innovations, past=fitted.past_residuals)
            paths[part] = self._continued(members[part], recent, errors).swapaxes(0, 1)
        return paths
