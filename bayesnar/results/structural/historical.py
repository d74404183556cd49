"""The historical decomposition: each node's series as a sum of what set it moving.

The recursion is linear, so it can be run on each input alone, and the paths add up to the data.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.core.dynamics.missing import interpolate
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.core.dynamics.regressors import Channel
from bayesnar.data import labels
from bayesnar.data.panel.pooling import read_groups
from bayesnar.families.limits import require_normal
from bayesnar.plots import Figure
from bayesnar.plots.decomposition import plot_decomposition
from bayesnar.results.figures import PANELS
from bayesnar.results.result_state import ResultState
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.resources import one_thread, require_memory

_TIME_EFFECTS = "time_effects"
# More covariates or terms than these are drawn as one layer each.
_MOST_COVARIATES = 4
_MOST_TERMS = 2


def decomposition(result: ResultState, groups: Any) -> xr.Dataset:
    """Return the parts by source: each node, or each of the `groups`."""
    nodes = result.spec.nodes
    if groups is None:
        return _split(result, np.arange(len(nodes)), nodes)
    read = read_groups(groups, nodes)
    return _split(result, read.codes, read.labels)


def _split(result: ResultState, codes: IntArray, sources: pd.Index) -> xr.Dataset:
    spec = result.spec
    dynamics = result.spec.dynamics(result.free)
    require_normal(result.spec.family, "decomposition")
    first = spec.regressors.presample
    nodes = len(spec.nodes)
    periods = np.arange(first, len(spec.panel.y))
    y = interpolate(spec.panel.y)
    require_memory(
        (4.0 + len(spec.regressors.half_lives)) * y.size * (len(sources) + len(spec.regressors)),
        f"A decomposition among {len(sources):,} sources",
        "Pass groups=, to add up the shocks of similar nodes.",
    )
    inputs = _inputs(result, dynamics, periods)
    past = spec.regressors.along(y, np.zeros(nodes), periods, spec.regressors.past)
    shocks = y[first:] - sum(inputs.values())
    shocks -= sum(dynamics.values[k] * next(past) for k in spec.regressors.past)
    parts = np.zeros((len(periods), len(inputs) + len(sources), nodes))
    parts[:, : len(inputs)] = np.stack(list(inputs.values()), axis=1)
    parts[:, len(inputs) + codes, np.arange(nodes)] = shocks
    history = np.zeros((first, *parts.shape[1:]))
    history[:, 0] = y[:first]
    with one_thread(nodes):
        paths = np.concatenate([history, dynamics.run(history, parts, period=first)])
    paths = paths.transpose(0, 2, 1)
    paths[np.isnan(spec.panel.y)] = np.nan

    variables: dict[str, Any] = {"shocks": (("time", "node", "source"), paths[..., len(inputs) :])}
    coords = {
        "time": spec.panel.timeline.index,
        "node": spec.nodes,
        "source": sources.rename("source"),
    }
    for dim in ("covariate", "term"):
        places = {name: place for place, (kind, name) in enumerate(inputs) if kind == dim}
        if places:
            variables[f"{dim}s"] = ("time", "node", dim), paths[..., list(places.values())]
            coords[dim] = pd.Index(list(places), dtype=object, name=dim)
    return xr.Dataset(variables | {"start": (("time", "node"), paths[..., 0])}, coords)


def _inputs(
    result: ResultState, dynamics: Dynamics, periods: IntArray
) -> dict[tuple[str, Any], FloatArray]:
    """Return what the intercepts, each covariate and each other term add in each period."""
    spec = result.spec
    regressors = result.spec.regressors
    inputs: dict[tuple[str, Any], Any] = {
        ("start", None): np.zeros((len(periods), len(spec.nodes)))
    }
    for k, each in regressors.given.items():
        key: tuple[str, Any]
        if regressors.blocks[k] == regressors.constant_block:
            key = ("start", None)
        elif isinstance(each, Channel):
            key = ("covariate", each.covariate)
        else:
            key = ("term", regressors.blocks[k])
        contribution = dynamics.values[k] * interpolate(each.values)[periods - each.lag]
        inputs[key] = inputs.get(key, 0.0) + contribution
    if spec.mean.time_effects:
        effects = np.zeros_like(inputs["start", None])
        effects[spec.design.periods - periods[0]] = result.time_effects[:, None]
        inputs["term", _TIME_EFFECTS] = effects
    return inputs


def figure(result: ResultState, nodes: Any) -> Figure:
    """Draw the parts of a few nodes, each about its own mean."""
    every = result.spec.nodes
    shown = (
        np.arange(min(len(every), PANELS)) if nodes is None else labels.pick(nodes, every, "nodes")
    )
    codes = np.full(len(every), shown.size)
    codes[shown] = np.arange(shown.size)
    parts = _split(result, codes, pd.RangeIndex(shown.size + 1)).isel(node=shown)
    own_shocks = parts["shocks"].values[:, np.arange(shown.size), np.arange(shown.size)]
    layers = [
        ("own shocks", own_shocks),
        ("other nodes' shocks", parts["shocks"].values.sum(-1) - own_shocks),
    ]
    for dim, most in (("covariate", _MOST_COVARIATES), ("term", _MOST_TERMS)):
        if dim in parts.dims:
            values = np.moveaxis(parts[f"{dim}s"].values, -1, 0)
            names = parts.indexes[dim]
            if names.size <= most:
                layers += zip(names, values, strict=True)
            else:
                layers.append((f"{dim}s", values.sum(axis=0)))
    titles, arrays = zip(*layers, ("start", parts["start"].values), strict=True)
    coords = {"part": np.array(titles, object), "time": parts.indexes["time"], "node": every[shown]}
    stacked = xr.DataArray(np.array(arrays), coords, tuple(coords))
    return plot_decomposition(stacked - stacked.mean("time"))
