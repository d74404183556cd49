"""The forecasts on which candidates are scored: so many steps from origins in each test set."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesnar.core.dynamics.later_errors import following, responses_to
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray
from bayesnar.support.splits import Split

_CELLS = 100_000
"""Origins are thinned until about so many values are scored, as long as every period still is."""


@dataclass(frozen=True, eq=False)
class Horizon:
    """`used` marks the (time, node) values that can be scored. Arrays are (step, origin, node)."""

    steps: int
    splits: list[Split]
    used: BoolArray

    @cached_property
    def origins(self) -> list[IntArray]:
        """The first period of each forecast, for each split."""
        cells = self.steps * self.used[self.splits[0].origin :].size
        stride = int(np.clip(cells // _CELLS, 1, self.steps))
        return [np.arange(split.origin, split.stop, stride) for split in self.splits]

    def of(self, values: FloatArray) -> FloatArray:
        """Return the (time, node) values that all the forecasts are of."""
        return following(values, np.concatenate(self.origins), self.steps)

    def at_origins(self, values: FloatArray) -> FloatArray:
        """Return (time, node) values in each forecast's first period, over (origin, node)."""
        return values[np.concatenate(self.origins)]

    @cached_property
    def counted(self) -> BoolArray:
        """Mark the values that are scored."""
        return self.of(self.used.astype(float)) > 0

    def reach(self, fold: int) -> slice:
        """Return the periods that the forecasts of one split are of."""
        split = self.splits[fold]
        return slice(split.origin, split.stop + self.steps - 1)

    def errors(self, fold: int, dynamics: Dynamics, one_step: FloatArray) -> FloatArray:
        """Return one split's forecast errors, from the one-step errors within its `reach`."""
        origins = self.origins[fold] - self.splits[fold].origin
        return responses_to(dynamics, following(one_step, origins, self.steps))

    def growth(self, errors: FloatArray) -> FloatArray:
        """Return the mean size of errors at each step over that at the first, to scale them by."""
        counts = self.counted.sum(axis=(1, 2), keepdims=True)
        sizes = (np.abs(errors) * self.counted).sum(axis=(1, 2), keepdims=True) / counts.clip(1)
        sizes = np.maximum.accumulate(sizes)
        return sizes / sizes[0] if sizes[0] > 0 else np.ones(sizes.shape)

    def by_origin(self, losses: FloatArray) -> FloatArray:
        """Sum the losses of each origin that has any, over the mean number of values in one."""
        counts = self.counted.sum(axis=(0, 2))
        sums = np.where(self.counted, losses, 0.0).sum(axis=(0, 2))
        return np.asarray(sums[counts > 0] / counts[counts > 0].mean())
