"""From a result and the arguments of `forecast` to a `Forecast`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesnar.data import arguments, labels
from bayesnar.data.panel.scenarios import read_given
from bayesnar.exceptions import InputError, StabilityWarning, warn
from bayesnar.families.choices import NORMAL
from bayesnar.families.limits import require_normal
from bayesnar.results.forecast import inputs
from bayesnar.results.forecast.conditional import Conditions
from bayesnar.results.forecast.points import centre_of
from bayesnar.results.forecast.result import Forecast
from bayesnar.results.result_state import Ensemble, ResultState
from bayesnar.results.simulation import family_paths
from bayesnar.results.simulation.explosive import stabilised
from bayesnar.results.simulation.normal_paths import NormalPaths, in_parts
from bayesnar.results.simulation.unknown_cells import FittedPanel
from bayesnar.support.arrays import FloatArray, Seed
from bayesnar.support.resources import MAX_DRAWS, MAX_PERIODS, one_thread, require_memory

_MANY_EXPLOSIVE = 0.05
"""With a larger share of the draws, the rule that stabilises them shapes a 90% interval."""
_FAR = 10
_IN_THE_TAIL = 0.025


class Simulation(NamedTuple):
    """The point forecast (step, node) and the paths (path, step, node), on y's own scale.

    Under `conditions`, the `baseline` is the point forecast without them. So many draws of the
    coefficients were `explosive`.
    """

    mean: FloatArray
    paths: FloatArray
    conditions: Conditions | None = None
    baseline: FloatArray | None = None
    explosive: int = 0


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
    _warn_if_absurd(found, fitted)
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
        _centre=centre_of(result),
        _explosive=found.explosive,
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
    members, explosive = stabilised(fitted, ensemble.coefficients, steps)
    ensemble = replace(ensemble, coefficients=members)
    averaged = stabilised(fitted, result.mean_members(ensemble), steps)[0]
    centre = centre_of(result)
    if result.spec.family != NORMAL:
        assert centre is not None
        means, paths = family_paths.beyond(fitted, steps, ensemble, averaged, rng)
        return Simulation(centre.of(paths, means), paths, explosive=explosive)
    later = np.arange(steps) + len(fitted.panel.y)
    source = NormalPaths(fitted, steps)
    paths = source.draw(ensemble, rng)
    exact = [source.mean(averaged)[None]] if centre is None else []

    def point_forecast() -> FloatArray:
        if centre is None:
            return fitted.own(exact[0][0], later)
        return np.array([centre.of(fitted.own(paths[:, k], t)) for k, t in enumerate(later)])

    mean = point_forecast()
    conditions = None
    baseline = None
    if given is not None:
        rates = given / fitted.regressors.exposure[later]
        conditions = Conditions(rates, fitted.panel.scale, source.ending)
        conditions.impose(paths, *exact)
        baseline = mean
        mean = np.where(conditions.cells, given, point_forecast())
    for part in in_parts(len(paths), mean.size):
        paths[part] = fitted.own(paths[part], later)
    if given is not None:
        np.copyto(paths, given, where=~np.isnan(given))
    return Simulation(mean, paths, conditions, baseline, explosive)


def _warn_if_absurd(found: Simulation, fitted: FittedPanel) -> None:
    """Warn if many draws were explosive, or if a 95% interval reaches far beyond the data."""
    spec = fitted.result.spec
    draws = len(found.paths)
    if found.explosive > _MANY_EXPLOSIVE * draws:
        warn(
            StabilityWarning(
                f"{found.explosive:,} of the {draws:,} draws of the coefficients were explosive, "
                "and were moved towards the estimate. The data say too little about the dynamics "
                "for so many steps, so the later intervals are only rough."
            )
        )
    known = np.vstack([spec.panel.original, fitted.panel.original])
    if found.conditions is not None:
        known = np.vstack([known, np.where(found.conditions.cells, found.mean, np.nan)])
    lowest = np.fmin.reduce(known, axis=0)
    highest = np.fmax.reduce(known, axis=0)
    ranges = highest - lowest
    # A node that has hardly moved so far may yet move as the others have.
    reach = _FAR * np.maximum(ranges, max(np.median(ranges), float(spec.family != NORMAL)))
    outside = sum(
        np.count_nonzero((each > highest + reach) | (each < lowest - reach), axis=0)
        for each in (found.paths[part] for part in in_parts(draws, found.mean.size))
    )
    is_far = np.asarray(outside > max(_IN_THE_TAIL * draws, 1))
    if is_far.any():
        warn(
            StabilityWarning(
                f"From step {is_far.any(axis=1).argmax() + 1}, the 95% intervals at "
                f"{labels.listing(spec.nodes[is_far.any(axis=0)])} reach more than {_FAR} times "
                "the range of their data beyond it. Do not rely on them. The usual causes are an "
                "unstable fit, which .stability() shows, and nodes of very different sizes."
            )
        )
