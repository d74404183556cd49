"""The likelihood and the whitening at a cost in proportion to the links between nodes."""

from typing import Any

import numpy as np

from bayesnar.bayes.nuts.likelihood import Evaluation
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.sparse import loops
from bayesnar.bayes.sparse.cholesky import Root, elimination_order
from bayesnar.bayes.sparse.conditional import GivenErrors, Regression
from bayesnar.bayes.sparse.factors import FactorData
from bayesnar.noise import protocols
from bayesnar.noise.bijectors import Forward
from bayesnar.noise.protocols import (
    HasFactors,
    HasSparsePrecision,
    offering,
)
from bayesnar.noise.random_variable import Values
from bayesnar.support.arrays import FloatArray

_SPARE_DIRECTIONS = 6
_ITERATIONS = 6
_LEAST_SHARE = 0.1
_HEAVY_PRODUCTS = 400_000


class LinkedLikelihood:
    """Normal errors whose precision is sparse, once any common factors are integrated out."""

    def __init__(self, problem: Problem) -> None:
        design = problem.spec.design
        mode = problem.mode
        self._errors = mode.errors
        pairs = protocols.linked_pairs(mode.errors)
        assert pairs is not None
        self.regression = Regression(problem.coefficients, design, pairs, mode.x, mode.residuals)
        self._counts = design.gaps.mask.sum(axis=0)
        self._data = (
            FactorData(design, mode.residuals) if protocols.loadings(mode.errors).size else None
        )
        self.is_heavy = bool(
            self._data.is_heavy if self._data else self.regression.cross.size > _HEAVY_PRODUCTS
        )

    def __call__(self, x: FloatArray, values: dict[str, Any]) -> Evaluation:
        own = self.regression
        errors = self._errors.at(**values)
        precision = offering(errors, HasSparsePrecision).on_pairs()
        weights = own.weights(x)
        others: Values = {}
        by_weights, products = loops.quadratic(own.cross, *own.ends, precision, weights)
        value = -float((own.pairs.counts * precision) @ products) / 2
        if data := self._data:
            # The gradient is the mean, over the factors, of what it would be if they were known.
            loadings = np.ascontiguousarray(protocols.loadings(errors).T)
            scaled = loadings * precision
            weights = np.ascontiguousarray(weights.T)
            roots, covariances = data.covariances(loadings, scaled)
            zeros = np.zeros((len(data.fields), len(loadings)))
            means, sums = loops.draw_factors(data.fields, weights, scaled, covariances, zeros, True)
            by_weights += loops.by_field(sums, scaled)
            found = data.sums(products, loops.by_factor(sums, weights), means, covariances)
            logs = np.log(roots[: data.periods].diagonal(axis1=1, axis2=2))
            value += np.vdot(found.cross, scaled.T) / 2 + data.periods * logs.sum() / len(logs)
            products, others = offering(errors, HasFactors).factor_gradients(found)
        volume, gradients = offering(errors, HasSparsePrecision).pair_gradients(
            products, self._counts
        )
        return value + volume, own.from_weights(by_weights), gradients | others


class LinkedWhitening:
    """Maps z to x by a sparse factor, for a prior without learned prior sds.

    The factor takes any common factors as known. Not knowing them widens the posterior along a few
    directions, such as that of the loadings among the intercepts, and those are stretched first.
    """

    def __init__(self, problem: Problem, likelihood: LinkedLikelihood) -> None:
        own = likelihood.regression
        errors = problem.mode.errors
        self.regression = own
        self.size = own.prior.size
        self._prior_sds = np.empty(0)
        given = GivenErrors(
            own,
            own.cross,
            offering(errors, HasSparsePrecision).on_pairs(),
            own.prior_vector,
            np.zeros(self.size),
        )
        self._root = Root(given, elimination_order(own))
        self._centre = problem.mode.x

        def slope(x: FloatArray) -> FloatArray:
            return likelihood(x, {})[1] + own.prior_slope(x)

        def lost(basis: FloatArray) -> FloatArray:
            """Multiply rows by the share of the whitened precision that the factors take away."""
            moved = (slope(self._centre + self._root.solve_upper(row)) - start for row in basis)
            return basis + np.array([self._root.whiten(each) for each in moved])

        start = slope(self._centre)
        self._basis = np.empty((0, self.size))
        self._stretches = np.empty(0)
        if k := protocols.loadings(errors).shape[1]:
            count = min(k * own.shape[1] + _SPARE_DIRECTIONS, self.size)
            basis = np.random.default_rng(0).standard_normal((count, self.size))
            for _ in range(_ITERATIONS):
                basis = np.linalg.qr(lost(basis).T)[0].T
            shares, turn = np.linalg.eigh(lost(basis) @ basis.T)
            kept = shares > _LEAST_SHARE
            self._basis = turn[:, kept].T @ basis
            self._stretches = np.maximum(1 - shares[kept], 1e-12) ** -0.5 - 1
        step = self._stretched(self._stretched(self._root.whiten(start)))
        self._centre = self._centre + self._root.solve_upper(step)

    def _stretched(self, z: FloatArray) -> FloatArray:
        return z + (self._basis @ z * self._stretches) @ self._basis if self._basis.size else z

    def __call__(self, z: FloatArray) -> Forward:
        x = self._centre + self._root.solve_upper(self._stretched(z))
        own = self.regression
        slope = own.prior_slope(x)

        def back(by_x: FloatArray) -> FloatArray:
            return self._stretched(self._root.whiten(by_x + slope))

        return (x, self._prior_sds), float((slope + own.prior_vector) @ x) / 2, back
