"""What lies behind a fit, a bootstrap and a posterior alike."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import Regressors
from bayesnar.core.dynamics.stability import is_stable
from bayesnar.core.linalg.spectrum import DENSE_ROWS
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.weighting import Weighting
from bayesnar.exceptions import BayesNARWarning
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.exact_likelihood import completed, filtered_residuals
from bayesnar.noise.structure import structure_of
from bayesnar.results.estimates_state import EstimatesState, pooled
from bayesnar.results.hypotheses import null_distributions
from bayesnar.results.innovations import Innovations
from bayesnar.results.stability import Stability, assess, require_linear_bound
from bayesnar.spec.catalogue import Catalogue
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread

# Each draw's stability costs an eigenvalue problem, so a large process gets fewer.
_STABILITY_DRAWS = 1000
_STABILITY_DRAWS_IF_LARGE = 100


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Coefficients, of shape (member, free), that stand for a result's uncertainty.

    `shocks` draws one period's errors for all members, and `structure` gives one member's Σ.
    `values` holds any scalar parameter of the errors, as a column with a row for each member.
    """

    coefficients: FloatArray
    shocks: Callable[[], FloatArray]
    structure: Callable[[int], ErrorModel]
    values: dict[str, FloatArray] = field(default_factory=dict)


class ResultState(EstimatesState):
    """A model's parameters with their uncertainty. `errors` is Σ̂, with the model's own tails."""

    errors: ErrorModel

    @cached_property
    def law(self) -> ErrorModel:
        """The errors at the estimates, with their tails or their copula."""
        with one_thread():
            return self.errors.for_simulation(self.spec.design, self.free)

    @property
    def dynamic(self) -> "ResultState":
        """The result whose values drive a recursion. Only debiased edges are not those."""
        return self

    @property
    def process_values(self) -> FloatArray:
        """Those values, as free coefficients of this result's own model."""
        return self.free

    def limited(self, values: FloatArray) -> FloatArray:
        return self.spec.limited(values)

    @abstractmethod
    def ensemble(self, count: int, rng: np.random.Generator, vary: bool) -> Ensemble:
        """Return `count` members; all at the estimates unless `vary`."""

    def covariance_of(self, matrix: FloatArray) -> FloatArray:
        """Return the covariance of linear combinations of the reported entries."""
        deviations = self.deviations(matrix)
        assert deviations is not None
        return deviations.T @ deviations / len(deviations) / self.widening

    def deviations(self, matrix: FloatArray) -> FloatArray | None:
        """Return draws that stand for the estimate's error, in linear combinations."""
        if self.draws is None:
            return None
        used = matrix.any(axis=0)
        return np.asarray((pooled(self.draws)[:, used] - self.estimate[used]) @ matrix[:, used].T)

    def test_caveats(self, restrictions: int) -> list[BayesNARWarning]:
        """Return the reasons to doubt a test of so many restrictions."""
        return []

    @property
    def catalogue(self) -> Catalogue:  # type: ignore[override]
        return self.spec.catalogue

    @property
    def free(self) -> FloatArray:
        """The free coefficients' estimates."""
        return self.estimate[self.spec.position]

    def free_of(self, draws: FloatArray) -> FloatArray:
        """Return draws' free coefficients. One that has no interval stays at its estimate."""
        free = draws[..., self.spec.position]
        return np.where(np.isnan(free), self.free, free)

    @cached_property
    def design(self) -> Design:
        """The model's regression, with one draw in the place of any hidden cells."""
        design = self.spec.design
        with one_thread(design.layout.nodes):
            return completed(design, design.centre(self.free), self.errors)

    @cached_property
    def residuals(self) -> FloatArray:
        """The residuals of that design, zero in dropped equations."""
        design = self.design
        residuals = design.residuals(design.centre(self.free))
        return self.weighting.purged(residuals) if design.absorbed else residuals

    @property
    def observed_residuals(self) -> FloatArray:
        """The same at the observed values alone, with NaN elsewhere. No draw enters them."""
        design = self.spec.design
        if design.hidden is None:
            residuals = self.residuals
        else:
            residuals = filtered_residuals(design, design.centre(self.free), self.errors)
            residuals = self.weighting.purged(residuals * design.gaps.mask)
        return np.where(self.spec.used[design.periods], residuals, np.nan)

    @property
    def weighting(self) -> Weighting:
        """The weights of the equations."""
        design = self.spec.design
        return design.terms.concentrated(structure_of(self.errors).weighting(design.gaps))

    @cached_property
    def time_effects(self) -> FloatArray:
        """The level of each of the design's periods; 0 without time effects."""
        design = self.design
        if not design.absorbed:
            return np.zeros(len(design.periods))
        return self.weighting.time_effects(design.residuals(design.centre(self.free)))

    @cached_property
    def common_variance(self) -> float:
        """The variance of a later period's effect, less what the errors add to an estimate."""
        if not self.spec.mean.time_effects:
            return 0.0
        squares = np.square(self.time_effects) - np.square(self.weighting.effect_errors)
        return max(float(squares.mean()), 0.0)

    def innovations_of(self, regressors: Regressors) -> Innovations:
        """Return the shocks' distribution under some regressors, at the estimates."""
        dynamics = Dynamics(regressors, self.spec.layout.broadcast(self.free))
        return Innovations(dynamics, structure_of(self.errors), self.common_variance)

    def forecasters(self, count: int, rng: np.random.Generator, vary: bool) -> Ensemble:
        """Return an `ensemble` whose shocks include a later period's unknown effect."""
        ensemble = self.ensemble(count, rng, vary)
        common_sd = np.sqrt(self.common_variance)
        if common_sd == 0:
            return ensemble
        return replace(
            ensemble, shocks=lambda: ensemble.shocks() + rng.normal(0, common_sd, (count, 1))
        )

    @cached_property
    def innovations(self) -> FloatArray:
        """The residuals, over their conditional standard deviations if those change."""
        return self.errors.standardised(self.residuals, self.spec.design.gaps)

    @cached_property
    def stability(self) -> Stability:
        """The stability at the estimates, and its probability where there are draws."""
        spec = self.spec
        require_linear_bound(spec.regressors)
        probability = None
        if self.draws is not None:
            large = spec.dynamics(self.free).states > DENSE_ROWS
            draws = pooled(self.draws)
            most = _STABILITY_DRAWS_IF_LARGE if large else _STABILITY_DRAWS
            draws = self.free_of(draws[:: math.ceil(len(draws) / most)])
            with one_thread():
                stable = [is_stable(spec.dynamics(each)) for each in draws]
            probability = float(np.mean(stable))
        return assess(spec.dynamics(self.free), probability)

    def mean_members(self, ensemble: Ensemble) -> FloatArray:
        """Return the coefficients whose noiseless paths average to the point forecast."""
        return self.free[None]

    @property
    def inflation(self) -> float:
        """The factor on Σ̂ that undoes the residuals' shrinkage."""
        return 1.0

    @property
    def has_mean(self) -> bool:
        """Whether forecasts have one on y's own scale. A steep function of heavy tails has none."""
        heavy = self.law.tails.parameters or self.errors.has_volatility
        return not (heavy and self.spec.panel.scale.is_steep)

    def error_draws(self) -> FloatArray:
        """Return draws of the truth less the estimate, of shape (draw, entry)."""
        assert self.draws is not None
        return pooled(self.draws) - self.estimate

    def drawn_band(self, prob: float) -> tuple[FloatArray, FloatArray]:
        """Return each entry's centre, and its band's radius in standard errors."""
        errors = self.error_draws()
        shift = errors.mean(axis=0) if self.draws is not None else 0.0
        scores = np.abs(errors - shift) / np.where(self.std_errors > 0, self.std_errors, np.inf)
        radius = np.empty_like(self.estimate)
        for span in self.catalogue.spans.values():
            radius[span] = np.quantile(np.nan_to_num(scores[:, span]).max(axis=1), prob)
        return self.estimate + shift, radius

    def t_band(self, prob: float, df: int) -> tuple[FloatArray, FloatArray]:
        """As `drawn_band`. Draws would miss that each standard error is noisy in its own way."""
        squares = np.empty_like(self.estimate)
        for span in self.catalogue.spans.values():
            count = max(int(np.sum(self.std_errors[span] > 0)), 1)
            squares[span] = null_distributions.largest_t(count, df).critical_value(prob)
        return self.estimate, np.sqrt(squares / self.widening)
