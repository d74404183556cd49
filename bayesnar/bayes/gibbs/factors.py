"""The Gibbs sweep for errors with common factors, given which the nodes are independent.

Drawing factors and coefficients by turns would mix ever more slowly as nodes are added, along each
direction in which the two can stand in for one another. Two further draws move along those.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from bayesnar.bayes.gibbs.base import State
from bayesnar.bayes.gibbs.sparse import GuidedSweeper
from bayesnar.bayes.problem import Problem, singular
from bayesnar.bayes.sparse import loops
from bayesnar.bayes.sparse.conditional import GivenErrors, Regression
from bayesnar.bayes.sparse.factors import FactorData, outer
from bayesnar.core.linalg.sparsity import row_products
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.residual_covariance import Scatter
from bayesnar.noise import protocols
from bayesnar.noise.protocols import (
    HasFactors,
    offering,
)
from bayesnar.support.arrays import FloatArray

_LEAST_SHARE = 0.25
"""A series takes part in the trade if the nodes' own regressors explain this much of it."""


class FactorSweeper(GuidedSweeper):
    """One pass over the data draws the factors, and sums all that the other steps need."""

    def __init__(self, problem: Problem) -> None:
        design = problem.spec.design
        residuals = problem.mode.residuals
        super().__init__(problem, design, residuals)
        self.tune = 250 if problem.coefficients.prior_groups else 100
        self._data = data = FactorData(design, residuals)
        self.is_heavy = data.is_heavy
        self._pooled = _Pooled(self.regression, data.fields)
        self._trade = _Trade(self.regression, design, data.fields)

    def chain(self, rng: np.random.Generator, tune: int) -> Iterator[State]:
        regression = self.regression
        data = self._data
        x, prior_sds, errors, mover = self.start(rng, tune)
        while True:
            given = self.given(errors, prior_sds)
            loadings = protocols.loadings(errors).T.copy()
            scaled = loadings * given.precision
            roots, covariances = data.covariances(loadings, scaled)
            if self._pooled.entries.size:
                x = self._pooled.draw(given, x, scaled, covariances, rng)
            white = rng.standard_normal((len(data.fields), len(loadings)))
            noise = white @ roots[0] if len(roots) == 1 else np.einsum("tj,tjk->tk", white, roots)
            weights = regression.weights(x).T.copy()
            factors, sums = loops.draw_factors(
                data.fields, weights, scaled, covariances, noise, True
            )
            factors[data.periods :] = 0.0
            if self._trade.size:
                x = self._trade.draw(given, x, weights, loadings, factors, sums, rng)

            given.linear = given.linear + regression.from_weights(loops.by_field(sums, scaled))
            (x, _, _, squares), prior_sds = self.draw_coefficients(given, x, prior_sds, mover, rng)

            cross = loops.by_factor(sums, regression.weights(x).T.copy())
            found = data.sums(squares, cross, factors, None)
            errors = offering(errors, HasFactors).sweep_factors(found, self.problem.priors, rng)
            yield x, prior_sds, errors.values


def _draw_normal(precision: FloatArray, linear: FloatArray, rng: np.random.Generator) -> FloatArray:
    factor, failed = lapack.dpotrf(precision, lower=True, clean=False)
    if failed:
        raise singular()
    white = blas.dtrsv(factor, linear, lower=True) + rng.standard_normal(linear.size)
    return np.asarray(blas.dtrsv(factor, white, lower=True, trans=True))


class _Pooled:
    """Draws the entries of x that many nodes share, with the factors integrated out."""

    def __init__(self, regression: Regression, fields: FloatArray) -> None:
        prior = regression.prior
        nodes, count = regression.shape
        own = np.flatnonzero(prior.spec.layout.node_of >= 0)
        self.entries = entries = np.setdiff1d(np.arange(prior.size), own)
        self._fields = fields
        self._parts = []
        moves = regression.to_weights[:, entries]
        for row in range(entries.size):
            members, regressor = np.divmod(moves[:, [row]].tocsc().indices, count)
            chosen = slice(None) if members.size == nodes else members
            # A learned mean of a group without members moves no node.
            self._parts.append((chosen, fields[:, regressor.max(initial=0), chosen]))
        # The precision of these entries given the factors is linear in the nodes' 1/σ².
        places = np.arange(nodes + 1)
        blocks = sparse.bsr_array((regression.cross, places[:-1], places), (nodes * count,) * 2)
        rows, first, second, values = row_products(moves, sparse.csr_array(blocks @ moves))
        where = first * entries.size + second, rows // count
        self._gram = sparse.csr_array((values, where), shape=(entries.size**2, nodes))
        self._prior = regression.prior_matrix[entries][:, entries].toarray()

    def draw(
        self,
        given: GivenErrors,
        x: FloatArray,
        scaled: FloatArray,
        covariances: FloatArray,
        rng: np.random.Generator,
    ) -> FloatArray:
        """Return the new x. `scaled` is Λ'/σ², and `covariances` are the factors' by period."""
        entries = self.entries
        weights = given.regression.weights(x).T.copy()
        zeros = np.zeros((len(self._fields), len(scaled)))
        means = loops.draw_factors(self._fields, weights, scaled, covariances, zeros, False)[0]
        slopes = np.stack([field @ scaled[:, own].T for own, field in self._parts], axis=2)
        flat = slopes.reshape(-1, entries.size)
        precision = (self._gram @ given.precision).reshape(self._prior.shape) + self._prior
        precision += np.diag(given.prior_groups[entries])
        precision -= flat.T @ (covariances @ slopes).reshape(flat.shape)
        x = x.copy()
        x[entries] += _draw_normal(
            precision, given(x).gradient[entries] - means.ravel() @ flat, rng
        )
        return x


class _Trade:
    """Trades a part of the factors for the nodes' own coefficients.

    Some series over time, the columns of H, are nearly a mix of each node's regressors: a constant,
    or the last period's factors. With H ≈ Z_i G_i, taking H·A from the factors and adding
    G_i·A·λ_i to node i's coefficients hardly changes the fit. A's conditional is Gaussian.
    """

    def __init__(self, regression: Regression, design: Design, fields: FloatArray) -> None:
        layout = design.layout
        mask = np.zeros((len(fields), design.layout.nodes))
        mask[: len(design.periods)] = design.gaps.mask
        own = [k for k, level in enumerate(layout.levels) if level == "node"]
        index = layout.index[own]
        self.size = 0
        if not (index >= 0).any():
            return
        # Each node's own regressors, made orthonormal; one that adds nothing is left out.
        grams = regression.cross[:, own][:, :, own] * (index.T >= 0)[:, None]
        grams = grams * (index.T >= 0)[:, :, None]
        lengths = np.sqrt(np.einsum("nrr->nr", grams))
        units = np.divide(1, lengths, out=np.zeros(lengths.shape), where=lengths > 0)
        values, vectors = np.linalg.eigh(grams * units[:, None] * units[:, :, None])
        roots = (
            units[:, :, None] * vectors * np.where(values > 1e-8, values, np.inf)[:, None] ** -0.5
        )
        white = roots.transpose(0, 2, 1) @ fields[:, own].transpose(2, 1, 0)
        seen = np.sqrt(np.maximum(mask.sum(axis=1), 1))
        rows = white.reshape(-1, len(fields)) / seen
        most = min(int(len(own) / _LEAST_SHARE), min(rows.shape) - 1)
        shares, series = Scatter(rows, np.zeros(len(fields))).leading(most, np.ones(len(fields)))
        self._series = series = series[:, shares > _LEAST_SHARE] / seen[:, None]
        self.size = series.shape[1]

        # Arrays have the node as their last axis. R_i is H less Z_i G_i, where node i is observed.
        self._sums = (series.T @ fields.reshape(len(fields), -1)).reshape(-1, *fields.shape[1:])
        self._mixes = np.zeros(self._sums.shape)
        self._mixes[:, own] = (roots @ (white @ series)).T
        self._left = self._sums - np.einsum("mrn,nrs->msn", self._mixes, regression.cross)
        whole = (outer(series).T @ mask).reshape(self.size, self.size, -1)
        self._left_squares = whole - np.einsum("mrn,lrn->mln", self._mixes, self._sums)
        self._gram = series.T @ series
        self._nodes = np.zeros(regression.prior.size, int)
        self._moves = np.zeros((self.size, regression.prior.size))
        regressors, nodes = np.nonzero(index >= 0)
        self._nodes[index[regressors, nodes]] = nodes
        self._moves[:, index[regressors, nodes]] = self._mixes[:, np.array(own)[regressors], nodes]
        self._holes = np.nonzero(~design.gaps.observed.T)[::-1]
        self._starts = np.searchsorted(self._holes[1], np.arange(layout.nodes + 1))

    def draw(
        self,
        given: GivenErrors,
        x: FloatArray,
        weights: FloatArray,
        loadings: FloatArray,
        factors: FloatArray,
        sums: FloatArray,
        rng: np.random.Generator,
    ) -> FloatArray:
        """Return the new x, and change the `factors` and their `sums` with each field in place."""
        regression = given.regression
        series = self._series
        k, nodes = loadings.shape
        scaled = loadings * given.precision
        overlap = series.T @ factors
        # R_i' u_i, where u_i is what the coefficients and the factors leave of node i's series.
        left = np.einsum("mrn,rn->mn", self._left, weights) - overlap @ loadings
        left += np.einsum("mrn,rn->mn", self._mixes, np.einsum("rjn,jn->rn", sums, loadings))
        if (when := self._holes[0]).size:
            common = np.einsum("hj,hj->h", factors[when], loadings.T[self._holes[1]])
            left += (
                sparse.csr_array((common, when, self._starts), (nodes, len(series))) @ series
            ).T

        pairs = (loadings[:, None] * scaled).reshape(k * k, nodes)
        precision = (self._left_squares.reshape(-1, nodes) @ pairs.T).reshape(-1, self.size, k, k)
        precision += self._gram[:, :, None, None] * np.eye(k)
        moves = (self._moves[:, None] * loadings.take(self._nodes, axis=1)).reshape(-1, x.size)
        pushed = regression.prior_times(moves.T).T + given.prior_groups * moves
        precision = precision.transpose(0, 2, 1, 3).reshape(len(moves), -1) + moves @ pushed.T
        linear = (overlap - left @ scaled.T).ravel() + moves @ given.linear - pushed @ x
        amounts = _draw_normal(precision, linear, rng)
        factors -= series @ amounts.reshape(-1, k)
        sums -= amounts.reshape(-1, k).T @ self._sums.transpose(1, 0, 2)
        return np.asarray(x + amounts @ moves)
