"""Draw all the coefficients at once, from one sparse factor that is seldom renewed.

Their precision changes with Σ in every sweep, but the more nodes there are, the less. So the factor
at one Σ, rescaled to the present diagonal, gives a draw that is nearly right, and a Metropolis test
makes it exact. The draw is a quarter turn of Hamiltonian motion, in leapfrog steps that make no
error at all where the factor is right. One step mostly suffices; more mend a worse factor.
"""

import math

import numpy as np

from bayesnar.bayes.sparse.cholesky import Root
from bayesnar.bayes.sparse.conditional import ConditionalPoint, GivenErrors
from bayesnar.support.arrays import FloatArray, IntArray

_ACCEPTANCE = 0.8
_POOR = 0.3
_MOST_STEPS = 64
_MOST_RENEWALS = 12


class Guide:
    """Moves x by the factor of its precision at the state that `given` holds."""

    def __init__(self, given: GivenErrors, order: IntArray) -> None:
        self._root = Root(given, order)
        self._diagonal = given.diagonal

    def draw(self, given: GivenErrors, rng: np.random.Generator) -> FloatArray:
        """Return about a draw of x less its mean."""
        shift = self._root.solve_upper(rng.standard_normal(self._diagonal.size))
        return np.asarray(np.sqrt(self._diagonal / given.diagonal) * shift)

    def move(
        self, given: GivenErrors, start: ConditionalPoint, steps: int, rng: np.random.Generator
    ) -> tuple[ConditionalPoint, float]:
        """Return the next state, and the chance that the proposal had of being taken."""
        scales = np.sqrt(self._diagonal / given.diagonal)

        def force(at: ConditionalPoint) -> FloatArray:
            return self._root.whiten(scales * at.gradient)

        # On a standard normal, leapfrog steps keep z² + p²/mass exactly.
        length = 2 * math.sin(math.pi / 4 / steps)
        mass = 1 - length**2 / 4
        white = rng.standard_normal(scales.size)
        end = start
        momentum = math.sqrt(mass) * white + length / 2 * force(start)
        with np.errstate(over="ignore", invalid="ignore"):
            for step in range(1, steps + 1):
                end = given(end.x + length * scales * self._root.solve_upper(momentum))
                momentum += (length if step < steps else length / 2) * force(end)
            gain = end.value - start.value - (momentum @ momentum / mass - white @ white) / 2
        chance = math.exp(min(float(gain), 0.0)) if math.isfinite(gain) else 0.0
        return (end if rng.random() < chance else start), chance


class Mover:
    """One chain's use of a guide. While tuning, it renews the guide and learns the steps needed."""

    def __init__(self, guide: Guide, order: IntArray, tune: int) -> None:
        self._guide = guide
        self._order = order
        self._tune = tune
        self._sweep = self._renewals = 0
        self._level = 0.0
        self._chance = 1.0

    def __call__(
        self, given: GivenErrors, start: ConditionalPoint, rng: np.random.Generator
    ) -> ConditionalPoint:
        self._sweep += 1
        steps = round(math.exp(self._level))
        middle = self._tune // 2
        is_poor = self._sweep < middle and self._chance < _POOR and self._renewals < _MOST_RENEWALS
        if is_poor or (self._sweep == middle and (self._renewals or steps > 1)):
            self._guide = Guide(given, self._order)
            self._level = 0.0
            steps = 1
            self._renewals += 1
        if given.regression.prior.prior_groups and not self._sweep % 10:
            steps *= 4  # A spread may stray to where the usual steps are always refused.
        end, self._chance = self._guide.move(given, start, steps, rng)
        if self._sweep < self._tune:
            change = 2 * (_ACCEPTANCE - self._chance) / math.sqrt(self._sweep)
            self._level = min(max(self._level + change, 0.0), math.log(_MOST_STEPS))
        return end
