"""Forecasts under a family other than the normal, on plain arrays."""

from typing import Any

import numpy as np

from bayesnar.core.dynamics.missing import interpolate
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.results.simulation.prediction import Shocks, first_to_simulate
from bayesnar.support.arrays import FloatArray


def continue_paths(
    y: FloatArray,
    steps: int,
    errors: FamilyErrors,
    *,
    members: Dynamics,
    centre: Dynamics,
    values: dict[str, Any],
    draw: Shocks,
) -> tuple[FloatArray, FloatArray]:
    """Return the mean (step, node) and the paths (path, step, node) beyond `y`.

    Each path has its own `members` of the coefficients, and perhaps its own `values` of
    the family's parameters. Those of y that are missing at the end of `y` are drawn too.
    """
    regressors = members.regressors
    end = len(y) + steps
    first = first_to_simulate(y, regressors, regressors.order)
    history = y[:first].copy()
    recent = slice(first - regressors.order, first)
    periods = np.arange(first, end)
    history[recent] = interpolate(y)[recent]
    scores = np.array([draw() for _ in periods])
    drift = members.drift(periods, end)
    paths, means = errors.simulate(members, history, drift, scores, first, values, y[first:])

    def known(step: int, mean: FloatArray) -> FloatArray:
        period = first + step
        if period >= len(y):
            return mean
        return np.where(np.isnan(y[period]), mean, y[period])

    if regressors.positive:  # Under the identity link, the means follow the recursion exactly.
        means = centre.run(history, centre.drift(periods, end), known, first)
    return means[-steps:].mean(axis=1), paths[-steps:].transpose(1, 0, 2)
