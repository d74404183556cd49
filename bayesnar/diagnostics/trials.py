"""One batch of a calibration: simulate panels, apply each method, and score its intervals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.arrays import FloatArray, IntArray
from bayesnar.bayes.posterior import Options
from bayesnar.bayes.sampling import draw_posterior
from bayesnar.data import arguments
from bayesnar.diagnostics import alignment
from bayesnar.diagnostics.scores import interval_scores
from bayesnar.exceptions import InputError, silenced
from bayesnar.frequentist.fit import Fit
from bayesnar.frequentist.fitting import quiet_fit
from bayesnar.frequentist.resampling import Resampler
from bayesnar.replicates import Batch
from bayesnar.results.catalogue import Catalogue
from bayesnar.results.estimates import pooled, tails
from bayesnar.results.result import Result
from bayesnar.results.specification import Specification

DEFAULT_METHODS = ("asymptotic", "sandwich", "bootstrap", "posterior")
METHODS = (*DEFAULT_METHODS, "robust", "full_bootstrap")

RESAMPLES = 5
"""The bootstrap resamples for each panel, whose deviations are pooled over all panels."""

Method = str | Callable[[Any], Result]


def read_methods(methods: Any) -> dict[str, Method]:
    """Return each method by name: one of `METHODS`, or a function from a model to a result."""
    if methods is None or isinstance(methods, str):
        methods = DEFAULT_METHODS if methods is None else [methods]
    if not isinstance(methods, Mapping):
        methods = {arguments.choice(name, "A method in a list", METHODS): name for name in methods}
    if not methods:
        raise InputError("methods is empty. Leave it out for the default ones.")
    return {
        str(name): each
        if callable(each)
        else arguments.choice(each, f"methods[{name!r}], unless it is a function,", METHODS)
        for name, each in methods.items()
    }


@dataclass(frozen=True, eq=False)
class Trial:
    """`spec` is the model that methods receive, and `truth` the value of its coefficients."""

    resampler: Resampler
    spec: Specification
    truth: FloatArray
    methods: dict[str, Method]
    levels: FloatArray
    fitting: dict[str, Any]
    sampling: Options
    scheme: str

    @cached_property
    def _by_node(self) -> tuple[Catalogue, IntArray]:
        """The coefficients spread over the nodes, and the model's own entry for each."""
        catalogue = alignment.by_node(
            self.spec.catalogue, list(dict.fromkeys(self.spec.terms.blocks))
        )
        return catalogue, alignment.entries(self.spec.catalogue, self.spec, catalogue)

    def __call__(self, rng: np.random.Generator, count: int) -> Batch:
        """Return scores of shape (panel, method, 3, level, entry), and each failure's message."""
        size = self.truth.size
        scores = np.full((count, len(self.methods), 3, self.levels.size, size), np.nan)
        estimates = np.full((count, size), np.nan)
        deviations = np.full((count, RESAMPLES, size), np.nan)
        failures = np.full((count, len(self.methods)), "", dtype="U300")
        for number, panel in enumerate(self.resampler.panels(rng, count)):
            spec = self.spec.with_series(np.ascontiguousarray(panel))
            fits: dict[str, Fit] = {}
            seed = int(rng.integers(2**63))
            for place, method in enumerate(self.methods.values()):
                try:
                    with silenced():
                        if method == "bootstrap":
                            fit = self._fit(spec, "model", fits)
                            estimates[number], deviations[number] = self._resample(fit, seed)
                        else:
                            result = self._apply(method, spec, seed, fits)
                            scores[number, place] = self._score(result)
                except Exception as error:  # A user's method may fail in any way; it is counted.
                    failures[number, place] = f"{type(error).__name__}: {error}"
        return {
            "scores": scores,
            "estimates": estimates,
            "deviations": deviations,
            "failures": failures,
        }

    def _fit(self, spec: Specification, cov: str, fits: dict[str, Fit]) -> Fit:
        if cov not in fits:
            fits[cov] = quiet_fit(spec, cov=cov, **self.fitting)
        return fits[cov]

    def _apply(
        self, method: Method, spec: Specification, seed: int, fits: dict[str, Fit]
    ) -> Result:
        if callable(method):
            result = method(spec.front_door(spec))
            if not isinstance(result, Result):
                raise InputError(
                    "A method must return a fit, a bootstrap or a posterior; got "
                    f"{type(result).__name__}."
                )
            return result
        if method == "posterior":
            return draw_posterior(spec, replace(self.sampling, seed=seed))
        if method == "full_bootstrap":
            return self._fit(spec, "model", fits).bootstrap(
                399, scheme=self.scheme, seed=seed, n_jobs=1, progress=False
            )
        return self._fit(spec, "model" if method == "asymptotic" else method, fits)

    def _resample(self, fit: Fit, seed: int) -> tuple[FloatArray, FloatArray]:
        refitter = fit._refitter(self.scheme)
        draws = refitter(np.random.default_rng(seed), RESAMPLES)["draws"]
        if np.isnan(draws[:, fit._spec.position]).any():
            raise InputError("A bootstrap resample was singular.")
        return fit._estimate[: self.truth.size], (draws - fit._estimate)[:, : self.truth.size]

    def _score(self, result: Result) -> FloatArray:
        """Score a result by node, whatever its pooling, and average onto the model's entries."""
        catalogue, owner = self._by_node
        if result._origin == "posterior" and result._draws is not None:
            # Weibull's positions leave exactly the nominal mass outside, however few the draws.
            ends = np.array([tails(level) for level in self.levels])
            bounds = np.quantile(pooled(result._draws), ends, axis=0, method="weibull")
        else:
            bounds = np.array([result._checked_bounds(level) for level in self.levels])
        where = alignment.entries(result._catalogue, result._spec, catalogue)
        spread = alignment.take(bounds, where)
        by_node = interval_scores(spread, self.truth[owner], self.levels).reshape(-1, owner.size)
        totals = np.array(
            [np.bincount(owner, np.nan_to_num(row), self.truth.size) for row in by_node]
        )
        counts = np.bincount(owner, np.isfinite(by_node[0]), self.truth.size)
        means = totals / np.where(counts > 0, counts, np.nan)
        return np.asarray(means).reshape(3, self.levels.size, -1)

    def pooled_bootstrap(self, estimates: FloatArray, deviations: FloatArray) -> FloatArray:
        """Score the basic interval whose quantiles pool all panels' resamples.

        This is the warp-speed method of Giacomini, Politis and White (2013).
        """
        rows = pooled(deviations[np.isfinite(estimates).any(axis=1)])
        ends = np.array([tails(level)[::-1] for level in self.levels])
        quantiles = (
            np.quantile(rows, ends, axis=0, method="weibull")
            if len(rows)
            else np.full((*ends.shape, 1), np.nan)
        )
        return interval_scores(estimates[:, None, None] - quantiles, self.truth, self.levels)
