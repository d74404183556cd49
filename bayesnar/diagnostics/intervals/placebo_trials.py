"""Batches of placebos: shuffle, fit, and count the intervals that exclude zero."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.diagnostics.intervals.methods import Analysis, Method, Settings, intervals_of
from bayesnar.diagnostics.intervals.shuffles import decoy_of, shuffled, with_decoys
from bayesnar.diagnostics.scores import finite_mean
from bayesnar.exceptions import InputError
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.run_fit import refit_at_weights
from bayesnar.parallel.batches import Batch
from bayesnar.results.result_state import ResultState
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray

_MOST_JOINT = 400
"""Beyond so many coefficients, a block's statistic sums their squared z, and needs no inverse."""


def free_of(spec: Specification, regressors: list[int]) -> IntArray:
    """Return the free coefficients of some regressors."""
    return np.flatnonzero(np.isin(spec.layout.regressor_of, regressors))


def wald_statistic(fit: FitState, regressors: list[int]) -> float:
    """Return the Wald statistic of those regressors' coefficients all being 0, for each one."""
    solution = fit.solution
    entries = free_of(fit.spec, regressors)
    estimates = fit.free[entries]
    if entries.size > _MOST_JOINT:
        variances = solution.solver.variances(solution.design.uncentring[0])[entries]
        return float(np.mean(estimates**2 / variances))
    units = np.equal.outer(np.arange(fit.free.size), entries).astype(float)
    covariance = solution.solver.solve(units)[entries]
    return float(estimates @ np.linalg.solve(covariance, estimates) / entries.size)


def _alarms(
    analysis: Analysis, methods: dict[str, Method], blocks: list[IntArray], prob: float
) -> FloatArray:
    """Return the share of each block's intervals that exclude zero, over (method, block)."""
    result = np.full((len(methods), len(blocks)), np.nan)
    for row, method in zip(result, methods.values(), strict=True):
        try:
            found: ResultState = analysis(method)
            lower, upper = intervals_of(found, np.array([prob]))[0]
        except Exception:  # A user's method may fail in any way; it then has no verdict.
            continue
        if found.catalogue.size == analysis.spec.catalogue.size:
            excluded = np.where(np.isnan(lower), np.nan, (lower > 0) | (upper < 0))
            row[:] = [finite_mean(excluded[analysis.spec.position[each]], 0) for each in blocks]
    return result


@dataclass(frozen=True, eq=False)
class InPlace:
    """Placebos that take the real regressors' place. `blocks` lists those, the tested one first.

    All fits, the real one too, take the weights of one further placebo, `weights_from`. That
    treats them alike, and saves estimating Σ each time.
    """

    spec: Specification
    what: Any
    blocks: dict[str, list[int]]
    methods: dict[str, Method]
    settings: Settings
    prob: float
    weights_from: IntArray

    @cached_property
    def _refit(self) -> Callable[[Specification], FitState]:
        first = self.settings.fit(shuffled(self.spec, self.what, self.weights_from))
        return refit_at_weights(first)

    def figures(self, spec: Specification) -> tuple[FitState, list[float]]:
        """Return a model's fit, with the tested block's statistic and its mean coefficient."""
        fit = self._refit(spec)
        tested = next(iter(self.blocks.values()))
        return fit, [wald_statistic(fit, tested), fit.free[free_of(spec, tested)].mean()]

    def __call__(self, rng: np.random.Generator, count: int) -> Batch:
        figures = np.full((count, 2), np.nan)
        alarms = np.full((count, len(self.methods), len(self.blocks)), np.nan)
        for number in range(count):
            spec = shuffled(self.spec, self.what, rng.permutation(len(self.spec.nodes)))
            analysis = Analysis(spec, self.settings, int(rng.integers(2**63)))
            try:
                analysis.__dict__["fit"], figures[number] = self.figures(spec)
            except (InputError, SingularError):
                continue
            entries = [free_of(spec, each) for each in self.blocks.values()]
            alarms[number] = _alarms(analysis, self.methods, entries, self.prob)
        return {"figures": figures, "alarms": alarms}


@dataclass(frozen=True, eq=False)
class Beside:
    """Placebos of all the `targets`, beside the real regressors of the `blocks`."""

    spec: Specification
    targets: dict[Any, list[int]]
    blocks: list[str]
    methods: dict[str, Method]
    settings: Settings
    prob: float

    def __call__(self, rng: np.random.Generator, count: int) -> Batch:
        alarms = []
        for _ in range(count):
            spec = with_decoys(self.spec, self.targets, rng.permutation(len(self.spec.nodes)))
            entries = [spec.layout.members(decoy_of(each)) for each in self.blocks]
            analysis = Analysis(spec, self.settings, int(rng.integers(2**63)))
            alarms.append(_alarms(analysis, self.methods, entries, self.prob))
        return {"alarms": np.array(alarms)}


def held_out_error(spec: Specification, settings: Settings, origin: int) -> float:
    """Return the mean squared error of one-step predictions from `origin` on, fitted before it."""
    free = settings.fit(spec.dropping.head(origin)).free
    design = spec.dropping.design
    later = design.periods >= origin
    errors = design.residuals(design.centre(free))[later]
    mask = design.gaps.mask[later]
    if spec.mean.time_effects:
        errors = (errors - (errors.sum(axis=1) / mask.sum(axis=1))[:, None]) * mask
    errors = spec.dynamics(free).reducer()(errors, None) * mask
    return float(np.square(errors).sum() / mask.sum())
