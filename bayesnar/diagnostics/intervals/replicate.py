"""One batch of a calibration: simulate panels, apply each method, and score its intervals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesnar.diagnostics.intervals.methods import Analysis, Method, Settings, intervals_of
from bayesnar.diagnostics.scores import interval_scores
from bayesnar.exceptions import InputError
from bayesnar.frequentist.bootstrap.edges import EdgeRefitter
from bayesnar.frequentist.bootstrap.residual import Refitter
from bayesnar.frequentist.resampling import Resampler
from bayesnar.parallel.batches import Batch
from bayesnar.results.alignment import NodeAlignment
from bayesnar.results.estimates_state import pooled, tails
from bayesnar.results.result_state import ResultState
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray

RESAMPLES = 5
"""The bootstrap resamples for each panel, whose deviations are pooled over all panels."""


@dataclass(frozen=True, eq=False)
class Trial:
    """`spec` is the model that methods receive, and `truth` the value of its coefficients."""

    resampler: Resampler
    spec: Specification
    truth: FloatArray
    methods: dict[str, Method]
    levels: FloatArray
    settings: Settings

    @cached_property
    def _by_node(self) -> NodeAlignment:
        return NodeAlignment(self.spec)

    def __call__(self, rng: np.random.Generator, count: int) -> Batch:
        """Return scores of shape (panel, method, 3, level, entry), and each failure's message."""
        size = self.truth.size
        scores = np.full((count, len(self.methods), 3, self.levels.size, size), np.nan)
        estimates = np.full((count, size), np.nan)
        deviations = np.full((count, RESAMPLES, size), np.nan)
        failures = np.full((count, len(self.methods)), "", dtype="U300")
        for number, panel in enumerate(self.resampler.panels(rng, count)):
            spec = self.spec.with_series(np.ascontiguousarray(panel))
            analysis = Analysis(spec, self.settings, int(rng.integers(2**63)))
            for place, method in enumerate(self.methods.values()):
                try:
                    if method == "bootstrap":
                        estimates[number], deviations[number] = self._resample(analysis)
                    else:
                        scores[number, place] = self._score(analysis(method))
                except Exception as error:  # A user's method may fail in any way; it is counted.
                    failures[number, place] = f"{type(error).__name__}: {error}"
        return {
            "scores": scores,
            "estimates": estimates,
            "deviations": deviations,
            "failures": failures,
        }

    def _resample(self, analysis: Analysis) -> tuple[FloatArray, FloatArray]:
        fit = analysis.fit
        if fit.edges is not None:
            kind = EdgeRefitter.of(fit, self.settings.scheme, False, None)
            found = kind(np.random.default_rng(analysis.seed), RESAMPLES)["deviations"]
            return fit.estimate[: self.truth.size], found[:, : self.truth.size]
        refitter = replace(Refitter.of(fit, self.settings.scheme), coefficients_only=True)
        draws = refitter(np.random.default_rng(analysis.seed), RESAMPLES)["draws"]
        if np.isnan(draws[:, fit.spec.position]).any():
            raise InputError("A bootstrap resample was singular.")
        return fit.estimate[: self.truth.size], (draws - fit.estimate)[:, : self.truth.size]

    def _score(self, result: ResultState) -> FloatArray:
        """Score a result by node, whatever its pooling, and average onto the model's entries."""
        by_node = self._by_node
        bounds = by_node.broadcast(result, intervals_of(result, self.levels))
        return by_node.gather(interval_scores(bounds, self.truth[by_node.owner], self.levels))

    def pooled_bootstrap(self, estimates: FloatArray, deviations: FloatArray) -> FloatArray:
        """Score the basic interval whose quantiles pool all panels' resamples.

        This is the warp-speed method of Giacomini, Politis and White (2013).
        """
        rows = pooled(deviations[np.isfinite(estimates).any(axis=1)])
        if self.settings.method == "ml":  # Its bootstrap's interval is the symmetric one.
            rows = np.vstack([rows, -rows])
        ends = np.array([tails(level)[::-1] for level in self.levels])
        quantiles = (
            np.quantile(rows, ends, axis=0, method="weibull")
            if len(rows)
            else np.full((*ends.shape, 1), np.nan)
        )
        return interval_scores(estimates[:, None, None] - quantiles, self.truth, self.levels)
