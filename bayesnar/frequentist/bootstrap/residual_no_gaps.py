"""The residual bootstrap of a panel without gaps, in compiled loops over the linked nodes alone.

Three things make this faster than a `Design` of each panel. A node's series lies in one piece of
memory, so a zero weight costs nothing. Centring each panel on its own means takes the intercepts
out of the normal equations. And the errors are known, so only the coefficients' deviations from
their true values are solved for. Import this module late: it loads Numba.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesnar.core.dynamics.recursion import Dynamics, require_bounded
from bayesnar.core.dynamics.regressors import Regressors
from bayesnar.core.linalg.cholesky import invert, invert_lower, unlocked_cholesky
from bayesnar.core.linalg.loops import add_product, compiled, products_on_pattern
from bayesnar.core.linalg.products import times
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import weighted_gram
from bayesnar.core.regression.weighting import Weighting
from bayesnar.frequentist.bootstrap.base import FAILURES
from bayesnar.frequentist.bootstrap.residual import Refitter
from bayesnar.frequentist.estimators.gls_steps import estimate_errors
from bayesnar.noise.structure import structure_of
from bayesnar.parallel.batches import Batch
from bayesnar.support.arrays import FloatArray, IntArray, Sparse

_CACHE_LINE = 8
"""The numbers in a cache line. The loops are a fifth faster on rows that begin with one."""


Parts = tuple[IntArray, IntArray, FloatArray]
"""A CSR matrix, as `add_product` takes it."""


@dataclass(frozen=True, eq=False)
class NoGapsBootstrap(Refitter):
    """Gives the general replicates, to rounding, from `NoGapsRegression`."""

    name = "simulated panels in compiled loops"

    @cached_property
    def _regression(self) -> "NoGapsRegression":
        design = self.resampler.spec.design
        coefficients = self.resampler.coefficients
        return NoGapsRegression(design, self.weighting, self.penalty.ridge, coefficients)

    def __call__(self, rng: np.random.Generator, count: int) -> Batch:
        source = self.resampler
        spec = source.spec
        first = spec.design.periods[0]
        start = source.filled_y[first - spec.regressors.order : first]
        shocks = source.shocks(rng, count)
        panels = self._regression.simulate(start, source.drift, shocks)
        draws = np.full((count, spec.catalogue.size), np.nan)
        scales = np.full((count, spec.catalogue.size), np.nan)
        rows = self._regression.workspace()
        for number in range(count):
            errors = structure_of(source.errors)
            try:
                refit = self._regression.refit(panels[number], shocks[:, number], rows)
                if errors.reported:
                    errors = estimate_errors(errors, spec.design, refit.residuals, self.weighting)
            except FAILURES:
                continue
            draws[number] = spec.report(refit.coefficients, errors.values)
            scales[number] = self.reported_scales(refit.variances * refit.squares, errors)
        return {"draws": draws, "scales": scales}


class Refit(NamedTuple):
    """A panel's uncentred coefficients, the diagonal of their P⁻¹, its residuals, and Σ e'Ωe."""

    coefficients: FloatArray
    variances: FloatArray
    residuals: FloatArray
    squares: float


class NoGapsRegression:
    """Panels that come from uncentred `coefficients`, fitted under one weighting and one ridge.

    The work is done on centred rows over (slot, node, time). The slots hold, in this order:

    - a panel's errors, and each regressor that is made of its past;
    - the given regressors, without the constant;
    - the errors times Ω, and each given regressor that has one coefficient for all nodes, times Ω.

    With the errors as one more regressor, a single Gram matrix holds H, Z'Ωe and e'Ωe. `_index`
    has each row's place in it: the slopes, then a spare one for a regressor that a node lacks,
    and then the errors'.
    """

    def __init__(
        self, design: Design, weighting: Weighting, ridge: FloatArray, coefficients: FloatArray
    ) -> None:
        regressors = design.regressors
        layout = design.layout
        base = weighting.base
        size = layout.spans[-1].start
        given = list(regressors.given)[:-1]
        self._design = design
        self._true_coefficients = coefficients
        self._ridge = ridge[:size]
        self._step = _parts(_step_matrix(Dynamics(regressors, layout.broadcast(coefficients))))
        self._networks, self._origins = _stacked_networks(regressors, layout.nodes)

        omega = sparse.csr_array(sparse.diags_array(base) if base.ndim == 1 else base)
        self._omega = _parts(omega)
        self._mean_variances = invert(omega.toarray())[0].diagonal() / len(design.periods)
        index = layout.index[[*regressors.past, *given]]
        self._index = np.vstack([np.full(layout.nodes, size + 1), np.where(index < 0, size, index)])
        self._centres = design.centres[given]
        self._simulated_slots = 1 + len(regressors.past)
        shared = np.array([layout.levels[k] == "shared" for k in given], dtype=bool)
        self._pairs, self._pair_order, self._places = self._pattern(omega, shared)

        length = math.ceil(len(design.periods) / _CACHE_LINE) * _CACHE_LINE
        self._rows = np.zeros((len(self._index) + 1 + shared.sum(), layout.nodes, length))
        rows = self._rows[..., : len(design.periods)]
        for slot, k in enumerate(given, self._simulated_slots):
            rows[slot] = design.fields[k].T
        for slot, k in enumerate(np.array(given)[shared], len(self._index) + 1):
            rows[slot] = times(design.fields[k], base).T

        is_given = np.isin(layout.regressor_of[:size], given)
        whole = weighted_gram(design, weighting).dense()[:size, :size]
        self._fixed = np.pad(whole * np.outer(is_given, is_given) + np.diag(self._ridge), (0, 2))

    def _pattern(self, omega: Sparse, shared: IntArray) -> tuple[Parts, IntArray, IntArray]:
        """Return the pairs of rows' weights in half the Gram matrix, an order, and their places."""
        nodes = omega.shape[0]
        past = np.sign(np.arange(self._simulated_slots))
        among = sparse.kron(np.outer(past, past), omega, "csr")
        # Two slots pair the nodes that Ω links, unless one of them is times Ω already.
        local = np.outer(np.ones(past.size), ~shared)
        weighted = np.column_stack([(1 + past) / 2, np.ones((past.size, shared.sum()))])
        parts = [
            sparse.triu(among, 1) + sparse.diags_array(among.diagonal() / 2),
            sparse.kron(local, omega, "csr"),
            sparse.kron(weighted, sparse.eye_array(nodes), "csr"),
        ]
        pairs = sparse.csr_array(sparse.hstack(parts))
        index = np.vstack(
            [self._index, self._index[0], self._index[self._simulated_slots :][shared]]
        ).ravel()
        by_node = np.arange(past.size * nodes).reshape(-1, nodes).T.ravel()
        return _parts(pairs), by_node, index[np.column_stack(pairs.tocoo().coords)]

    def simulate(self, start: FloatArray, drift: FloatArray, errors: FloatArray) -> FloatArray:
        """Continue the (lag, node) values at the `start`, as `Dynamics.run` does.

        The drift and errors are over (time, panel, node), and the result over (panel, node, time).
        """
        periods, count, nodes = errors.shape
        order = len(start)
        path = np.empty((order + periods, nodes, count))
        path[:order] = start[..., None]
        result = np.empty(path.shape[::-1])
        _run_panels(self._step, drift[:, 0], errors, path, result)
        require_bounded(path)
        return result

    def workspace(self) -> FloatArray:
        """Return the rows for `refit` to work in. Two threads must not share them."""
        room = np.empty(self._rows.size + _CACHE_LINE)
        start = -(room.ctypes.data // room.itemsize) % _CACHE_LINE
        rows = room[start : start + self._rows.size].reshape(self._rows.shape)
        rows[:] = self._rows
        return rows

    def refit(self, series: FloatArray, errors: FloatArray, rows: FloatArray) -> Refit:
        """Fit one (node, time) series that these errors drove; or raise `SingularError`."""
        size = self._ridge.size
        gram = self._fixed.copy()
        means = _fill_rows(
            series, errors, networks=self._networks, origins=self._origins, rows=rows
        )
        means = np.vstack([means, self._centres])
        _add_gram(
            rows,
            omega=self._omega,
            weighted=len(self._index),
            pairs=self._pairs,
            order=self._pair_order,
            places=self._places,
            gram=gram,
        )

        score = gram[-1, :size]
        ridge_gradient = self._ridge * self._true_coefficients[:size]
        columns = invert_lower(unlocked_cholesky(gram[:size, :size])).T
        deviations = columns @ ((score - ridge_gradient) @ columns)
        squares = gram[-1, -1] - deviations @ (score + ridge_gradient + self._ridge * deviations)

        residuals, shifts, slope_variances = _residuals_and_intercepts(
            deviations, columns, self._index, means, rows
        )
        # An intercept varies as the slopes times the means do, and as a mean of the errors does.
        variances = np.append(np.vecdot(columns, columns), slope_variances + self._mean_variances)
        coefficients = self._true_coefficients + np.append(deviations, shifts)
        return Refit(coefficients, variances, residuals[:, : len(errors)].T, float(squares))


def _stacked_networks(regressors: Regressors, nodes: int) -> tuple[Parts, IntArray]:
    """Return the networks in one stack, and each past regressor's first row and first period."""
    weights = list(dict.fromkeys(each.weights for each in regressors.past.values()))
    stack = [sparse.eye_array(nodes) if each is None else each.matrix(None) for each in weights]
    origins = [
        (weights.index(e.weights) * nodes, regressors.order - e.lag)
        for e in regressors.past.values()
    ]
    return _parts(sparse.csr_array(sparse.vstack(stack))), np.array(origins)


def _step_matrix(dynamics: Dynamics) -> Sparse:
    """Return the matrix that takes the last periods, the oldest first, to their effect."""
    regressors = dynamics.regressors
    nodes = dynamics.values.shape[-1]
    lags = [sparse.csr_array((nodes, nodes))] * regressors.order
    for k, each in regressors.past.items():
        scale = sparse.diags_array(dynamics.values[k])
        effect = scale if each.weights is None else scale @ each.weights.matrix(None)
        lags[-each.lag] = lags[-each.lag] + effect
    return sparse.csr_array(sparse.hstack(lags))


def _parts(matrix: Sparse) -> Parts:
    """Return a CSR matrix as `add_product` takes it. One type of index needs one compilation."""
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data.copy()


# Each loop below does much in one call. Two threads gain little from many short calls, since after
# every one they wait for their turn in Python.


@compiled()
def _run_panels(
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
def _fill_rows(
    series: FloatArray,
    errors: FloatArray,
    networks: Parts,
    origins: IntArray,
    rows: FloatArray,
) -> FloatArray:
    """Centre a panel's errors and past into the first slots; return their (slot, node) means.

    The `networks` are stacked. Each regressor's `origins` are its first row there, and its first
    period in the (node, time) `series`.
    """
    periods, nodes = errors.shape
    lagged = np.zeros((networks[0].size - 1, series.shape[1]))
    add_product(networks[0], networks[1], networks[2], series, lagged)
    means = np.empty((1 + len(origins), nodes))
    for t in range(periods):
        for i in range(nodes):
            rows[0, i, t] = errors[t, i]
    for slot in range(len(means)):
        for i in range(nodes):
            target = rows[slot, i, :periods]
            total = 0.0
            source = lagged[origins[slot - 1, 0] + i, origins[slot - 1, 1] :] if slot else target
            for t in range(periods):
                total += source[t]
            mean = total / periods
            means[slot, i] = mean
            for t in range(periods):
                target[t] = source[t] - mean
    return means


@compiled()
def _add_gram(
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
def _residuals_and_intercepts(
    deviations: FloatArray,
    columns: FloatArray,
    index: IntArray,
    means: FloatArray,
    rows: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the (node, time) residuals, each intercept's deviation, and its variance.

    The errors less the slopes' `deviations` times the regressors are the residuals if centred, and
    their mean is the intercept's deviation. Its variance here is only the part that comes from the
    slopes, whose covariance is `columns` times its transpose.
    """
    slots, nodes = index.shape
    members = np.empty(index.size, np.intp)
    weights = np.empty(index.size)
    starts = np.zeros(nodes + 1, np.intp)
    count = 0
    residuals = np.zeros(rows.shape[1:])
    shifts = np.zeros(nodes)
    slope_variances = np.zeros(nodes)
    level = np.empty(deviations.size)
    for i in range(nodes):
        level.fill(0.0)
        for slot in range(slots):
            place = index[slot, i]
            weight = 0.0 if slot else 1.0
            if place < deviations.size:
                weight = -deviations[place]
                mean = means[slot, i]
                column = columns[place]
                for k in range(level.size):
                    level[k] += mean * column[k]
            members[count] = slot * nodes + i
            weights[count] = weight
            count = count + 1
            shifts[i] += weight * means[slot, i]
        variance = 0.0
        for k in range(level.size):
            variance += level[k] * level[k]
        starts[i + 1] = count
        slope_variances[i] = variance
    add_product(starts, members, weights, rows.reshape(-1, rows.shape[2]), residuals)
    return residuals, shifts, slope_variances
