"""The log-posterior and its gradient, in variables that are all near standard normal."""

from typing import Any

import numpy as np

from bayesnar.arrays import FloatArray
from bayesnar.bayes.likelihood import DataLikelihood, SeriesLikelihood
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.series import Rotated, Series, rotate
from bayesnar.bayes.transforms import (
    Bounded,
    Forward,
    FullCovariance,
    Loadings,
    Positive,
    Transform,
)
from bayesnar.bayes.whitening import Whitening
from bayesnar.core.cholesky import SingularError


class _Direct:
    """Coefficients that are sampled in a rotated series' own variables."""

    def __init__(self, rotated: Rotated) -> None:
        self.size, self._rotated, self._spreads = rotated.diagonal.size, rotated, np.empty(0)

    def __call__(self, z: FloatArray) -> Forward:
        slope = self._rotated.prior_vector - self._rotated.prior_diagonal * z
        density = float((slope + self._rotated.prior_vector) @ z) / 2
        return (z, self._spreads), density, lambda pull: pull + slope


class Density:
    """The posterior of `to_pymc`, as a function of one vector z."""

    def __init__(self, problem: Problem, series: Series | None) -> None:
        self._mode, self._rotated = problem.mode.x, None
        if series is not None and not problem.coefficients.families:
            self._rotated = rotate(problem, series)
        form = self._rotated or series
        self._likelihood = (
            DataLikelihood(problem) if form is None else SeriesLikelihood(problem, form)
        )
        coefficients = Whitening(problem) if self._rotated is None else _Direct(self._rotated)
        self._parts: list[tuple[str, Transform, slice]] = []
        self.size = 0
        # Chains are threads. They gain from more cores only if the work outside Python is long.
        work = (
            4 * problem.spec.design.response.size * len(problem.spec.nodes)
            if series is None
            else 8 * series.matrices.size
        )
        self.is_heavy = work > 8_000_000
        for name, transform in ({"x": coefficients} | _error_transforms(problem, series)).items():
            self._parts.append((name, transform, slice(self.size, self.size + transform.size)))
            self.size += transform.size

    def parameters(self, z: FloatArray) -> dict[str, Any]:
        """Return x, the spreads and the errors' free parameters, for z of shape (..., size)."""
        rows = z.reshape(-1, self.size)
        found = {name: [part(row)[0] for row in rows[:, span]] for name, part, span in self._parts}
        found["x"], found["spreads"] = map(list, zip(*found["x"], strict=True))
        values = {name: np.array(each) for name, each in found.items()}
        if self._rotated is not None:
            values["x"] = self._mode + values["x"] @ self._rotated.basis.T
        return {
            name: each.reshape(z.shape[:-1] + each.shape[1:])[()] for name, each in values.items()
        }

    def __call__(self, z: FloatArray) -> tuple[float, FloatArray]:
        """Return the log-density and its gradient; −∞ where a far step leaves floating point."""
        values, backs, total, gradient = {}, [], 0.0, np.zeros(self.size)
        try:
            with np.errstate(all="ignore"):
                for name, transform, span in self._parts:
                    values[name], density, back = transform(z[span])
                    total += density
                    backs.append(back)
                fit, by_x, pulls = self._likelihood(values["x"][0], values)
                pulls["x"] = by_x
                for (name, _, span), back in zip(self._parts, backs, strict=True):
                    gradient[span] = back(pulls[name])
        except (ArithmeticError, ValueError, SingularError):
            return -np.inf, gradient
        return total + fit, gradient


def _error_transforms(problem: Problem, series: Series | None) -> dict[str, Transform]:
    priors, design, errors = problem.priors, problem.spec.design, problem.mode.errors
    mode, periods = errors.values(), len(design.periods)
    spread = errors.standard_errors(problem.mode.residuals, design.gaps)
    transforms: dict[str, Transform] = {}
    if "rho" in priors:
        bounds = problem.rho_range if series is None else series.support
        transforms["rho"] = Bounded(mode["rho"], spread["rho"], bounds, priors["rho"])
    if "correlation" in priors:
        transforms["matrix"] = FullCovariance(
            mode["matrix"], periods, priors["correlation"], priors["sigma"]
        )
    elif "sigma" in priors:
        step = np.minimum(spread["sigma"] / mode["sigma"], 0.5)
        transforms["sigma"] = Positive(mode["sigma"], step, priors["sigma"])
    if "loadings" in priors:
        transforms["loadings"] = Loadings(
            mode["loadings"], mode["sigma"], periods, priors["loadings"]
        )
    if "nu" in priors:
        transforms["nu"] = Positive(8.0, 0.5, priors["nu"], offset=2.0)
    return transforms
