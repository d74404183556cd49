"""From a result and the arguments of `forecast` to a `Forecast`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesnar.data import arguments
from bayesnar.data.panel.scenarios import read_given
from bayesnar.exceptions import InputError
from bayesnar.families.choices import NORMAL
from bayesnar.families.limits import require_normal
from bayesnar.results.forecast import inputs
from bayesnar.results.forecast.conditional import Conditions
from bayesnar.results.forecast.result import Forecast
from bayesnar.results.result_state import Ensemble, ResultState
from bayesnar.results.simulation import family_paths
from bayesnar.results.simulation.normal_paths import NormalPaths, in_parts
from bayesnar.results.simulation.unknown_cells import FittedPanel
from bayesnar.support.arrays import FloatArray, Seed
from bayesnar.support.resources import MAX_DRAWS, MAX_PERIODS, one_thread, require_memory


class Simulation(NamedTuple):
    """The point forecast (step, node) and the paths (path, step, node), on y's own scale.

    Under `conditions`, the `baseline` is the point forecast without them.
    """

    mean: FloatArray
    paths: FloatArray
    conditions: Conditions | None = None
    baseline: FloatArray | None = None


def forecast(
    result: ResultState,
    steps: int,
    *,
    draws: int,
    vary: bool,
    seed: Seed,
    y: Any,
    exog: Any,
    exposure: Any,
    given: Any,
) -> Forecast:
    """Check the arguments, and simulate."""
    spec = result.spec
    is_normal = spec.family == NORMAL
    steps = arguments.count(steps, "steps", most=MAX_PERIODS)
    draws = arguments.count(draws, "draws", 2, MAX_DRAWS)
    vary = arguments.flag(vary, "parameter_uncertainty")
    require_memory(
        ((1.2 if is_normal else 3.0) * steps + 20 + 3 * len(spec.regressors))
        * draws
        * len(spec.nodes),
        f"A forecast of {draws:,} paths",
        "Use fewer draws or steps.",
    )
    if spec.mean.exog_lags[0] < 0:
        raise InputError(
            "A model with leads of the covariates is a test, and cannot forecast. Leave the "
            "negative lags out."
        )
    if y is None:
        panel = spec.panel
        regressors = inputs.beyond_own_data(spec, steps, exog, exposure)
    else:
        panel, regressors = inputs.beyond_new_data(spec, y, steps, exog, exposure)
    times = panel.timeline.future(steps)
    if given is not None:
        require_normal(spec.family, "given")
        given = read_given(given, replace(panel.timeline, index=times), spec.nodes)
    fitted = FittedPanel(result, panel, regressors)
    rng = np.random.default_rng(arguments.entropy(seed))
    with one_thread(len(spec.nodes)):
        found = simulate(fitted, steps, result.forecasters(draws, rng, vary), rng, given)
    point = xr.DataArray(found.mean, {"time": times, "node": spec.nodes}, ("time", "node"), "y")
    is_linear = is_normal and not (panel.scale.name or spec.structure.has_volatility)
    return Forecast(
        _origin=result.origin,
        _mean=point,
        _cells=np.ones(point.shape, dtype=bool),
        _values=found.paths.reshape(draws, -1),
        _history=panel.label(panel.original, "y"),
        _innovations=result.innovations_of(regressors) if is_linear else None,
        _parameter_uncertainty=vary,
        _whole=not is_normal,
        _conditions=found.conditions,
        _baseline=None if found.baseline is None else point.copy(data=found.baseline),
    )


def simulate(
    fitted: FittedPanel,
    steps: int,
    ensemble: Ensemble,
    rng: np.random.Generator,
    given: FloatArray | None = None,
) -> Simulation:
    """Return the next periods. Any `given` values are over (step, node), with NaN where free."""
    result = fitted.result
    if result.spec.family != NORMAL:
        return Simulation(*family_paths.beyond(fitted, steps, ensemble, rng))
    scale = fitted.panel.scale
    source = NormalPaths(fitted, steps)
    conditions = None if given is None else Conditions(given, scale, source.ending)
    paths = source.draw(ensemble, rng)
    exact = [source.mean(result.mean_members(ensemble))[None]] if scale.is_linear else []

    def point_forecast() -> FloatArray:
        if exact:
            return np.array(exact[0][0])
        return np.array([result.centre_of(scale.own(paths[:, step])) for step in range(steps)])

    mean = point_forecast()
    baseline = None
    if conditions is not None:
        baseline = mean
        conditions.impose(paths, *exact)
        mean = np.where(conditions.cells, conditions.given, point_forecast())
    for part in in_parts(len(paths), mean.size):
        paths[part] = scale.own(paths[part])
    if conditions is not None:
        np.copyto(paths, conditions.given, where=conditions.cells)
    return Simulation(mean, paths, conditions, baseline)
