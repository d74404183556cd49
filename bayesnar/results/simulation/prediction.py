"""Means one step ahead, and paths beyond the end of the data, on plain arrays."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.core.dynamics import reduced_form
from bayesnar.core.dynamics.missing import Gaps, interpolate
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import Regressors, node_means
from bayesnar.data import labels
from bayesnar.data.panel.counts import read_exposure
from bayesnar.data.panel.covariates import read_covariates
from bayesnar.data.panel.panel import Panel
from bayesnar.exceptions import DataWarning, InputError, Option, warn
from bayesnar.noise.error_model import PastResiduals
from bayesnar.results.simulation.innovations import Innovations
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.terms.mean import LAGS

# Gaps at the end are bridged from at most this far back; earlier values have faded by then.
_LONGEST_BRIDGE = 200

Shocks = Callable[[], FloatArray]
"""A source of errors, of shape (path, node), for one period."""


def fields_of(
    spec: Specification, y: FloatArray, regressors: Regressors, periods: IntArray
) -> list[FloatArray]:
    """Return each regressor in some periods of `y`. One of the same period is not known, so 0."""
    known = [k for k in range(len(regressors)) if k not in regressors.same_period]
    found = regressors.along(y, node_means(spec.panel.y), periods, known)
    blank = np.zeros((len(periods), y.shape[1]))
    fields = [blank if k in regressors.same_period else next(found) for k in range(len(regressors))]
    if spec.mean.has_sets and np.isnan(y).any():
        # One gap would otherwise cost a prediction for every lag, up to a whole season later.
        later = spec.layout.rows(LAGS[0])[1:]
        carried = pd.DataFrame(y).ffill().to_numpy()
        carried = regressors.link.lagged(carried) if regressors.link else carried
        for k in later:
            fields[k] = carried[periods - regressors.each[k].lag]
    return fields


def one_step(
    spec: Specification, free: FloatArray, y: FloatArray, regressors: Regressors, periods: IntArray
) -> FloatArray:
    """Predict some periods of `y` from those before; NaN where a regressor is missing."""
    fields = fields_of(spec, y, regressors, periods)
    return means_from(spec, Dynamics(regressors, spec.layout.broadcast(free)), fields, periods)


def means_from(
    spec: Specification, dynamics: Dynamics, fields: list[FloatArray], periods: IntArray
) -> FloatArray:
    """Return the predictions from `fields_of`, with any spatial lag solved out.

    A node that has no prediction passes on what it would at the usual level of all the series.
    """
    regressors = dynamics.regressors
    means = regressors.mean(fields, dynamics.values, periods)
    if not regressors.same_period:
        return means
    reduce = dynamics.reducer()
    level = node_means(spec.panel.y)
    lost = np.isnan(means)
    epochs = np.array([each.weights.epochs(periods) for each in regressors.same_period.values()])
    for rows in np.split(np.arange(len(periods)), np.flatnonzero(np.diff(epochs).any(axis=0)) + 1):
        first = int(periods[rows[0]])
        usual = level - reduced_form.spillover(*dynamics.feedback(first)) @ level
        means[rows] = reduce(np.where(lost[rows], usual, means[rows]), first)
    return np.where(lost, np.nan, means)


def errors_along(
    spec: Specification, free: FloatArray, y: FloatArray, regressors: Regressors
) -> tuple[FloatArray, PastResiduals]:
    """Predict every period of `y` that has its lags, and return the errors too."""
    first = spec.regressors.presample
    values = spec.layout.broadcast(free)
    periods = np.arange(first, len(y))
    used = regressors.usable(y)[first:]
    fields = fields_of(spec, y, regressors, periods)
    means = means_from(spec, Dynamics(regressors, values), fields, periods)
    explained = means
    spatial_lags = regressors.same_period
    if spatial_lags:
        present = regressors.along(y, node_means(spec.panel.y), periods, spatial_lags)
        explained = regressors.mean(fields, values, periods) + sum(
            values[k] * next(present) for k in spatial_lags
        )
    return means, (np.where(used, y[first:] - explained, 0.0), Gaps(used))


def keep_static(values: FloatArray, spec: Specification) -> FloatArray:
    """Fill in the covariates that do not change over time."""
    covariates = spec.panel.covariates
    return np.where(
        covariates.static[:, None, None] & np.isnan(values), covariates.values[:, :1], values
    )


def exposure_or_own(given: FloatArray | None, spec: Specification) -> FloatArray | None:
    """Return the exposure of other periods: the model's own will do if that never changes."""
    if given is not None and spec.panel.exposure is None:
        raise InputError("The model has no exposure, so leave ", Option("exposure"), " out.")
    if given is None and spec.panel.exposure_changes:
        raise InputError(
            "The model's exposure changes over time, so these periods need theirs. Pass it as ",
            Option("exposure"),
            ", by node or by time and node.",
        )
    return spec.panel.exposure if given is None else given


def _warn_of_recent_gaps(spec: Specification) -> None:
    """Warn if the first steps of a forecast rest on covariates that the data lack."""
    covariates = spec.panel.covariates
    times = spec.panel.timeline.index
    recent = slice(max(len(times) - max(spec.mean.exog_lags), 0), None)
    absent = np.isnan(covariates.values[:, recent])
    if absent.any():
        names = covariates.names[absent.any(axis=(1, 2))]
        nodes = spec.nodes[absent.any(axis=(0, 1))]
        warn(
            DataWarning(
                f"The forecast needs {labels.listing(names)} at {labels.listing(nodes)} in "
                f"{labels.listing(times[recent][absent.any(axis=(0, 2))])}, which the model's data "
                "lack. The nearest known values stand in, and the intervals do not allow for "
                "that. To use others, put them into the model's own covariates."
            )
        )


def with_future(spec: Specification, steps: int, exog: Any, exposure: Any) -> Regressors:
    """Return the regressors up to `steps` periods ahead, refusing if a covariate is absent."""
    covariates = spec.panel.covariates
    times = spec.panel.timeline.future(steps)
    if exog is None:
        values = np.full((len(covariates.names), steps, len(spec.nodes)), np.nan)
    else:
        ahead = replace(spec.panel.timeline, index=times)
        given = read_covariates(exog, ahead, spec.nodes, like=covariates, codes=spec.panel.codes)
        values = given.select(covariates.names, covariates.static)
    values = keep_static(values, spec)
    absent = np.isnan(values[:, : max(steps - spec.mean.exog_lags[0], 0)]).any(axis=2)
    if absent.any():
        needed = times[: absent.shape[1]][absent.any(axis=0)]
        names = covariates.names[absent.any(axis=1)]
        raise InputError(
            f"A forecast of {steps} steps needs {labels.listing(names)} at "
            f"the periods {labels.listing(needed)}. Pass them as ",
            Option("exog"),
            ".",
        )
    _warn_of_recent_gaps(spec)
    known = spec.panel.exposure
    if exposure is not None:
        ahead = replace(spec.panel.timeline, index=times)
        shape = (steps, len(spec.nodes))
        exposure = read_exposure(exposure, ahead, spec.nodes, None, np.ones(shape, dtype=bool))
        before = np.broadcast_to(1.0 if known is None else known, spec.panel.y.shape)
        exposure = np.vstack([before, np.broadcast_to(exposure, shape)])
    exposure = exposure_or_own(exposure, spec)
    times = spec.panel.timeline.index.append(times)
    values = np.hstack([covariates.values, values])
    regressors = spec.regressors_over(times, values, exposure)
    for k, each in regressors.given.items():  # Any other term's gaps would be interpolated.
        if np.isnan(each.values[len(times) - steps - each.lag :][:steps][each.lag :]).any():
            raise InputError(f"The term {regressors.blocks[k]} has no value for a later period.")
    return regressors


def first_to_simulate(y: FloatArray, regressors: Regressors, depth: int) -> int:
    """Return the period from which the gaps among the last `depth` periods are bridged."""
    first = len(y)
    missing = np.isnan(y)
    while first > max(regressors.presample, len(y) - _LONGEST_BRIDGE, depth) and depth:
        if not missing[first - depth : first].any():
            break
        first -= 1
        if len(y) - first >= 2 * depth and not np.any(missing[first - depth :].all(axis=0)):
            break
    return first


def continue_paths(
    panel: Panel,
    steps: int,
    *,
    dynamics: Dynamics,
    innovations: Innovations,
    draw: Shocks,
    past: PastResiduals | None,
) -> FloatArray:
    """Return (step, path, node) up to `steps` beyond a panel, as far as the regressors must run.

    Values missing at its end are simulated too, each given the errors observed at the
    other nodes in its period, and the paths then begin with those periods. The variances start
    from the `past` residuals.
    """
    regressors = dynamics.regressors
    y = panel.y
    missing = np.isnan(panel.y)
    first = first_to_simulate(y, regressors, max(regressors.order, panel.scale.differenced))
    drift = dynamics.drift(np.arange(first, len(y) + steps), len(y) + steps)
    shocks = np.array([draw() for _ in range(len(y) + steps - first)])
    shocks[-steps:] = innovations.errors.modulated(shocks[-steps:], past=past)

    def revise(step: int, values: FloatArray) -> FloatArray:
        if first + step >= len(y) or missing[first + step].all():
            return values
        seen = ~missing[first + step]
        surprise = np.where(seen, y[first + step] - values, 0.0)
        return values + innovations.complete(surprise, seen, first + step)

    history = y[:first].copy()
    recent = slice(first - regressors.order, first)
    history[recent] = interpolate(y)[recent]
    return dynamics.run(history, shocks + drift, revise, first)
