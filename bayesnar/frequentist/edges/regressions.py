"""A model with `Edges`, taken apart into one regression for each node.

That needs no weights between nodes, and an edge's interval holds whatever their errors share. In a
node's regression, every other term has coefficients of its own. Pooling applies to them afterwards.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesnar.core.dynamics.regressors import node_means
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.nodewise import Debiased, NodeRegression, instruments_of, residual_of
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.weighting import Weighting
from bayesnar.exceptions import InputError
from bayesnar.frequentist.estimators.gls_steps import solve
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.splits import even_sizes, expanding_window

LASSO = "lasso"
RIDGE = "ridge"

_LASSO_GRID = np.append(1.0, np.geomspace(6, 0.4, 13))
"""After the first, which chooses no edge, these are multiples of 1/√n."""
_RIDGE_GRID = np.geomspace(1e4, 1e-3, 22)
"""Multiples of an edge's information."""
_FOLDS = 3
_HELD_OUT = 0.3
_MOST_TUNING_NODES = 100
_FEWEST_PERIODS = 30
_TUNING_TOLERANCE = 1e-3
_MOST_COLUMNS = 0.5
"""A ridge is debiased by least squares if the columns are at most this share of the periods."""


class Shrinkage(NamedTuple):
    """The lasso with its penalty, or the ridge with its λ."""

    kind: str
    weight: float


class NodeResult(NamedTuple):
    """A node's `entries` of the block, with their `shrunken` and `debiased` estimates."""

    node: int
    entries: IntArray
    regression: NodeRegression
    shrunken: FloatArray
    debiased: Debiased


@dataclass(frozen=True, eq=False)
class EdgeRegressions:
    """The regressions of a model's nodes. The block's entries are in the order that it reports."""

    spec: Specification
    _instruments: dict[bytes, FloatArray] = field(default_factory=dict, init=False)

    @cached_property
    def rest(self) -> Specification:
        """The model without its edges, on the same equations."""
        return self.spec.without_edges

    @cached_property
    def _lagged(self) -> FloatArray:
        """Every node's past, over (period, node × lag). A gap stands at its node's mean."""
        y = self.spec.panel.y
        y = np.where(np.isnan(y), node_means(y), y)
        periods = self.rest.design.periods
        lags = np.stack([y[periods - lag] for lag in self.spec.edge_lags], axis=-1)
        return lags.reshape(len(periods), -1)

    @cached_property
    def _columns(self) -> tuple[IntArray, IntArray]:
        """Each entry's column, and where each node's entries begin."""
        edges = self.spec.edge_list
        count = len(self.spec.edge_lags)
        starts = np.searchsorted(edges.targets, np.arange(len(self.spec.nodes) + 1))
        return np.ravel(edges.sources[:, None] * count + np.arange(count)), starts * count

    def _entries(self, node: int) -> IntArray:
        return np.arange(*self._columns[1][node : node + 2])

    def _regression(self, node: int, periods: slice = slice(None)) -> NodeRegression:
        design = self.rest.design
        rows = np.arange(len(design.periods))[periods]
        rows = rows[design.gaps.observed[rows, node]]
        own = np.flatnonzero(design.layout.index[:, node] >= 0)
        return NodeRegression(
            response=design.response[rows, node],
            controls=np.reshape(
                [design.fields[k][rows, node] for k in own], (own.size, rows.size)
            ).T,
            columns=self._lagged[np.ix_(rows, self._columns[0][self._entries(node)])],
        )

    def tuned(self, kind: str) -> Shrinkage:
        """Return the penalty under which earlier periods best predict the last ones."""
        count = len(self.rest.design.periods)
        if count < _FEWEST_PERIODS:
            raise InputError(
                f"Choosing the edges' penalty needs {_FEWEST_PERIODS} periods, and there are "
                f"{count}. Give ridge= a number."
            )
        splits = expanding_window(np.arange(count), even_sizes(int(count * _HELD_OUT), _FOLDS))
        nodes = np.flatnonzero(np.diff(self._columns[1])).tolist()
        nodes = nodes[:: -(-len(nodes) // _MOST_TUNING_NODES)]
        if kind == LASSO:
            grid = np.minimum(np.append(1.0, _LASSO_GRID[1:] / np.sqrt(count)), 1.0)
        else:
            noise = np.median([self._regression(node).noise for node in nodes])
            grid = _RIDGE_GRID * np.median(self._lagged.var(axis=0)) / noise**2
        errors = np.zeros(grid.size)
        for node in nodes:
            for split in splits:
                earlier = self._regression(node, split.train)
                if earlier.response.size <= 2 * earlier.controls.shape[1]:
                    continue
                if kind == LASSO:
                    path = earlier.lasso(grid, _TUNING_TOLERANCE)
                else:
                    path = earlier.ridge(grid * earlier.response.size)
                errors += earlier.held_out_errors(path, self._regression(node, split.test))
        return Shrinkage(kind, float(grid[errors.argmin()]))

    def _instruments_for(self, node: int) -> FloatArray:
        """Return those of a node's columns. Nodes with most columns for candidates share them."""
        own = self._columns[0][self._entries(node)]
        every = np.arange(self._lagged.shape[1])
        rows = self.rest.design.gaps.observed[:, node]
        if 2 * own.size < every.size:
            return instruments_of(self._lagged[np.ix_(rows, own)])
        if not self._instruments:
            self._instruments[b""] = instruments_of(self._lagged)
        return self._instruments[b""][np.ix_(rows, own)]

    def shrunken(self, node: int, regression: NodeRegression, shrinkage: Shrinkage) -> FloatArray:
        """Return a node's penalised estimates."""
        weights = np.array([shrinkage.weight])
        if shrinkage.kind == LASSO:
            return np.asarray(regression.lasso(weights)[0])
        return np.asarray(regression.ridge(weights * len(self.rest.design.periods))[0])

    def results(self, shrinkage: Shrinkage) -> Iterator[NodeResult]:
        """Yield the estimates of each node that has candidates."""
        for node in np.flatnonzero(np.diff(self._columns[1])).tolist():
            regression = self._regression(node)
            periods, count = regression.columns.shape
            shrunken = self.shrunken(node, regression, shrinkage)
            is_few = count + regression.controls.shape[1] <= _MOST_COLUMNS * periods
            if shrinkage.kind == RIDGE and (is_few or not shrinkage.weight):
                if count + regression.controls.shape[1] >= periods:
                    raise InputError(
                        f"{self.spec.nodes[node]!r} has {count} edges and {periods} periods, too "
                        "few without a penalty. Leave ridge=0 out."
                    )
                debiased = regression.least_squares()
            else:
                universal = np.array([np.sqrt(2 * np.log(max(count, 2)) / periods)])
                is_own = shrinkage.kind == LASSO and shrinkage.weight < universal[0]
                lasso = shrunken if is_own else regression.lasso(universal)[0]
                debiased = regression.debiased(lasso, self._instruments_for(node))
            yield NodeResult(node, self._entries(node), regression, shrunken, debiased)


class OtherTerms:
    """Collects, node by node, the two regressions that give the other terms' coefficients.

    The shrunken one takes the edges as they are. The debiased one fits the chosen edges afresh,
    by partialling them out (Frisch and Waugh 1933).
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        self._less_edges = design.response.copy()
        self._partialled = np.array([*design.fields, design.response])
        self._variances = np.square(design.response).sum(axis=0) / design.gaps.mask.sum(axis=0)

    def add(self, found: NodeResult) -> None:
        """Allow for one node's edges."""
        rows = self._design.gaps.observed[:, found.node]
        self._less_edges[rows, found.node] -= found.regression.columns @ found.shrunken
        own = self._partialled[:, rows, found.node].T
        self._partialled[:, rows, found.node] = residual_of(own, found.debiased.absorbing).T
        self._variances[found.node] = np.square(found.debiased.residuals).mean()

    def _solved(self, design: Design, penalty: Penalty) -> Solution:
        variances = np.where(self._variances > 0, self._variances, self._variances.mean())
        return solve(design, Weighting.diagonal(design.gaps, variances), penalty)

    def shrunken(self, penalty: Penalty) -> Solution:
        """Return the regression of what the shrunken edges leave."""
        return self._solved(replace(self._design, response=self._less_edges), penalty)

    def debiased(self, penalty: Penalty) -> Solution:
        """Return the regression beside the chosen edges."""
        *fields, response = self._partialled
        design = replace(self._design, fields=tuple(fields), response=response, ends_in_ones=False)
        return self._solved(design, penalty)
