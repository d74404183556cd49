"""Simulate panels without gaps and solve their regressions, from the pairs of linked nodes alone.

Three things make this faster than a `Design` of each panel. A node's series lies in one piece of
memory, so a zero weight costs nothing. Centring each panel on its own means takes the intercepts
out of the normal equations. And the errors are known, so only the coefficients' moves from their
true values are solved for. Import this module late: it loads Numba.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesnar.core.dynamics.recursion import Dynamics, require_bounded
from bayesnar.core.dynamics.regressors import Regressors
from bayesnar.core.linalg.cholesky import invert, invert_lower, unlocked_cholesky
from bayesnar.core.linalg.products import times
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import weighted_gram
from bayesnar.core.regression.weighting import Weighting
from bayesnar.frequentist.bootstrap import no_gaps_loops as loops
from bayesnar.support.arrays import FloatArray, IntArray, Sparse

_LINE = 8
"""The numbers in a cache line. The loops are a fifth faster on rows that begin with one."""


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
        own = design.regressors
        layout = design.layout
        base = weighting.base
        size = layout.spans[-1].start
        given = list(own.given)[:-1]
        self._design = design
        self._truth = coefficients
        self._ridge = ridge[:size]
        self._step = _parts(_step_matrix(Dynamics(own, layout.broadcast(coefficients))))
        self._mixing = _mixing(own, layout.nodes)

        omega = sparse.csr_array(sparse.diags_array(base) if base.ndim == 1 else base)
        self._omega = _parts(omega)
        self._level_variances = invert(omega.toarray())[0].diagonal() / len(design.periods)
        index = layout.index[[*own.past, *given]]
        self._index = np.vstack([np.full(layout.nodes, size + 1), np.where(index < 0, size, index)])
        self._centres = design.centres[given]
        self._fresh = 1 + len(own.past)
        shared = np.array([layout.levels[k] == "shared" for k in given], dtype=bool)
        self._pairs = self._pattern(omega, shared)

        length = -(-len(design.periods) // _LINE) * _LINE
        self._rows = np.zeros((len(self._index) + 1 + shared.sum(), layout.nodes, length))
        rows = self._rows[..., : len(design.periods)]
        for slot, k in enumerate(given, self._fresh):
            rows[slot] = design.fields[k].T
        for slot, k in enumerate(np.array(given)[shared], len(self._index) + 1):
            rows[slot] = times(design.fields[k], base).T

        stays = np.isin(layout.regressor_of[:size], given)
        whole = weighted_gram(design, weighting).dense()[:size, :size]
        self._fixed = np.pad(whole * np.outer(stays, stays) + np.diag(self._ridge), (0, 2))

    def _pattern(self, omega: Sparse, shared: IntArray) -> tuple[loops.Parts, IntArray, IntArray]:
        """Return the pairs of rows' weights in half the Gram matrix, an order, and their places."""
        nodes = omega.shape[0]
        past = np.sign(np.arange(self._fresh))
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
        index = np.vstack([self._index, self._index[0], self._index[self._fresh :][shared]]).ravel()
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
        loops.run_panels(self._step, drift[:, 0], errors, path, result)
        require_bounded(path)
        return result

    def workspace(self) -> FloatArray:
        """Return the rows for `refit` to work in. Two threads must not share them."""
        room = np.empty(self._rows.size + _LINE)
        start = -(room.ctypes.data // room.itemsize) % _LINE
        rows = room[start : start + self._rows.size].reshape(self._rows.shape)
        rows[:] = self._rows
        return rows

    def refit(self, series: FloatArray, errors: FloatArray, rows: FloatArray) -> Refit:
        """Fit one (node, time) series that these errors drove; or raise `SingularError`."""
        size = self._ridge.size
        gram = self._fixed.copy()
        means = np.vstack([loops.fill_rows(series, errors, *self._mixing, rows), self._centres])
        loops.add_gram(rows, self._omega, len(self._index), *self._pairs, gram)

        score = gram[-1, :size]
        pull = self._ridge * self._truth[:size]
        columns = invert_lower(unlocked_cholesky(gram[:size, :size])).T
        moves = columns @ ((score - pull) @ columns)
        squares = gram[-1, -1] - moves @ (score + pull + self._ridge * moves)

        residuals, shifts, spreads = loops.follow_moves(moves, columns, self._index, means, rows)
        # An intercept varies as the moves times the means do, and as a mean of the errors does.
        variances = np.append(np.vecdot(columns, columns), spreads + self._level_variances)
        coefficients = self._truth + np.append(moves, shifts)
        return Refit(coefficients, variances, residuals[:, : len(errors)].T, float(squares))


def _mixing(own: Regressors, nodes: int) -> tuple[loops.Parts, IntArray]:
    """Return the networks in one stack, and each past regressor's first row and first period."""
    mixers = list(dict.fromkeys(each.weights for each in own.past.values()))
    stack = [sparse.eye_array(nodes) if each is None else each.matrix(None) for each in mixers]
    origins = [(mixers.index(e.weights) * nodes, own.order - e.lag) for e in own.past.values()]
    return _parts(sparse.csr_array(sparse.vstack(stack))), np.array(origins)


def _step_matrix(dynamics: Dynamics) -> Sparse:
    """Return the matrix that takes the last periods, the oldest first, to their effect."""
    own = dynamics.regressors
    nodes = dynamics.values.shape[-1]
    lags = [sparse.csr_array((nodes, nodes))] * own.order
    for k, each in own.past.items():
        scale = sparse.diags_array(dynamics.values[k])
        effect = scale if each.weights is None else scale @ each.weights.matrix(None)
        lags[-each.lag] = lags[-each.lag] + effect
    return sparse.csr_array(sparse.hstack(lags))


def _parts(matrix: Sparse) -> loops.Parts:
    """Return a CSR matrix as `add_product` takes it. One type of index needs one compilation."""
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data.copy()
