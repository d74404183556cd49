"""Estimate the coefficients and Σ together: for a same-period term, and for a debiased fit.

Both add a term to the coefficients' score whose balance with the rest depends on Σ. So two steps
are not enough, as they are for EGLS: the two are updated in turn until they agree.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesnar.core.regression.design import Design
from bayesnar.core.regression.nickell_bias import Impact, NickellBias
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.weighting import Weighting
from bayesnar.frequentist.estimators.gls_steps import (
    estimate_errors,
    first_stage,
    solve,
    weighting_of,
)
from bayesnar.frequentist.estimators.solution import Solution, unweighted
from bayesnar.noise.structure import Structure
from bayesnar.support.arrays import FloatArray

_MOST_CYCLES = 60
_SETTLED = 1e-9
_LONGEST_LEAP = 1000.0
_RUNAWAY = 0.25
"""A step that moves the residuals by this share of their variance is running away."""


class Step(NamedTuple):
    """One update. `errors` and `height`, the log-likelihood, are those of its starting point."""

    solution: Solution
    errors: Structure
    height: float
    change: float


@dataclass(frozen=True, eq=False)
class Equations:
    """The estimating equations of a design."""

    design: Design
    method: str
    penalty: Penalty
    debias: bool

    @cached_property
    def short(self) -> NickellBias:
        """The source of the bias."""
        of = self.design.layout.regressor_of
        return NickellBias.of(self.design, np.unique(of[self.penalty.diagonal > 0]).tolist())

    def kept(self, errors: Structure) -> float:
        """Return the share of Σ that a debiased fit takes Σ̂ to be."""
        return self.short.kept if self.debias and errors.free else 1.0

    def impact(self, errors: Structure) -> Impact:
        """Return the product with ΣΩ."""
        return errors.times_covariance if self.method == "ols" else np.asarray

    def tilt(self, coefficients: FloatArray, errors: Structure) -> FloatArray:
        """Return what debiasing adds to the score."""
        if not self.debias:
            return np.zeros(coefficients.size)
        kept = self.kept(errors)
        feedback = self.design.feedback
        result = self.short.shortfall(coefficients, self.impact(errors)) / kept
        if feedback is not None:
            own = feedback.entries
            result[own] += (1 / kept - 1) * feedback.expand(coefficients[own])[0]
        return result

    def _jacobian(self, coefficients: FloatArray) -> float:
        own = self.design.feedback
        return 0.0 if own is None else own.value(coefficients[own.entries])

    def step(self, start: FloatArray, near: Weighting, errors: Structure) -> Step:
        """Estimate Σ at some coefficients, and then the coefficients at that Σ.

        Any time effects are first taken out under the weights `near`.
        """
        design = self.design
        residuals = near.purged(design.residuals(start))
        errors = estimate_errors(errors, design, residuals, near)
        weighting = weighting_of(design, errors, self.method)
        tilt = self.tilt(start, errors)
        spreads = None if self.method == "ols" else errors.spreads(residuals, design.gaps)
        solution = solve(design, weighting, self.penalty, None, spreads, tilt, start)
        if spreads is not None:
            residuals = residuals / spreads
        squares, moved = (
            weighting.distances(each).sum() for each in (residuals, solution.residuals - residuals)
        )
        cost = squares + weighting.log_determinants.sum() + start @ solution.penalty.times(start)
        volume = 0.0 if spreads is None else np.vdot(np.log(spreads), design.gaps.mask)
        height = self._jacobian(start) - cost / 2 - volume
        return Step(solution, errors, float(height), moved * design.gaps.nobs / squares)

    def settle(self, start: FloatArray, near: Weighting, errors: Structure) -> Step:
        """Repeat `step`, leaping ahead where it crawls, as in Varadhan and Roland's SQUAREM."""
        design = self.design
        sizes = [
            design.layout.pool(k, np.square(f).sum(axis=0)) for k, f in enumerate(design.fields)
        ]
        metric = np.concatenate(sizes)
        here = self.step(start, near, errors)
        best = here
        for _ in range(_MOST_CYCLES):
            if here.change < _SETTLED:
                return here
            middle = here.solution.coefficients
            there = self.step(middle, here.solution.weighting, here.errors)
            if there.change < _SETTLED:
                return there
            best = min(best, here, there, key=lambda each: each.change)
            if self.debias and there.change > design.gaps.nobs * _RUNAWAY:
                break
            pace = middle - start
            turn = there.solution.coefficients - 2 * middle + start
            ratio = metric @ pace**2 / max(metric @ turn**2, 1e-300)
            start, here = self._leap(start, pace, turn, min(np.sqrt(ratio), _LONGEST_LEAP), there)
        # Debiasing may have no root. The point that comes nearest to one then stands in for it.
        last = best if self.debias else here
        return last._replace(errors=replace(last.errors, settled=False))

    def _leap(
        self, start: FloatArray, pace: FloatArray, turn: FloatArray, length: float, last: Step
    ) -> tuple[FloatArray, Step]:
        """Return the furthest point tried that improves on the last. A length of 1 is no leap."""
        while True:
            point = start + length * (2 * pace + length * turn)
            if length == 1 or np.isfinite(self._jacobian(point)):
                found = self.step(point, last.solution.weighting, last.errors)
                better = (
                    found.change < last.change if self.debias else found.height > last.height - 1e-6
                )
                if better or length == 1:
                    return point, found
            length = length / 4 if length > 6 else 1.0


def estimate(
    design: Design, structure: Structure, method: str, penalty: Penalty, debias: bool
) -> tuple[Solution, Structure]:
    """Return the coefficients and Σ̂, or raise `SingularError`."""
    feedback = design.feedback
    without = replace(design, feedback=None)
    first = first_stage(without, penalty)
    if penalty.learning and method != "ols":
        # The strengths of partial pooling are learned under weights of about Σ⁻¹, and then held.
        errors = estimate_errors(structure, design, first.residuals, first.weighting)
        spreads = errors.spreads(first.residuals, design.gaps)
        penalty = solve(without, errors.weighting(design.gaps), penalty, None, spreads).penalty
    elif penalty.learning:
        penalty = first.penalty
    penalty = replace(penalty, learning=False)
    starts = [first.coefficients]
    if feedback is not None:
        pilot = unweighted(design, np.square(first.residuals).sum() / design.gaps.nobs)
        starts = [solve(design, pilot, penalty).coefficients]
        if structure.free - set(structure.scales):
            # Correlated errors can stand in for the feedback, which gives a second peak.
            ridge = penalty.ridge.copy()
            ridge[feedback.entries] = 1e6 * design.gaps.nobs
            starts.append(solve(without, pilot, replace(penalty, ridge=ridge)).coefficients)
    equations = Equations(design, method, penalty, debias and not starts[1:])
    peaks = [equations.settle(each, first.weighting, structure) for each in starts]
    best = max(peaks, key=lambda each: each.height)
    if debias and starts[1:]:
        start = best.solution.coefficients, best.solution.weighting, best.errors
        best = replace(equations, debias=True).settle(*start)
    return best.solution, best.errors
