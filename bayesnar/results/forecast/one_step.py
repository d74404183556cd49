"""One-step predictions along new data, with their quantiles."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.gaps.filtering import filtered
from bayesnar.data import arguments
from bayesnar.exceptions import InputError
from bayesnar.families.choices import NORMAL
from bayesnar.results.forecast.inputs import along_new_data
from bayesnar.results.result_state import ResultState
from bayesnar.results.simulation.unknown_cells import FittedPanel, Stretch
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread, require_memory

_MEMBERS = 200
"""Draws of the coefficients. They add a small part of the variance, so a few will do."""
_NODES_OF_QUADRATURE = 20


class Predictive(NamedTuple):
    """Each period's distribution given those before, over (time, node), on y's own scale."""

    mean: Callable[[], FloatArray]
    quantile: Callable[[float], FloatArray]


def predict(result: ResultState, y: Any, exog: Any, quantiles: Any, exposure: Any) -> xr.DataArray:
    """Check new data against the model, and predict along them."""
    spec = result.spec
    panel, regressors = along_new_data(spec, y, exog, exposure)
    fitted = FittedPanel(result, panel, regressors)
    first = fitted.presample
    if len(panel.y) <= first:
        raise InputError(
            f"The new y has {len(panel.y)} periods, all of which go to lags. Begin it "
            f"{first} before the first period to predict."
        )
    levels = None if quantiles is None else arguments.levels(quantiles)
    is_unknown = regressors.lacking(panel.y.shape)[first:]
    if panel.scale.differenced:  # Changes need a level to start from.
        is_unknown |= np.logical_and.accumulate(fitted.missing)[first - 1 : -1]
    coords = {"time": panel.timeline.index[first:], "node": spec.nodes}
    with one_thread(len(spec.nodes)):
        predictive = (_normal if spec.family == NORMAL else _under_family)(fitted)
        if levels is None:
            values = predictive.mean()
        else:
            require_memory(3.0 * levels.size * panel.y.size, "These quantiles", "Ask for fewer.")
            coords = {"quantile": levels, **coords}
            values = np.array([predictive.quantile(level) for level in levels])
    return xr.DataArray(np.where(is_unknown, np.nan, values), coords, tuple(coords), "prediction")


def _through_gaps(stretch: Stretch) -> tuple[FloatArray, FloatArray]:
    """Return the mean that earlier gaps add to each residual, and the variance that they add to y.

    Both are given the periods before, and cover those that have equations.
    """
    joint = stretch.joint
    shifts = np.zeros(stretch.residuals.shape)
    variances = np.zeros(stretch.residuals.shape)
    reduce = joint.dynamics.reducer()
    for each in filtered(joint, stretch.cells, stretch.residuals):
        if joint.active[each.period] and each.mean.size:
            shifts[each.period] = each.columns @ each.mean
            effects = reduce(each.columns.T, joint.first + each.period)
            variances[each.period] = np.einsum("cn,cn->n", each.covariance @ effects, effects)
    return shifts[joint.active], np.maximum(variances[joint.active], 0.0)


def _expectation(at: Callable[[float], FloatArray]) -> FloatArray:
    """Return the mean of a function of a standard normal value, by Gauss-Hermite quadrature."""
    points, weights = np.polynomial.hermite_e.hermegauss(_NODES_OF_QUADRATURE)
    terms = (weight * at(point) for point, weight in zip(points, weights, strict=True))
    return np.asarray(sum(terms) / weights.sum())


def _normal(fitted: FittedPanel) -> Predictive:
    result = fitted.result
    scale = fitted.panel.scale
    first = fitted.presample
    stretch = fitted.stretch()
    shifts, of_gaps = _through_gaps(stretch) if fitted.missing.any() else (0.0, 0.0)
    surprises = _reduced(fitted.dynamics, stretch.residuals[first:] + shifts, first)
    means = stretch.reference[first:] - surprises

    @cache
    def predictive_sd() -> FloatArray:
        conditional_sd = None if fitted.conditional_sd is None else fitted.conditional_sd[first:]
        innovations = result.innovations_of(fitted.regressors)
        of_errors = innovations.variances(range(first, len(fitted.missing)), conditional_sd)
        of_means = _variances_of_means(fitted, means)
        return np.asarray(np.sqrt((of_errors + of_gaps) * result.inflation + of_means))

    def quantile(level: float) -> FloatArray:
        shift = result.law.tails.quantiles(np.array(level)) * predictive_sd()
        return fitted.own(means + shift, slice(first, None))

    def mean() -> FloatArray:
        if scale.is_linear or not result.has_mean:
            return fitted.own(means, slice(first, None))
        return _expectation(lambda point: quantile(ndtr(point)))

    return Predictive(mean, quantile)


def _reduced(dynamics: Dynamics, values: FloatArray, first: int) -> FloatArray:
    """Return (period, node) values from the period `first` on, with any spatial lag solved out."""
    mixers = [each.weights for each in dynamics.regressors.same_period.values()]
    if not mixers:
        return values
    reduce = dynamics.reducer()
    rows = np.arange(len(values))
    epochs = np.array([each.epochs(first + rows) for each in mixers])
    runs = np.split(rows, np.flatnonzero(np.diff(epochs).any(axis=0)) + 1)
    return np.vstack([reduce(values[run], first + int(run[0])) for run in runs])


def _variances_of_means(fitted: FittedPanel, means: FloatArray) -> FloatArray:
    """Return what the coefficients' uncertainty adds to the variance of each prediction."""
    result = fitted.result
    first = fitted.presample
    members = result.ensemble(_MEMBERS, np.random.default_rng(0), vary=True).coefficients
    levels = fitted.reference.copy()
    np.copyto(levels[first:], means, where=fitted.missing[first:])
    fields = fitted.fields(levels, first)
    same_period = fitted.regressors.same_period
    if same_period:  # Each prediction then rests on every node's coefficients.
        known = [k for k in range(len(fields)) if k not in same_period]

        def predictions(dynamics: Dynamics) -> FloatArray:
            parts = (fields[k] * dynamics.values[k] for k in known)
            return _reduced(dynamics, sum(parts, np.zeros(means.shape)), first)

        middle = predictions(fitted.dynamics)
        solvable = [each for each in map(fitted.dynamics_of, members) if each.settles]
        squares = sum(np.square(predictions(each) - middle) for each in solvable)
        return np.asarray(squares / max(len(solvable), 1))
    by_node = result.spec.layout.broadcast(members - members.mean(axis=0)).transpose(2, 1, 0)
    covariances = by_node @ by_node.transpose(0, 2, 1) / (_MEMBERS - 1)
    rows = np.transpose(fields, (2, 1, 0))
    return np.asarray(np.einsum("ntk,ntk->tn", rows @ covariances, rows))


def _under_family(fitted: FittedPanel) -> Predictive:
    """After a gap the predictor is uncertain, and is taken as normal."""
    errors = fitted.result.errors
    link = fitted.regressors.link
    assert link is not None
    predictors = fitted.predictors(0)
    lowest = np.full(predictors.shape, -np.inf)
    if fitted.regressors.positive:  # No gap can take the mean below its background.
        lowest = fitted.dynamics.drift(np.arange(fitted.presample, len(fitted.missing)))[:, 0]
    sd = np.zeros(predictors.shape)
    if fitted.missing.any():
        stretch = fitted.stretch()
        assert stretch.joint.slopes is not None
        slopes = stretch.joint.slopes[fitted.presample :]
        slopes = np.where(slopes == 0, np.inf, slopes)
        shifts, variances = _through_gaps(stretch)
        predictors = np.maximum(predictors - shifts / slopes, lowest)
        sd = np.sqrt(variances) / np.abs(slopes)

    def mean_at(score: Any) -> FloatArray:
        return np.asarray(link.inverse(np.maximum(predictors + score * sd, lowest)))

    def mean() -> FloatArray:
        is_linear = fitted.regressors.positive or not sd.any()
        return mean_at(0.0) if is_linear else _expectation(mean_at)

    def quantile(level: float) -> FloatArray:
        # The likeliest way to reach the level shares its score between the predictor and y itself.
        of_gaps = (mean_at(1.0) - mean_at(-1.0)) / 2
        own = np.sqrt(errors.family.variance(mean_at(0.0), errors.values))
        angle = np.arctan2(of_gaps, own)
        levels = np.where(of_gaps == 0, level, ndtr(ndtri(level) * np.cos(angle)))
        return errors.family.quantile(levels, mean_at(ndtri(level) * np.sin(angle)), errors.values)

    return Predictive(mean, quantile)
