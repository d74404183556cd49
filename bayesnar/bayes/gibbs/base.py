"""What every kind of Gibbs sweep offers to the code that runs its chains."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesnar.bayes.execution import pieces
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.sufficient_statistics import Rotated
from bayesnar.core.dynamics.missing import Conditional, Gaps
from bayesnar.core.regression.design import Design
from bayesnar.noise.random_variable import Values
from bayesnar.support.arrays import FloatArray

State = tuple[FloatArray, FloatArray, Values]
"""One draw of x, the learned prior sds and the errors' parameters."""


class Sweeper(ABC):
    """All that the chains of one posterior share. No chain changes it.

    `tune` is the usual number of warm-up sweeps. `is_heavy` says that a sweep spends so long
    outside Python that chains gain from threads.
    """

    problem: Problem
    tune: int
    is_heavy: bool = False

    @abstractmethod
    def chain(self, rng: np.random.Generator, tune: int) -> Iterator[State]:
        """Yield the state after each sweep, for ever. Only the first `tune` may adapt."""

    def finish(self, x: FloatArray) -> None:  # noqa: B027
        """Turn what the chains gave for x, over (chain, draw, entry), into x itself, in place."""


def unrotate(z: FloatArray, problem: Problem, rotated: Rotated) -> None:
    """Turn draws of the rotated variables, over (chain, draw, entry), into x, in place."""
    for piece in pieces(z):
        z[piece] = problem.mode.x + z[piece] @ rotated.basis.T


def widths_of(problem: Problem, std_errors: Values) -> dict[str, float]:
    """Return a bracket of about thirty posterior standard deviations, by bounded parameter."""
    return {name: float(30 * std_errors[name]) for name in problem.ranges}


def scattered(
    values: Values,
    free: frozenset[str],
    ranges: dict[str, tuple[float, float]],
    widths: dict[str, float],
    rng: np.random.Generator,
) -> Values:
    """Move a chain's start away from the centre, so that R-hat can tell if chains fail to meet."""
    values = dict(values)
    for name in sorted(free):
        if name in ranges:
            low, high = ranges[name]
            reach = widths[name] / 10
            values[name] = rng.uniform(
                max(low, values[name] - reach), min(high, values[name] + reach)
            )
        else:
            values[name] = values[name] * np.exp(rng.uniform(-0.3, 0.3))
    return values


def completed(design: Design, given: Conditional) -> Design:
    """Return the design with every equation present, so that its cross-products never change.

    The regressors of a dropped equation can be anything, since its response is drawn. Their
    conditional means make that equation carry little information, so the chain mixes well.
    """
    fields = tuple(given.complete(field) for field in design.fields)
    return replace(design, gaps=Gaps(np.ones_like(design.gaps.observed)), fields=fields)
