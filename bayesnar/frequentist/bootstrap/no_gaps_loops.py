"""The loops of `NoGapsRegression`. Import this module late: it loads Numba.

Each does much in one call. Two threads gain little from many short calls, since after every one
they wait for their turn in Python.
"""

import numpy as np

from bayesnar.core.linalg.loops import add_product, compiled, products_on_pattern
from bayesnar.support.arrays import FloatArray, IntArray

Parts = tuple[IntArray, IntArray, FloatArray]
"""A CSR matrix, as `add_product` takes it."""


@compiled()
def run_panels(
    step: Parts, drift: FloatArray, errors: FloatArray, path: FloatArray, result: FloatArray
) -> None:
    """Continue a (time, node, panel) `path`, and copy it to a (panel, node, time) `result`."""
    periods, count, nodes = errors.shape
    flat = path.reshape(-1, path.shape[2])
    order = len(path) - periods
    for now in range(periods):
        fresh = path[now + order]
        for i in range(nodes):
            for panel in range(count):
                fresh[i, panel] = errors[now, panel, i] + drift[now, i]
        add_product(step[0], step[1], step[2], flat[now * nodes :], fresh)
    for i in range(nodes):
        for panel in range(count):
            for t in range(len(path)):
                result[panel, i, t] = path[t, i, panel]


@compiled(fastmath={"reassoc"})
def fill_rows(
    series: FloatArray,
    errors: FloatArray,
    mixing: Parts,
    origins: IntArray,
    rows: FloatArray,
) -> FloatArray:
    """Centre a panel's errors and past into the first slots; return their (slot, node) means.

    `mixing` stacks the networks. Each regressor's `origins` are its first row there, and its first
    period in the (node, time) `series`.
    """
    periods, nodes = errors.shape
    mixed = np.zeros((mixing[0].size - 1, series.shape[1]))
    add_product(mixing[0], mixing[1], mixing[2], series, mixed)
    means = np.empty((1 + len(origins), nodes))
    for t in range(periods):
        for i in range(nodes):
            rows[0, i, t] = errors[t, i]
    for slot in range(len(means)):
        for i in range(nodes):
            target = rows[slot, i, :periods]
            total = 0.0
            source = mixed[origins[slot - 1, 0] + i, origins[slot - 1, 1] :] if slot else target
            for t in range(periods):
                total += source[t]
            means[slot, i] = mean = total / periods
            for t in range(periods):
                target[t] = source[t] - mean
    return means


@compiled()
def add_gram(
    rows: FloatArray,
    omega: Parts,
    weighted: int,
    pairs: Parts,
    order: IntArray,
    places: IntArray,
    gram: FloatArray,
) -> None:
    """Put the errors times Ω into the slot `weighted`, and add each pair of rows to the `gram`."""
    flat = rows.reshape(-1, rows.shape[2])
    rows[weighted].fill(0.0)
    add_product(omega[0], omega[1], omega[2], rows[0], rows[weighted])
    sums = products_on_pattern(flat, flat, pairs[0], pairs[1], order)
    for k in range(sums.size):
        gram[places[k, 0], places[k, 1]] += sums[k] * pairs[2][k]
        gram[places[k, 1], places[k, 0]] += sums[k] * pairs[2][k]


@compiled(fastmath={"reassoc", "contract"})
def follow_moves(
    moves: FloatArray, columns: FloatArray, index: IntArray, means: FloatArray, rows: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the (node, time) residuals, each intercept's move, and its variance from the slopes.

    The errors less the moves times the regressors are the residuals if centred, and their mean is
    the intercept's move. `columns` times its transpose is the covariance of the slopes' `moves`.
    """
    slots, nodes = index.shape
    members = np.empty(index.size, np.intp)
    weights = np.empty(index.size)
    starts = np.zeros(nodes + 1, np.intp)
    count = 0
    residuals = np.zeros(rows.shape[1:])
    shifts = np.zeros(nodes)
    spreads = np.zeros(nodes)
    level = np.empty(moves.size)
    for i in range(nodes):
        level.fill(0.0)
        for slot in range(slots):
            place = index[slot, i]
            weight = 0.0 if slot else 1.0
            if place < moves.size:
                weight = -moves[place]
                mean = means[slot, i]
                column = columns[place]
                for k in range(level.size):
                    level[k] += mean * column[k]
            members[count] = slot * nodes + i
            weights[count] = weight
            count = count + 1
            shifts[i] += weight * means[slot, i]
        spread = 0.0
        for k in range(level.size):
            spread += level[k] * level[k]
        starts[i + 1] = count
        spreads[i] = spread
    add_product(starts, members, weights, rows.reshape(-1, rows.shape[2]), residuals)
    return residuals, shifts, spreads
