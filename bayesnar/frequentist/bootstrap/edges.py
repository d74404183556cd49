"""The bootstrap of a model with `Edges`: of the debiased estimates, since the lasso's own fails."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesnar.core.regression.blocks import Blocks, t_scales
from bayesnar.frequentist.bootstrap.base import FAILURES, BootstrapKind, Deviations
from bayesnar.frequentist.covariance import time_blocks
from bayesnar.frequentist.covariance.options import CovarianceChoice
from bayesnar.frequentist.covariance.time_blocks import BlockCount
from bayesnar.frequentist.edges.estimates import EdgeCovariance, Shrunken, estimate_edges
from bayesnar.frequentist.edges.regressions import EdgeRegressions
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.resampling import Resampler
from bayesnar.parallel.batches import Batch
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray
from bayesnar.support.resources import one_thread


@dataclass(frozen=True, eq=False)
class EdgeRefitter(BootstrapKind):
    """Simulates from the shrunken values, and debiases each panel's fit at the same penalty.

    That is the bootstrap of Dezeure, Bühlmann and Zhang (2017). `truth` holds those values.
    """

    spec: Specification
    resampler: Resampler
    shrunken: Shrunken
    ridge: dict[str, float]
    truth: FloatArray

    name = "simulated panels, debiased at the same penalty"

    @classmethod
    def of(cls, fit: FitState, scheme: str, reestimate: bool, blocks: BlockCount | None) -> Self:
        assert fit.edges is not None
        truth = fit.spec.report(fit.edges.free, fit.errors.values)
        return cls(fit.spec, fit.resampler(scheme), fit.edges, fit.ridge, truth)

    @property
    def batch_size(self) -> int:
        return 10

    def __call__(self, rng: np.random.Generator, count: int) -> Batch:
        deviations = np.full((count, self.truth.size), np.nan)
        for row, panel in zip(deviations, self.resampler.panels(rng, count), strict=True):
            regressions = EdgeRegressions(self.spec.with_series(np.ascontiguousarray(panel)))
            try:
                found = estimate_edges(regressions, self.shrunken.shrinkage, self.ridge)
                row[:] = self.spec.report(found.debiased, found.errors().values) - self.truth
            except FAILURES:
                continue
        return {"deviations": deviations}

    def succeeded(self, batch: Batch) -> BoolArray:
        return np.asarray(~np.isnan(batch["deviations"]).all(axis=1))

    def deviations(self, fit: FitState, batch: Batch, seed: int) -> Deviations:
        return Deviations(batch["deviations"], batch["deviations"], [])


@dataclass(frozen=True, eq=False)
class EdgeBlocks(BootstrapKind):
    """Draws blocks of time, and sums their `influence` on the debiased estimates."""

    cut: Blocks
    influence: FloatArray

    name = "blocks of time, on the debiased estimates"

    @classmethod
    def of(cls, fit: FitState, scheme: str, reestimate: bool, blocks: BlockCount | None) -> Self:
        with one_thread():
            found = fit.edge_estimates
            periods = len(fit.spec.periods)
            count = time_blocks.read_blocks(
                blocks or "auto", periods, time_blocks.FEWEST_TO_DRAW_FROM
            )
            cut = time_blocks.cut(found.others, count)
            rows = EdgeCovariance(found, fit.errors, CovarianceChoice("jackknife", cut)).influence
            by_period = found.at_shrunken.error_influence(fit.errors)
        of_errors = {name: cut.jackknife_rows(each) for name, each in by_period.items()}
        return cls(cut, fit.spec.report(rows - rows.mean(axis=0), of_errors))

    @property
    def blocks(self) -> Blocks:
        return self.cut

    def __call__(self, rng: np.random.Generator, count: int) -> Batch:
        size = len(self.cut)
        return {
            "deviations": rng.multinomial(size, np.full(size, 1 / size), count) @ self.influence
        }

    def succeeded(self, batch: Batch) -> BoolArray:
        return np.ones(len(batch["deviations"]), dtype=bool)

    def deviations(self, fit: FitState, batch: Batch, seed: int) -> Deviations:
        factors = t_scales(np.random.default_rng(seed), len(batch["deviations"]), self.cut.df)
        widened = batch["deviations"] * factors[:, None]
        return Deviations(widened, widened, [])
