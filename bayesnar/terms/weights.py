"""From the weights that a term names to what multiplies by them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesnar.core.dynamics.network_weights import Changing, Fixed, Mixer
from bayesnar.data.network.edge_times import in_force
from bayesnar.data.network.matching import on_nodes
from bayesnar.data.network.network import Network, periods_of
from bayesnar.exceptions import InputError
from bayesnar.parts.base import Inputs


def mixer_of(given: Any, name: str, data: Inputs) -> Mixer:
    """Check the weights of the term `name`, and lay them over the nodes and times of `data`."""
    if isinstance(given, Mixer):
        return given
    if isinstance(given, Network):
        each = periods_of(on_nodes(given, data.nodes, f"the network of {name}"))
        if given.times is None or data.times.empty:
            return Fixed(each[-1].to_sparse())
        which = in_force(given.times, data.times, data.timeline)
        return Changing(tuple(network.to_sparse() for network in each), which)
    weights = sparse.csr_array(given, dtype=float)
    size = len(data.nodes)
    valid = np.all(np.isfinite(weights.data) & (weights.data >= 0))
    if weights.shape != (size, size) or not valid or isinstance(given, pd.DataFrame):
        raise InputError(
            f"The weights of {name} must be a Network, or a plain {size} × {size} "
            "array in the order of data.nodes, without negative or missing entries."
        )
    return Fixed(weights)
