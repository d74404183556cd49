"""Learn how strongly a regressor's coefficients are shrunk towards their shared value.

If they are normal about it with variance τ², the best penalty is s²/τ², where s² is the weighted
errors' variance. τ maximises the restricted likelihood, times τ itself. That last factor (Chung and
others, 2013) keeps the estimate off 0, where intervals would deny that the nodes can differ at all.
"""

from dataclasses import replace

import numpy as np

from bayesnar.core.regression.gram import Gram
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import Solver, factorise, inverse_traces
from bayesnar.support.arrays import FloatArray, IntArray

_MOST_STEPS = 60
_TOLERANCE = 0.005
"""The search stops once no strength changes by more than this share."""
_LOG_SHARES = -14.0, 12.0
"""The range of log(strength / information): from no pooling to all but complete pooling."""


def learn(
    gram: Gram, target: FloatArray, squares: float, nobs: int, penalty: Penalty, node_of: IntArray
) -> tuple[Penalty, Solver]:
    """Return the penalty with its strengths, and its factor. `squares` is y'Ωy."""
    diagonal = gram.matrix.diagonal()
    if gram.correction is not None:
        diagonal = diagonal - np.square(gram.correction).sum(axis=0)
    information = np.array([diagonal[span].mean() or 1.0 for span in penalty.spans])
    counts = np.array([span.stop - span.start for span in penalty.spans])
    logs = np.log(penalty.shares) + np.zeros(counts.size)
    moves = np.zeros(counts.size)
    earlier = np.zeros(counts.size)
    for _ in range(_MOST_STEPS):
        penalty = replace(penalty, strengths=information * np.exp(logs), shares=np.exp(logs))
        solver = factorise(gram, penalty, node_of)
        coefficients = solver.solve(target)
        ridge, traces = inverse_traces(solver, penalty)
        residual_squares = squares - coefficients @ (target + penalty.times(coefficients))
        variance = max(residual_squares, 1e-12 * squares) / max(
            nobs - penalty.size + ridge + traces.sum(), 1
        )
        deviations = penalty.pooling_times(coefficients, 0.5)
        penalised_squares = (
            np.array([deviations[span] @ deviations[span] for span in penalty.spans]) / variance
        )
        # MacKay's step. Where the data say little it is short, so its secant lengthens it.
        steps = np.log(np.maximum(counts - 1 - traces, 1e-9) / (penalised_squares + 1))
        slopes = np.divide(earlier - steps, moves, out=np.ones(counts.size), where=moves != 0)
        later = np.clip(logs + np.clip(steps / np.clip(slopes, 0.2, 1), -2, 2), *_LOG_SHARES)
        moves = later - logs
        earlier = steps
        logs = later
        if np.all(np.minimum(np.abs(steps), np.abs(moves)) < _TOLERANCE):
            break
    return penalty, solver
