"""The unknown cells given the past alone: the Kalman filter of a `JointGaussian`.

Its state is the unknown cells of the last few periods, and is empty where there are none.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesnar.core.gaps.band import BandMatrix
from bayesnar.core.gaps.cells import Cells
from bayesnar.core.gaps.joint import JointGaussian, dense
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.resources import require_memory


class Filtered(NamedTuple):
    """What unknown cells add to the residuals of a `period`.

    The earlier ones add `columns` @ δ, where δ has the `mean` and the `covariance` given the
    periods before. The period's own add `own`, at their mean given this period too.
    """

    period: int
    columns: FloatArray
    mean: FloatArray
    covariance: FloatArray
    own: FloatArray


def filtered(joint: JointGaussian, cells: Cells, residuals: FloatArray) -> Iterator[Filtered]:
    """Yield each period that involves an unknown cell, in order."""
    starts = cells.starts
    oldest = starts[np.maximum(np.arange(len(residuals)) - cells.lags[-1], 0)]
    largest = (starts[1:] - oldest).max()
    require_memory(
        6.0 * largest**2, f"Following {largest:,} gaps at once", "Use shorter lags or fewer nodes."
    )
    prior = joint.prior(cells)
    first = 0
    mean = np.empty(0)
    covariance = np.empty((0, 0))
    for run in cells.runs:
        block = joint.block(run.periods.start, run.columns)
        gram = joint.gram(run, block)
        linear = residuals[run.periods] @ block.weighted
        columns = dense(block.columns)
        for row in np.flatnonzero(np.diff(run.pointers)):
            period = run.periods.start + row
            gone = oldest[period] - first
            first = oldest[period]
            mean = mean[gone:]
            covariance = covariance[gone:, gone:]

            entries = slice(*run.pointers[row : row + 2])
            places = run.places[entries]
            new = slice(starts[period], starts[period + 1])
            count = places.size - (new.stop - new.start)
            old = run.cells[entries][:count] - first
            before = mean[old], covariance[np.ix_(old, old)]
            precision = gram[np.ix_(places, places)]
            precision[count:, count:] += np.diag(prior[new])
            mean, covariance = _updated(mean, covariance, old, precision, linear[row, places])
            own = columns[:, places[count:]] @ mean[new.start - first :]
            yield Filtered(period, columns[:, places[:count]], *before, own)


def _updated(
    mean: FloatArray, covariance: FloatArray, old: IntArray, gram: FloatArray, linear: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the state with a period's new cells, given its equations.

    Those add −z'Hz/2 − h'z to the log-density, where z holds the `old` cells and then the new.
    """
    count = old.size
    # Given the old cells, the new ones are offset + slopes @ old, with the covariance `own`.
    own = np.linalg.inv(gram[count:, count:])
    slopes = -own @ gram[count:, :count]
    offset = -own @ linear[count:]
    information = gram[:count, :count] + gram[:count, count:] @ slopes
    score = linear[:count] + gram[:count, count:] @ offset + information @ mean[old]

    cross = covariance[old]
    gain = np.linalg.solve(np.eye(count) + cross[:, old] @ information, cross).T
    mean = mean - gain @ score
    covariance = covariance - gain @ (information @ cross)

    linked = slopes @ covariance[old]
    size = mean.size
    whole = np.empty((size + len(own),) * 2)
    whole[:size, :size] = (covariance + covariance.T) / 2
    whole[size:, :size] = linked
    whole[:size, size:] = linked.T
    whole[size:, size:] = own + linked[:, old] @ slopes.T
    return np.append(mean, offset + slopes @ mean[old]), whole


def log_integrals(joint: JointGaussian, cells: Cells, residuals: FloatArray) -> FloatArray:
    """Return what integrating the cells out adds to each period's log-density, given its past.

    The (2π)^½ of each cell is left out. A likelihood is asked for this hundreds of times, so it is
    compiled, and works on the precision.
    """
    from bayesnar.core.gaps.loops import filter_run

    band = BandMatrix.zeros(cells, cells.lags[-1])
    band.values[band.diagonal] = joint.prior(cells)
    linear = np.zeros((1, cells.size))
    periods = np.arange(len(residuals))
    newest = cells.starts[1:]
    oldest = cells.starts[np.maximum(periods + 1 - cells.lags[-1], 0)]
    of_state = np.zeros(periods.size)
    done = np.zeros(periods.size, dtype=int)
    latest = np.zeros(periods.size, dtype=int)
    for run in cells.runs:
        block = joint.block(run.periods.start, run.columns)
        of_state[run.periods] = filter_run(
            band.values,
            band.diagonal,
            band.ends,
            linear,
            joint.gram(run, block),
            (residuals[run.periods] @ block.weighted)[:, None],
            *run.entries,
            oldest[run.periods],
            newest[run.periods],
            done.max(),
        )
        done[run.periods] = oldest[run.periods]
        latest[run.periods] = periods[run.periods]
    count = done.max()
    of_cells = np.square(linear[0, :count]) / 2 - np.log(band.values[band.diagonal[:count]])
    totals = of_state + np.append(0.0, np.cumsum(of_cells))[done]
    return np.diff(totals[np.maximum.accumulate(latest)], prepend=0.0)
