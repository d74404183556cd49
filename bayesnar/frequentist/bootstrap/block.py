"""Refit a model to blocks of time that are drawn with replacement, many replicates at a time."""

from dataclasses import dataclass

import numpy as np

from bayesnar.core.regression.blocks import BlockEquations, t_scales
from bayesnar.core.regression.penalty import Penalty
from bayesnar.frequentist.bootstrap.residual import FAILURES
from bayesnar.frequentist.estimators.base import FitRoute
from bayesnar.noise.error_model import ErrorModel
from bayesnar.parallel.batches import Batch
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class BlockRefitter:
    """The work of a block bootstrap. No recursion is run, so nothing rests on the fitted model.

    `pulls`, of shape (block, entry), holds each block's first-order effect on every reported
    parameter. It moves Σ's parameters unless they are estimated again, and it studentizes.
    """

    spec: Specification
    equations: BlockEquations
    penalty: Penalty
    errors: ErrorModel
    estimate: FloatArray
    pulls: FloatArray
    route: FitRoute
    reestimate: bool

    def __call__(self, rng: np.random.Generator, count: int) -> Batch:
        """Return each replicate's deviations from the estimate, and its standard errors.

        A coefficient that the drawn blocks do not identify is NaN, and a replicate that fails is
        NaN throughout.
        """
        size = len(self.pulls)
        counts = rng.multinomial(size, np.full(size, 1 / size), count)
        deviations = counts @ self.pulls
        squares = counts @ np.square(self.pulls) - np.square(deviations) / size
        moves, unknown = map(np.array, zip(*map(self.equations.recounted, counts), strict=True))
        raw = (self.spec.design.uncentring[0] @ moves.T).T
        deviations[:, self.spec.position] = np.where(unknown, np.nan, raw)
        if self.reestimate:
            # Σ cannot be estimated afresh without a node, so such a replicate keeps the fit's.
            for number in np.flatnonzero(~unknown.any(axis=1)):
                deviations[number] = self._afresh(counts[number]) - self.estimate
        return {"deviations": deviations, "scales": np.sqrt(np.maximum(squares, 0.0))}

    def _afresh(self, counts: FloatArray) -> FloatArray:
        """Return the reported parameters with the weights estimated again too."""
        design = self.spec.design
        blocks = self.equations.blocks
        rows = np.repeat(np.arange(len(design.periods)), np.repeat(counts, blocks.lengths))
        try:
            solution, errors = self.route.estimate(design.take(rows), self.errors, self.penalty)
        except FAILURES:
            return np.full(self.estimate.size, np.nan)
        return self.spec.report(design.uncentre(solution.coefficients), errors.values)

    def studentized(self, deviations: FloatArray, scales: FloatArray) -> FloatArray:
        """Return each replicate's t statistic, times the standard error of the data themselves."""
        own = np.linalg.norm(self.pulls, axis=0)
        return np.asarray(deviations * own / np.maximum(scales, 0.01 * own + 1e-300))

    def widened(
        self, deviations: FloatArray, jackknife: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """Allow for there being only G blocks, as a t interval does for a small sample.

        Resampling G values misses one part in G of their variance, and more if a few of them
        dominate the fit. The `jackknife` standard errors do not, so one factor lifts the
        replicates to their level, on average over regressors. Resampling also takes that variance
        as known, which Student's t mends. Otherwise 95% intervals from 12 blocks would cover 91%.
        """
        size = len(self.pulls)
        centre = deviations.mean(axis=0)
        spread = deviations[:, self.spec.position].std(axis=0, ddof=1)
        known = spread > 0
        spans = [span for span in self.spec.layout.spans if known[span].any()]
        ratios = [
            np.mean(jackknife[span][known[span]] / spread[span][known[span]]) for span in spans
        ]
        lift = max(np.sqrt(size / (size - 1)), np.mean(ratios or 1.0))
        factors = t_scales(rng, len(deviations), size - 1) * lift
        return np.asarray(centre + (deviations - centre) * factors[:, None])
