"""Batches of placebos: shuffle, fit, and count the intervals that exclude zero."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.diagnostics.intervals.methods import Analysis, Method, Settings, intervals_of
from bayesnar.diagnostics.intervals.shuffles import decoy_of, shuffled, with_decoys
from bayesnar.diagnostics.scores import finite_mean
from bayesnar.exceptions import InputError
from bayesnar.families.choices import NORMAL
from bayesnar.frequentist.covariance.robust import RobustCovariance
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.run_fit import refit_at_weights
from bayesnar.noise.choices import read_errors
from bayesnar.noise.covariance.scaled import UnlinkedStructure
from bayesnar.parallel.batches import Batch
from bayesnar.results.result_state import ResultState
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray


def free_of(spec: Specification, regressors: list[int]) -> IntArray:
    """Return the free coefficients of some regressors."""
    return np.flatnonzero(np.isin(spec.layout.regressor_of, regressors))


def statistic(fit: FitState, regressors: list[int]) -> float:
    """Return the mean squared z of those regressors' coefficients.

    Its standard errors are the robust ones. Errors that neighbours share would otherwise make the
    real network's z vary more than a placebo's.
    """
    entries = free_of(fit.spec, regressors)
    variances = RobustCovariance(fit.solution, fit.errors).variances()[entries]
    return float(np.mean(fit.free[entries] ** 2 / np.where(variances > 0, variances, np.inf)))


def _with_unlinked_errors(spec: Specification) -> Specification:
    """Return the model with independent errors, if its weights might favour the real network.

    SAR errors filter out the very average that b multiplies. Beside a common movement, that alone
    set an irrelevant network apart in two panels of three.
    """
    errors = spec.structure
    if spec.family != NORMAL or isinstance(getattr(errors, "inner", errors), UnlinkedStructure):
        return spec
    name = "diagonal" if getattr(errors.noise, "node_variances", False) else "iid"
    return replace(spec, structure=read_errors(name, spec.nodes, spec.networks))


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
    def _refits(self) -> list[Callable[[Specification], FitState]]:
        """The model's own fit, and then the one that gives the statistic, if that is another."""
        first = shuffled(self.spec, self.what, self.weights_from)
        refits = [refit_at_weights(self.settings.fit(first))]
        if (unlinked := _with_unlinked_errors(first)) is not first:
            settings = replace(self.settings, method="egls")
            refits.append(refit_at_weights(settings.fit(unlinked)))
        return refits

    def figures(self, spec: Specification) -> tuple[FitState, list[float]]:
        """Return a model's fit, with the tested block's statistic and its mean coefficient."""
        fits = [refit(spec) for refit in self._refits]
        tested = next(iter(self.blocks.values()))
        return fits[0], [statistic(fits[-1], tested), fits[0].free[free_of(spec, tested)].mean()]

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
