"""The likelihood of counts and its gradient, in one compiled pass over the data."""

from typing import Any

import numpy as np
from scipy.special import digamma, gammaln

from bayesnar.bayes.nuts.likelihood import Evaluation
from bayesnar.bayes.problem import Problem
from bayesnar.core.linalg.loops import compiled
from bayesnar.families.counts import DISPERSION
from bayesnar.support.arrays import FloatArray

_TINY = 1e-150
_SHARING_A_LOG = 8


class CountLikelihood:
    """Under either link, μ = the added regressors' part + exposure · level · exp(the others')."""

    def __init__(self, problem: Problem) -> None:
        self._prior = problem.coefficients
        self._spec = problem.spec
        design = problem.spec.design
        regressors = design.regressors
        last = len(design.fields) - 1
        assert regressors.link is not None
        self._logged = regressors.link.positive(last + 1, regressors.past)
        added = [k for k in self._logged if k != last]
        self._added = len(added)
        self._order = [*added, *(k for k in range(last) if k not in added)]
        exposure = design.gaps.mask * regressors.exposure[design.periods]
        self._data = np.stack([*(design.fields[k] for k in self._order), exposure], axis=1)
        self._order.append(last)
        self._index = design.layout.index[self._order]
        when, nodes = np.nonzero(design.response)
        starts = np.searchsorted(when, np.arange(len(exposure) + 1))
        cases = design.response[when, nodes]
        self._cases = starts.astype(np.uint64), nodes.astype(np.uint32), cases
        self._tally = np.unique(cases, return_counts=True)

    def __call__(self, x: FloatArray, values: dict[str, Any]) -> Evaluation:
        free = np.append(self._prior.coefficients(x), 0.0)
        positive = self._spec.positive
        free[:-1][positive] = np.exp(free[:-1][positive])
        own = free[self._index]
        psi = float(values.get(DISPERSION, 0.0))
        others = {}
        if not self._logged:
            own[-1] = np.exp(own[-1])
        value, by_own, by_psi = _passed(self._data, self._added, own, psi, self._cases)
        by_own[: self._added] *= own[: self._added]
        by_free = np.bincount(self._index.ravel() + 1, by_own.ravel(), free.size)[1:]
        if psi:
            counts, times = self._tally
            size = 1 / psi
            value += times @ (gammaln(counts + size) - gammaln(size) + counts * np.log(psi))
            rising = counts - size * (digamma(counts + size) - digamma(size))
            others[DISPERSION] = by_psi + times @ rising / psi
        return value, self._prior.lift(by_free), others


@compiled(fastmath={"reassoc", "contract"}, error_model="numpy")
def _passed(
    data: FloatArray, added: int, own: FloatArray, psi: float, cases: Any
) -> tuple[float, FloatArray, float]:
    """Return the terms that hold μ, and their gradients in `own` (the level's logarithm) and ψ.

    `data` is over (time, regressor, node), with the exposure last, and `own` is over (regressor,
    node). `cases` lists the counts above zero by period, as CSR does.
    """
    periods, count, nodes = data.shape
    starts, where, counts = cases
    by_own = np.zeros(own.shape)
    product = np.ones(nodes)
    mean = np.empty(nodes)
    rest = np.empty(nodes)
    slope = np.empty(nodes)
    value = logs = spent = by_psi = 0.0
    for t in range(periods):
        rest[:] = 0.0
        for r in range(added, count - 1):
            for i in range(nodes):
                rest[i] += own[r, i] * data[t, r, i]
        differs = 0
        for i in range(nodes):
            differs += rest[i] != rest[0]
        if differs:
            for i in range(nodes):
                rest[i] = np.exp(rest[i])
        else:  # As with shared seasons, one exponential serves the period.
            rest[:] = np.exp(rest[0])
        for i in range(nodes):
            mean[i] = rest[i] = rest[i] * own[count - 1, i] * data[t, count - 1, i]
        for r in range(added):
            for i in range(nodes):
                mean[i] += own[r, i] * data[t, r, i]
        for i in range(nodes):
            product[i] *= 1 + psi * mean[i]
            slope[i] = -1 / (1 + psi * mean[i])
            spent -= mean[i] * slope[i]
        for case in range(starts[t], starts[t + 1]):
            j = where[case]
            at = max(mean[j], _TINY)
            share = -slope[j]
            value += counts[case] * np.log(at * share)
            by_psi -= counts[case] * at * share
            slope[j] += counts[case] * share / at
        for r in range(added):
            for i in range(nodes):
                by_own[r, i] += slope[i] * data[t, r, i]
        for i in range(nodes):
            rest[i] *= slope[i]
            by_own[count - 1, i] += rest[i]
        for r in range(added, count - 1):
            for i in range(nodes):
                by_own[r, i] += rest[i] * data[t, r, i]
        if psi and (t == periods - 1 or not (t + 1) % _SHARING_A_LOG):
            for i in range(nodes):
                logs += np.log(product[i])
                product[i] = 1.0
    if not psi:
        return value - spent, by_own, 0.0
    return value - logs / psi, by_own, by_psi + (logs / psi - spent) / psi
