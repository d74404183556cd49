"""What lies behind a `Bootstrap`: its replicates, and its kinds of interval."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from bayesnar.core.regression.blocks import Blocks
from bayesnar.core.regression.weighting import Weighting
from bayesnar.exceptions import BayesNARWarning
from bayesnar.frequentist.covariance.clusters import Clusters
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.resampling import Resampler
from bayesnar.noise.error_model import ErrorModel
from bayesnar.results.estimates_state import EstimatesState, tails
from bayesnar.results.result_state import Ensemble, ResultState
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray

_OTHER_INTERVALS = "percentile", "studentized", "bias_corrected"


@dataclass(frozen=True, eq=False)
class BootstrapState(ResultState):
    """Replicates of shape (replicate, entry), raw and studentized, about the fit's estimates."""

    fit: FitState
    scheme: str
    reestimate: bool
    seed: int
    failed: int
    warnings: tuple[BayesNARWarning, ...]
    replicates: FloatArray
    studentized: FloatArray
    blocks: Blocks | None = None
    clusters: Clusters | None = None

    origin = "bootstrap"
    saved_as = "bootstrap"

    @property
    def variant(self) -> str:
        return self.scheme

    @property
    def t_df(self) -> int | None:
        units = self.blocks or self.clusters
        return None if units is None else units.df

    @property
    def dynamic(self) -> ResultState:
        return self if self.fit.edges is None else self.fit.dynamic

    @property
    def process_values(self) -> FloatArray:
        return self.fit.process_values

    @property
    def inflation(self) -> float:
        return self.fit.inflation

    @property
    def is_symmetric(self) -> bool:
        """Whether the default interval is.

        A few blocks show the replicates' variance well enough, but not their skew or their bias.
        A maximum of the likelihood is set beside intervals that correct no bias either, and
        reflecting the skewed replicates of its errors' parameters would cover too seldom.
        """
        return self.t_df is not None or self.fit.method == "ml"

    @property
    def kinds(self) -> tuple[str, ...]:
        first = ("symmetric", "basic") if self.is_symmetric else ("basic", "symmetric")
        return (*first, *_OTHER_INTERVALS)

    @property
    def mirrored(self) -> FloatArray:
        """The replicates, and their reflections about the estimate."""
        return np.concatenate([self.replicates, 2 * self.estimate - self.replicates])

    @property
    def spec(self) -> Specification:  # type: ignore[override]
        return self.fit.spec

    @property
    def errors(self) -> ErrorModel:  # type: ignore[override]
        return self.fit.errors

    @property
    def estimate(self) -> FloatArray:  # type: ignore[override]
        return self.fit.estimate

    @property
    def draws(self) -> FloatArray:  # type: ignore[override]
        return self.replicates[None]

    @cached_property
    def std_errors(self) -> FloatArray:  # type: ignore[override]
        return np.asarray((self.replicates - self.estimate).std(axis=0, ddof=1))

    @property
    def law(self) -> ErrorModel:  # type: ignore[override]
        return self.fit.law

    @property
    def weighting(self) -> Weighting:
        return self.fit.weighting

    def bounds(self, prob: float, kind: str) -> FloatArray:
        return self.limited(self._bounds(prob, kind))

    def _bounds(self, prob: float, kind: str) -> FloatArray:
        draws = self.replicates
        levels = tails(prob)
        if kind in ("percentile", "symmetric"):
            ends = self.mirrored if kind == "symmetric" else draws
            return np.asarray(np.quantile(ends, levels, axis=0))
        if kind != "bias_corrected":
            pivots = self.studentized if kind == "studentized" else draws
            return np.asarray(2 * self.estimate - np.quantile(pivots, levels[::-1], axis=0))
        # Efron (1981): move the levels by twice the normal score of the estimate's own rank.
        rank = np.sum(draws < self.estimate, axis=0) + np.sum(draws == self.estimate, axis=0) / 2
        bias = ndtri(np.clip(rank, 0.5, len(draws) - 0.5) / len(draws))
        adjusted_levels = ndtr(2 * bias + ndtri(levels)[:, None])
        by_entry = zip(draws.T, adjusted_levels.T, strict=True)
        return np.array([np.quantile(column, at) for column, at in by_entry]).T

    def quantile_source(self, kind: str) -> tuple[FloatArray | None, bool]:
        if kind == "symmetric":
            return self.mirrored[None], False
        draws = self.studentized if kind == "studentized" else self.replicates
        return draws[None], kind in ("basic", "studentized")

    def error_draws(self) -> FloatArray:
        return self.estimate - (self.mirrored if self.is_symmetric else self.replicates)

    def ensemble(self, count: int, rng: np.random.Generator, vary: bool) -> Ensemble:
        members = np.tile(self.free, (count, 1))
        if vary:
            draws = self.free_of(self.replicates if self.t_df is None else self.mirrored)
            # The estimate is biased once and its replicates twice (Kilian 1998).
            draws = draws - 2 * (draws.mean(axis=0) - self.free)
            members = draws[np.resize(rng.permutation(len(draws)), count)]
        pool = None if self.scheme == "parametric" else self.resampler(self.scheme).pool(rng)
        return self.fit.members(members, rng, vary, pool)

    def resampler(self, scheme: str) -> Resampler:
        """Return the fit's simulator."""
        return self.fit.resampler(scheme)


def fit_behind(result: EstimatesState) -> FitState | None:
    """Return a fit itself, the fit of a bootstrap, and None for anything else."""
    fit = result.fit if isinstance(result, BootstrapState) else result
    return fit if isinstance(fit, FitState) else None
