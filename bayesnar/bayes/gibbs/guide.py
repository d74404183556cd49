"""Draw all the coefficients at once, from one sparse factor that is seldom renewed.

Their precision changes with Σ in every sweep, but the more nodes there are, the less. So the factor
at one Σ, rescaled to the present diagonal, gives a draw that is nearly right, and a Metropolis test
makes it exact. The draw is a quarter turn of Hamiltonian motion, in leapfrog steps that make no
error at all where the factor is right. One step mostly suffices; more mend a worse factor.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from bayesnar.bayes.gibbs import loops
from bayesnar.bayes.gibbs.coefficients import singular
from bayesnar.bayes.gibbs.regression import Evaluation, Given, Regression
from bayesnar.core.spatial_graph import sparse_lu
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.resources import require_memory

_DROPPED_VARIANCE = 1e-3
"""The factor's smallest entries are left out, up to this total error in a whitened draw."""
_ACCEPTANCE, _POOR, _MOST_STEPS, _MOST_RENEWALS = 0.8, 0.3, 64, 12


def elimination_order(regression: Regression) -> IntArray:
    """Return the entries of x node by node, in an order that causes little fill; then the rest."""
    pattern = regression.pairs.numbers.astype(bool).astype(float)
    factor = sparse_lu(pattern + sparse.diags_array(pattern.sum(axis=1)), "MMD_AT_PLUS_A")
    prior = regression.prior
    node_of = np.full(prior.size, -1)
    node_of[: prior.spec.layout.size] = prior.spec.layout.node_of
    own = np.sum(node_of >= 0) / regression.pairs.nodes
    require_memory(
        4.0 * (factor.nnz * own**2 + prior.size * np.sum(node_of < 0)),
        "Factorising the coefficients' precision",
        "Pool a and b, or give the errors a network with fewer long-range edges.",
    )
    return np.argsort(np.append(factor.perm_c, regression.pairs.nodes)[node_of], kind="stable")


class Guide:
    """Nearly the Cholesky factor of x's precision, at the state that `given` holds."""

    def __init__(self, given: Given, order: IntArray) -> None:
        matrix = given.regression.matrix(given.precision) + sparse.diags_array(given.families)
        try:
            lu = sparse_lu(sparse.csr_array(matrix)[order][:, order], "NATURAL")
        except RuntimeError:
            raise singular() from None
        if not np.all((pivots := lu.U.diagonal()) > 0):
            raise singular()
        lower = sparse.tril(lu.L @ sparse.diags_array(np.sqrt(pivots)), -1, "csc")
        whole, rng = _parts(pivots, lower), np.random.default_rng(0)
        draws = [loops.backward(whole, rng.standard_normal(order.size)) for _ in range(12)]
        errors = np.square(lower.data) * np.square(draws).mean(axis=0)[lower.indices]
        ordered = np.append(np.sort(errors), np.inf)
        lower.data[errors < ordered[np.searchsorted(np.cumsum(ordered), _DROPPED_VARIANCE)]] = 0.0
        lower.eliminate_zeros()
        self._factor, self._diagonal = _parts(pivots, lower), given.diagonal
        self._order = order[np.argsort(lu.perm_c)]
        self._place = np.argsort(self._order)

    def draw(self, given: Given, rng: np.random.Generator) -> FloatArray:
        """Return about a draw of x less its mean."""
        shift = loops.backward(self._factor, rng.standard_normal(self._order.size))[self._place]
        return np.asarray(np.sqrt(self._diagonal / given.diagonal) * shift)

    def move(
        self, given: Given, start: Evaluation, steps: int, rng: np.random.Generator
    ) -> tuple[Evaluation, float]:
        """Return the next state, and the chance that the proposal had of being taken."""
        scales = np.sqrt(self._diagonal / given.diagonal)

        def pull(at: Evaluation) -> FloatArray:
            return loops.forward(self._factor, (scales * at.gradient)[self._order])  # type: ignore[no-any-return]

        # On a standard normal, leapfrog steps keep z² + p²/mass exactly.
        length = 2 * math.sin(math.pi / 4 / steps)
        mass, white, end = 1 - length**2 / 4, rng.standard_normal(scales.size), start
        momentum = math.sqrt(mass) * white + length / 2 * pull(start)
        with np.errstate(over="ignore", invalid="ignore"):
            for step in range(1, steps + 1):
                shift = loops.backward(self._factor, momentum)[self._place]
                end = given(end.x + length * scales * shift)
                momentum += (length if step < steps else length / 2) * pull(end)
            gain = end.value - start.value - (momentum @ momentum / mass - white @ white) / 2
        chance = math.exp(min(float(gain), 0.0)) if math.isfinite(gain) else 0.0
        return (end if rng.random() < chance else start), chance


def _parts(pivots: FloatArray, lower: Any) -> tuple[Any, ...]:
    starts, rows = lower.indptr.astype(np.uint64), lower.indices.astype(np.uint32)
    return pivots**-0.5, starts, rows, lower.data.copy()


class Mover:
    """One chain's use of a guide. While tuning, it renews the guide and learns the steps needed."""

    def __init__(self, guide: Guide, order: IntArray, tune: int) -> None:
        self._guide, self._order, self._tune = guide, order, tune
        self._sweep = self._renewals = 0
        self._level, self._chance = 0.0, 1.0

    def __call__(self, given: Given, start: Evaluation, rng: np.random.Generator) -> Evaluation:
        self._sweep += 1
        steps, middle = round(math.exp(self._level)), self._tune // 2
        is_poor = self._sweep < middle and self._chance < _POOR and self._renewals < _MOST_RENEWALS
        if is_poor or (self._sweep == middle and (self._renewals or steps > 1)):
            self._guide, self._level, steps = Guide(given, self._order), 0.0, 1
            self._renewals += 1
        if given.regression.prior.families and not self._sweep % 10:
            steps *= 4  # A spread may stray to where the usual steps are always refused.
        end, self._chance = self._guide.move(given, start, steps, rng)
        if self._sweep < self._tune:
            change = 2 * (_ACCEPTANCE - self._chance) / math.sqrt(self._sweep)
            self._level = min(max(self._level + change, 0.0), math.log(_MOST_STEPS))
        return end
