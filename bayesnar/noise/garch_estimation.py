"""Estimate the volatility and the tails from each node's own errors, as if nodes were independent.

Each error, taken alone, has the right distribution whatever Σ is. So the sum of their log-densities
gives consistent estimates, and the ones that suit a forecast for one node. Its standard errors come
from the spread of whole periods' scores. The usual variances are given, as in variance targeting.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import digamma

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.noise.garch_recursion import MEMORY, OWN, WEIGHT, Volatility, excesses
from bayesnar.noise.random_variable import Values
from bayesnar.noise.tails import Student, Tails
from bayesnar.support.arrays import FloatArray

NU = "nu"
LIMITS = {WEIGHT: (1e-3, 0.995), OWN: (1e-3, 0.999), MEMORY: (0.01, 0.995), NU: (2.1, 200.0)}
_STARTS = {WEIGHT: 0.6, OWN: 0.5, MEMORY: 0.85, NU: 8.0}
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Margins:
    """`ratios` are squared residuals over their usual variances. `own` is `Volatility.at`'s."""

    ratios: FloatArray
    gaps: Gaps
    own: float

    def factors(self, values: Values, ratios: FloatArray) -> FloatArray:
        """Return each variance over its usual one."""
        if WEIGHT not in values:
            return np.ones(ratios.shape)
        volatility = Volatility.at(values, self.own)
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
            factors, back = Volatility.at(values, self.own).with_gradient(ratios, self.gaps)
        pulled = squares = ratios / factors
        gradients: Values = {}
        if nu := values.get(NU):
            pulled = (nu + 1) * squares / (nu - 2 + squares)
            constant = digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / (nu - 2)
            varying = pulled.sum() / (nu - 2) - np.log1p(squares / (nu - 2)).sum()
            gradients[NU] = (constant * self.gaps.nobs + varying) / 2
        if back is not None:
            gradients |= back((pulled - mask) / (2 * factors))[1]
        return float(self._densities(values, squares, factors).sum()), gradients

    def maximise(self, values: Values, free: list[str]) -> Values:
        """Return the `values` with the `free` ones estimated, from where they are if anywhere."""
        from scipy.optimize import minimize

        # The likelihood is nearer a parabola in 1/ν. That map is its own inverse.
        def turned(point: Any) -> FloatArray:
            return np.array(
                [1 / x if name == NU else x for name, x in zip(free, point, strict=True)]
            )

        def loss(point: FloatArray) -> tuple[float, FloatArray]:
            own = dict(zip(free, turned(point), strict=True))
            total, gradients = self._objective(values | own, self.ratios)
            slopes = [gradients[name] * (-(own[name] ** 2) if name == NU else 1) for name in free]
            return -total / self.gaps.nobs, -np.array(slopes) / self.gaps.nobs

        if not free:
            return values
        start = [_STARTS[name] if values[name] is None else values[name] for name in free]
        bounds = np.sort([turned(ends) for ends in zip(*map(LIMITS.get, free), strict=True)], 0).T
        options = {"ftol": 1e-10, "gtol": 1e-6}
        best = minimize(loss, turned(start), jac=True, bounds=bounds, options=options)
        return values | dict(zip(free, turned(best.x).tolist(), strict=True))

    def pulls(self, values: Values, free: list[str], targeted: bool) -> tuple[Values, FloatArray]:
        """Return each period's pull on the `free` values, and on each node's log variance.

        The second is what the volatility's own error adds, through the spreads, to the error of a
        variance that is estimated from the standardised residuals. `targeted` says that the usual
        variances were estimated too.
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

        def slopes(function: Callable[[FloatArray], Any], point: FloatArray) -> FloatArray:
            steps = _STEP * np.eye(point.size)
            return np.array([function(point + h) - function(point - h) for h in steps]) / (
                2 * _STEP
            )

        def gradient(move: FloatArray) -> FloatArray:
            found = self._objective(*at(move))[1]
            return np.array([found[name] for name in free]) * scale[:-1]

        here = np.zeros(scale.size)
        factors = self.factors(values, self.ratios)
        # A surprise returns through later variances, which multiplies its pull on a mean square.
        weight = values.get(WEIGHT, 0.0)
        own = weight * values.get(OWN, self.own)
        surprises = targeted * (self.ratios - factors * mask) / mask.sum(axis=0)
        surprises -= surprises.mean(axis=0)
        common = surprises.mean(axis=1, keepdims=True)
        moves = common / (1 - weight)
        if free:
            scores = slopes(by_period, here)[:-1].T
            curvature = slopes(gradient, here)
            pushed = scores - scores.mean(axis=0) + moves * curvature[-1]
            moves = np.hstack([-pushed @ np.linalg.pinv(curvature[:-1], 1e-9), moves])
        logs = slopes(lambda move: np.log(self.factors(*at(move))), here)
        through = -moves @ ((logs * mask).sum(axis=1) / mask.sum(axis=0))
        share = -(logs[-1] * mask).sum(axis=0) / mask.sum(axis=0) * own / (weight or 1.0)
        through += share * (surprises - common) / (1 - own)
        return dict(zip(free, (moves * scale).T, strict=False)), through
