"""Estimate the volatility and the tails from each node's errors, as if nodes were independent.

Each error, taken alone, has the right distribution whatever Σ is. So the sum of their log-densities
gives consistent estimates, and the ones that suit a forecast for one node. Its standard errors come
from the variance of whole periods' scores. The usual variances are given, as in variance targeting.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import digamma

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.optimisation import has_converged
from bayesnar.noise.garch_recursion import MEMORY, NODE_SHARE, WEIGHT, Volatility, excesses
from bayesnar.noise.random_variable import Values
from bayesnar.noise.tails import Student, Tails
from bayesnar.parts.unconstrained import differences
from bayesnar.support.arrays import FloatArray

NU = "nu"
LIMITS = {WEIGHT: (1e-3, 0.995), NODE_SHARE: (1e-3, 0.999), MEMORY: (0.01, 0.995), NU: (2.1, 200.0)}
_STARTS = {WEIGHT: 0.6, NODE_SHARE: 0.5, MEMORY: 0.85, NU: 8.0}


@dataclass(frozen=True, eq=False)
class Margins:
    """`ratios` are squared residuals over their usual variances. See `Volatility` for the rest."""

    ratios: FloatArray
    gaps: Gaps
    node_share: float

    def factors(self, values: Values, ratios: FloatArray) -> FloatArray:
        """Return each variance over its usual one."""
        if WEIGHT not in values:
            return np.ones(ratios.shape)
        volatility = Volatility.at(values, self.node_share)
        return np.asarray(volatility.factors(volatility.means(excesses(ratios, self.gaps))[:-1]))

    def _densities(self, values: Values, squares: FloatArray, factors: FloatArray) -> FloatArray:
        tails = Student(values[NU]) if NU in values else Tails()
        return np.asarray((tails.log_density(1, squares) - np.log(factors) / 2) * self.gaps.mask)

    def _objective(self, values: Values, ratios: FloatArray) -> tuple[float, Values]:
        """Return the sum of the log-densities, and its gradient."""
        factors = np.ones(ratios.shape)
        back = None
        mask = self.gaps.mask
        if WEIGHT in values:
            factors, back = Volatility.at(values, self.node_share).with_gradient(ratios, self.gaps)
        squares = ratios / factors
        weighted_squares = squares
        gradients: Values = {}
        nu = values.get(NU)
        if nu:
            weighted_squares = (nu + 1) * squares / (nu - 2 + squares)
            constant = digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / (nu - 2)
            varying = weighted_squares.sum() / (nu - 2) - np.log1p(squares / (nu - 2)).sum()
            gradients[NU] = (constant * self.gaps.nobs + varying) / 2
        if back is not None:
            gradients |= back((weighted_squares - mask) / (2 * factors))[1]
        return float(self._densities(values, squares, factors).sum()), gradients

    def maximise(self, values: Values, free: list[str]) -> tuple[Values, bool]:
        """Estimate the `free` values, from where they are if anywhere. Say if that converged."""
        from scipy.optimize import minimize

        # The likelihood is nearer a parabola in 1/ν. That map is its own inverse.
        def inverting_nu(point: Any) -> FloatArray:
            return np.array(
                [1 / x if name == NU else x for name, x in zip(free, point, strict=True)]
            )

        def loss(point: FloatArray) -> tuple[float, FloatArray]:
            trial = dict(zip(free, inverting_nu(point), strict=True))
            total, gradients = self._objective(values | trial, self.ratios)
            slopes = [gradients[name] * (-(trial[name] ** 2) if name == NU else 1) for name in free]
            return -total / self.gaps.nobs, -np.array(slopes) / self.gaps.nobs

        if not free:
            return values, True
        start = [_STARTS[name] if values[name] is None else values[name] for name in free]
        lower = inverting_nu([LIMITS[name][0] for name in free])
        upper = inverting_nu([LIMITS[name][1] for name in free])
        bounds = np.sort(np.column_stack([lower, upper]))
        options = {"ftol": 1e-10, "gtol": 1e-6}
        best = minimize(loss, inverting_nu(start), jac=True, bounds=bounds, options=options)
        found = dict(zip(free, inverting_nu(best.x).tolist(), strict=True))
        return values | found, has_converged(best, bounds, tolerance=1e-3)

    def influence(
        self, values: Values, free: list[str], targeted: bool
    ) -> tuple[Values, FloatArray]:
        """Return each period's influence on the `free` values, and on each node's log variance.

        The second is what the volatility's error adds, through the standardised residuals, to the
        error of a variance that is estimated from them. `targeted` says that the usual variances
        were estimated too.
        """
        mask = self.gaps.mask
        scale = np.array([values[n] if n == NU else 1.0 for n in free] + [1.0])

        def at(move: FloatArray) -> tuple[Values, FloatArray]:
            """Move the free values, and last of all the logarithm of every usual variance."""
            moved = {name: values[name] + x for name, x in zip(free, move * scale, strict=False)}
            return values | moved, self.ratios * np.exp(-move[-1])

        def by_period(move: FloatArray) -> FloatArray:
            moved, ratios = at(move)
            factors = self.factors(moved, ratios)
            return self._densities(moved, ratios / factors, factors).sum(axis=1)

        def gradient(move: FloatArray) -> FloatArray:
            moved, ratios = at(move)
            _, found = self._objective(moved, ratios)
            return np.array([found[name] for name in free]) * scale[:-1]

        def log_factors(move: FloatArray) -> FloatArray:
            moved, ratios = at(move)
            return np.log(self.factors(moved, ratios))

        here = np.zeros(scale.size)
        factors = self.factors(values, self.ratios)
        # An excess raises later variances, which multiplies its influence on a mean square.
        weight = values.get(WEIGHT, 0.0)
        node_weight = weight * values.get(NODE_SHARE, self.node_share)
        excess = np.zeros(mask.shape)
        if targeted:
            excess = (self.ratios - factors * mask) / mask.sum(axis=0)
            excess -= excess.mean(axis=0)
        common = excess.mean(axis=1, keepdims=True)
        moves = common / (1 - weight)
        if free:
            scores = differences(by_period, here)[:, :-1]
            curvature = differences(gradient, here).T
            total_scores = scores - scores.mean(axis=0) + moves * curvature[-1]
            moves = np.hstack([-total_scores @ np.linalg.pinv(curvature[:-1], 1e-9), moves])
        logs = np.moveaxis(differences(log_factors, here), -1, 0)
        through = -moves @ ((logs * mask).sum(axis=1) / mask.sum(axis=0))
        share = -(logs[-1] * mask).sum(axis=0) / mask.sum(axis=0) * node_weight / (weight or 1.0)
        through += share * (excess - common) / (1 - node_weight)
        return dict(zip(free, (moves * scale).T, strict=False)), through
