"""Whether two intervals differ by more than matters, and by more than Monte Carlo error."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayesnar.bayes.checks.rhat_ess import quantile_error
from bayesnar.results.estimates_state import pooled, tails
from bayesnar.support.arrays import BoolArray, FloatArray

_MATERIAL = 0.25
"""Two intervals differ materially if an end moves by this share of their half-width."""
_FALSE_ALARMS = 0.01
"""The chance that Monte Carlo error alone makes any end of a whole comparison differ."""


class Gap(NamedTuple):
    """By entry: the larger gap between two intervals' ends and its error, in half-widths."""

    size: FloatArray
    noise: FloatArray
    is_real: BoolArray


def end_errors(draws: FloatArray, std_errors: FloatArray, prob: float) -> FloatArray:
    """Return the Monte Carlo errors of an equal-tailed interval's ends, of shape (2, entry)."""
    measured = [quantile_error(draws, level) for level in tails(prob)]
    # From few draws the estimate is itself noisy. Independent normal draws bound it below.
    low = tails(prob)[0]
    density = np.exp(-(ndtri(low) ** 2) / 2) / np.sqrt(2 * np.pi)
    least = std_errors * np.sqrt(low * (1 - low) / len(pooled(draws))) / density
    return np.asarray(np.fmax(measured, least))


def find_gaps(
    bounds: FloatArray, errors_at: Callable[[BoolArray], FloatArray]
) -> dict[tuple[int, int], Gap]:
    """Compare each pair of methods, from bounds of shape (method, 2, entry).

    `errors_at` gives the Monte Carlo errors of the bounds, at least at the entries that it is
    asked for.
    """
    widths = bounds[:, 1] - bounds[:, 0]
    pairs = list(combinations(range(len(bounds)), 2))
    half_widths = {
        (i, j): np.where(widths[i] * widths[j] > 0, (widths[i] + widths[j]) / 4, np.nan)
        for i, j in pairs
    }
    sizes = {(i, j): np.abs(bounds[i] - bounds[j]) / half_widths[i, j] for i, j in pairs}
    critical_value = -ndtri(_FALSE_ALARMS / 2 / max(bounds[0].size * len(pairs), 1))
    suspect = np.zeros(bounds.shape[2], dtype=bool)
    for size in sizes.values():
        suspect |= (size > _MATERIAL).any(axis=0)
    errors = errors_at(suspect)
    gaps = {}
    for (i, j), size in sizes.items():
        noise = np.hypot(errors[i], errors[j]) / half_widths[i, j]
        real = size > np.maximum(_MATERIAL + 2 * noise, critical_value * noise)
        # Report the larger gap, unless only the other one is real.
        candidates = np.where(real.any(axis=0) & ~real, 0.0, np.nan_to_num(size))
        end = candidates.argmax(axis=0), np.arange(suspect.size)
        gaps[i, j] = Gap(size[end], noise[end], real.any(axis=0))
    return gaps
