"""Split the periods into two halves, and apply each method to both."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesnar.diagnostics.intervals.methods import Analysis, Method, Settings, intervals_of
from bayesnar.exceptions import InputError
from bayesnar.parallel.batches import Batch
from bayesnar.results.alignment import NodeAlignment
from bayesnar.results.result_state import ResultState
from bayesnar.spec import pruning
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray

STRETCHES = 12
_LONGEST_CUT_LAG = 4
FIRST_AND_SECOND = np.arange(STRETCHES) < STRETCHES / 2


def balanced_splits() -> BoolArray:
    """Return eleven ways to take six of the twelve stretches: odd and even, then ever coarser ones.

    They come from Paley's Hadamard matrix, so any two share exactly three stretches. Their
    differences are then uncorrelated, and a twelfth split could add nothing to them.
    """
    size = STRETCHES - 1
    squares = np.arange(size) ** 2 % size
    splits = np.zeros((size, STRETCHES), dtype=bool)
    splits[:, :size] = np.isin(np.subtract.outer(np.arange(size), np.arange(size)) % size, squares)
    by_turns = np.column_stack([np.flatnonzero(splits[0]), np.flatnonzero(~splits[0])]).ravel()
    splits = splits[:, by_turns]
    return np.asarray(splits[np.argsort(-np.diff(splits).sum(axis=1), kind="stable")])


def _reaches_far(spec: Specification) -> bool:
    """Say whether the regressors look too far back to be found within one stretch."""
    return spec.regressors.presample > _LONGEST_CUT_LAG or bool(spec.regressors.half_lives)


def observed_periods(spec: Specification) -> BoolArray:
    """Mark the periods that are shared out: those with any value, or with any equation."""
    present = spec.used if _reaches_far(spec) else ~np.isnan(spec.panel.y)
    return np.asarray(present.any(axis=1))


def least_periods(spec: Specification) -> int:
    """Return the `observed_periods` that leave two equations in every stretch."""
    return STRETCHES * (2 + (0 if _reaches_far(spec) else spec.regressors.presample))


def halves(spec: Specification, split: BoolArray) -> list[Specification]:
    """Return the models of the marked stretches and of the others.

    They share no value of y. If the regressors reach far back, they share no equation, but a value
    may be a response in one and a regressor in the other.
    """
    observed = observed_periods(spec)
    stretch = (np.cumsum(observed) - 1).clip(0) * STRETCHES // observed.sum()
    if _reaches_far(spec):
        return [spec.within(side[stretch]) for side in (split, ~split)]
    series = (np.where(side[stretch, None], spec.panel.y, np.nan) for side in (split, ~split))
    return [replace(spec, panel=spec.panel.with_values(y)).without_breaks() for y in series]


@dataclass(frozen=True, eq=False)
class SplitTrial:
    """The work of a check of agreement: one split, with every method on both of its halves."""

    spec: Specification
    splits: BoolArray
    methods: dict[str, Method]
    settings: Settings
    ridge: dict[str, float]
    prob: float

    @cached_property
    def _by_node(self) -> NodeAlignment:
        return NodeAlignment(self.spec)

    def __call__(self, rng: np.random.Generator, number: int) -> Batch:
        """Return each method's figures on split `number`, and each failure's message.

        The five figures of an entry are the two estimates, the two half-widths, and whether the
        halves agree.
        """
        figures = np.full((len(self.methods), 5, self.spec.source.size), np.nan)
        failures = np.full(len(self.methods), "", dtype="U300")
        try:
            pair = pruning.estimable(halves(self.spec, self.splits[number]), self.ridge)
        except InputError as error:
            failures[:] = f"InputError: {error}"
            return {"figures": figures[None], "failures": failures[None]}
        analyses = [Analysis(half, self.settings, int(rng.integers(2**63))) for half in pair]
        for place, method in enumerate(self.methods.values()):
            try:
                figures[place] = self._compare([analysis(method) for analysis in analyses])
            except Exception as error:  # A user's method may fail in any way; it is counted.
                failures[place] = f"{type(error).__name__}: {error}"
        return {"figures": figures[None], "failures": failures[None]}

    def _compare(self, results: list[ResultState]) -> FloatArray:
        by_node = self._by_node
        levels = np.array([self.prob])
        estimates = np.array([by_node.broadcast(each, each.estimate) for each in results])
        ends = np.array(
            [by_node.broadcast(each, intervals_of(each, levels)[0]) for each in results]
        )
        half_widths = (ends[:, 1] - ends[:, 0]) / 2
        margin = np.hypot(*half_widths) - np.abs(estimates[0] - estimates[1])
        figures = np.vstack([estimates, half_widths, margin > 0])
        return by_node.gather(np.where(np.isfinite(margin), figures, np.nan))
