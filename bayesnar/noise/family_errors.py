"""Any family but the normal: y is not its mean plus noise, but is drawn about it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.glm.negative_binomial import CountPointwise, Counts
from bayesnar.core.glm.newton import Point
from bayesnar.core.glm.pointwise import Pointwise
from bayesnar.core.regression.design import Design
from bayesnar.exceptions import BayesNARWarning, BoundaryWarning, InputError, Option, Phrase
from bayesnar.families import choices
from bayesnar.families.base import Family
from bayesnar.families.counts import DISPERSION, CountFamily
from bayesnar.families.generic import DeclaredLink, DeclaredPointwise
from bayesnar.noise import copula
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.random_variable import Values
from bayesnar.noise.structure import Structure
from bayesnar.noise.tails import Tails
from bayesnar.parts.unconstrained import Unconstrained
from bayesnar.support.arrays import FloatArray

_LARGEST_MEAN = 1e12
_FURTHEST = 12.0
"""An unconstrained ancillary parameter stays at most this far below its start."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FamilyErrors(ErrorModel):
    """Any family, from its declaration. The `copula` correlates the normal scores behind y.

    A residual alone does not tell its mean, so methods that take residuals need the `design`, from
    `on`. `for_simulation` keeps the `steps`: the levels that the data's own scores lie within.
    """

    copula: Structure
    design: Design | None = None
    steps: tuple[FloatArray, FloatArray] | None = None
    coupling: FloatArray | float = 0.0
    """The covariance that the coefficients' uncertainty adds to the ancillary parameters'."""

    @classmethod
    def over(cls, family: Family, copula: Structure) -> "FamilyErrors":
        """Return the errors of a family, given the structure of their copula."""
        if copula.has_volatility or copula.tails.parameters:
            raise InputError(
                f"Under the {choices.title(family)} family, errors= gives only the correlation "
                "between nodes, so it takes neither volatility nor t tails.",
                _for_outliers(family),
            )
        declared = family.parameters(copula.data)
        for each in declared:
            if each.shape:
                raise InputError(f"{each.name} belongs to a family, so it must be a single number.")
        kind = CountErrors if isinstance(family, CountFamily) else FamilyErrors
        return kind.declaring(copula.noise, copula.data, declared, family=family, copula=copula)

    def choice(self) -> Any:
        return self.copula.choice()

    def opened(self) -> Any:
        return self.copula.opened()

    def arguments(self, estimate_all: bool = False) -> dict[str, Any]:
        family: Any = self.family
        held = vars(family).keys() & self.parameters.keys()
        if estimate_all and held:
            family = replace(family, **dict.fromkeys(held))
        return super().arguments(estimate_all) | choices.as_arguments(family)

    @property
    def settings(self) -> list[Any]:
        return [self.name, self.noise, self.family]

    @property
    def name(self) -> str:
        return choices.title(self.family)

    def with_tails(self, tails: Tails) -> Self:
        if tails.parameters:
            subject = choices.plural(self.family)
            raise InputError(f"{subject} take no t errors.", _for_outliers(self.family))
        return self

    def fixed(self) -> Self:
        return replace(self, free=frozenset(), design=None)

    def at(self, **values: Any) -> Self:
        other = super().at(**values)
        if not self.copula.free:
            other.__dict__["_score_sd"] = self._score_sd
        return other

    # The likelihood.

    def on(self, design: Design) -> Self:
        return self if design is self.design else replace(self, design=design)

    @property
    def _design(self) -> Design:
        assert self.design is not None
        return self.design

    @cached_property
    def line(self) -> Unconstrained:
        """The map from ancillary parameters to the values of the free ones."""
        return Unconstrained([each for name, each in self.parameters.items() if name in self.free])

    @property
    def ancillary(self) -> FloatArray:
        """The free parameters as unconstrained numbers; a start, if they have no values yet."""
        if any(self.values[name] is None for name in self.free):
            return self._start
        return self.line.point(self.values)

    @cached_property
    def _start(self) -> FloatArray:
        y = self._design.response[self._design.gaps.observed]
        return np.array([np.log(y.std()) if each.scale else 0.0 for each in self.line.free])

    @property
    def lowest_ancillary(self) -> FloatArray:
        """The least that an estimate of each may be."""
        return np.where(self.line.floored, self._start - _FURTHEST, -np.inf)

    def at_ancillary(self, ancillary: FloatArray) -> Self:
        """Return the errors at other ancillary parameters."""
        return self.at(**self.line.split(self.line.row(ancillary)))

    def pointwise(self, mean: FloatArray, ancillary: FloatArray) -> Pointwise:
        """Return the log-densities of the design's response, with their derivatives."""
        observed = self._design.gaps.observed
        return DeclaredPointwise(
            mean,
            ancillary,
            link=DeclaredLink(self.family),
            y=self.accepted_response,
            observed=observed,
            line=self.line,
            held=self.values,
        )

    @cached_property
    def accepted_response(self) -> FloatArray:
        """The design's response, with one of its own values in each dropped equation."""
        y = self._design.response
        observed = self._design.gaps.observed
        return np.where(observed, y, y[observed][0])

    def point(self, design: Design, coefficients: FloatArray) -> Point:
        """Return a design's likelihood near some coefficients."""
        errors = self.on(design)
        return Point(design, errors.pointwise, coefficients, errors.ancillary)

    def _pointwise_at(self, residuals: FloatArray) -> Pointwise:
        return self.pointwise(self._design.response - residuals, self.ancillary)

    def conditional_sd(self, residuals: FloatArray, gaps: Gaps) -> FloatArray:
        return np.where(gaps.observed, np.sqrt(self._pointwise_at(residuals).variance), 1.0)

    def log_likelihoods(
        self, residuals: FloatArray, gaps: Gaps, tails: Tails | None = None
    ) -> FloatArray:
        return np.asarray(self._pointwise_at(residuals).log_densities.sum(axis=1))

    def standard_errors(self, residuals: FloatArray, gaps: Gaps) -> Values:
        if not self.free:
            return {}
        covariance = (
            np.linalg.pinv(self._pointwise_at(residuals).ancillary_information) + self.coupling
        )
        slopes = self.line.slopes(self.ancillary)
        return self.line.split(np.sqrt(np.abs(covariance.diagonal())) * slopes)

    def influence(self, residuals: FloatArray, gaps: Gaps) -> Values:
        if not self.free:
            return {}
        pointwise = self._pointwise_at(residuals)
        scores = pointwise.ancillary_scores - pointwise.ancillary_scores.mean(axis=0)
        influence = scores @ np.linalg.pinv(pointwise.ancillary_information)
        return self.line.split(influence * self.line.slopes(self.ancillary))

    def caveats(self, periods: int) -> list[BayesNARWarning]:
        if self.design is None:
            return []
        is_far = self.line.floored & (np.abs(self.ancillary - self._start) > _FURTHEST - 1)
        return [
            BoundaryWarning(f"{name} is at an end of its support, where its interval means little.")
            for name, each in self.line.split(is_far).items()
            if each
        ]

    # Simulation.

    def levels(self, residuals: FloatArray, gaps: Gaps) -> tuple[FloatArray, FloatArray]:
        """Return the probabilities of less than each value, and of at most it; 0 and 1 in gaps."""
        seen = gaps.observed
        y = self._design.response[seen]
        below = np.zeros(seen.shape)
        at_most = np.ones(seen.shape)
        below[seen], at_most[seen] = self.family.probabilities(y, y - residuals[seen], self.values)
        return below, at_most

    def for_simulation(self, design: Design, coefficients: FloatArray) -> Self:
        lower, upper = self.on(design).levels(design.residuals(coefficients), design.gaps)
        estimated, _ = copula.learn(self.copula, lower, upper)
        return replace(self, copula=estimated.fixed(), steps=(lower, upper))

    @cached_property
    def _scores(self) -> FloatArray:
        assert self.steps is not None
        lower, upper = self.steps
        _, scores = copula.learn(copula.flexible(self.copula), lower, upper)
        return self._standardised(scores)

    @staticmethod
    def _standardised(scores: FloatArray) -> FloatArray:
        """Return normal quantiles in each node's own order, which keeps the copula alone.

        Scores with any other margin would shift the simulated means, and so bias a bootstrap.
        """
        ranks = scores.argsort(axis=0).argsort(axis=0)
        return np.asarray(ndtri((ranks + 0.5) / len(scores)))

    def innovations_to_resample(self) -> FloatArray:
        """Return the normal scores behind the data."""
        return self._scores

    @cached_property
    def _score_sd(self) -> FloatArray:
        return np.sqrt(self.copula.marginal_variances)

    def draw_normal(self, rng: np.random.Generator, count: int) -> FloatArray:
        if self.copula.free:  # A prior says nothing of the copula.
            return rng.standard_normal((count, self.size))
        return self.copula.draw_normal(rng, count) / self._score_sd

    def redrawn(
        self, y: FloatArray, residuals: FloatArray, gaps: Gaps, errors: FloatArray
    ) -> FloatArray:
        seen = gaps.observed
        means = np.minimum((y - residuals)[seen], _LARGEST_MEAN)
        result = np.zeros(y.shape)
        result[seen] = self.family.draw(errors[seen], means, self.values)
        return result

    def advance(
        self,
        dynamics: Dynamics,
        history: FloatArray,
        drift: FloatArray,
        errors: FloatArray,
        period: int,
    ) -> FloatArray:
        return self.simulate(dynamics, history, drift, errors, period, self.values)[0]

    def simulate(
        self,
        dynamics: Dynamics,
        history: FloatArray,
        drift: FloatArray,
        scores: FloatArray,
        period: int,
        values: Values,
        known: FloatArray | None = None,
        recent: FloatArray | None = None,
    ) -> tuple[FloatArray, FloatArray]:
        """Return y at (time, path, node) normal `scores`, and the mean that each value had.

        `known` holds the first periods' values, with NaN where they are to be drawn. `recent` is
        as in `Dynamics.run`.
        """
        link = dynamics.regressors.link
        assert link is not None
        drawn = np.empty(scores.shape)
        means = np.empty(scores.shape)

        def draw(step: int, predictor: FloatArray) -> FloatArray:
            means[step] = link.inverse(predictor)
            if not np.abs(means[step]).max() < _LARGEST_MEAN:
                raise InputError(self._overflow)
            free: Any = slice(None)
            if known is not None and step < len(known):
                drawn[step] = known[step]
                free = np.isnan(known[step])
            drawn[step][:, free] = self.family.draw(
                scores[step][:, free], means[step][:, free], values
            )
            return link.lagged(drawn[step])

        shocks = np.broadcast_to(drift, scores.shape)
        recent = None if recent is None else link.lagged(recent)
        dynamics.run(link.lagged(history), shocks, draw, period, recent)
        return drawn, means

    @property
    def _overflow(self) -> str:
        return (
            "The simulated values overflowed, because the process is not stable. Have the "
            "family's method lagged undo its inverse link, as a logarithm undoes an exponential."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class CountErrors(FamilyErrors):
    """The Poisson or the negative binomial family, whose derivatives have closed forms."""

    @property
    def settings(self) -> list[Any]:
        assert isinstance(self.family, CountFamily)
        return [self.family.name, self.noise, self.family.dispersion]

    @staticmethod
    def _standardised(scores: FloatArray) -> FloatArray:
        """Keep the scores' own shape, and so the long tail of outbreaks that the family lacks."""
        return np.asarray((scores - scores.mean()) / scores.std())

    @cached_property
    def _counts(self) -> Counts:
        return Counts(self._design.response)

    @cached_property
    def _start(self) -> FloatArray:
        return np.zeros(len(self.free))

    @property
    def lowest_ancillary(self) -> FloatArray:
        return np.full(len(self.free), np.log(self._counts.least_psi))

    def pointwise(self, mean: FloatArray, ancillary: FloatArray) -> Pointwise:
        link = self._design.regressors.link
        assert link is not None
        psi = float(np.exp(ancillary[0])) if self.free else self.values.get(DISPERSION, 0.0)
        return CountPointwise(mean, ancillary, counts=self._counts, link=link, psi=psi)

    def caveats(self, periods: int) -> list[BayesNARWarning]:
        if self.design is None or not self.free:
            return []
        if self.values[DISPERSION] > 2 * self._counts.least_psi:
            return []
        text = "dispersion is at its bound of 0: the counts vary no more than Poisson ones. Use "
        return [BoundaryWarning(text, Option("family", "poisson"), ".")]

    @property
    def _overflow(self) -> str:
        return (
            "The simulated counts overflowed, because the process is not stable. Check "
            ".stability(); the identity link explodes far less readily than the log link."
        )


def _for_outliers(family: Family) -> str:
    if isinstance(family, CountFamily):
        return Phrase(" For outliers, use ", Option("family", "negative_binomial"), ".")
    return ""
