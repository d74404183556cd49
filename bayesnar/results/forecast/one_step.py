"""One-step predictions along new data, with their quantiles."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import Regressors
from bayesnar.data import arguments, labels
from bayesnar.data.panel.panel import read_panel
from bayesnar.exceptions import InputError
from bayesnar.families.choices import NORMAL, refuse_other_values
from bayesnar.results.result_state import ResultState
from bayesnar.results.simulation import prediction
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread, require_memory

_MEMBERS = 200
"""Draws of the coefficients. They add a small part of the variance, so a few will do."""
_NODES_OF_QUADRATURE = 20


def predict(result: ResultState, y: Any, exog: Any, quantiles: Any, exposure: Any) -> xr.DataArray:
    """Check new data against the model, and predict along them."""
    spec = result.spec
    scale = spec.panel.scale
    known_covariates = spec.panel.covariates
    panel = read_panel(y, exog, spec.nodes, like=spec.panel, exposure=exposure).on_scale(scale)
    refuse_other_values(spec.family, panel)
    order = labels.align(spec.nodes, panel.nodes, "the new y", owner="the model")
    covariates = panel.covariates.select(known_covariates.names, known_covariates.static)[
        :, :, order
    ]
    series = panel.y[:, order]
    first = spec.regressors.presample + scale.differenced
    if len(series) <= first:
        raise InputError(
            f"The new y has {len(series)} periods, all of which go to lags. Begin it "
            f"{first} before the first period to predict."
        )
    times = panel.timeline.index
    levels = None if quantiles is None else _levels(quantiles)
    given = None if panel.exposure is None else panel.exposure[:, order]
    exposure = prediction.exposure_or_own(given, spec)
    regressors = spec.regressors_over(times, prediction.keep_static(covariates, spec), exposure)
    means, past = prediction.errors_along(spec, result.free, series, regressors)
    kept = slice(int(scale.differenced), None)
    before = np.roll(panel.original, 1, axis=0)[first:, order]
    coords = {"time": times[first:], "node": spec.nodes}
    if levels is None and (scale.is_linear or not result.has_mean):
        values = scale.next_value(means[kept], before)
        return xr.DataArray(values, coords, tuple(coords), "prediction")

    if spec.family != NORMAL:
        assert levels is not None
        known = ~np.isnan(means)
        found = np.full((levels.size, *means.shape), np.nan)
        for each, level in zip(found, levels, strict=True):
            at_level = np.full(known.sum(), level)
            each[known] = spec.family.quantile(at_level, means[known], result.errors.values)
        return xr.DataArray(
            found, {"quantile": levels, **coords}, ("quantile", *coords), "prediction"
        )

    tails = result.law.tails
    conditional_sd = result.errors.conditional_sd(*past)
    periods = range(spec.regressors.presample, len(series))
    variances = (
        result.innovations_of(regressors).variances(periods, conditional_sd) * result.inflation
    )
    predictive_sd = np.sqrt(variances + _variances_of_means(result, series, regressors))

    def at(level: FloatArray) -> FloatArray:
        return scale.next_value((means + tails.quantiles(level) * predictive_sd)[kept], before)

    if levels is None:
        points, weights = np.polynomial.hermite_e.hermegauss(_NODES_OF_QUADRATURE)
        mean = sum(w * at(p) for p, w in zip(ndtr(points), weights / weights.sum(), strict=True))
        return xr.DataArray(mean, coords, tuple(coords), "prediction")
    require_memory(2.0 * levels.size * means.size, "These quantiles", "Ask for fewer.")
    coords = {"quantile": levels, **coords}
    return xr.DataArray(np.array(list(map(at, levels))), coords, tuple(coords), "prediction")


def _levels(quantiles: Any) -> FloatArray:
    given = np.ravel(np.asarray(quantiles, dtype=object))
    if not given.size:
        raise InputError("quantiles is empty. Give levels such as [0.05, 0.5, 0.95].")
    return np.array([arguments.probability(each, "Each of quantiles") for each in given])


def _variances_of_means(result: ResultState, y: FloatArray, regressors: Regressors) -> FloatArray:
    """Return what the coefficients' uncertainty adds to the variance of each prediction."""
    spec = result.spec
    with one_thread(len(spec.nodes)):
        members = result.ensemble(_MEMBERS, np.random.default_rng(0), vary=True).coefficients
    periods = np.arange(regressors.presample, len(y))
    fields = prediction.fields_of(spec, y, regressors, periods)
    if regressors.same_period:  # Each prediction then rests on every node's coefficients.
        centre, *others = (
            Dynamics(regressors, spec.layout.broadcast(each)) for each in (result.free, *members)
        )
        middle = prediction.means_from(spec, centre, fields, periods)
        solvable = [each for each in others if each.settles]
        squares = sum(
            np.square(prediction.means_from(spec, each, fields, periods) - middle)
            for each in solvable
        )
        return np.asarray(squares / max(len(solvable), 1))
    by_node = spec.layout.broadcast(members - members.mean(axis=0)).transpose(2, 1, 0)
    covariances = by_node @ by_node.transpose(0, 2, 1) / (_MEMBERS - 1)
    rows = np.transpose(fields, (2, 1, 0))
    return np.asarray(np.einsum("ntk,ntk->tn", rows @ covariances, rows))
