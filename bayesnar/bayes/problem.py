"""A model with its priors: all that defines a posterior, whichever sampler draws from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.arrays import FloatArray
from bayesnar.bayes import defaults
from bayesnar.bayes.coefficient_prior import CoefficientPrior
from bayesnar.bayes.distributions import Prior, Uniform
from bayesnar.core.cholesky import invert
from bayesnar.core.errors import Errors
from bayesnar.core.gram import weighted_gram, weighted_target
from bayesnar.core.solvers import DenseSolver
from bayesnar.data import arguments
from bayesnar.exceptions import InputError, Option
from bayesnar.frequentist.estimation import checked_estimate
from bayesnar.resources import one_thread, require_memory
from bayesnar.results.specification import Specification

_MOST_UNSTRUCTURED_NODES = 50


@dataclass(frozen=True, eq=False)
class Mode:
    """A point near the posterior's centre, with the Gaussian approximation of x there.

    Without the families' prior, the log-density of x is about `linear`'x − x'`matrix`x/2.
    """

    x: FloatArray
    spreads: FloatArray
    errors: Errors
    residuals: FloatArray
    matrix: FloatArray
    linear: FloatArray


@dataclass(frozen=True, eq=False)
class Draws:
    """A sampler's output, each with leading axes (chain, draw)."""

    x: FloatArray
    spreads: FloatArray
    values: dict[str, FloatArray]
    stats: dict[str, Any]
    interrupted: bool = False


@dataclass(frozen=True, eq=False)
class Problem:
    """The data, the priors and the kind of noise. `errors` holds a first estimate of Σ."""

    spec: Specification
    errors: Errors
    coefficients: CoefficientPrior
    priors: dict[str, Prior]
    student: bool

    @classmethod
    def pose(cls, spec: Specification, priors: Any, ridge: Any, noise: str) -> "Problem":
        """Check the options, and refuse a model that only the weak priors would identify."""
        student = arguments.choice(noise, "noise", ["normal", "student"]) == "student"
        require_memory(
            16.0 * spec.layout.size**2 + 8.0 * len(spec.nodes) ** 2,
            f"A posterior over {spec.layout.size:,} coefficients and {len(spec.nodes):,} nodes",
            "Use fit() and its bootstrap, which have a sparse path.",
        )
        chosen = defaults.read_priors(priors, spec, student)
        coefficients = CoefficientPrior.build(spec, chosen, ridge)
        with one_thread(len(spec.nodes)):
            errors = checked_estimate(spec, "egls", coefficients.informative)[1]
        if "matrix" in errors.free and errors.size > _MOST_UNSTRUCTURED_NODES:
            raise InputError(
                f"A posterior with unstructured errors is for at most {_MOST_UNSTRUCTURED_NODES} "
                f"nodes; there are {errors.size}. Use ",
                Option("errors", "sar"),
                " or ",
                Option("errors", "factor"),
                ".",
            )
        weak = defaults.error_priors(spec, errors) | ({"nu": defaults.NU} if student else {})
        if getattr(errors, "k", None) == 0:
            weak.pop("loadings", None)
        problem = cls(
            spec,
            errors,
            coefficients,
            {name: chosen.get(name, weak[name]) for name in weak},
            student,
        )
        if "rho" in weak:
            (low, high), (least, most) = problem.rho_range, errors.bounds("rho")
            if low < least or high > most:
                raise InputError(f"The prior of rho must lie within {weak['rho']!r}.")
        return problem

    @property
    def rho_range(self) -> tuple[float, float]:
        """The support of ρ's prior."""
        prior = self.priors["rho"]
        if isinstance(prior, Uniform):
            return prior.lower, prior.upper
        return self.errors.bounds("rho")

    def describe(self) -> dict[str, str]:
        """Return each prior as text."""
        texts = {
            name: str(prior) for name, prior in (self.coefficients.by_block | self.priors).items()
        }
        if texts.get("intercept", "").startswith("Normal") and not self.coefficients.raw_intercept:
            texts["intercept"] += " about the mean of y, at the regressors' means"
        if "nu" in texts:
            texts["nu"] = f"2 + {texts['nu']}"
        return texts

    @cached_property
    def mode(self) -> Mode:
        """Climb towards the posterior's centre, by turns over x, the spreads and Σ."""
        design, prior, errors = self.spec.design, self.coefficients, self.errors
        spreads = np.array([family.scale / 2 for family in prior.families])
        for last in (False, False, False, True):
            weighting = errors.weighting(design.gaps)
            gram = weighted_gram(design, weighting).dense()
            matrix, linear = prior.updated(gram, weighted_target(design, weighting))
            x, spreads = self._settle(matrix, linear, spreads)
            residuals = design.residuals(prior.coefficients(x))
            if last or not errors.free:
                break
            errors = errors.estimate(residuals, design.gaps)
            if "rho" in errors.free:
                inside = np.interp([1e-3, 1 - 1e-3], [0, 1], self.rho_range)
                errors = errors.with_values({"rho": np.clip(errors.values()["rho"], *inside)})
        return Mode(x, spreads, errors, residuals, matrix, linear)

    def _settle(
        self, matrix: FloatArray, linear: FloatArray, spreads: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return x's mean given Σ, and the spreads after a few steps of EM."""
        prior = self.coefficients
        if not prior.families:
            return DenseSolver(matrix).solve(linear), spreads
        for _ in range(4):
            covariance = invert(matrix + np.diag(prior.family_precision(spreads)))[0]
            x = covariance @ linear
            squares = x**2 + covariance.diagonal()
            spreads = np.array(
                [
                    np.sqrt(squares[family.members].mean()) if family.members.size else family.scale
                    for family in prior.families
                ]
            )
        return x, spreads

    def draw(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray, dict[str, Any]]:
        """Return x, the spreads, and the errors' parameters, drawn from the prior."""
        from scipy.stats import truncnorm

        size, values = self.errors.size, {}
        shapes = {"correlation": (size, size), "sigma": (size,), "nu": ()}
        shapes |= {name: np.shape(value) for name, value in self.errors.values().items()}
        for name, prior in self.priors.items():
            if name == "rho" and not isinstance(prior, Uniform):
                given = prior._arguments()
                ends = (np.array(self.rho_range) - given["mu"]) / given["sigma"]
                values[name] = truncnorm.rvs(*ends, given["mu"], given["sigma"], random_state=rng)
            else:
                values[name] = prior._draw(rng, shapes[name])[()] + 2 * (name == "nu")
        if "correlation" in values:
            sigma = values.pop("sigma")
            values["matrix"] = values.pop("correlation") * np.outer(sigma, sigma)
        return *self.coefficients.draw(rng), values
