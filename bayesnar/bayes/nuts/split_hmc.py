"""Hamiltonian Monte Carlo for a posterior that is nearly standard normal (Shahbaba et al. 2014).

The standard normal's part of the motion is a rotation, which is taken exactly. Only what the
log-density adds to it needs small steps. NUTS's leapfrog steps must shrink as the variables grow
many, even for an exact normal, and it spends half of them on points that it does not choose.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesnar.bayes.nuts.laplace_preconditioner import LogDensity
from bayesnar.support.arrays import FloatArray

TUNE = 80

_TIMES = 1.7, 2.7
"""The range of a trajectory's angle. A half turn would mirror each draw, and leave its size."""
_ACCEPTANCE = 0.85
_FIRST_STEP = 0.4
_MOST_STEPS = 256
_DIVERGENCE = 1000.0
"""The error in the energy that NUTS, too, calls a divergence."""


class _Point(NamedTuple):
    position: FloatArray
    log_density: float
    gradient: FloatArray


def chain(
    density: LogDensity, size: int, draws: int, tune: int, rng: np.random.Generator
) -> tuple[FloatArray, dict[str, Any]]:
    """Return the draws after `tune` others, and their statistics under nutpie's names."""
    position = rng.standard_normal(size)
    while not np.isfinite((found := density(position))[0]) and position.any():
        position = position / 2
    here = _Point(position, *found)
    log_step = math.log(_FIRST_STEP)
    positions = np.empty((draws, size))
    rows = []
    for number in range(-tune, draws):
        angle = rng.uniform(*_TIMES)
        steps = min(math.ceil(angle / math.exp(log_step)), _MOST_STEPS)
        step = min(angle / steps, math.exp(log_step))
        momentum = rng.standard_normal(size)
        energy = momentum @ momentum / 2 - here.log_density
        there, momentum = _trajectory(density, here, momentum, step, steps)
        error = np.nan_to_num(momentum @ momentum / 2 - there.log_density - energy, nan=np.inf)
        acceptance = math.exp(-max(float(error), 0.0))
        if rng.random() < acceptance:
            here = there
            energy += error
        if number < 0:  # Robbins and Monro's rule, with gains that fall.
            log_step += (acceptance - _ACCEPTANCE) / math.sqrt(tune + number + 4)
        else:
            positions[number] = here.position
            rows.append((error > _DIVERGENCE, energy, here.log_density, steps, step, acceptance))
    names = "diverging", "energy", "logp", "n_steps", "step_size", "mean_tree_accept"
    stats = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    return positions, stats | {"depth": np.ceil(np.log2(stats["n_steps"] + 1)).astype(int)}


def _trajectory(
    density: LogDensity, point: _Point, momentum: FloatArray, step: float, steps: int
) -> tuple[_Point, FloatArray]:
    """Rotate by `step`, between two half pushes from what the standard normal leaves over."""
    cosine = math.cos(step)
    sine = math.sin(step)
    for _ in range(steps):
        momentum = momentum + step / 2 * (point.gradient + point.position)
        position = cosine * point.position + sine * momentum
        momentum = cosine * momentum - sine * point.position
        point = _Point(position, *density(position))
        if not np.isfinite(point.log_density):
            break
        momentum = momentum + step / 2 * (point.gradient + point.position)
    return point, momentum
