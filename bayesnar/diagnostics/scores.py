"""Scores of intervals and forecasts, on plain arrays."""

import numpy as np
from scipy.special import logsumexp, ndtr, stdtr

from bayesnar.support.arrays import BoolArray, FloatArray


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


def log_predictive_density(log_likelihoods: FloatArray) -> FloatArray:
    """Return the logarithm of the mean likelihood over a posterior's draws, the first axis."""
    return np.asarray(logsumexp(log_likelihoods, axis=0) - np.log(len(log_likelihoods)))


def randomised_rank(paths: FloatArray, actual: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return the probability integral transform of `actual` among the paths, the first axis.

    A discrete value ties with many paths, and takes a random place among them.
    """
    ties = (paths == actual).sum(axis=0) * rng.random(actual.shape)
    return np.asarray(((paths < actual).sum(axis=0) + ties + 0.5) / (len(paths) + 1))


def covered(lower: FloatArray, upper: FloatArray, truth: FloatArray | float) -> FloatArray:
    """Return 1 where an interval holds the truth, 0 where not, and NaN where either is unknown."""
    unknown = np.isnan(lower) | np.isnan(upper) | np.isnan(truth)
    return np.where(unknown, np.nan, (lower <= truth) & (truth <= upper))


def by_period(losses: FloatArray, used: BoolArray) -> FloatArray:
    """Sum the losses of each period that has any, over the mean number of equations in one."""
    rows = used.any(axis=1)
    return np.asarray((losses * used).sum(axis=1)[rows] / used[rows].sum(axis=1).mean())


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
    width = upper - lower
    # Gneiting and Raftery's (2007) score: the width, and 2/α times the distance of a miss.
    score = width + 2 * miss / (1 - levels[:, None])
    return np.stack([covered(lower, upper, truth), width, score], axis=-3)


def finite_mean(values: FloatArray, axis: int | None) -> FloatArray:
    """Return the mean of the finite values, or NaN where there is none."""
    known = np.isfinite(values)
    counts = known.sum(axis=axis)
    return np.asarray(
        np.where(known, values, 0).sum(axis=axis) / np.where(counts > 0, counts, np.nan)
    )
