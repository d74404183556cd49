"""Scores of intervals and forecasts, on plain arrays."""

import numpy as np
from scipy.special import ndtr, stdtr

from bayesnar.support.arrays import FloatArray


def crps(paths: FloatArray, actual: FloatArray) -> FloatArray:
    """Return E|X − y| − E|X − X'|/2 over the first axis, by its unbiased estimate."""
    count = len(paths)
    weights = (2 * np.arange(count) - count + 1) / (count * (count - 1))
    return np.asarray(
        np.abs(paths - actual).mean(axis=0) - np.tensordot(weights, np.sort(paths, axis=0), 1)
    )


def normal_crps(errors: FloatArray) -> FloatArray:
    """Return the CRPS of a standard normal forecast."""
    density = np.exp(-np.square(errors) / 2) / np.sqrt(2 * np.pi)
    return np.asarray(errors * (2 * ndtr(errors) - 1) + 2 * density - 1 / np.sqrt(np.pi))


def quantile_crps(actual: FloatArray, levels: FloatArray, quantiles: FloatArray) -> FloatArray:
    """Return the CRPS as twice the mean pinball loss, for `quantiles` at evenly spaced `levels`."""
    pairs = zip(levels, quantiles, strict=True)
    return np.asarray(2 * sum((actual - q) * (p - (actual < q)) for p, q in pairs) / len(levels))


def diebold_mariano(differences: FloatArray, horizon: int) -> tuple[float, float]:
    """Return the statistic of Harvey, Leybourne and Newbold (1997), and its two-sided p-value."""
    count = differences.size
    if count <= horizon or not np.ptp(differences):
        return np.nan, np.nan
    centred = differences - differences.mean()
    covariances = (
        np.array([centred[lag:] @ centred[: count - lag] for lag in range(horizon)]) / count
    )
    variance = 2 * covariances.sum() - covariances[0]
    if variance <= 0:  # Bartlett's weights cannot give a negative variance.
        variance = 2 * covariances @ (1 - np.arange(horizon) / horizon) - covariances[0]
    correction = (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count
    statistic = differences.mean() * np.sqrt(correction * count / variance)
    return float(statistic), float(2 * stdtr(count - 1, -abs(statistic)))


def interval_scores(bounds: FloatArray, truth: FloatArray, levels: FloatArray) -> FloatArray:
    """Return (hit, width, interval score) by level, from bounds of shape (..., level, 2, entry)."""
    lower = bounds[..., 0, :]
    upper = bounds[..., 1, :]
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    # Gneiting and Raftery's (2007) score: the width, and 2/α times the distance of a miss.
    return np.stack(
        [(miss == 0) + 0 * miss, upper - lower, upper - lower + 2 * miss / (1 - levels[:, None])],
        axis=-3,
    )


def finite_mean(values: FloatArray, axis: int | None) -> FloatArray:
    """Return the mean of the finite values, or NaN where there is none."""
    known = np.isfinite(values)
    counts = known.sum(axis=axis)
    return np.asarray(
        np.where(known, values, 0).sum(axis=axis) / np.where(counts > 0, counts, np.nan)
    )
