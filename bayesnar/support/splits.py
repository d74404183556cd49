"""Cut time into training and test periods, for every evaluation on held-out data."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayesnar.support.arrays import IntArray


class Split(NamedTuple):
    """Train on all the periods before `origin`, and test on those from it up to `stop`."""

    origin: int
    stop: int

    @property
    def train(self) -> slice:
        """The training periods."""
        return slice(0, self.origin)

    @property
    def test(self) -> slice:
        """The held-out periods."""
        return slice(self.origin, self.stop)


def expanding_window(
    periods: IntArray, test_sizes: Sequence[int], stop: int | None = None
) -> list[Split]:
    """Hold out the last of the `periods` in consecutive test sets, each trained on all before it.

    This is rolling-origin evaluation. `periods` lists, in order, those that can be scored, and the
    `test_sizes` count only these. A test set runs up to the next origin, and the last one up to
    `stop`, which by default follows the last period.
    """
    held_out_from = np.cumsum(test_sizes[::-1])[::-1]
    origins = periods[len(periods) - held_out_from].tolist()
    if stop is None:
        stop = int(periods[-1]) + 1
    return [Split(origin, end) for origin, end in pairwise([*origins, stop])]


def even_sizes(total: int, folds: int) -> list[int]:
    """Share `total` periods among test sets. The earlier ones take any that are left over."""
    return [len(part) for part in np.array_split(np.arange(total), folds)]
