"""From a result and the arguments of `forecast` to a `Forecast`."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesnar.data import arguments
from bayesnar.data.panel.scenarios import read_given
from bayesnar.families.choices import NORMAL
from bayesnar.families.limits import require_normal
from bayesnar.results.forecast.conditional import Conditions
from bayesnar.results.forecast.result import Forecast
from bayesnar.results.result_state import ResultState
from bayesnar.results.simulation import prediction
from bayesnar.support.arrays import Seed
from bayesnar.support.resources import MAX_DRAWS, MAX_PERIODS, one_thread, require_memory


def forecast(
    result: ResultState,
    steps: int,
    *,
    draws: int,
    vary: bool,
    seed: Seed,
    exog: Any,
    exposure: Any,
    given: Any,
) -> Forecast:
    """Check the arguments, and simulate."""
    spec = result.spec
    panel = spec.panel
    is_normal = spec.family == NORMAL
    steps = arguments.count(steps, "steps", most=MAX_PERIODS)
    draws = arguments.count(draws, "draws", 2, MAX_DRAWS)
    vary = arguments.flag(vary, "parameter_uncertainty")
    require_memory(
        (5.0 * (steps + 4) + 3 * len(spec.regressors)) * draws * len(spec.nodes),
        f"A forecast of {draws:,} paths",
        "Use fewer draws or steps.",
    )
    regressors = prediction.with_future(spec, steps, exog, exposure)
    times = panel.timeline.future(steps)
    if given is not None:
        require_normal(spec.family, "given")
        given = read_given(given, replace(panel.timeline, index=times), spec.nodes)
    conditions = None
    baseline = None
    with one_thread(len(spec.nodes)):
        ensemble = result.forecasters(draws, np.random.default_rng(arguments.entropy(seed)), vary)
        mean, paths = result.paths(panel, regressors, steps, ensemble)
        if given is not None:
            conditions = Conditions.of(
                given, panel.scale, result.innovations_of(regressors), len(panel.y)
            )
            baseline = mean
            paths = conditions.imposed(paths)
            mean = (
                conditions.imposed(mean[None])[0]
                if panel.scale.is_linear
                else result.centre_of(paths)
            )
            mean = np.where(conditions.cells, given, mean)
    point = xr.DataArray(mean, {"time": times, "node": spec.nodes}, ("time", "node"), "y")
    is_linear = is_normal and not (panel.scale.name or spec.structure.has_volatility)
    return Forecast(
        _origin=result.origin,
        _mean=point,
        _paths=paths,
        _history=panel.label(panel.original, "y"),
        _innovations=result.innovations_of(regressors) if is_linear else None,
        _parameter_uncertainty=vary,
        _whole=not is_normal,
        _conditions=conditions,
        _baseline=None if baseline is None else point.copy(data=baseline),
    )
