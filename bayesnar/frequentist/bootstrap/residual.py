"""The residual bootstrap, and its wild and parametric forms: simulate panels, and refit each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import GramBuilder
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.weighting import Weighting
from bayesnar.data import labels
from bayesnar.exceptions import BayesNARWarning, BoundaryWarning
from bayesnar.frequentist.bootstrap.base import FAILURES, LARGEST_BATCH, BootstrapKind, Deviations
from bayesnar.frequentist.covariance.robust import RobustCovariance
from bayesnar.frequentist.covariance.time_blocks import BlockCount
from bayesnar.frequentist.estimators.base import FitRoute
from bayesnar.frequentist.estimators.gls_steps import estimate_errors, solve, weighting_of
from bayesnar.frequentist.estimators.solution import Solution, unweighted
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.resampling import Resampler
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.random_variable import Values
from bayesnar.noise.structure import Structure, structure_of
from bayesnar.parallel import workers
from bayesnar.parallel.batches import Batch
from bayesnar.support.arrays import BoolArray, FloatArray
from bayesnar.support.resources import one_thread

_BATCH_CELLS = 1_000_000
"""A batch's panels are held at once. Another number would give other replicates."""

_MOST_UNINFORMED = 0.025
"""With a larger share of such replicates, one end of a 95% interval is among them."""


@dataclass(frozen=True, eq=False)
class Refitter(BootstrapKind):
    """Simulates a batch of panels, and estimates each as the fit did. It serves any model.

    With `coefficients_only`, neither Σ's parameters nor the scales are worked out needlessly. The
    periods' `influence` on those parameters is for the wild scheme, under maximum likelihood.
    """

    resampler: Resampler
    route: FitRoute
    penalty: Penalty
    robust: bool
    reestimate: bool
    influence: Values | None = None
    coefficients_only: bool = False

    name = "simulated panels"

    @classmethod
    def of(
        cls,
        fit: FitState,
        scheme: str,
        reestimate: bool | None = None,
        blocks: BlockCount | None = None,
    ) -> Self:
        uses_influence = scheme == "wild" and fit.route.maximises_errors
        return cls(
            resampler=fit.resampler(scheme),
            route=fit.route.near(fit.solution),
            penalty=fit.solution.penalty,
            robust=fit.cov.kind != "model",
            reestimate=fit.reestimates_weights(reestimate),
            influence=fit.solution.error_influence(fit.errors) if uses_influence else None,
        )

    @property
    def batch_size(self) -> int:
        return int(np.clip(_BATCH_CELLS // self.resampler.spec.panel.y.size, 1, LARGEST_BATCH))

    @property
    def gains_from_threads(self) -> bool:
        is_search = self.route.maximises_errors  # Its many small steps are taken in Python.
        return not is_search and workers.gains_from_threads(self.resampler.spec)

    @cached_property
    def weighting(self) -> Weighting:
        """The weights that the fit used."""
        return weighting_of(self.resampler.spec.design, self.resampler.errors, self.route.method)

    @cached_property
    def _builder(self) -> GramBuilder:
        return GramBuilder(self.weighting.base)

    @cached_property
    def _truth(self) -> FloatArray:
        return self.resampler.spec.design.centre(self.resampler.coefficients)

    def __call__(self, rng: np.random.Generator, count: int) -> Batch:
        """Return the estimates and scales of `count` replicates; NaN for one that fails.

        A coefficient that a replicate cannot tell keeps its true value, with an infinite scale.
        """
        spec = self.resampler.spec
        is_wild = self.resampler.scheme == "wild"
        draws = np.full((count, spec.catalogue.size), np.nan)
        scales = np.full((count, spec.catalogue.size), np.nan)
        for number, panel in enumerate(self.resampler.panels(rng, count)):
            try:
                solution, errors = self.refit(spec.design.with_series(np.ascontiguousarray(panel)))
                if self.influence is not None:
                    errors = self._by_multipliers(self.influence, rng)
                elif is_wild and errors.reported and isinstance(errors, Structure):
                    errors = _from_resampled_periods(errors, solution, rng)
            except FAILURES:
                continue
            coefficients = solution.coefficients
            if self.penalty.spans:
                # The true values were pooled already, so they understate the bias of pooling.
                # Take their bias out, and put in one for nodes that vary as the fit has learned.
                shrinkage = solution.solver.solve(solution.penalty.pooling_times(self._truth))
                coefficients = coefficients + shrinkage + solution.pooling_errors(rng, 1)[:, 0]
            coefficients = np.where(solution.uninformed, self._truth, coefficients)
            draws[number] = spec.report(spec.design.uncentre(coefficients), errors.values)
            if not self.coefficients_only:
                scales[number] = self.scales(solution, errors)
            scales[number, spec.position[solution.uninformed]] = np.inf
        return {"draws": draws, "scales": scales}

    def _by_multipliers(self, influence: Values, rng: np.random.Generator) -> ErrorModel:
        """Move the true errors by the periods' influence, with a random sign for each period."""
        signs = rng.choice([-1.0, 1.0], len(self.resampler.spec.design.periods))
        values = self._true_errors()
        moved = {name: values[name] + np.tensordot(signs, influence[name], 1) for name in influence}
        return self.resampler.errors.at(**moved)

    def refit(self, design: Design) -> tuple[Solution, ErrorModel]:
        """Return one replicate's coefficients, and Σ̂ from its residuals."""
        errors = self.resampler.errors
        if self.reestimate or not self.route.has_fixed_weights:
            return self.route.estimate_from(self._truth, design, errors, self.penalty)
        errors = structure_of(errors)
        conditional_sd = None
        if errors.has_volatility and self.route.method != "ols":
            conditional_sd = errors.conditional_sd(design.residuals(self._truth), design.gaps)
        solution = solve(
            design,
            self.weighting,
            self.penalty,
            builder=self._builder,
            conditional_sd=conditional_sd,
        )
        if errors.reported and not self.coefficients_only:
            errors = estimate_errors(errors, design, solution.raw_residuals, self.weighting)
        return solution, errors

    def scales(self, solution: Solution, errors: ErrorModel) -> FloatArray:
        """Return what each reported parameter's deviation is divided by to studentize it."""
        if self.robust:
            variances = RobustCovariance(solution, errors).variances()
        else:
            variances = solution.solver.variances(solution.design.uncentring[0])
            variances *= solution.weighting.distances(solution.residuals).sum()
        return self.reported_scales(variances, errors)

    def reported_scales(self, variances: FloatArray, errors: ErrorModel) -> FloatArray:
        """Lay the coefficients' scales out beside those of Σ's parameters."""
        values = dict.fromkeys(errors.values, 1.0) | {n: errors.values[n] for n in errors.scales}
        return self.resampler.spec.report(np.sqrt(variances), values)

    def succeeded(self, batch: Batch) -> BoolArray:
        return np.asarray(~np.isnan(batch["draws"][:, self.resampler.spec.position]).any(axis=1))

    def deviations(self, fit: FitState, batch: Batch, seed: int) -> Deviations:
        with one_thread():
            raw = batch["draws"] - self.true_values()
            ratios = self.scales(fit.solution.uncorrected, fit.errors) / batch["scales"]
        is_unbounded = np.isinf(batch["scales"]).mean(axis=0) > _MOST_UNINFORMED
        raw[:, is_unbounded] = np.nan
        names = fit.spec.catalogue.rows[is_unbounded & ~np.isnan(fit.std_errors)]
        text = f"{labels.listing(names)}: no interval, because many replicates have too few cases."
        raised: list[BayesNARWarning] = [BoundaryWarning(text)] if len(names) else []
        return Deviations(raw=raw, studentized=raw * ratios, warnings=raised)

    def true_values(self) -> FloatArray:
        """Return the reported parameters of the process that the replicates come from."""
        return self.resampler.spec.report(self.resampler.coefficients, self._true_errors())

    def _true_errors(self) -> Values:
        source = self.resampler
        errors = source.errors
        # The residuals of a maximum have the fit's own errors for their best description.
        is_empirical = source.scheme != "parametric" and not self.route.maximises_errors
        if is_empirical and errors.reported and isinstance(errors, Structure):
            errors = estimate_errors(errors, source.spec.design, source.centred, self.weighting)
        scaled = {n: errors.values[n] * source.scale for n in errors.scales if n in errors.free}
        return errors.values | scaled


def _from_resampled_periods(
    errors: Structure, solution: Solution, rng: np.random.Generator
) -> Structure:
    """Estimate Σ from periods drawn with replacement.

    A random sign changes no cross-product within a period, so alone it would leave Σ̂ fixed.
    """
    rows = rng.integers(len(solution.residuals), size=len(solution.residuals))
    observed = solution.design.gaps.observed[rows]
    if not observed.any(axis=0).all():
        raise SingularError(np.flatnonzero(~observed.any(axis=0)))
    gaps = solution.design.gaps
    innovations = errors.standardised(solution.raw_residuals, gaps)
    resampled = errors.modulated(innovations[rows, None])[:, 0]
    design = solution.design.take(rows)
    return estimate_errors(errors, design, resampled, design.terms.concentrated(unweighted(design)))
