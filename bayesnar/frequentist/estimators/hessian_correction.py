"""The curvature and scores of a likelihood that is more than a regression's.

A same-period term adds its log-determinant, and ties the coefficients to Σ, whose estimate then
costs them information. Debiasing adds its correction. With these in place, every covariance, the
block bootstrap and the tests carry over from least squares.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.blocks import BentEquations, BlockEquations, Blocks
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import Gram, weighted_gram
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import Solver, factorise
from bayesnar.exceptions import BayesNARWarning, BoundaryWarning, SmallSampleWarning
from bayesnar.frequentist.estimators.gls_steps import (
    estimate_errors,
    response_to_feedback,
    weighting_of,
)
from bayesnar.frequentist.estimators.iterated import Equations
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.noise.structure import Structure
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, Matrix, Sparse

_PROBE = 0.25
_FEW = 12
"""Σ is estimated again this many standard errors to either side of the same-period b."""


class Bond(NamedTuple):
    """How Σ̂ follows the same-period coefficients, each over those on its last axis.

    `loss` is the information that this costs them, `scores` what it adds to each period's score,
    and `slopes` the derivative of each reported parameter.
    """

    loss: FloatArray
    scores: FloatArray
    slopes: dict[str, FloatArray]


@dataclass(frozen=True, eq=False, kw_only=True)
class Bent(Solution):
    """A solution whose `solver` factorises P + `bend`. If `is_flat`, that had to be cut back."""

    regression: Solution
    bend: Sparse
    tilt: FloatArray
    bond: Bond | None
    is_flat: bool

    @property
    def plain(self) -> Solution:
        return self.regression

    @cached_property
    def count(self) -> float:
        return self.regression.count

    def nudged(self, penalty: Penalty) -> Solver:
        assert self.gram is not None
        return _factorise(self.design, self.gram, self.bend, penalty)

    @cached_property
    def added(self) -> FloatArray:
        """The further terms' score in each period, shared out by the equations used."""
        design = self.design
        layout = self.design.layout
        feedback = self.design.feedback
        used = np.hstack([layout.pool(k, design.gaps.mask) for k in range(len(design.fields))])
        result = _shared_out(self.tilt, used)
        if feedback is not None and self.bond is not None:
            own = feedback.entries
            result[:, own] += self.bond.scores
            for number in np.unique(feedback.which):
                cells = np.ix_(feedback.which == number, own)
                gradient = feedback.systems[number].expand(self.coefficients[own])[0]
                result[cells] += _shared_out(gradient * cells[0].size, used[cells])
        return result

    @property
    def scores(self) -> FloatArray:
        return self.regression.scores + self.added

    def by_block(self, blocks: Blocks) -> BlockEquations:
        own = self.design, self.weighting, self.residuals, self.penalty, blocks
        return BentEquations(*own, self.added, self.bend, self.solver)

    def completed(self, meat: Matrix) -> Matrix:
        return meat + self.bend

    def followers(self) -> dict[str, FloatArray]:
        if self.bond is None or self.design.feedback is None:
            return {}
        result = {}
        for name, slopes in self.bond.slopes.items():
            result[name] = np.zeros((*slopes.shape[:-1], self.penalty.size))
            result[name][..., self.design.feedback.entries] = slopes
        return result

    def caveats(self, spec: Specification) -> list[BayesNARWarning]:
        result: list[BayesNARWarning] = []
        feedback = self.design.feedback
        if feedback and np.isinf(feedback.value(1.005 * self.coefficients[feedback.entries])):
            result.append(
                BoundaryWarning(
                    "The same-period b is at the end of its range, where a shock would echo "
                    "between the nodes without end, so its interval means little. A shock common "
                    "to all nodes suits time effects, or factor errors."
                )
            )
        if self.is_flat:
            result.append(
                SmallSampleWarning(
                    "The likelihood is flat at these estimates, so the intervals are too narrow. "
                    "That happens when a debiased fit is near a unit root, and when the errors "
                    "can stand in for a same-period term. Model the changes of y, or pool."
                )
            )
        return result


def _shared_out(total: FloatArray, used: FloatArray) -> FloatArray:
    sums = used.sum(axis=0)
    return np.asarray(np.where(sums > 0, used / np.maximum(sums, 1), 1 / len(used)) * total)


def _factorise(design: Design, gram: Gram, bend: Sparse, penalty: Penalty) -> Solver:
    many = design.feedback is not None and design.feedback.entries.size > _FEW
    if many or not sparse.issparse(gram.matrix):
        return factorise(Gram(np.asarray(gram.dense() + bend)), penalty, design.layout.node_of)
    return factorise(replace(gram, matrix=gram.matrix + bend), penalty, design.layout.node_of)


def bent(
    design: Design, solution: Solution, errors: Structure, method: str, debias: bool
) -> Solution:
    """Return a solution of `design` with the curvature of its whole likelihood."""
    feedback = design.feedback
    size = design.layout.size
    here = solution.coefficients
    if feedback is None and not debias:
        return solution
    equations = Equations(design, method, solution.penalty, debias)
    bond = None
    kept = equations.kept(errors)
    gain = loss = sparse.csr_array((size, size))
    if feedback is not None:
        own = feedback.entries
        curvature = feedback.expand(here[own])[1] / kept
        bond = _bond(design, solution, errors, curvature)
        place = sparse.csr_array((np.ones(own.size), (own, np.arange(own.size))), (size, own.size))
        gain, loss = (place @ sparse.csr_array(each) @ place.T for each in (curvature, bond.loss))
    if debias:
        loss = loss + equations.short.slopes(here, equations.impact(errors)) / kept
    gram = solution.gram or weighted_gram(solution.design, solution.weighting)
    for share in (1.0, 0.9, 0.7, 0.5, 0.0):
        try:
            bend = sparse.csr_array(gain - share * loss if share else 0 * gain)
            solver = _factorise(design, gram, bend, solution.penalty)
            break
        except SingularError:
            continue
    values: Any = {each.name: getattr(solution, each.name) for each in fields(solution)}
    more: Any = {"bend": bend, "tilt": equations.tilt(here, errors), "bond": bond}
    return Bent(**values | {"solver": solver}, regression=solution, is_flat=share < 1, **more)


def _bond(design: Design, solution: Solution, errors: Structure, curvature: FloatArray) -> Bond:
    """Move the same-period coefficients a little, estimate Σ again, and see what that does.

    This asks nothing of a noise but its estimate and its density, so it holds for any.
    """
    feedback = design.feedback
    gaps = design.gaps
    assert feedback is not None
    count = feedback.entries.size
    periods = len(design.periods)
    if not errors.free:
        return Bond(np.zeros((count, count)), np.zeros((periods, count)), {})
    follow, precision = response_to_feedback(feedback, solution.solver, design.layout.size)
    values, vectors = np.linalg.eigh(precision + curvature)
    root = np.sqrt(np.abs(values))
    residuals = solution.raw_residuals
    names = [name for name in errors.reported if name in errors.free]

    def at(move: FloatArray) -> list[Any]:
        moved = residuals - solution.weighting.purged(design.predict(follow @ move))
        other = estimate_errors(errors, design, moved, solution.weighting)
        weighting = weighting_of(design, other, "egls")
        spreads = other.spreads(residuals, gaps)
        spreads = np.ones(residuals.shape) if spreads is None else spreads
        pulls = weighting.apply(residuals / spreads) / spreads
        costs = np.einsum("tn,tn->t", pulls, residuals) + weighting.log_determinants
        heights = -costs / 2 - (np.log(spreads) * gaps.mask).sum(axis=1)
        return [design.project(pulls) @ follow, heights, *map(other.values.get, names)]

    def along(directions: FloatArray) -> list[FloatArray]:
        """Return the derivatives along columns whose unit is one standard error."""
        moves = _PROBE * (vectors / root @ directions).T
        pairs = [zip(at(move), at(-move), strict=True) for move in moves]
        rows = [[np.subtract(*pair) / (2 * _PROBE) for pair in each] for each in pairs]
        return [np.stack(each, axis=-1) for each in zip(*rows, strict=True)]

    basis = np.eye(count)
    if 2 * errors.count < count:  # Σ̂ has only so many directions in which to move.
        trial = np.linalg.qr(np.random.default_rng(0).standard_normal((count, errors.count)))[0]
        basis = np.linalg.qr((vectors / root).T @ along(trial)[0])[0]
    back = basis.T @ (vectors * root).T
    loss, scores, *slopes = (each @ back for each in along(basis))
    return Bond(
        (loss + loss.T) / 2, scores - scores.mean(axis=0), dict(zip(names, slopes, strict=True))
    )
