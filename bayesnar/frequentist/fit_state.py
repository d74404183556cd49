"""What lies behind a `Fit`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.regression.blocks import t_scales
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.weighting import Weighting
from bayesnar.exceptions import BayesNARWarning, InputError, Option, SmallSampleWarning, joined
from bayesnar.frequentist import misspecification
from bayesnar.frequentist.covariance.model_based import CoefficientCovariance
from bayesnar.frequentist.covariance.options import CovarianceChoice
from bayesnar.frequentist.edges.estimates import (
    EdgeCovariance,
    EdgeEstimates,
    Shrunken,
    estimate_edges,
)
from bayesnar.frequentist.edges.regressions import EdgeRegressions
from bayesnar.frequentist.estimators import penalties
from bayesnar.frequentist.estimators.base import FitRoute
from bayesnar.frequentist.estimators.egls import LeastSquares
from bayesnar.frequentist.estimators.gls_steps import weighting_of
from bayesnar.frequentist.estimators.routes import fit_route
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.frequentist.resampling import Resampler
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.exact_likelihood import log_likelihoods
from bayesnar.noise.structure import structure_of
from bayesnar.parts.base import Parameter
from bayesnar.results.estimates_state import scaled_bounds
from bayesnar.results.result_state import Ensemble, ResultState
from bayesnar.spec import remedies
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread, require_memory

_BAND_DRAWS = 20_000
_TRACE = 1e-3


@dataclass(frozen=True, eq=False)
class FitState(ResultState):
    """Point estimates by any route, with their regression solved again when it is needed.

    `strengths` are those of partial pooling. Each equation was divided by any `conditional_sd`.

    If there are `edges`, the estimates are their debiased ones, which no one regression gives.
    """

    spec: Specification
    method: str
    cov: CovarianceChoice
    iterate: bool
    warnings: tuple[BayesNARWarning, ...]
    ridge: dict[str, float]
    errors: ErrorModel
    estimate: FloatArray
    std_errors: FloatArray
    strengths: FloatArray | None = None
    conditional_sd: FloatArray | None = None
    debias: bool = False
    edges: Shrunken | None = None

    origin = "asymptotic"
    saved_as = "fit"
    draws = None

    @cached_property
    def route(self) -> FitRoute:
        """The algorithm that found the estimates."""
        return fit_route(self.spec, self.method, self.iterate, self.debias)

    @cached_property
    def solution(self) -> Solution:
        """The solved regression."""
        if self.edges is not None:
            raise InputError(
                "A fit with bn.Edges has no single regression, which this needs. Fit the network "
                "that it found as a given one, on other periods."
            )
        design = self.spec.design
        penalty = penalties.penalty_of(self.spec, self.ridge, self.strengths)
        with one_thread(design.layout.nodes):
            return self.route.solution_at(
                design.centre(self.free), design, self.errors, penalty, self.conditional_sd
            )

    @cached_property
    def edge_estimates(self) -> EdgeEstimates:
        """The nodes' regressions, at the penalty that was chosen."""
        assert self.edges is not None
        with one_thread(len(self.spec.nodes)):
            return estimate_edges(EdgeRegressions(self.spec), self.edges.shrinkage, self.ridge)

    @property
    def process_values(self) -> FloatArray:
        return self.free if self.edges is None else self.edges.free

    @cached_property
    def dynamic(self) -> "FitState":
        """The shrunken values, as a fit of the model that has only the edges which they keep."""
        if self.edges is None:
            return self
        spec, free = self.spec.with_nonzero_edges(self.edges.free)
        # A trace of a ridge keeps an edge apart from a b that it nearly repeats.
        ridge = {self.spec.edges.name: _TRACE} | self.ridge
        estimate = spec.report(free, self.errors.values)
        return replace(
            self,
            spec=spec,
            method="egls",
            cov=CovarianceChoice("model"),
            ridge=ridge,
            estimate=estimate,
            std_errors=np.full(estimate.size, np.nan),
            edges=None,
        )

    @property
    def weighting(self) -> Weighting:
        return weighting_of(self.spec.design, self.errors, self.method)

    def reestimates_weights(self, asked: bool | None) -> bool:
        """Say whether a replicate estimates Σ⁻¹ again: unless `asked`, only where it is noisy."""
        if not self.errors.free:
            return False
        return self.errors.noisy_weights if asked is None else asked

    @property
    def is_two_step(self) -> bool:
        """Whether this is EGLS at its plainest: weighted once, and without any penalty."""
        return self.edges is None and self.route == LeastSquares() and self.solution.penalty.is_zero

    @cached_property
    def covariance(self) -> CoefficientCovariance:
        """The coefficients' covariance."""
        if self.edges is not None:
            return EdgeCovariance(self.edge_estimates, self.errors, self.cov)
        return self.cov.build(self.solution, self.errors, self.method)

    @property
    def inflation(self) -> float:
        return self.covariance.inflation

    @property
    def variant(self) -> str:
        return self.cov.kind

    @property
    def t_df(self) -> int | None:
        return self.cov.df

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("normal",) if self.t_df is None else ("t", "normal")

    @cached_property
    def criteria(self) -> dict[str, float]:
        """The log-likelihood, the effective number of parameters, AIC and BIC."""
        if self.edges is not None:
            return self.dynamic.criteria
        design = self.spec.design
        count = self.solution.count + self.errors.count
        if design.hidden is None:
            by_period = self.errors.log_likelihoods(self.residuals, design.gaps)
        else:
            by_period = log_likelihoods(design, design.centre(self.free), self.errors)
        loglik = float(np.sum(by_period + design.terms.period_values(self.free)))
        aic = float(2 * count - 2 * loglik)
        bic = float(count * np.log(len(design.periods)) - 2 * loglik)
        return {"loglik": loglik, "parameters": count, "aic": aic, "bic": bic}

    def bounds(self, prob: float, kind: str) -> FloatArray:
        df = self.t_df if kind == "t" else None
        return self.limited(scaled_bounds(self.estimate, self.std_errors, prob, df))

    def covariance_of(self, matrix: FloatArray) -> FloatArray:
        first = self.spec.source.size
        others = matrix[:, first:] * np.nan_to_num(self.std_errors[first:])
        if others.any(axis=0).sum() > 1:
            raise InputError(
                "A fit knows no covariance between the errors' parameters, so it can test only one "
                "of them at a time. Use a bootstrap or a posterior."
            )
        return self.covariance.of(matrix[:, self.spec.position]) + others @ others.T

    def test_caveats(self, restrictions: int) -> list[BayesNARWarning]:
        periods = len(self.spec.design.periods)
        each = self.cov.periods_per_restriction
        if restrictions == 1 or self.t_df is not None or periods >= each * restrictions:
            return []
        return [
            SmallSampleWarning(
                f"A χ² test of {restrictions} restrictions with cov={self.cov.kind!r} needs about "
                f"{each * restrictions} periods to keep its level, and there are {periods}. Use ",
                Option("cov", "jackknife"),
                ", or test on a bootstrap.",
            )
        ]

    def error_draws(self) -> FloatArray:
        spec = self.spec
        rng = np.random.default_rng(0)
        require_memory(
            5.0 * _BAND_DRAWS * spec.catalogue.size, "Finding the bands", "Use a bootstrap's."
        )
        draws = spec.report(self.covariance.draw(rng, _BAND_DRAWS), {})
        others = self.std_errors[spec.source.size :]
        draws[:, spec.source.size :] = rng.standard_normal((_BAND_DRAWS, others.size)) * others
        return draws

    def simulated_errors(self, rng: np.random.Generator, count: int) -> FloatArray:
        # Σ's parameters are correlated as the periods' influence on them is.
        spec = self.spec
        first = spec.source.size
        periods = len(spec.periods)
        with one_thread(len(spec.nodes)):
            draws = spec.report(self.covariance.draw(rng, count), {})
            by_period = self.dynamic.solution.error_influence(self.errors)
        influence = spec.report(np.zeros((periods, spec.layout.size)), by_period)[:, first:]
        lengths = np.linalg.norm(influence, axis=0)
        white = rng.standard_normal((count, periods)) @ (influence / np.where(lengths, lengths, 1))
        if self.t_df is not None:
            white *= t_scales(rng, count, self.t_df)[:, None]
        draws[:, first:] = white * self.std_errors[first:]
        return np.where(np.isnan(self.std_errors), np.nan, draws)

    def ensemble(self, count: int, rng: np.random.Generator, vary: bool) -> Ensemble:
        members = self.free + (self.covariance.draw(rng, count) if vary else np.zeros((count, 1)))
        return self.members(members, rng, vary, None)

    def members(
        self,
        coefficients: FloatArray,
        rng: np.random.Generator,
        vary: bool,
        pool: FloatArray | None,
    ) -> Ensemble:
        """Give members errors from Σ̂ or from `pool`, and each a Σ estimated from T such errors."""
        errors = self.law
        shape = self.spec.design.response.shape
        scale = np.sqrt(self.inflation) if vary else 1.0

        def rows(count: int) -> FloatArray:
            if pool is None:
                return np.asarray(errors.draw(rng, count) * scale)
            return pool[rng.integers(len(pool), size=count)]

        complete = Gaps(np.ones(shape, dtype=bool))
        return Ensemble(
            coefficients,
            lambda: rows(len(coefficients)),
            lambda _: structure_of(errors.steady).estimate(rows(shape[0]), complete),
        )

    def ridge_as_prior(self) -> dict[str, float]:
        """Return the ridge that `sample` needs for the same estimate; OLS's has σ²'s units."""
        return {block: float(weight / self._units) for block, weight in self.ridge.items()}

    @property
    def _units(self) -> float:
        is_unweighted = self.method == "ols" and self.edges is None
        nobs = self.spec.design.gaps.nobs
        return float(np.square(self.residuals).sum() / nobs) if is_unweighted else 1.0

    def penalty_as_prior(self) -> Penalty:
        """Return the penalty that gives the same estimate under weights of about Σ⁻¹."""
        ridge = penalties.penalty_of(self.spec, self.ridge_as_prior())
        return ridge.pooled_as(self.solution.penalty, 1 / self._units)

    def hierarchy(self) -> xr.Dataset:
        """Return the mean and the sd that partial pooling has learned for each regressor."""
        if self.edges is not None:
            return self.dynamic.hierarchy()
        spec = self.spec
        solution = self.solution
        found = np.full((2, len(spec.regressors)), np.nan)
        found[0, spec.partly_pooled] = [self.free[span].mean() for span in solution.penalty.spans]
        found[1, spec.partly_pooled] = np.sqrt(solution.variance / solution.penalty.strengths)
        declared = []
        values = {}
        for block, each in spec.blocks.items():
            for name, row in zip((f"{block}_mean", f"{block}_sd"), found, strict=True):
                if spec.pooling[block] == "partial":
                    declared.append(Parameter(name, each.dims))
                    values[name] = row[spec.layout.rows(block)]
        catalogue = Catalogue.of(declared)
        return catalogue.dataset(catalogue.flatten(values)) if declared else xr.Dataset()

    def resampler(self, scheme: str) -> Resampler:
        """Return what simulates panels like the data from these estimates."""
        if self.edges is not None:
            return self.dynamic.resampler(scheme)
        is_known = scheme == "parametric" and not self.errors.free
        inflation = 1.0 if is_known else self.solution.shrinkage
        at_peak = self.route.maximises_errors
        return Resampler(self.spec, self.free, self.law, scheme, inflation, at_peak)

    @cached_property
    def sandwich_finding(self) -> str | None:
        """How the sandwich's standard errors differ from the model's, if they do."""
        if self.edges is not None:  # Its intervals trust nothing of what the nodes' errors share.
            return None
        return misspecification.sandwich_finding(self.spec, self.solution, self.errors, self.method)

    @property
    def serial_finding(self) -> str | None:
        """Where the residuals are correlated over time, if they are."""
        return misspecification.serial_finding(self.dynamic.spec, self.dynamic.innovations)

    def doubts(self) -> list[str]:
        """Return what the residuals have against this fit's kind of covariance."""
        findings = []
        if self.cov.kind == "model":
            findings.append(self.sandwich_finding)
        if self.cov.df is None:
            findings.append(self.serial_finding)
        found = [each for each in findings if each]
        doubts: list[str] = [joined(" ", [*found, misspecification.ADVICE])] if found else []
        return doubts + self.short_panel_findings

    @cached_property
    def short_panel_findings(self) -> list[str]:
        """What is to be said of the bias that the intercepts cause in a shared coefficient."""
        if self.debias or self.edges or not self.spec.has_short_panel_bias:
            return []
        return misspecification.short_panel_findings(
            self.spec, self.solution, self.errors, self.method
        )

    @property
    def simplifications(self) -> str:
        """The advice for a fit whose replicates cannot be estimated."""
        spec = self.spec
        ridge = remedies.ridge(spec, has_one=any(self.ridge.values()))
        return remedies.advice(remedies.sharing(spec), ridge, remedies.simpler_errors(spec))

    def facts(self) -> dict[str, str]:
        """Return what a display shows."""
        weights = ", ".join(f"{block} {weight:.3g}" for block, weight in self.ridge.items())
        facts = self.spec.describe()
        facts = facts | {"Errors": self.errors.name, "Estimator": self.route.estimator}
        if self.edges is not None:
            kept = np.count_nonzero(self.edges.free[self.spec.layout.members(self.spec.edges.name)])
            facts["Estimator"] = f"the {self.edges.kind} node by node, debiased"
            facts["Penalty"] = f"{self.edges.weight:.3g}, which keeps {kept:,} edge coefficients"
        elif any(self.ridge.values()):
            facts["Ridge"] = weights
        facts["Covariance"] = str(self.cov)
        return facts
