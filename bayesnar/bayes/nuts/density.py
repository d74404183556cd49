"""The log-posterior and its gradient, in variables that are all near standard normal."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bayesnar.bayes import routes
from bayesnar.bayes.nuts.counts import CountLikelihood
from bayesnar.bayes.nuts.intercept_reparam import Shear
from bayesnar.bayes.nuts.likelihood import (
    EFFECTS,
    DataLikelihood,
    FamilyLikelihood,
    Likelihood,
    SeriesLikelihood,
)
from bayesnar.bayes.nuts.sparse import LinkedLikelihood, LinkedWhitening
from bayesnar.bayes.nuts.whitening import Whitening
from bayesnar.bayes.problem import COEFFICIENTS, PRIOR_SDS, Problem
from bayesnar.bayes.routes import Algorithm, Form, Route
from bayesnar.bayes.sufficient_statistics import Rotated, Series
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.weighting import Weighting
from bayesnar.noise.bijectors import Forward, Transform
from bayesnar.noise.random_variable import Values
from bayesnar.support.arrays import FloatArray


class _Direct:
    """Coefficients that are sampled in a rotated series' own variables."""

    def __init__(self, rotated: Rotated) -> None:
        self.size = rotated.diagonal.size
        self._rotated = rotated
        self._prior_sds = np.empty(0)

    def __call__(self, z: FloatArray) -> Forward:
        slope = self._rotated.prior_vector - self._rotated.prior_diagonal * z
        density = float((slope + self._rotated.prior_vector) @ z) / 2
        return (z, self._prior_sds), density, lambda gradient: gradient + slope


class _TimeEffects:
    """Time effects under a flat prior. If they sum to zero, the spare direction of z is normal."""

    def __init__(self, weighting: Weighting) -> None:
        self.size = weighting.effect_errors.size
        self._tie = weighting.tie
        self._errors = weighting.effect_errors

    def __call__(self, z: FloatArray) -> Forward:
        spare = z - self._tie(z)
        return (
            (z - spare) * self._errors,
            -float(spare @ spare) / 2,
            lambda gradient: self._tie(gradient * self._errors) - spare,
        )


class Density:
    """The posterior of `to_pymc`, as a function of one vector z."""

    def __init__(self, route: Route) -> None:
        problem = route.problem
        series = route.series
        self._mode = problem.mode.x
        self._rotated = route.rotated
        self._likelihood = likelihood = _likelihood(route)
        coefficients: Transform
        if route.algorithm is Algorithm.SPARSE_NUTS:
            assert isinstance(likelihood, LinkedLikelihood)
            coefficients = LinkedWhitening(problem, likelihood)
            self.is_heavy = likelihood.is_heavy
        else:
            coefficients = Whitening(problem) if self._rotated is None else _Direct(self._rotated)
            # Chains gain from more cores only if the work outside Python is long.
            work = routes.dense_work(problem.spec) if series is None else 8 * series.matrices.size
            self.is_heavy = work > routes.HEAVY_WORK
        self._parts: list[tuple[str, Transform, slice]] = []
        self.size = 0
        transforms = {COEFFICIENTS: coefficients} | _error_transforms(problem, series)
        if problem.spec.design.absorbed:
            transforms[EFFECTS] = _TimeEffects(problem.weighting)
        for name, transform in transforms.items():
            self._parts.append((name, transform, slice(self.size, self.size + transform.size)))
            self.size += transform.size
        errors = problem.mode.errors
        self._centres = errors.values
        self._scales = {
            each.name: each.stretches_with
            for each in errors.sampled
            if errors.has_volatility and each.stretches_with in errors.free
        }
        # The changes of variables that span several parts.
        self._joint: list[Callable[[Values], Forward]] = [
            partial(errors.untangled, priors=problem.priors)
        ]
        if route.frees_intercepts:
            assert isinstance(coefficients, LinkedWhitening)
            centre = self._forward(np.zeros(self.size))[0]
            self._joint.append(Shear(problem, coefficients.regression, centre))

    def _forward(self, z: FloatArray) -> tuple[dict[str, Any], float, list[Any]]:
        """Return each part's value, the log prior with the Jacobian, and the ways back."""
        values: dict[str, Any] = {}
        backs = []
        total = 0.0
        for name, transform, span in self._parts:
            if scale := self._scales.get(name):
                by = values[scale] / self._centres[scale]
                values[name], density, back = transform.stretched(z[span], by)  # type: ignore[attr-defined]
            else:
                values[name], density, back = transform(z[span])
            total += density
            backs.append(back)
        for change in self._joint:
            values, density, back = change(values)
            total += density
            backs.append(back)
        return values, total, backs

    def parameters(self, z: FloatArray) -> tuple[FloatArray, FloatArray, dict[str, Any]]:
        """Return x, the prior sds and the errors' free parameters, for z of shape (..., size)."""
        rows = z.reshape(-1, self.size)
        values = {}
        for number, row in enumerate(rows):
            found = self._forward(row)[0]
            found[COEFFICIENTS], found[PRIOR_SDS] = found[COEFFICIENTS]
            found.pop(EFFECTS, None)
            for name, each in found.items():
                if not number:
                    values[name] = np.empty((len(rows), *np.shape(each)))
                values[name][number] = each
        if self._rotated is not None:
            values[COEFFICIENTS] = self._mode + values[COEFFICIENTS] @ self._rotated.basis.T
        values = {name: v.reshape(z.shape[:-1] + v.shape[1:])[()] for name, v in values.items()}
        return values.pop(COEFFICIENTS), values.pop(PRIOR_SDS), values

    def __call__(self, z: FloatArray) -> tuple[float, FloatArray]:
        """Return the log-density and its gradient; −∞ where a far step leaves floating point."""
        gradient = np.zeros(self.size)
        try:
            with np.errstate(all="ignore"):
                values, total, backs = self._forward(z)
                fit, by_x, gradients = self._likelihood(values[COEFFICIENTS][0], values)
                gradients = gradients | {COEFFICIENTS: by_x}
                for _ in self._joint:
                    gradients = backs.pop()(gradients)
                for (name, _, span), back in zip(self._parts[::-1], backs[::-1], strict=True):
                    if scale := self._scales.get(name):
                        gradient[span], further = back(gradients[name])
                        gradients[scale] = gradients[scale] + further / self._centres[scale]
                    else:
                        gradient[span] = back(gradients[name])
        except (ArithmeticError, ValueError, SingularError):
            return -np.inf, gradient
        return total + fit, gradient


def _likelihood(route: Route) -> Likelihood:
    if route.series is not None:
        return SeriesLikelihood(route.problem, route.rotated or route.series)
    by_form: dict[Form, Callable[[Problem], Likelihood]] = {
        Form.PAIRS: LinkedLikelihood,
        Form.COUNTS: CountLikelihood,
        Form.FAMILY: FamilyLikelihood,
        Form.DATA: DataLikelihood,
    }
    return by_form[route.form](route.problem)


def _error_transforms(problem: Problem, series: Series | None) -> dict[str, Transform]:
    priors = problem.priors
    values = problem.mode.errors.all_values
    periods = len(problem.spec.design.periods)
    transforms = {}
    for each in problem.errors.sampled:
        std_error = problem.std_errors.get(each.name, np.inf)
        ends = problem.ranges.get(each.name)
        if series and each.name == series.rho:
            ends = series.support
        transforms[each.name] = each.transform(priors, values, std_error, periods, ends)
    return transforms
