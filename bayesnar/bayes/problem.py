"""A model with its priors: all that defines a posterior, whichever sampler draws from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.bayes.priors import defaults, nickell_correction
from bayesnar.bayes.priors.coefficients import CoefficientPrior
from bayesnar.bayes.quadratic_expansion import QuadraticExpansion
from bayesnar.core.linalg.cholesky import invert
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import Gram, weighted_gram, weighted_target
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import DenseSolver
from bayesnar.core.regression.weighting import Weighting
from bayesnar.exceptions import InputError
from bayesnar.frequentist.estimators import glm
from bayesnar.frequentist.estimators.gls_steps import estimate_errors, weighting_of
from bayesnar.frequentist.estimators.routes import checked_estimate, fit_route
from bayesnar.frequentist.fit_state import FitState
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.exact_likelihood import completed
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.noise.random_variable import Values
from bayesnar.noise.structure import Structure, structure_of
from bayesnar.noise.tails import read_tails
from bayesnar.parts.distributions import Prior
from bayesnar.spec.combinations import require_gaussian
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread, require_memory

COEFFICIENTS = "the coefficients"
PRIOR_SDS = "their prior sds"
"""What samplers call x and τ among the errors' parameters, none of which can have such a name."""
USE_A_FIT = "Use fit() and its bootstrap, which have a sparse path."

_MOST_TURNS = 4
_MOST_TANGENTS = 60
_MOST_TRIES = 1000


@dataclass(frozen=True, kw_only=True)
class Options:
    """The checked arguments of `NAR.sample`. `priors` holds those that are not the weak ones.

    `automatic` says that the `sampler` was chosen for the model, and not named by the user. A
    `debias` of None is settled before sampling.
    """

    draws: int
    chains: int
    priors: dict[str, Prior]
    ridge: Any = None
    sampler: str = "gibbs"
    noise: str = "normal"
    seed: int
    tune: int | None = None
    target_accept: float | None = None
    thin: int = 1
    automatic: bool = False
    debias: bool | None = False


@dataclass(frozen=True, eq=False)
class Mode:
    """A point near the posterior's centre, with the Gaussian approximation of x there.

    Without the prior groups' prior, the log-density of x is about `linear`'x − x'`matrix`x/2. That
    includes the quadratic part of any `expansion`. Those two are empty unless the problem is
    dense, and the point is then only the first estimate.
    """

    x: FloatArray
    prior_sds: FloatArray
    errors: ErrorModel
    residuals: FloatArray
    matrix: FloatArray
    linear: FloatArray
    expansion: QuadraticExpansion | None = None


@dataclass(frozen=True, eq=False)
class Draws:
    """A sampler's output, each with leading axes (chain, draw)."""

    x: FloatArray
    prior_sds: FloatArray
    values: dict[str, FloatArray]
    stats: dict[str, Any]
    interrupted: bool = False


@dataclass(frozen=True, eq=False)
class Problem:
    """The data and the priors. `errors` holds the tails, and a first estimate of Σ.

    `first` is that estimate's centred coefficients. Unless it `is_dense`, nothing may be as large
    as nodes times nodes.
    """

    spec: Specification
    errors: ErrorModel
    coefficients: CoefficientPrior
    priors: dict[str, Prior]
    first: FloatArray
    is_dense: bool = True
    is_debiasing_cut: bool = False

    @classmethod
    def pose(
        cls,
        spec: Specification,
        priors: Any,
        ridge: Any,
        noise: str,
        dense: bool = True,
        debias: bool | None = False,
        fit: FitState | None = None,
        remedy: str = USE_A_FIT,
    ) -> "Problem":
        """Check the options, and refuse a model that only the weak priors would identify.

        `dense` says that it will be worked on with dense matrices, as the graph is; if those would
        not fit in memory, the refusal gives the `remedy`. A `fit` of the same data may save time,
        and changes no number.
        """
        tails = read_tails(noise)
        if spec.gaps == "exact":
            require_gaussian(spec.structure.with_tails(tails))
        dense = dense and spec.mean.edges is None
        if dense:
            require_memory(
                16.0 * spec.layout.size**2 + 8.0 * len(spec.nodes) ** 2,
                f"A posterior over {spec.layout.size:,} coefficients and {len(spec.nodes):,} nodes",
                remedy,
            )
        chosen = defaults.read_priors(priors, spec, spec.structure.with_tails(tails))
        coefficients = CoefficientPrior.build(spec, chosen, ridge)
        with one_thread(len(spec.nodes)):
            penalty = Penalty(coefficients.informative)
            if fit is not None and fit.is_two_step and penalty.is_zero:
                first = fit.solution.coefficients
                errors = fit.errors
            else:
                first, errors = _first_estimate(spec, penalty)
            is_cut = False
            if nickell_correction.read_debias(debias, spec, chosen):
                coefficients, is_cut = nickell_correction.tilted(coefficients, errors)
        errors = errors.for_sampling().with_tails(tails)
        weak = errors.weak_priors(defaults.node_scales(spec))
        own = {name: chosen.get(name, each) for name, each in weak.items()}
        for each in errors.sampled:
            if each.is_bounded and np.any(np.clip(ends := each.range(own), *each.support) != ends):
                raise InputError(f"The prior of {each.name} must lie within {weak[each.name]!r}.")
        return cls(spec, errors, coefficients, own, first, dense, is_cut)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The support, under its prior, of each parameter that has two bounds."""
        return {
            each.name: each.range(self.priors) for each in self.errors.sampled if each.is_bounded
        }

    def within_ranges(self, errors: Structure) -> Structure:
        """Return the errors with each bounded parameter just inside its prior's support."""
        for name, ends in self.ranges.items():
            inside = np.interp([1e-3, 1 - 1e-3], [0, 1], ends)
            errors = errors.at(**{name: np.clip(errors.values[name], *inside)})
        return errors

    @cached_property
    def std_errors(self) -> Values:
        """The standard errors of Σ's parameters at the mode."""
        return self.mode.errors.standard_errors(self.mode.residuals, self.spec.design.gaps)

    def describe(self) -> dict[str, str]:
        """Return each prior as text."""
        prior = self.coefficients
        constant = self.spec.regressors.constant_block
        texts = {name: str(each) for name, each in (prior.by_block | self.priors).items()}
        for block in prior.by_block:
            texts[block] += " for its logarithm" * defaults.is_logged(self.spec, block)
        centred = self.spec.regressors.centred and not prior.raw_intercept
        if centred and texts.get(constant, "").startswith("Normal"):
            texts[constant] += " about the mean of y, at the regressors' means"
        floors = {each.name: each.floor for each in self.errors.sampled if each.floor}
        if self.errors.free != self.spec.structure.free:
            texts["the learned covariance"] = "held fixed at its estimate"
        return texts | {name: f"{floor:g} + {texts[name]}" for name, floor in floors.items()}

    @cached_property
    def mode(self) -> Mode:
        """Climb towards the posterior's centre, by turns over x, the prior sds and Σ."""
        design = self.spec.design
        prior = self.coefficients
        errors = self.errors
        prior_sds = np.array([group.scale / 2 for group in prior.prior_groups])
        if isinstance(errors, FamilyErrors):
            return self._mode_by_scoring(errors, prior_sds)
        errors = structure_of(errors)
        design = completed(design, self.first, errors)
        x = np.pad(self.first, (0, prior.size - self.first.size))
        residuals = design.residuals(self.first)
        scaled = design
        expansion = self.expansion
        if not self.is_dense:
            errors = self.within_ranges(errors)
            empty = np.empty(0)
            return Mode(x, prior_sds, errors, residuals, empty, empty, expansion)
        # Free errors are weighed afresh below. Only time effects need weights before that.
        needed = design.absorbed or not errors.free
        weighting = weighting_of(design, errors, "egls" if needed else "ols")
        residuals = weighting.purged(residuals)
        for _ in range(_MOST_TURNS if errors.free or errors.has_volatility else 1):
            if errors.free:
                errors = self.within_ranges(estimate_errors(errors, design, residuals, weighting))
                weighting = design.terms.concentrated(errors.weighting(design.gaps))
            if (changing := errors.conditional_sd(residuals, design.gaps)) is not None:
                scaled = design.scaled(1 / changing)
            expansion = expansion and replace(expansion, centre=prior.coefficients(x))
            matrix, linear = self.normal_equations(scaled, weighting, expansion)
            before = x
            x, prior_sds = self._settle(matrix, linear, prior_sds)
            if expansion is not None:
                x = self._inside(x, expansion)
            residuals = weighting.purged(design.residuals(prior.coefficients(x)))
            # Spreads settle slowly. Without any, a move within one standard deviation is the end.
            if not prior.prior_groups and (x - before) @ matrix @ (x - before) < 1:
                break
        return Mode(x, prior_sds, errors, residuals, matrix, linear, expansion)

    @cached_property
    def weighting(self) -> Weighting:
        """The equations' weights at the mode."""
        return self.spec.design.terms.concentrated(
            structure_of(self.mode.errors).weighting(self.spec.design.gaps)
        )

    @property
    def expansion(self) -> QuadraticExpansion | None:
        """That of the likelihood's further terms, about the first estimate."""
        return QuadraticExpansion.of(self.spec.design.terms, self.first)

    def normal_equations(
        self, design: Design, weighting: Weighting, expansion: QuadraticExpansion | None
    ) -> tuple[FloatArray, FloatArray]:
        """Return `Mode`'s matrix and linear term, at some weights."""
        gram = weighted_gram(design, weighting).dense()
        target = weighted_target(design, weighting)
        if expansion is not None:
            gram = gram + expansion.dense
            target = target + expansion.quadratic[1]
        return self.coefficients.updated(gram, target)

    def _inside(self, x: FloatArray, expansion: QuadraticExpansion) -> FloatArray:
        """Step back towards the expansion's centre until the feedback dies out."""
        centre = np.pad(expansion.centre, (0, x.size - expansion.centre.size))
        while np.isinf(expansion.remainder(self.coefficients.coefficients(x))):
            x = (x + centre) / 2
        return x

    def _mode_by_scoring(self, errors: FamilyErrors, prior_sds: FloatArray) -> Mode:
        """Solve one working regression after another, in steps that are cut short."""
        design = self.spec.design
        prior = self.coefficients
        x = prior.mean.copy()
        errors = errors.on(design)
        unit = glm.predictor_unit(design)
        for _ in range(_MOST_TANGENTS):
            here = prior.coefficients(x)
            point = errors.point(design, prior.natural(here))
            factors = np.where(self.spec.positive, point.coefficients, 1.0)
            gram = Gram(point.information).dense() * np.outer(factors, factors)
            matrix, linear = prior.updated(gram, gram @ here + point.gradient * factors)
            best, prior_sds = self._settle(matrix, linear, prior_sds)
            step = prior.coefficients(best) - here
            # A step is judged by what it does to the predictor, or to a positive mean's logarithm.
            moves = zip(
                point.expansion.slopes, design.layout.broadcast(step * factors), strict=True
            )
            change = sum(slope * move for slope, move in moves) / unit
            if design.regressors.positive:
                change /= np.maximum(point.expansion.mean, 1e-300)
            x += (best - x) / max(np.abs(change).max(), np.abs(step * self.spec.positive).max(), 1)
            if step @ gram @ step < 0.1:
                break
        return Mode(
            x, prior_sds, self.errors, design.response - point.expansion.mean, matrix, linear
        )

    def _settle(
        self, matrix: FloatArray, linear: FloatArray, prior_sds: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return x's mean given Σ, and the prior sds after a few steps of EM."""
        prior = self.coefficients
        if not prior.prior_groups:
            return DenseSolver(matrix).solve(linear), prior_sds
        for _ in range(4):
            covariance = invert(matrix + np.diag(prior.group_precision(prior_sds)))[0]
            x = covariance @ linear
            squares = x**2 + covariance.diagonal()
            prior_sds = np.array(
                [
                    np.sqrt(squares[group.members].mean()) if group.members.size else group.scale
                    for group in prior.prior_groups
                ]
            )
        return x, prior_sds

    def draw(self, rng: np.random.Generator) -> tuple[FloatArray, ErrorModel]:
        """Return the centred coefficients and the errors, drawn from the prior."""
        x, _, errors = self.draw_all(rng)
        return self.coefficients.coefficients(x), errors

    def draw_all(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray, ErrorModel]:
        """Return x, the prior sds and the errors, drawn from the prior."""
        values = self.errors.all_values
        drawn = {each.name: each.draw(self.priors, values, rng) for each in self.errors.sampled}
        prior = self.coefficients
        for _ in range(_MOST_TRIES):  # The prior ends where a same-period echo would not.
            x, prior_sds = prior.draw(rng)
            if np.isfinite(self.spec.design.terms.value(prior.coefficients(x))):
                return x, prior_sds, self.errors.at(**drawn)
        raise InputError(
            "Nearly every same-period b from this prior lets a shock echo between the nodes "
            "without end. Give b a tighter prior."
        )


def _first_estimate(spec: Specification, penalty: Penalty) -> tuple[FloatArray, ErrorModel]:
    """Return centred coefficients and errors from which to start. Any edges start at zero."""
    kept = np.ones(spec.layout.size, dtype=bool)
    if spec.mean.edges:
        kept[spec.layout.members(spec.edges.name)] = False
        spec = spec.without_edges
    solution, errors = checked_estimate(spec, fit_route(spec), Penalty(penalty.diagonal[kept]))
    first = np.zeros(kept.size)
    first[kept] = solution.coefficients
    return first, errors


def singular() -> InputError:
    """Return the refusal of a posterior that has no density."""
    return InputError(
        "The coefficients' posterior became singular while sampling, as when rho reaches its "
        "bound under flat priors. Give the coefficients a tighter prior."
    )
