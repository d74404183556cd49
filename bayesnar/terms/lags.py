"""The past of a node's own series, and of its neighbours'."""

from dataclasses import dataclass

import numpy as np

from bayesnar.core.regressors import Past
from bayesnar.data import labels
from bayesnar.exceptions import BayesNARWarning, IsolateWarning
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.terms.base import Term


@dataclass(frozen=True, kw_only=True)
class OwnLags(Term):
    """y[t − l], for l from 1 to `order`."""

    order: int
    name: str = "a"
    pooling: str = "node"

    def parameter(self, data: Inputs) -> Parameter:
        return Parameter(self.name, {"lag": np.arange(1, self.order + 1)})

    def regressors(self, data: Inputs) -> list[Past]:
        return [Past(lag + 1) for lag in range(self.order)]


@dataclass(frozen=True, kw_only=True)
class NetworkLags(Term):
    """W y[t − l], for l from 1 to `order` and for each network."""

    order: int
    name: str = "b"
    pooling: str = "node"

    def parameter(self, data: Inputs) -> Parameter:
        named = {} if list(data.networks) == [None] else {"network": list(data.networks)}
        return Parameter(self.name, {"network_lag": np.arange(1, self.order + 1)} | named)

    def regressors(self, data: Inputs) -> list[Past]:
        return [Past(lag + 1, each) for lag in range(self.order) for each in data.networks.values()]

    def caveats(self, data: Inputs, level: str) -> list[BayesNARWarning]:
        """Name the nodes that have no neighbour."""
        parts = [
            labels.listing(network.isolates) + ("" if name is None else f" in {labels.show(name)}")
            for name, network in data.networks.items()
            if len(network.isolates)
        ]
        own = f" A {self.name} of their own is NaN." if level == "node" else ""
        text = f"Nodes without a neighbour get no network effect: {'; '.join(parts)}.{own}"
        return [IsolateWarning(text)] if parts and self.order else []
