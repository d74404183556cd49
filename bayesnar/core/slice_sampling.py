"""Markov steps for one bounded number, and for standard deviations."""

from collections.abc import Callable
from typing import Any

import numpy as np


def log_density(weights: Any, value: Any, log_value: Any = None) -> Any:
    """Return a prior's log-density, less a constant, from its weights of x, x², log x, (log x)²."""
    total = value * (weights[0] + weights[1] * value)
    return total if log_value is None else total + log_value * (weights[2] + weights[3] * log_value)


def slice_step(
    density: Callable[[float], float],
    start: float,
    width: float,
    bounds: tuple[float, float],
    rng: np.random.Generator,
) -> float:
    """Move a scalar by slice sampling (Neal 2003), in a randomly placed bracket of fixed width."""
    level = density(start) - rng.standard_exponential()
    low = start - width * rng.random()
    high = min(low + width, bounds[1])
    low = max(low, bounds[0])
    while high - low > 1e-14 * width:
        trial = low + (high - low) * rng.random()
        if density(trial) > level:
            return trial
        if trial < start:
            low = trial
        else:
            high = trial
    return start


def scale_step(sigma: Any, squares: Any, count: Any, weights: Any, rng: np.random.Generator) -> Any:
    """Update standard deviations, given `count` innovations each with these sums of squares.

    The inverse-gamma draw that is exact under a prior of 1/σ is accepted by the true prior's
    ratio. A random-walk step follows, which keeps the chain moving under a tight prior.
    """
    size = np.shape(sigma) or None

    def prior(value: Any) -> Any:
        logarithm = np.log(value)
        return log_density(weights, value, logarithm) + logarithm

    def accept(trial: Any, current: Any, log_ratio: Any) -> Any:
        taken = log_ratio > -rng.standard_exponential(size)
        if size:
            return np.where(taken, trial, current)
        return trial if taken else current

    trial = np.sqrt(squares / rng.chisquare(count, size))
    sigma = accept(trial, sigma, prior(trial) - prior(sigma))
    step = rng.standard_normal(size) / count**0.5
    trial = sigma * np.exp(step)
    return accept(
        trial,
        sigma,
        prior(trial) - prior(sigma) - count * step - squares * (trial**-2 - sigma**-2) / 2,
    )
