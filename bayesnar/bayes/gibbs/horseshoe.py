"""Updates of a horseshoe's scales. Here an edge's `sd` is the whole product τ·λ·u.

Plain Gibbs steps mix slowly, because an edge near zero and its small sd hold each other in place.
So each step here moves the edges along with their scales.
"""

from collections.abc import Callable

import numpy as np

from bayesnar.core.linalg.loops import compiled
from bayesnar.support.arrays import FloatArray, IntArray

_PROPOSALS = 4
_GLOBAL_STEPS = 5
_VISIBLE = 2.0
"""In standard errors, the scale of an effect that the data can just show."""


@compiled(error_model="numpy")
def _log_weight(sd: float, scale: float, information: float, score: float) -> float:
    """Return an sd's log posterior, with its edge integrated out, less its log proposal density."""
    wide = _VISIBLE / np.sqrt(information)
    prior = scale / (scale**2 + sd**2)
    proposal = prior + wide / (wide**2 + sd**2)
    ratio = 1 + information * sd**2
    return float(np.log(prior / proposal / np.sqrt(ratio)) + (score * sd) ** 2 / ratio / 2)


@compiled(error_model="numpy")
def draw_local(
    matrix: FloatArray,
    linear: FloatArray,
    x: FloatArray,
    edges: IntArray,
    sds: FloatArray,
    scales: FloatArray,
    rng: np.random.Generator,
) -> None:
    """Draw each of one node's `edges` together with its sd, in place.

    Without their prior, the log-density of x is `linear`'x − x'`matrix`x/2. An sd is proposed from
    its prior, whose scale τ·u is in `scales`, or as often from a half-Cauchy of visible effects.
    """
    for place, j in enumerate(edges):
        information = max(matrix[j, j], 1e-300)
        x[j] = 0.0
        score = linear[j] - matrix[j] @ x
        scale = scales[place]
        weight = _log_weight(sds[place], scale, information, score)
        for _ in range(_PROPOSALS):
            width = scale if rng.random() < 0.5 else _VISIBLE / np.sqrt(information)
            proposed = width * np.tan(np.pi / 2 * rng.random())
            other = _log_weight(proposed, scale, information, score)
            if other - weight > -rng.exponential():
                sds[place] = proposed
                weight = other
        precision = information + sds[place] ** -2
        x[j] = score / precision + rng.standard_normal() / np.sqrt(precision)


def draw_global(
    tau: float,
    width: float,
    sds: FloatArray,
    std_errors: FloatArray,
    gain: Callable[[FloatArray], float],
    rng: np.random.Generator,
) -> tuple[float, FloatArray]:
    """Return τ ~ HalfNormal(`width`) after Metropolis steps, and a factor for each edge and sd.

    `sds` and `std_errors` are in units of u. An sd of a visible size stays. A smaller one, of which
    the data say little, keeps its prior quantile among the small. `gain` is the rise in the
    log-likelihood if the edges are multiplied by some factors.
    """
    small = sds < _VISIBLE * std_errors
    large = sds[~small]
    limits = _VISIBLE * std_errors[small]
    quantiles = np.arctan(sds[small] / tau) / np.arctan(limits / tau)

    def log_density(value: float) -> float:
        of_small = np.log(np.arctan(limits / value)).sum()
        of_large = np.log(value / (value**2 + large**2)).sum()
        return float(of_small + of_large + np.log(value) - (value / width) ** 2 / 2)

    factors = np.ones(sds.size)
    current = log_density(tau)
    for _ in range(_GLOBAL_STEPS):
        proposed = tau * np.exp(2 * rng.standard_normal() / np.sqrt(4 + large.size))
        moved = np.ones(sds.size)
        moved[small] = proposed * np.tan(quantiles * np.arctan(limits / proposed)) / sds[small]
        other = log_density(proposed) + gain(moved)
        if other - current > -rng.exponential():
            tau, factors, current = proposed, moved, other
    return tau, factors
