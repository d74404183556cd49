"""The middle of a sandwich, V = Σ_t Z[t]' Ω[t] S Ω[t] Z[t], and the diagonal of P⁻¹ V P⁻¹.

V is dense even where P is sparse. But P⁻¹ is the sum of a part that fades along the network and a
part of low rank, so the diagonal needs only V's blocks between nearby nodes, and a few products.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayesnar.core.linalg.products import times
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import GramBuilder
from bayesnar.core.regression.solvers import Solver
from bayesnar.core.regression.weighting import Weighting
from bayesnar.support.arrays import FloatArray, IntArray, Sparse


def sandwiched_gram(design: Design, weighting: Weighting, covariance: FloatArray) -> FloatArray:
    """Return V for a dense S."""
    matrix = GramBuilder(times(times(covariance, weighting.base).T, weighting.base))(design)
    left, right = _corrections(design, weighting, lambda rows: rows @ covariance)
    if not len(left):
        return np.asarray(matrix)
    cross = left.T @ right
    return np.asarray(matrix - cross - cross.T)


def _corrections(
    design: Design, weighting: Weighting, times_covariance: Callable[[FloatArray], FloatArray]
) -> tuple[FloatArray, FloatArray]:
    """Return L and R such that V = H(ΩSΩ) − L'R − R'L, where Ω is the weighting's base."""
    parts: list[Any] = [
        (weighting.rows, weighting.periods),
        (weighting.common, np.arange(len(design.periods))),
    ]
    parts = [part for part in parts if part[0] is not None]
    if not parts:
        return np.empty((0, design.layout.size)), np.empty((0, design.layout.size))
    rows = np.vstack([each.toarray() if sparse.issparse(each) else each for each, _ in parts])
    periods = np.concatenate([each for _, each in parts])
    # With B the rows of one period, Ω[t] S Ω[t] = ΩSΩ − U'B − B'U for U = BSΩ − (BSB')B/2.
    inner = times_covariance(rows)
    partner = times(inner, weighting.base)
    order = np.argsort(periods, kind="stable")
    for same in np.split(order, np.flatnonzero(np.diff(periods[order])) + 1):
        partner[same] -= (inner[same] @ rows[same].T) @ rows[same] / 2
    return design.project_rows(partner, periods), design.project_rows(rows, periods)


@dataclass(frozen=True, eq=False)
class Meat:
    """V + `added` for S = E'E/T and residuals E without gaps. Neither V nor S is formed."""

    design: Design
    weighting: Weighting
    residuals: FloatArray
    added: Sparse

    @cached_property
    def _root(self) -> FloatArray:
        """U of shape (node, time), where UU' = ΩSΩ."""
        weighted = times(self.residuals, self.weighting.base) / np.sqrt(len(self.residuals))
        return np.ascontiguousarray(weighted.T)

    @cached_property
    def _series(self) -> FloatArray:
        """The regressor of each coefficient that one node has to itself, as a row."""
        layout = self.design.layout
        result = np.zeros((layout.size, len(self.residuals)))
        for field, span, level in zip(self.design.fields, layout.spans, layout.levels, strict=True):
            if level == "node":
                result[span] = field.T[layout.node_of[span]]
        return result

    @cached_property
    def _sides(self) -> tuple[FloatArray, FloatArray]:
        residuals = self.residuals

        def times_covariance(rows: FloatArray) -> FloatArray:
            return rows @ residuals.T @ residuals / len(residuals)

        return _corrections(self.design, self.weighting, times_covariance)

    def block(self, rows: IntArray, columns: IntArray) -> FloatArray:
        """Return the entries between coefficients that are not pooled."""
        node_of = self.design.layout.node_of
        left, right = self._sides
        nodes, place = np.unique(node_of[rows], return_inverse=True)
        others, other_place = np.unique(node_of[columns], return_inverse=True)
        result = self._series[rows] @ self._series[columns].T
        result *= (self._root[nodes] @ self._root[others].T).take(other_place, axis=1)[place]
        if len(left):
            result -= left[:, rows].T @ right[:, columns] + right[:, rows].T @ left[:, columns]
        if self.added.nnz:
            result += self.added[rows][:, columns].toarray()
        return np.asarray(result)

    def __matmul__(self, columns: FloatArray) -> FloatArray:
        design = self.design
        root = self._root
        left, right = self._sides
        result = self.added @ columns - left.T @ (right @ columns) - right.T @ (left @ columns)
        for column, product in zip(columns.T, result.T, strict=True):
            product += design.project(np.linalg.multi_dot([design.predict(column), root, root.T]))
        return np.asarray(result)

    def is_cheaper(self, columns: int) -> bool:
        """Say whether products with so many columns cost less than forming and using V."""
        periods, nodes = self.residuals.shape
        return bool(columns * periods * nodes * min(periods, nodes) < self.design.layout.size**3)


def sandwich_variances(solver: Solver, meat: Meat, transform: Sparse) -> FloatArray:
    """Return diag(A P⁻¹ V P⁻¹ A'), where A is the identity or the design's uncentring."""
    local, far = solver.parts()
    assert local is not None
    # With P⁻¹ = D⁻¹ + BB', this is all that involves B.
    product = meat @ far
    rest = 2 * solver.solve(product) - far @ (far.T @ product)
    result = np.einsum("ij,ij->i", transform @ far, transform @ rest)
    return np.asarray(np.maximum(result + local.sandwiched(meat.block, transform), 0.0))
