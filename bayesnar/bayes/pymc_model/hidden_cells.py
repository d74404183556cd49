"""The gaps as variables of the graph, for ``gaps="exact"``. Summing over them gives that rule."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesnar.core.gaps.hidden import HiddenCells
from bayesnar.core.regression.design import Design


def with_hidden_cells(mean: Any, design: Design, hidden: HiddenCells, coefficients: Any) -> Any:
    """Create ``gap_deviations``: how far each missing value lies from its stand-in in y.

    Return the mean that leaves the stand-ins with the errors of the values themselves.
    """
    when, where = np.nonzero(hidden.missing)
    sd = np.sqrt(hidden.variances[where])
    deviations = pm.Flat("gap_deviations", shape=when.size)
    is_first = np.flatnonzero(~hidden.active[when])
    if is_first.size:
        pm.Potential("first_gaps", pm.logp(pm.Normal.dist(0, sd[is_first]), deviations[is_first]))
    moves = pt.zeros(hidden.y.shape)[when, where].set(deviations)
    mean = mean - moves[design.periods]

    by_node = pt.concatenate([coefficients, [0.0]])[design.layout.index]
    for k, each in design.regressors.past.items():
        if each.half_life is None:  # A fading mean skips the gaps.
            mean = mean + by_node[k] * _mixed(moves, each.weights, design.periods - each.lag)

    rows, nodes = np.nonzero((hidden.missing & hidden.lacking)[design.periods])
    if rows.size:
        slack = pm.Normal("gap_slack", 0, np.sqrt(hidden.variances[nodes]))
        mean = mean[rows, nodes].inc(slack)
    return mean


def _mixed(moves: Any, weights: Any, periods: Any) -> Any:
    """Return some periods' moves, each times its own period's weights."""
    if weights is None:
        return moves[periods]
    runs = np.split(periods, np.flatnonzero(np.diff(weights.epochs(periods))) + 1)
    return pt.concatenate([moves[run] @ weights.matrix(run[0]).toarray().T for run in runs])
