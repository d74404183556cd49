"""A whole panel as one Gaussian: each period's errors are linear in a few periods of the series.

    e[t] = Σ A[l] x[t − l] − the drift,    e[t] ~ N(0, Ω⁻¹)

Only the coefficients A and the precision Ω are here. The data and the drift enter through the
*residuals*: the errors at some reference values of the unknown cells, whose deviations from that
reference are then found.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesnar.core.dynamics.network_weights import Mixer
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.reduced_form import DENSE_NODES
from bayesnar.core.dynamics.regressors import kept_share
from bayesnar.core.gaps.cells import Cells, Run
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray, Matrix

_VAGUE = 1e6
"""The variance of the first level of a differenced series, as a multiple of its changes'."""
_TIGHT = 1e7
"""The precision that ties a fading mean to its recursion, as a multiple of the series'."""


@dataclass(frozen=True, eq=False)
class Precision:
    """Ω = base − rows'rows, where `base` is a matrix, dense or sparse, or a diagonal alone."""

    base: Matrix
    rows: FloatArray | None = None

    def times(self, columns: Matrix) -> Matrix:
        """Return Ω @ columns, sparse if both are."""
        is_diagonal = self.base.ndim == 1
        product = _by_rows(self.base, columns) if is_diagonal else self.base @ columns
        if self.rows is None:
            return product
        return dense(product) - self.rows.T @ (self.rows @ columns)

    def with_common_shock(self, variance: float) -> "Precision":
        """Return the precision once a shock that all nodes share is added to the errors."""
        if not variance:
            return self
        sums = self.times(np.ones((self.base.shape[0], 1))).T
        row = sums / np.sqrt(1 / variance + sums.sum())  # Sherman and Morrison's formula.
        return Precision(self.base, row if self.rows is None else np.vstack([self.rows, row]))


class Block(NamedTuple):
    """Some `columns` of a period's coefficients, and the same `weighted` by its precision."""

    columns: Matrix
    weighted: Matrix


class Piece(NamedTuple):
    """A part of the coefficients: minus a `regressor`'s, times its weights, from a `column` on.

    Without a regressor it is the identity. The weights are those of `delay` periods earlier.
    """

    column: int
    sign: float
    regressor: int | None = None
    mixer: Mixer | None = None
    delay: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class JointGaussian:
    """The equations of some periods, the first of which is the regressors' period `first`.

    In a period that is not `active` the model has no equations, as before its lags are there. Each
    value is then independent, with its node's variance among the `variances`.

    If it is `differenced`, the unknown cells are levels, and the model is one of their changes.
    `scales` multiply each error, and `slopes` the past's effect on it; both are over (time, node).

    The series are the nodes, and then any further unknowns for each node. A fading mean skips the
    unknown cells before the period `follows_from`. From there on it is such a series. So is the
    slack of an equation that lacks a covariate, if any `has_slack`.
    """

    dynamics: Dynamics
    precision: Precision
    active: BoolArray
    variances: FloatArray
    first: int = 0
    differenced: bool = False
    scales: FloatArray | None = None
    slopes: FloatArray | None = None
    follows_from: int | None = None
    has_slack: bool = False
    _latest: dict[int, Any] = field(default_factory=dict, init=False)

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return self.variances.size

    @cached_property
    def _half_lives(self) -> list[float]:
        return [] if self.follows_from is None else self.dynamics.regressors.half_lives

    @cached_property
    def width(self) -> int:
        """The number of series."""
        return self.nodes * (1 + len(self._half_lives) + self.has_slack)

    @cached_property
    def lags(self) -> tuple[int, ...]:
        """Those at which a series enters an equation."""
        past = self.dynamics.regressors.past.values()
        lags = {0} | {each.lag for each in past if self._half_lives or not each.half_life}
        return tuple(sorted(lags | {lag + self.differenced for lag in lags}))

    @cached_property
    def _is_dense(self) -> bool:
        base = self.precision.base
        return self.nodes <= DENSE_NODES or (base.ndim == 2 and not sparse.issparse(base))

    @cached_property
    def _regimes(self) -> IntArray:
        """A number for each period, which changes where the coefficients do."""
        periods = np.arange(self.active.size)
        marks = [self.active, self._follows(periods), self.differenced & (periods == 0)]
        for each in self.dynamics.regressors.past.values():
            if each.weights is not None:
                marks.append(each.weights.epochs(self.first + periods - each.lag))
        return np.append(0, np.cumsum(np.diff(np.array(marks, dtype=int)).any(axis=0)))

    def _follows(self, periods: Any) -> Any:
        return periods >= (self.follows_from if self._half_lives else self.active.size)

    def cells(self, unknown: BoolArray, slack: BoolArray | None = None) -> Cells:
        """Return the `unknown` (time, node) cells, with the further unknowns that go with them."""
        periods = np.arange(len(unknown))
        moved = np.logical_or.accumulate(
            unknown & self._follows(periods + self.differenced)[:, None]
        )
        series = [unknown, *[moved & self._follows(periods)[:, None]] * len(self._half_lives)]
        if self.has_slack:
            assert slack is not None
            series.append(slack)
        # A large network's periods are taken one by one, so that no matrix spans all its nodes.
        is_steady = self._is_dense and self.scales is None
        return Cells(np.hstack(series), self.lags, self._regimes if is_steady else periods)

    def prior(self, cells: Cells) -> FloatArray:
        """Return each cell's precision apart from the equations.

        An equation that lacks a covariate says nothing of an observed value: its slack is free. It
        must still say something of a missing one, so there the slack has the series' variance.
        """
        if not self.has_slack:
            return np.zeros(cells.size)
        nodes = cells.where % self.nodes
        is_slack = cells.where >= self.width - self.nodes
        return np.asarray((is_slack & cells.marked[cells.when, nodes]) / self.variances[nodes])

    def pieces(self, period: int) -> Iterator[Piece]:
        """Yield the parts of a period's coefficients."""
        yield from self._of_series(0, Piece(0, 1.0))
        if not self.active[period]:
            return
        if self.has_slack:
            yield Piece(self.width - self.nodes, 1.0)
        for k, each in self.dynamics.regressors.past.items():
            piece = Piece(0, 1.0, k, each.weights, each.lag)
            if each.half_life is None:
                yield from self._of_series(each.lag, piece)
            elif self._follows(period):
                yield piece._replace(column=self._fading_column(each.half_life, each.lag))

    def _of_series(self, lag: int, piece: Piece) -> Iterator[Piece]:
        yield piece._replace(column=self.lags.index(lag) * self.width)
        if self.differenced:
            yield piece._replace(column=self.lags.index(lag + 1) * self.width, sign=-piece.sign)

    def _fading_column(self, half_life: float, lag: int) -> int:
        series = self.nodes * (1 + self._half_lives.index(half_life))
        return self.lags.index(lag) * self.width + series

    def weights_of(self, piece: Piece, period: int) -> FloatArray:
        """Return the dense matrix that goes with a piece."""
        identity = np.eye(self.nodes)
        if piece.mixer is None:
            return identity
        return piece.mixer.at(identity, self.first + period - piece.delay).T

    def _factors(self, piece: Piece) -> FloatArray:
        if piece.regressor is None:
            return np.full(self.nodes, piece.sign)
        return np.asarray(-piece.sign * self.dynamics.values[piece.regressor])

    def _dense_coefficients(self, period: int) -> FloatArray:
        total = np.zeros((self.nodes, len(self.lags) * self.width))
        for piece in self.pieces(period):
            part = self._factors(piece)[:, None] * self.weights_of(piece, period)
            total[:, piece.column : piece.column + self.nodes] += part
        return total

    def _placed(self, column: int) -> Matrix:
        return sparse.eye_array(self.nodes, len(self.lags) * self.width, k=column)

    def _sparse_coefficients(self, period: int) -> tuple[Matrix, list[tuple[Any, Any]]]:
        """Return a sparse matrix, and the factors of the dense parts of low rank."""
        parts = []
        products = []
        for piece in self.pieces(period):
            factors = sparse.diags_array(self._factors(piece))
            place = self._placed(piece.column)
            if piece.mixer is None:
                parts.append(factors @ place)
                continue
            left, right = piece.mixer.factors
            if right is None:
                weights = piece.mixer.matrix(self.first + period - piece.delay)
                parts.append(factors @ weights @ place)
            else:
                products.append((dense(factors @ left), dense(right @ place)))
        return sparse.csc_array(sum(parts[1:], parts[0])), products

    def _coefficients(self, period: int, columns: IntArray) -> Matrix:
        regime = self._regimes[period]
        if regime not in self._latest:
            self._latest.clear()
            build = self._dense_coefficients if self._is_dense else self._sparse_coefficients
            self._latest[regime] = build(period)
        if self._is_dense:
            return self._latest[regime][:, columns]
        matrix, products = self._latest[regime]
        return sum((left @ right[:, columns] for left, right in products), matrix[:, columns])

    def block(self, period: int, columns: IntArray) -> Block:
        """Return some columns of a period's coefficients."""
        matrix = self._coefficients(period, columns)
        if not self.active[period]:
            is_level = self.differenced and period == 0
            variances = self.variances * (_VAGUE if is_level else 1.0)
            return Block(matrix, _by_rows(1 / variances, matrix))
        if self.slopes is not None:
            is_past = columns >= self.width
            matrix = matrix * ~is_past + _by_rows(self.slopes[period], matrix * is_past)
        if self.scales is None:
            return Block(matrix, self.precision.times(matrix))
        inverse = 1 / self.scales[period]
        return Block(matrix, _by_rows(inverse, self.precision.times(_by_rows(inverse, matrix))))

    @cached_property
    def _fading_equations(self) -> Matrix:
        """m[t] − κ m[t − 1] − (1 − κ) y[t] for each fading mean, in units of its tiny error."""
        rows = []
        for half_life in self._half_lives:
            kept = kept_share(half_life)
            pieces = [
                Piece(self._fading_column(half_life, 0), 1.0),
                Piece(self._fading_column(half_life, 1), -kept),
                *self._of_series(0, Piece(0, kept - 1)),
            ]
            total = sum(piece.sign * self._placed(piece.column) for piece in pieces)
            rows.append(sparse.diags_array(np.sqrt(_TIGHT / self.variances)) @ total)
        return sparse.vstack(rows, "csc")

    def gram(self, run: Run, block: Block) -> FloatArray:
        """Return what each period of a run adds to the precision between its columns."""
        gram = dense(block.columns.T @ block.weighted)
        if self._follows(run.periods.start):
            ties = self._fading_equations[:, run.columns]
            gram += dense(ties.T @ ties)
        return np.ascontiguousarray(gram)


def dense(matrix: Matrix) -> FloatArray:
    """Return a matrix as an array."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def _by_rows(factors: FloatArray, matrix: Matrix) -> Matrix:
    if sparse.issparse(matrix):
        return sparse.csc_array(sparse.diags_array(factors) @ matrix)
    return factors[:, None] * matrix
