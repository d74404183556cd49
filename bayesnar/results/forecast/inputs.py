"""New data and future covariates, checked against a model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.core.dynamics.regressors import Regressors
from bayesnar.data import labels
from bayesnar.data.panel.counts import read_exposure
from bayesnar.data.panel.covariates import read_covariates
from bayesnar.data.panel.panel import Panel, read_panel
from bayesnar.data.timeline import Timeline
from bayesnar.exceptions import DataWarning, InputError, Option, warn
from bayesnar.families.choices import refuse_other_values
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray


def along_new_data(
    spec: Specification, y: Any, exog: Any, exposure: Any
) -> tuple[Panel, Regressors]:
    """Return new data on the model's nodes and scale, with the regressors over their periods."""
    panel = read_new(spec, y, exog, exposure, same_step=False)
    known = spec.panel.covariates
    values = _with_static(panel.covariates.select(known.names, known.static), spec)
    exposure = _exposure_or_own(panel.exposure, spec)
    panel = replace(panel, exposure=exposure).on_scale(spec.panel.scale)
    return panel, spec.regressors_over(panel.timeline.index, values, exposure)


def beyond_own_data(spec: Specification, steps: int, exog: Any, exposure: Any) -> Regressors:
    """Return the regressors up to `steps` periods ahead, refusing if a covariate is absent."""
    panel = spec.panel
    ahead = replace(panel.timeline, index=panel.timeline.future(steps))
    values = np.hstack([panel.covariates.values, _covariates(spec, exog, ahead)])
    if exposure is not None:
        shape = steps, len(spec.nodes)
        exposure = read_exposure(exposure, ahead, spec.nodes, None, np.ones(shape, dtype=bool))
        before = np.broadcast_to(1.0 if panel.exposure is None else panel.exposure, panel.y.shape)
        exposure = np.vstack([before, np.broadcast_to(exposure, shape)])
    times = panel.timeline.index.append(ahead.index)
    return _checked_regressors(spec, times, values, exposure, steps)


def beyond_new_data(
    spec: Specification, y: Any, steps: int, exog: Any, exposure: Any
) -> tuple[Panel, Regressors]:
    """The same from the end of other data. `exog` and `exposure` cover their periods too."""
    panel = read_new(spec, y, None, None, same_step=True)
    needed = spec.regressors.presample + spec.panel.scale.differenced
    if len(panel.y) < needed:
        raise InputError(f"The new y has {len(panel.y)} periods, and the lags need {needed}.")
    own = spec.panel.timeline
    timeline = panel.timeline
    if timeline.index.dtype == own.index.dtype and own.step is not None:
        timeline = replace(timeline, step=own.step)  # A few periods may not show a working week.
    whole = replace(timeline, index=timeline.index.append(timeline.future(steps)))
    values = _covariates(spec, exog, whole)
    lag = max(spec.mean.exog_lags)
    recent = slice(len(panel.y) - lag, len(panel.y))
    _refuse_absent(spec, np.isnan(values[:, recent]).all(axis=2), whole.index[recent], steps)
    if exposure is not None:
        is_needed = np.vstack([~np.isnan(panel.y), np.ones((steps, len(spec.nodes)), dtype=bool)])
        exposure = read_exposure(exposure, whole, spec.nodes, None, is_needed)
    regressors = _checked_regressors(spec, whole.index, values, exposure, steps)
    if spec.panel.exposure is not None:
        panel = replace(panel, exposure=regressors.exposure[: len(timeline)])
    panel = replace(panel, timeline=timeline).on_scale(spec.panel.scale)
    empty = np.isnan(panel.y if spec.regressors.half_lives else panel.original).all(axis=0)
    if empty.any():
        raise InputError(
            f"The new y has no values at {labels.listing(spec.nodes[empty])}, so nothing tells "
            "their level. Begin it early enough to include some."
        )
    return panel, regressors


def read_new(spec: Specification, y: Any, exog: Any, exposure: Any, same_step: bool) -> Panel:
    """Return other data on the model's nodes, and still on their own scale."""
    panel = read_panel(y, exog, spec.nodes, like=spec.panel, exposure=exposure, same_step=same_step)
    refuse_other_values(spec.family, panel)
    order = labels.align(spec.nodes, panel.nodes, "the new y", owner="the model")
    return replace(
        panel,
        y=panel.y[:, order],
        nodes=spec.nodes,
        covariates=replace(panel.covariates, values=panel.covariates.values[:, :, order]),
        coordinates=None,
        exposure=None if panel.exposure is None else panel.exposure[:, order],
    )


def _covariates(spec: Specification, exog: Any, timeline: Timeline) -> FloatArray:
    """Return the model's covariates over (covariate, time, node), with NaN where none is given."""
    known = spec.panel.covariates
    if exog is None:
        values = np.full((len(known.names), len(timeline), len(spec.nodes)), np.nan)
    else:
        given = read_covariates(exog, timeline, spec.nodes, like=known, codes=spec.panel.codes)
        values = given.select(known.names, known.static)
    return _with_static(values, spec)


def _with_static(values: FloatArray, spec: Specification) -> FloatArray:
    """Fill in the covariates that do not change over time."""
    covariates = spec.panel.covariates
    return np.where(
        covariates.static[:, None, None] & np.isnan(values), covariates.values[:, :1], values
    )


def _exposure_or_own(given: FloatArray | None, spec: Specification) -> FloatArray | None:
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


def _checked_regressors(
    spec: Specification, times: pd.Index, values: FloatArray, exposure: Any, steps: int
) -> Regressors:
    """Return the regressors over `times`, of which the last `steps` are to be forecast."""
    end = len(times) - steps
    later = slice(end, end + max(steps - spec.mean.exog_lags[0], 0))
    _refuse_absent(spec, np.isnan(values[:, later]).any(axis=2), times[later], steps)
    recent = slice(max(end - max(spec.mean.exog_lags), 0), end)
    _warn_of_recent_gaps(spec, np.isnan(values[:, recent]), times[recent])
    regressors = spec.regressors_over(times, values, _exposure_or_own(exposure, spec))
    for k, each in regressors.given.items():  # Any other term's gaps would be interpolated.
        if np.isnan(each.values[end - each.lag :][:steps][each.lag :]).any():
            raise InputError(f"The term {regressors.blocks[k]} has no value for a later period.")
    return regressors


def _refuse_absent(spec: Specification, absent: Any, times: pd.Index, steps: int) -> None:
    """Refuse a forecast whose covariates are `absent`, over (covariate, time)."""
    if absent.any():
        names = spec.panel.covariates.names[absent.any(axis=1)]
        raise InputError(
            f"A forecast of {steps} steps needs {labels.listing(names)} at "
            f"the periods {labels.listing(times[absent.any(axis=0)])}. Pass them as ",
            Option("exog"),
            ".",
        )


def _warn_of_recent_gaps(spec: Specification, absent: BoolArray, times: pd.Index) -> None:
    """Warn if the first steps rest on `absent` covariates, over (covariate, time, node)."""
    if absent.any():
        names = spec.panel.covariates.names[absent.any(axis=(1, 2))]
        nodes = spec.nodes[absent.any(axis=(0, 1))]
        warn(
            DataWarning(
                f"The forecast needs {labels.listing(names)} at {labels.listing(nodes)} in "
                f"{labels.listing(times[absent.any(axis=(0, 2))])}, which the data lack. The "
                "nearest known values stand in, and the intervals do not allow for that. To use "
                "others, put them into the data's own covariates."
            )
        )
