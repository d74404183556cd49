"""Any function of a result's parameters, with the uncertainty that it inherits."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.exceptions import BayesNARWarning, BoundaryWarning, InputError, warn
from bayesnar.results.estimates_state import DerivedState, pooled
from bayesnar.results.result_state import ResultState
from bayesnar.spec.catalogue import Catalogue
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import require_memory

Function = Callable[[xr.Dataset], xr.DataArray]

_RESERVED = {"chain", "draw", "ci_bound", "method"}
_NEGLIGIBLE = 0.001
"""So small a share of undefined draws moves no interval."""


def derive(result: ResultState, function: Function) -> DerivedState:
    """Evaluate a function at the estimates, and at draws of the parameters."""
    if not callable(function):
        raise InputError("derive takes a function from a Dataset of parameters to a DataArray.")
    parameters = result.shown_draws()
    if result.origin == "bootstrap":  # As in its default interval, which mirrors the replicates.
        parameters = result.limited(result.estimate + result.error_draws())[None]
    with np.errstate(all="ignore"):
        estimate = _checked(function(result.catalogue.dataset(result.estimate)))
        require_memory(4.0 * len(pooled(parameters)) * estimate.size, "Its draws", "Select less.")
        draws = _on_draws(function, result.catalogue, pooled(parameters), estimate)
    draws[~np.isfinite(draws)] = np.nan
    name = str(estimate.name)
    raised = _undefined(name, estimate.values.ravel(), draws)
    for warning in raised:
        warn(warning)
    coords = {str(dim): estimate.get_index(dim) for dim in estimate.dims}
    return DerivedState(
        title=name,
        origin=result.origin,
        spec=result.spec,
        catalogue=Catalogue({name: tuple(coords)}, coords),
        estimate=estimate.values.astype(float).ravel(),
        std_errors=pd.DataFrame(draws).std().to_numpy(),
        draws=draws.reshape(*parameters.shape[:2], -1),
        warnings=(*result.warnings, *raised),
        variant=result.variant,
    )


def _checked(value: Any) -> xr.DataArray:
    if not isinstance(value, xr.DataArray) or value.dtype.kind not in "fiub":
        raise InputError(
            f"The function must return a DataArray of numbers; got {type(value).__name__}."
        )
    if value.name is None:
        raise InputError("The function's DataArray has no name. End it with .rename('its_name').")
    if clashes := {value.name, *value.dims} & _RESERVED or {value.name} & {*value.dims}:
        raise InputError(
            f"The function's DataArray cannot use the name {min(map(str, clashes))!r}."
        )
    return value


def _on_draws(
    function: Function, catalogue: Catalogue, parameters: FloatArray, estimate: xr.DataArray
) -> FloatArray:
    """Return the function at each row of parameters, of shape (draw, entry).

    Most functions of labelled arrays take all the draws in one call. One that mixes them, as a
    plain ``.sum()`` does, or that needs single numbers, is called for each.
    """

    def one(row: FloatArray) -> FloatArray:
        return function(catalogue.dataset(row)).transpose(*estimate.dims).values.ravel()

    with suppress(Exception):  # The user's function may fail in any way on a further dimension.
        together = function(catalogue.dataset(parameters, draw=np.arange(len(parameters))))
        values = together.transpose("draw", *estimate.dims).values.reshape(len(parameters), -1)
        probes = np.linspace(0, len(parameters) - 1, 5).astype(int)
        if np.allclose(values[probes], [one(row) for row in parameters[probes]], 1e-9, 0, True):
            return np.array(values, dtype=float)
    return np.array([one(row) for row in parameters], dtype=float)


def _undefined(name: str, estimate: FloatArray, draws: FloatArray) -> list[BayesNARWarning]:
    shares = np.isnan(draws).mean(axis=0)
    shares = shares[np.isfinite(estimate) & (shares < 1)]
    if not np.any(shares > _NEGLIGIBLE):
        return []
    return [
        BoundaryWarning(
            f"{name} is not a finite number in up to {100 * shares.max():.3g}% of the draws. Its "
            "intervals come from the other draws alone, and so are too narrow on that side."
        )
    ]
