"""One-step predictions along new data, and paths beyond the end of the model's own."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.core.dynamics import Dynamics
from bayesnar.core.gaps import interpolate
from bayesnar.core.regressors import Regressors, node_means
from bayesnar.data import labels
from bayesnar.data.covariates import read_covariates
from bayesnar.data.panel import read_panel
from bayesnar.exceptions import InputError
from bayesnar.noise.structure import Structure
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.terms.mean import LAGS

# Gaps at the end are bridged from at most this far back; earlier values have faded by then.
_LONGEST_BRIDGE = 200

Shocks = Callable[[], FloatArray]
"""A source of errors, of shape (path, node), for one period."""


def one_step(
    spec: Specification, free: FloatArray, y: FloatArray, regressors: Regressors, periods: IntArray
) -> FloatArray:
    """Predict some periods of `y` from those before; NaN where a regressor is missing."""
    fields = list(regressors.along(y, node_means(spec.panel.y), periods))
    if spec.mean.has_sets and np.isnan(y).any():
        # One gap would otherwise cost a prediction for every lag, up to a whole season later.
        later, carried = spec.layout.rows(LAGS[0])[1:], pd.DataFrame(y).ffill().to_numpy()
        for k in later:
            fields[k] = carried[periods - regressors.each[k].lag]
    pairs = zip(fields, spec.layout.spread(free), strict=True)
    return np.asarray(sum(values * weight for values, weight in pairs))


def predict(spec: Specification, free: FloatArray, y: Any, exog: Any) -> xr.DataArray:
    """Check new data against the model, and predict along them."""
    panel, own = read_panel(y, exog, spec.nodes, like=spec.panel), spec.panel.covariates
    order = labels.align(spec.nodes, panel.nodes, "the new y", owner="the model")
    covariates = panel.covariates.select(own.names, own.static)[:, :, order]
    covariates, first = _keep_static(covariates, spec), spec.regressors.presample
    if len(panel.y) <= first:
        raise InputError(
            f"The new y has {len(panel.y)} periods, all of which go to lags. Begin it "
            f"{first} before the first period to predict."
        )
    regressors = spec.regressors_over(panel.timeline.index, covariates)
    values = one_step(spec, free, panel.y[:, order], regressors, np.arange(first, len(panel.y)))
    coords = {"time": panel.timeline.index[first:], "node": spec.nodes}
    return xr.DataArray(values, coords, ("time", "node"), "prediction")


def _keep_static(values: FloatArray, spec: Specification) -> FloatArray:
    own = spec.panel.covariates
    return np.where(own.static[:, None, None] & np.isnan(values), own.values[:, :1], values)


def with_future(spec: Specification, steps: int, exog: Any) -> Regressors:
    """Return the regressors up to `steps` periods ahead, refusing if a covariate is absent."""
    own, times = spec.panel.covariates, spec.panel.timeline.future(steps)
    if exog is None:
        values = np.full((len(own.names), steps, len(spec.nodes)), np.nan)
    else:
        ahead = replace(spec.panel.timeline, index=times)
        given = read_covariates(exog, ahead, spec.nodes, like=own, codes=spec.panel.codes)
        values = given.select(own.names, own.static)
    values = _keep_static(values, spec)
    absent = np.isnan(values[:, : max(steps - spec.mean.exog_lags[0], 0)]).any(axis=2)
    if absent.any():
        needed = times[: absent.shape[1]][absent.any(axis=0)]
        raise InputError(
            f"A forecast of {steps} steps needs {labels.listing(own.names[absent.any(axis=1)])} at "
            f"the periods {labels.listing(needed)}. Pass them as exog=."
        )
    times, values = spec.panel.timeline.index.append(times), np.hstack([own.values, values])
    regressors = spec.regressors_over(times, values)
    for k, each in regressors.given.items():  # Any other term's gaps would be interpolated.
        if np.isnan(each.values[len(times) - steps - each.lag :][:steps][each.lag :]).any():
            raise InputError(f"The term {regressors.blocks[k]} has no value for a later period.")
    return regressors


def continue_paths(
    y: FloatArray,
    steps: int,
    dynamics: Dynamics,
    errors: Structure,
    draw: Shocks,
) -> FloatArray:
    """Return (step, path, node) beyond `y`. The regressors must run at least `steps` further.

    Values missing at the end of `y` are simulated too, each given the errors observed at the
    other nodes in its period.
    """
    regressors, missing = dynamics.regressors, np.isnan(y)
    first = len(y)
    while first > max(regressors.presample, len(y) - _LONGEST_BRIDGE) and regressors.order:
        if not missing[first - regressors.order : first].any():
            break
        first -= 1
        if len(y) - first >= 2 * regressors.order and not np.any(
            missing[first - regressors.order :].all(axis=0)
        ):
            break
    drift = dynamics.drift(np.arange(first, len(y) + steps), len(y) + steps)
    shocks = np.array([draw() for _ in range(len(y) + steps - first)])

    def revise(step: int, values: FloatArray) -> FloatArray:
        if first + step >= len(y) or missing[first + step].all():
            return values
        seen = ~missing[first + step]
        surprise = np.where(seen, y[first + step] - values, 0.0)
        return values + errors.complete_alike(surprise, seen)

    history, recent = y[:first].copy(), slice(first - regressors.order, first)
    history[recent] = interpolate(y)[recent]
    return dynamics.run(history, shocks + drift, revise, first)[-steps:]
