"""Any result's uncertainty as draws in ArviZ's container."""

from typing import Any

import numpy as np
import xarray as xr

from bayesnar.data import arguments
from bayesnar.io.inference_data import inference_data
from bayesnar.results.estimates_state import EstimatesState, label_draws
from bayesnar.spec.specification import Specification


def observed_data(spec: Specification) -> xr.Dataset:
    """Return y, on the model's scale, in the equations that were used."""
    design = spec.design
    y = np.where(spec.used[design.periods], spec.panel.y[design.periods], np.nan)
    return xr.Dataset({"y": (("time", "node"), y)}, {"time": spec.periods, "node": spec.nodes})


def to_arviz(result: EstimatesState, names: Any) -> Any:
    """Return the named groups: the draws as ``posterior``, where ArviZ looks for them, and y."""
    groups = {
        "posterior": lambda: label_draws(result.catalogue, result.shown_draws()),
        "observed_data": lambda: observed_data(result.spec),
    }
    names = arguments.choices(list(groups) if names is None else names, "groups", groups)
    return inference_data({name: groups[name]() for name in names})
