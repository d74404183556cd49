"""Poisson and negative binomial counts: noise that is not added to a mean, but drawn about it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from scipy.special import ndtr

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.glm import negative_binomial
from bayesnar.core.regression.design import Design
from bayesnar.data import arguments
from bayesnar.exceptions import BayesNARWarning, BoundaryWarning, InputError, Option
from bayesnar.noise import copula
from bayesnar.noise.base import Noise
from bayesnar.noise.random_variable import Values
from bayesnar.noise.structure import Structure
from bayesnar.noise.tails import Tails
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.parts.distributions import Gamma
from bayesnar.support.arrays import FloatArray

FAMILIES = {"poisson": "Poisson", "negative_binomial": "negative binomial"}
DISPERSION = "dispersion"
_LARGEST_MEAN = 1e12


def _no_covariance(*_: Any) -> NoReturn:
    raise InputError(
        "This needs one covariance of the errors, and counts have none: their variance follows "
        "their mean. Simulate instead, or model log(1 + y) without a family."
    )


@dataclass(frozen=True, eq=False)
class Counts(Noise):
    """A `family`, and the errors that give its `copula`. `NAR` and `Process` build it."""

    family: str
    copula: Any
    dispersion: float | None = None

    def __post_init__(self) -> None:
        arguments.choice(self.family, "family", FAMILIES)
        if self.dispersion is not None:
            if self.family == "poisson":
                raise InputError("Poisson counts have no dispersion. Use 'negative_binomial'.")
            arguments.number(self.dispersion, DISPERSION, above=0)

    def parameters(self, data: Inputs) -> list[Parameter]:
        own = Parameter(DISPERSION, support=(0, np.inf), prior=Gamma(1, 0.5), value=self.dispersion)
        return [] if self.family == "poisson" else [own]

    def covariance_matrix(self, values: Mapping[str, Any], data: Inputs, math: Any) -> Any:
        _no_covariance()


@dataclass(frozen=True, eq=False, kw_only=True)
class CountErrors(Structure):
    """The `inner` structure correlates the normal scores behind the counts, which `draw` gives.

    A residual alone does not tell its mean, so methods that take residuals need the `observed`
    counts, from `on`. `for_simulation` keeps the `steps` that the data's own scores lie within.
    """

    inner: Structure
    observed: negative_binomial.Observed | None = None
    steps: tuple[FloatArray, FloatArray] | None = None
    widening: float = 1.0
    """How much the coefficients' uncertainty widens the dispersion's standard error."""

    additive = False
    precision = log_determinant = times_covariance = _no_covariance  # type: ignore[assignment]

    @classmethod
    def over(cls, noise: Counts, inner: Structure) -> Self:
        """Return the structure of counts, given that of their copula."""
        if inner.changes or inner.tails.unknowns:
            raise InputError(
                "For counts, errors= gives only the correlation between nodes, so it takes neither "
                "volatility nor t tails. For outliers, use ",
                Option("family", "negative_binomial"),
                ".",
            )
        own = replace(noise, copula=inner.noise)
        return cls._of(own, inner.data, noise.parameters(inner.data), inner=inner)

    def choice(self) -> Counts:
        return Counts(self.noise.family, self.inner.choice(), self.noise.dispersion)

    def opened(self) -> Counts:
        return Counts(self.noise.family, self.inner.opened())

    @property
    def name(self) -> str:
        return FAMILIES[self.noise.family]

    @property
    def psi(self) -> Any:
        """The dispersion, which is 0 for the Poisson."""
        return self.values.get(DISPERSION, 0.0)

    def with_tails(self, tails: Tails) -> Self:
        if tails.unknowns:
            raise InputError("Counts take no t errors. For outliers, use 'negative_binomial'.")
        return self

    def fixed(self) -> Self:
        return replace(self, free=frozenset(), observed=None)

    # Estimation.

    def on(self, design: Design) -> Self:
        return replace(self, observed=negative_binomial.Observed(design.response))

    def _given(self, residuals: FloatArray) -> tuple[negative_binomial.Observed, FloatArray]:
        """Return the counts, and their means."""
        assert self.observed is not None
        return self.observed, np.maximum(self.observed.y - residuals, 0.0)

    @property
    def least_psi(self) -> float | None:
        """The least dispersion that an estimate may have, or None if there is none to estimate."""
        assert self.observed is not None
        return 1e-4 / max(self.observed.y.mean(), 1.0) if self.free else None

    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        """Return the structure as it is: the dispersion is estimated with the coefficients."""
        return self

    def spreads(self, residuals: FloatArray, gaps: Gaps) -> FloatArray:
        variances = negative_binomial.variance(self._given(residuals)[1], self.psi)
        return np.where(gaps.observed, np.sqrt(variances), 1.0)

    def log_likelihoods(
        self, residuals: FloatArray, gaps: Gaps, tails: Tails | None = None
    ) -> FloatArray:
        observed, mean = self._given(residuals)
        return np.asarray(observed.log_densities(mean, self.psi).sum(axis=1))

    def curvature(self, residuals: FloatArray) -> float:
        """Return minus the likelihood's second derivative in ψ, or a stand-in at the bound."""
        observed, mean = self._given(residuals)
        slope, curvature = observed.by_log_psi(mean, self.psi, np.log1p(self.psi * mean))
        found = (curvature + slope) / self.psi**2
        return (
            found
            if self.psi > 2 * (self.least_psi or 0) and found > 0
            else float(np.square(mean).sum() / 2)
        )

    def standard_errors(self, residuals: FloatArray, gaps: Gaps) -> Values:
        return {name: self.widening * self.curvature(residuals) ** -0.5 for name in self.free}

    def influence(self, residuals: FloatArray, gaps: Gaps) -> Values:
        if not self.free:
            return {}
        observed, mean = self._given(residuals)
        scores = observed.scores_of_log_psi(mean, self.psi) / self.psi
        return {DISPERSION: (scores - scores.mean()) / self.curvature(residuals)}

    def caveats(self, periods: int) -> list[BayesNARWarning]:
        if self.observed is None or not self.free or self.psi > 2 * (self.least_psi or 0):
            return []
        text = "dispersion is at its bound of 0: the counts vary no more than Poisson ones. Use "
        return [BoundaryWarning(text, Option("family", "poisson"), ".")]

    # Simulation.

    def levels(self, residuals: FloatArray, gaps: Gaps) -> tuple[FloatArray, FloatArray]:
        """Return the probabilities of less than each count, and of at most it; 0 and 1 in gaps."""
        observed, mean = self._given(residuals)
        lower, upper = (
            negative_binomial.cumulative(observed.y - k, mean, self.psi) for k in (1, 0)
        )
        return lower, np.where(gaps.observed, upper, 1.0)

    def for_simulation(self, design: Design, coefficients: FloatArray) -> Self:
        levels = self.on(design).levels(design.residuals(coefficients), design.gaps)
        return replace(self, inner=copula.learn(self.inner, *levels)[0].fixed(), steps=levels)

    @cached_property
    def scores(self) -> FloatArray:
        """The normal scores behind the data, for resampling."""
        assert self.steps is not None
        found = copula.learn(copula.flexible(self.inner), *self.steps)[1]
        return np.asarray((found - found.mean()) / found.std())

    @cached_property
    def _deviations(self) -> FloatArray:
        return np.sqrt(self.inner.marginal_variances)

    def at(self, **values: Any) -> Self:
        other = super().at(**values)
        if not self.inner.free:
            other.__dict__["_deviations"] = self._deviations
        return other

    def draw_normal(self, rng: np.random.Generator, count: int) -> FloatArray:
        if self.inner.free:  # A prior says nothing of the copula.
            return rng.standard_normal((count, self.size))
        return self.inner.draw_normal(rng, count) / self._deviations

    def advance(
        self,
        dynamics: Dynamics,
        history: FloatArray,
        drift: FloatArray,
        errors: FloatArray,
        period: int,
    ) -> FloatArray:
        return run(dynamics, history, drift, errors, period, self.psi)[0]

    # A posterior's view.

    @property
    def spectrum(self) -> None:
        return None

    @property
    def has_sweep(self) -> bool:
        return False


def run(
    dynamics: Dynamics,
    history: FloatArray,
    drift: FloatArray,
    scores: FloatArray,
    period: int,
    psi: Any,
    known: FloatArray | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Return the counts at (time, path, node) normal `scores`, and the mean that each had.

    `known` holds the first periods' counts, with NaN where they are to be drawn.
    """
    link = dynamics.regressors.link
    drawn, means = np.empty((2, *scores.shape))
    assert link is not None

    def revise(step: int, linear: FloatArray) -> FloatArray:
        means[step] = link.rate(linear)
        if not means[step].max() < _LARGEST_MEAN:
            raise InputError(
                "The simulated counts overflowed, because the process is not stable. Check "
                ".stability(); the identity link explodes far less readily than the log link."
            )
        drawn[step] = negative_binomial.quantile(ndtr(scores[step]), means[step], psi)
        if known is not None and step < len(known):
            np.copyto(drawn[step], known[step], where=~np.isnan(known[step]))
        return link.feed(drawn[step])

    dynamics.run(link.feed(history), np.broadcast_to(drift, scores.shape), revise, period)
    return drawn, means
