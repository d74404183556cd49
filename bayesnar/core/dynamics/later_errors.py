"""The errors of forecasts several steps ahead, from those of one step."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.support.arrays import FloatArray, IntArray

_CEILING = 1e100
"""An explosive recursion is cut off here, before it overflows."""


def responses_to(
    dynamics: Dynamics,
    shocks: FloatArray,
    revise: Callable[[int, FloatArray], FloatArray] = lambda _, values: values,
) -> FloatArray:
    """Return Σ_j Ψ_j shocks[h − j] for each step h, over (step, path, node) like the `shocks`.

    That is how far a path with those shocks lies from one without. Lags that are longer than the
    path play no part in it, and cost nothing here. `revise` is as in `Dynamics.run`.
    """
    regressors = dynamics.regressors
    acting = [k for k, each in regressors.past.items() if each.lag < len(shocks)]
    shorter = replace(regressors, each=tuple(regressors.each[k] for k in acting))
    rest = np.zeros((max(shorter.order, 1), shocks.shape[-1]))
    return Dynamics(shorter, dynamics.values[..., acting, :]).run(
        rest, shocks, lambda step, values: revise(step, values).clip(-_CEILING, _CEILING)
    )


def following(values: FloatArray, origins: IntArray, steps: int) -> FloatArray:
    """Return (time, node) values from each origin on, over (step, origin, node); 0 past the end."""
    padded = np.pad(values, ((0, steps - 1), (0, 0)))
    return np.asarray(padded[np.add.outer(np.arange(steps), origins)])
