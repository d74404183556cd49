"""A test that the coefficients stay put over time, after Nyblom (1989) and Hansen (1992, 2000).

Each short block of time has an influence on a coefficient, and these add up to zero. If the
coefficient is constant, their running sum (CUSUM) stays near zero. If it drifts, influences of one
sign come together and the sum wanders off. The statistic is the mean square of the running sum,
over the sum of the squared influences. It is about 1/6 without drift.

The p-values come from giving each block's score a random sign. That keeps the dependence between
nodes, changing variances, and serial correlation that dies out within a block.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesnar.core.regression.blocks import Blocks
from bayesnar.exceptions import InputError
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.results.display import Card, Displayed
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread, require_memory

_BLOCKS = 24
_FEWEST_BLOCKS = 8
_CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Constancy(Displayed):
    """A test of the hypothesis that no coefficient changes over time.

    Attributes
    ----------
    statistic
        The mean of the coefficients' statistics: about 1/6 if they are constant, and larger if
        they drift.
    p_value
        For the whole model. It is the least p-value of `summary`, corrected for being the least.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network).fit()
    >>> test = fit.constancy()
    >>> round(test.statistic, 2), test.p_value > 0.05
    (0.18, True)
    """

    statistic: float
    p_value: float
    _summary: pd.DataFrame
    _details: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Show which blocks of coefficients drift.

        Returns
        -------
        pandas.DataFrame
            A row for each block. ``statistic`` is the mean over its coefficients, and shows nodes
            that drift each in their own way. ``common`` is that of the coefficients' mean, and
            shows a drift that they share. ``p_value`` is for both together.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.constancy().summary()["statistic"].round(2).to_dict()
        {'a': 0.15, 'b': 0.2, 'intercept': 0.19}
        """
        return self._summary.copy()

    def details(self) -> pd.DataFrame:
        """Show which single coefficients drift.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient, with its own ``statistic`` and ``p_value``. These are not
            corrected for their number, so one in twenty is below 0.05 by chance.

        Examples
        --------
        The coefficient that seems the least constant:

        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.constancy().details()["statistic"].idxmax()
        'a[1, 1]'
        """
        return self._details.copy()

    def _card(self) -> Card:
        verdict = f"The test finds no drift (p = {self.p_value:.3g})."
        if self.p_value <= 0.05:
            verdict = (
                f"The coefficients drift (p = {self.p_value:.3g}), so an estimate is an average "
                "over these periods. model.rolling(window) shows how they move."
            )
        facts = {"Statistic": f"{self.statistic:.3g}"}
        return Card("Test of constant coefficients", facts, self._summary, lead=[verdict])


def _responses(solution: Solution, blocks: Blocks) -> FloatArray:
    """Return R, over (source, block, free), such that signs w give the influence Σ w[s] R[s].

    With other signs the scores no longer add up to zero. The estimate moves to restore that, and
    each block's score changes by its Gram matrix times the move.
    """
    count = len(blocks)
    size = solution.penalty.size
    require_memory(1.5 * count**2 * size, "The test of constancy", "Pool a and b.")
    equations = solution.by_block(blocks)
    solve = solution.solver.solve
    # A ridge's penalty is divided among the blocks by their length.
    shares = blocks.lengths / blocks.lengths.sum()
    influence = solve((equations.scores - np.outer(shares, equations.scores.sum(axis=0))).T)
    responses = np.empty((count, count, size))
    for block, share in enumerate(shares):
        change = equations.times(block, influence) + share * solution.penalty.times(influence)
        responses[:, block] = -solve(change).T
        responses[block, block] += influence[:, block]
    return responses


def _statistics(signs: FloatArray, responses: FloatArray) -> FloatArray:
    """Return the statistic of each coefficient, of shape (row of signs, coefficient)."""
    influence = np.tensordot(signs, responses, 1)
    cusum = np.square(np.cumsum(influence, axis=1)).mean(axis=1)
    total = np.square(influence).sum(axis=1)
    return np.asarray(cusum / np.where(total > 0, total, np.inf))


def _p_values(statistics: FloatArray) -> FloatArray:
    """Return, for every row, the share of rows whose statistic is at least as large."""
    from scipy.stats import rankdata

    return np.asarray(rankdata(-statistics, "max", axis=0) / len(statistics))


def _min_p_test(p_values: FloatArray) -> float:
    """Return the p-value of the first row's least p-value. Ties are broken by their product."""
    score = p_values.min(axis=1) + 1e-9 * p_values.prod(axis=1) ** (1 / p_values.shape[1])
    return float(np.mean(score <= score[0]))


@one_thread()
def check(spec: Specification, solution: Solution, count: int = 999, seed: int = 0) -> Constancy:
    """Test a solved regression, with `count` random sign changes."""
    periods = len(solution.design.periods)
    layout = spec.layout
    if periods < 2 * _FEWEST_BLOCKS:
        raise InputError(
            f"The test of constancy needs {2 * _FEWEST_BLOCKS} periods with an equation; there "
            f"are {periods}."
        )
    responses = _responses(solution, Blocks.equal(periods, min(_BLOCKS, periods // 2)))
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (count + 1, len(responses)))
    signs[0] = 1.0  # The first row is the observed one.

    observed = np.empty(layout.size)
    p_values = np.empty(layout.size)
    by_regressor = {}
    step = max(1, _CELLS_AT_ONCE // signs.size)
    for k, span in enumerate(layout.spans):
        total = np.zeros(count + 1)
        for start in range(span.start, span.stop, step):
            part = slice(start, min(start + step, span.stop))
            statistics = _statistics(signs, responses[..., part])
            observed[part] = statistics[0]
            p_values[part] = np.mean(statistics >= statistics[0], axis=0)
            total += statistics.sum(axis=1)
        if span.stop > span.start:
            common = _statistics(signs, responses[..., span].mean(axis=-1, keepdims=True))
            by_regressor[k] = total / (span.stop - span.start), common[:, 0]

    rows = {}
    every = []
    for block in dict.fromkeys(layout.blocks[k] for k in by_regressor):
        found = [each for k, each in by_regressor.items() if layout.blocks[k] == block]
        both = np.mean(found, axis=0).T
        every.append(_p_values(both))
        rows[block] = *both[0], _min_p_test(every[-1])
    summary = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "common", "p_value"])
    details = pd.DataFrame(
        {"statistic": observed, "p_value": p_values}, spec.catalogue.rows[spec.position]
    )
    return Constancy(
        statistic=float(observed.mean()),
        p_value=_min_p_test(np.hstack(every)),
        _summary=summary.rename_axis("block"),
        _details=details.iloc[np.argsort(spec.position)],
    )
