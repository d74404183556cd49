"""One-step predictions along new data, and paths beyond the end of the model's own."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesnar.arrays import FloatArray
from bayesnar.core.design import node_means, raw_regressors
from bayesnar.core.dynamics import Dynamics
from bayesnar.core.errors import Errors
from bayesnar.core.gaps import interpolate
from bayesnar.data import labels
from bayesnar.data.covariates import read_covariates
from bayesnar.data.panel import read_panel
from bayesnar.exceptions import InputError
from bayesnar.results.specification import Specification

# Gaps at the end are bridged from at most this far back; earlier values have faded by then.
_LONGEST_BRIDGE = 200

Noise = Callable[[], FloatArray]
"""A source of errors, of shape (path, node), for one period."""


def one_step(
    spec: Specification, free: FloatArray, y: FloatArray, covariates: FloatArray
) -> FloatArray:
    """Predict each period of `y` after the first lags; NaN where a regressor is missing."""
    periods = np.arange(spec.terms.presample, len(y))
    level = node_means(spec.panel.y)
    regressors = raw_regressors(y, spec.weights, covariates, spec.terms, level, periods)
    terms = zip(regressors, spec.layout.spread(free), strict=True)
    return np.asarray(sum(values * weight for values, weight in terms))


def predict(spec: Specification, free: FloatArray, y: Any, exog: Any) -> xr.DataArray:
    """Check new data against the model, and predict along them."""
    panel, own = read_panel(y, exog, spec.nodes, like=spec.panel), spec.panel.covariates
    order = labels.align(spec.nodes, panel.nodes, "the new y", owner="the model")
    covariates = panel.covariates.select(own.names, own.static)[:, :, order]
    covariates = _keep_static(covariates, spec)
    if len(panel.y) <= spec.terms.presample:
        raise InputError(
            f"The new y has {len(panel.y)} periods, all of which go to lags. Begin it "
            f"{spec.terms.presample} before the first period to predict."
        )
    values = one_step(spec, free, panel.y[:, order], covariates)
    coords = {"time": panel.timeline.index[spec.terms.presample :], "node": spec.nodes}
    return xr.DataArray(values, coords, ("time", "node"), "prediction")


def _keep_static(values: FloatArray, spec: Specification) -> FloatArray:
    own = spec.panel.covariates
    return np.where(own.static[:, None, None] & np.isnan(values), own.values[:, :1], values)


def future_covariates(spec: Specification, steps: int, exog: Any) -> FloatArray:
    """Return the covariates of the next periods, refusing if any that are needed are absent."""
    own, times = spec.panel.covariates, spec.panel.timeline.future(steps)
    if exog is None:
        values = np.full((len(own.names), steps, len(spec.nodes)), np.nan)
    else:
        ahead = replace(spec.panel.timeline, index=times)
        values = read_covariates(exog, ahead, spec.nodes, like=own).select(own.names, own.static)
    values = _keep_static(values, spec)
    absent = np.isnan(values[:, : max(steps - spec.terms.exog_lag, 0)]).any(axis=2)
    if absent.any():
        needed = times[: absent.shape[1]][absent.any(axis=0)]
        raise InputError(
            f"A forecast of {steps} steps needs {labels.listing(own.names[absent.any(axis=1)])} at "
            f"the periods {labels.listing(needed)}. Pass them as exog=."
        )
    return values


def continue_paths(
    y: FloatArray,
    covariates: FloatArray,
    steps: int,
    dynamics: Dynamics,
    errors: Errors,
    noise: Noise,
) -> FloatArray:
    """Return (step, path, node) beyond `y`. The unlagged `covariates` run `steps` further.

    Values missing at the end of `y` are simulated too, each given the errors observed at the
    other nodes in its period.
    """
    terms, missing = dynamics.terms, np.isnan(y)
    first = len(y)
    while first > max(terms.presample, len(y) - _LONGEST_BRIDGE) and terms.order:
        if not missing[first - terms.order : first].any():
            break
        first -= 1
        if len(y) - first >= 2 * terms.order and not np.any(
            missing[first - terms.order :].all(axis=0)
        ):
            break
    known = np.concatenate([interpolate(each)[None] for each in covariates] or [covariates])
    drift = dynamics.drift(known[:, np.arange(first, len(y) + steps) - terms.exog_lag])
    shocks = np.array([noise() for _ in range(len(y) + steps - first)])

    def revise(step: int, values: FloatArray) -> FloatArray:
        if first + step >= len(y) or missing[first + step].all():
            return values
        seen = ~missing[first + step]
        surprise = np.where(seen, y[first + step] - values, 0.0)
        return values + errors.complete_alike(surprise, seen)

    start = interpolate(y)[first - terms.order : first]
    return dynamics.run(start, shocks + drift, revise)[-steps:]
