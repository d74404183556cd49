"""Keep draws of the coefficients from running away, as in Kilian's (1998) stationarity correction.

A draw is explosive if, within the forecast, it lets a disturbance grow several times as much as
the estimate does. It is then moved halfway to the estimate, until that no longer happens. A root
just above 1 does no harm over a few steps, so such draws stay, and the intervals keep their width.
"""

import numpy as np

from bayesnar.core.dynamics.later_errors import responses_to
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import node_variances
from bayesnar.results.simulation.normal_paths import in_parts
from bayesnar.results.simulation.unknown_cells import FittedPanel
from bayesnar.support.arrays import FloatArray

_MOST_GROWTH = 3.0
_MOST_HALVINGS = 30


def stabilised(fitted: FittedPanel, members: FloatArray, steps: int) -> tuple[FloatArray, int]:
    """Return (member, free) coefficients of which none is explosive, and how many were."""
    estimate = fitted.result.free
    if steps == 1 or not fitted.regressors.has_linear_bound or np.all(members == estimate):
        return members, 0
    limit = _MOST_GROWTH * _growth(fitted, estimate[None], steps)[0]
    members = members.copy()
    explosive = np.flatnonzero(_growth(fitted, members, steps) > limit)
    count = explosive.size
    for _ in range(_MOST_HALVINGS):
        if not explosive.size:
            break
        members[explosive] = (members[explosive] + estimate) / 2
        explosive = explosive[_growth(fitted, members[explosive], steps) > limit]
    return members, count


def _growth(fitted: FittedPanel, members: FloatArray, steps: int) -> FloatArray:
    """Return the largest response to one disturbance of all nodes, over that of the first step.

    Both are root mean squares over the nodes, in units of their standard deviations.
    """
    regressors = fitted.regressors
    y = fitted.result.spec.panel.y
    sd = np.sqrt(node_variances(regressors.link.lagged(y) if regressors.link else y))
    sd = np.maximum(sd, np.median(sd))  # Any response would look large at a node without cases.
    # Uneven entries, so that no direction of growth is missed.
    disturbance = sd * (1 + np.cos(np.arange(sd.size)))
    growth = np.empty(len(members))
    for part in in_parts(len(members), (2 * steps + len(regressors)) * sd.size):
        values = fitted.result.spec.layout.broadcast(members[part])
        shocks = np.zeros((steps, len(values), sd.size))
        shocks[0] = disturbance
        responses = responses_to(Dynamics(regressors, values), shocks)
        sizes = np.linalg.norm(responses / sd, axis=2)
        growth[part] = sizes.max(axis=0) / sizes[0]
    return growth
