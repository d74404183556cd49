"""Each known cell against all the others, without a smoother for each (de Jong 1989).

With the unknown cells integrated out, a known cell whose coefficients are the column c has the
precision p = c'Ωc − q'Q⁻¹q, where q = A'Ωc. It lies c'Ωê/p above its mean given the others, where ê
holds the errors at the unknown cells' means.
"""

from itertools import pairwise

import numpy as np

from bayesnar.core.gaps.cells import Cells
from bayesnar.core.gaps.joint import JointGaussian, dense
from bayesnar.core.gaps.smoother import Smoother
from bayesnar.support.arrays import FloatArray


def standardised_distances(joint: JointGaussian, cells: Cells, residuals: FloatArray) -> FloatArray:
    """Return c'Ωê/√p over (time, node). It means nothing at an unknown cell."""
    longest = cells.lags[-1]
    smoother = Smoother(joint, cells, reach=2 * longest)
    errors = residuals + smoother.effects(smoother.mean(residuals)[None])[:, 0]
    periods, nodes = residuals.shape
    involved = {
        run.periods.start + row: (run.cells[start:stop], run.columns[run.places[start:stop]])
        for run in cells.runs
        for row, (start, stop) in enumerate(pairwise(run.pointers))
        if stop > start
    }
    result = np.empty(residuals.shape)
    for period in range(periods):
        first = int(cells.starts[max(period - longest, 0)])
        last = int(cells.starts[min(period + longest + 1, periods)])
        scores = np.zeros(nodes)
        precisions = np.zeros(nodes)
        links = np.zeros((nodes, last - first))
        for place, lag in enumerate(cells.lags):
            if period + lag >= periods:
                break
            own = joint.block(period + lag, place * joint.width + np.arange(nodes))
            scores += errors[period + lag] @ own.weighted
            precisions += (own.columns * own.weighted).sum(axis=0)
            if period + lag in involved:
                others, columns = involved[period + lag]
                unknown = joint.block(period + lag, columns).columns
                links[:, others - first] += dense(own.weighted.T @ unknown)
        explained = np.einsum("ij,ij->i", links @ smoother.covariance.block(first, last), links)
        left = precisions - explained
        result[period] = scores / np.sqrt(np.where(left > 1e-9 * precisions, left, np.nan))
    return result
