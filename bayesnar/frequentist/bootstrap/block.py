"""The block bootstrap: refit the observed equations, with blocks of time drawn with replacement."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesnar.core.regression.blocks import BlockEquations, Blocks, t_scales
from bayesnar.core.regression.penalty import Penalty
from bayesnar.frequentist.bootstrap.base import FAILURES, BootstrapKind, Deviations
from bayesnar.frequentist.covariance import time_blocks
from bayesnar.frequentist.covariance.time_blocks import BlockCount
from bayesnar.frequentist.estimators.base import FitRoute
from bayesnar.frequentist.fit_state import FitState
from bayesnar.noise.error_model import ErrorModel
from bayesnar.parallel.batches import Batch
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray
from bayesnar.support.resources import one_thread

_LEAST_SCALE = 0.01
"""A replicate's standard error is at least this share of the data's. One block alone gives 0."""


@dataclass(frozen=True, eq=False)
class BlockBootstrap(BootstrapKind):
    """No recursion is run, so nothing rests on the fitted model.

    `influence`, of shape (block, entry), holds each block's first-order effect on every reported
    parameter. It moves Σ's parameters unless they are estimated again, and it studentizes.
    """

    spec: Specification
    equations: BlockEquations
    penalty: Penalty
    errors: ErrorModel
    estimate: FloatArray
    influence: FloatArray
    route: FitRoute
    reestimate: bool

    name = "blocks of time"

    @classmethod
    def of(cls, fit: FitState, scheme: str, reestimate: bool, blocks: BlockCount | None) -> Self:
        solution = fit.solution
        design = solution.design
        count = time_blocks.read_blocks(
            "auto" if blocks is None else blocks,
            periods=len(design.periods),
            least=time_blocks.FEWEST_TO_DRAW_FROM,
        )
        with one_thread():
            equations = solution.by_block(time_blocks.cut(solution, count))
            on_coefficients = solution.solver.solve(equations.scores.T)
            by_period = solution.error_influence(fit.errors)
            on_errors = {name: equations.blocks.sums(each) for name, each in by_period.items()}
            for name, jacobian in solution.error_jacobians().items():
                on_errors[name] = on_errors.get(name, 0.0) + (jacobian @ on_coefficients).T
            influence = fit.spec.report((design.uncentring[0] @ on_coefficients).T, on_errors)
        return cls(
            spec=fit.spec,
            equations=equations,
            penalty=solution.penalty,
            errors=fit.errors,
            estimate=fit.estimate,
            influence=influence - influence.mean(axis=0),
            route=fit.route.near(solution),
            reestimate=reestimate,
        )

    @property
    def blocks(self) -> Blocks:
        return self.equations.blocks

    def __call__(self, rng: np.random.Generator, count: int) -> Batch:
        """Return each replicate's deviations from the estimate, and its standard errors.

        A coefficient that the drawn blocks do not identify is NaN, and a replicate that fails is
        NaN throughout.
        """
        size = len(self.blocks)
        counts = rng.multinomial(size, np.full(size, 1 / size), count)
        deviations = counts @ self.influence
        variances = counts @ np.square(self.influence) - np.square(deviations) / size
        solved = [self.equations.recounted(each) for each in counts]
        centred = np.array([change for change, _ in solved])
        unidentified = np.array([marked for _, marked in solved])
        uncentred = (self.spec.design.uncentring[0] @ centred.T).T
        deviations[:, self.spec.position] = np.where(unidentified, np.nan, uncentred)
        if self.reestimate:
            # Σ cannot be estimated again without a node, so such a replicate keeps the fit's.
            for number in np.flatnonzero(~unidentified.any(axis=1)):
                deviations[number] = self.refit(counts[number]) - self.estimate
        return {"deviations": deviations, "scales": np.sqrt(np.maximum(variances, 0.0))}

    def refit(self, counts: FloatArray) -> FloatArray:
        """Return the reported parameters of a new fit, weights and all, to the drawn blocks."""
        design = self.spec.design
        rows = np.repeat(np.arange(len(design.periods)), np.repeat(counts, self.blocks.lengths))
        drawn = design.take(rows)
        try:
            if self.route.maximises_errors:
                start = design.centre(self.estimate[self.spec.position])
                solution, errors = self.route.estimate_from(start, drawn, self.errors, self.penalty)
            else:
                solution, errors = self.route.estimate(drawn, self.errors, self.penalty)
        except FAILURES:
            return np.full(self.estimate.size, np.nan)
        return self.spec.report(design.uncentre(solution.coefficients), errors.values)

    def succeeded(self, batch: Batch) -> BoolArray:
        return np.asarray(~np.isnan(batch["deviations"]).all(axis=1))

    def deviations(self, fit: FitState, batch: Batch, seed: int) -> Deviations:
        spec = self.spec
        solution = fit.solution
        uncentring = solution.design.uncentring[0]
        with one_thread():
            rows, lost = self.equations.jackknife()
            jackknife = np.linalg.norm(uncentring @ rows.T, axis=1)
        deviations = batch["deviations"]
        scales = batch["scales"]
        deviations[:, time_blocks.without_figure(spec, lost)] = np.nan
        rng = np.random.default_rng(seed)
        _fill_from_other_replicates(deviations, scales, rng)

        raw = self._widened(deviations, jackknife, rng)
        std_errors = np.linalg.norm(self.influence, axis=0)
        least_scales = _LEAST_SCALE * std_errors + 1e-300
        studentized = deviations * std_errors / np.maximum(scales, least_scales)
        if solution.penalty.spans:  # No resampling shows the bias of partial pooling.
            bias = (uncentring @ solution.pooling_errors(rng, len(raw))).T
            raw[:, spec.position] += bias
            studentized[:, spec.position] += bias
        return Deviations(raw, studentized, time_blocks.block_warnings(spec, self.blocks, lost))

    def _widened(
        self, deviations: FloatArray, jackknife: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """Allow for there being only G blocks, as a t interval does for a small sample.

        Resampling G values misses one part in G of their variance, and more if a few of them
        dominate the fit. The `jackknife` standard errors do not, so one factor raises the
        replicates to their level, on average over regressors. Resampling also takes that variance
        as known, which Student's t corrects. Otherwise 95% intervals from 12 blocks cover 91%.
        """
        size = len(self.blocks)
        mean = deviations.mean(axis=0)
        sd = deviations[:, self.spec.position].std(axis=0, ddof=1)
        varies = sd > 0
        spans = [span for span in self.spec.layout.spans if varies[span].any()]
        ratios = [np.mean(jackknife[span][varies[span]] / sd[span][varies[span]]) for span in spans]
        inflation = np.sqrt(size / (size - 1))
        if ratios:
            inflation = max(inflation, np.mean(ratios))
        factors = t_scales(rng, len(deviations), self.blocks.df) * inflation
        return np.asarray(mean + (deviations - mean) * factors[:, None])


def _fill_from_other_replicates(
    deviations: FloatArray, scales: FloatArray, rng: np.random.Generator
) -> None:
    """Where a replicate drew none of the blocks that identify a node, take another replicate's."""
    unknown = np.isnan(deviations)
    order = rng.permutation(len(deviations))
    for entry in np.flatnonzero(unknown.any(axis=0) & ~unknown.all(axis=0)):
        holes = unknown[:, entry]
        donors = np.resize(order[~holes[order]], holes.sum())
        for values in (deviations, scales):
            values[holes, entry] = values[donors, entry]
