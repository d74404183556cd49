"""Where each fitted count came from: the node itself, other nodes, or the background."""

import numpy as np
import xarray as xr

from bayesnar.exceptions import InputError
from bayesnar.results.result_state import ResultState


def components(result: ResultState) -> xr.DataArray:
    """Return the parts of the fitted mean over (component, time, node)."""
    spec = result.spec
    design = spec.design
    if not spec.regressors.positive:
        raise InputError("A mean splits into parts only for counts with the identity link.")
    values = spec.layout.broadcast(result.free)
    parts = np.zeros((3, *design.response.shape))
    for k, each in spec.regressors.past.items():
        component = 0 if each.weights is None else 1
        parts[component] += design.fields[k] * values[k]
    parts[2] = design.predict(result.free) - parts.sum(axis=0)
    whole = np.full((3, *spec.panel.y.shape), np.nan)
    whole[:, design.periods] = np.where(design.gaps.observed, parts, np.nan)
    coords = {
        "component": ["own", "neighbours", "background"],
        "time": spec.panel.timeline.index,
        "node": spec.nodes,
    }
    return xr.DataArray(whole, coords, tuple(coords), "fitted")[:, spec.regressors.presample :]
