"""The point forecast that stands for simulated paths, and that lies among them."""

from dataclasses import dataclass

import numpy as np

from bayesnar.families.choices import NORMAL
from bayesnar.results.result_state import ResultState
from bayesnar.support.arrays import FloatArray

_CENTRAL = 0.8
"""A mean outside this central share of the paths is the work of a few, and stands for none."""
_FEWEST_PATHS = 40
"""Fewer paths cannot tell where that share lies."""


@dataclass(frozen=True)
class Centre:
    """The mean where that `exists` and lies among the paths, and otherwise the median.

    The mean of rare `whole` counts lies between 0 and 1 even if nearly all paths are 0. It stays.
    """

    exists: bool = True
    whole: bool = False

    def of(self, paths: FloatArray, mean: FloatArray | None = None) -> FloatArray:
        """Return it over a first axis of paths. Any `mean` is more exact than their own."""
        if not self.exists:
            return np.asarray(np.median(paths, axis=0))
        mean = paths.mean(axis=0) if mean is None else mean
        if len(paths) < _FEWEST_PATHS:
            return mean
        slack = 1.0 if self.whole else 1e-9 * np.abs(mean)
        below = np.mean(paths < mean - slack, axis=0)
        above = np.mean(paths > mean + slack, axis=0)
        outside = np.maximum(below, above) > (1 + _CENTRAL) / 2
        point = mean.copy()
        point[outside] = np.median(paths[:, outside], axis=0)
        return point


def centre_of(result: ResultState) -> Centre | None:
    """Return the rule for a result's paths, or None if their mean is exact and in their middle."""
    is_normal = result.spec.family == NORMAL
    if is_normal and result.spec.panel.scale.is_linear:
        return None
    return Centre(exists=result.has_mean, whole=not is_normal)
