"""What lies behind a `Network`: its weights as they were given, and their labels."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.exceptions import InputError, NetworkWarning, Option, warn
from bayesnar.support.arrays import FloatArray, Sparse

Naming = Literal["none", "numbers", "labels", "edges"]


class History(NamedTuple):
    """The weights from each of some rising times on."""

    times: pd.Index
    raws: tuple[Sparse, ...]


class NetworkState(NamedTuple):
    """A network's weights as they were given, and where its labels came from.

    If it has a `history`, `raw` is the mean of those weights. Only one that was `learned_on` some
    periods may have negative weights.
    """

    raw: Sparse
    nodes: pd.Index
    normalize: bool
    naming: Naming
    coordinates: FloatArray | None = None
    history: History | None = None
    learned_on: pd.Index | None = None

    def mapped(self, function: Callable[[Sparse], Sparse]) -> "NetworkState":
        """Return the links with a function applied to the weights of every period."""
        history = self.history
        if history is not None:
            history = History(history.times, tuple(map(function, history.raws)))
        return self._replace(raw=function(self.raw), history=history)

    def on_nodes(self, nodes: pd.Index, name: str = "the network") -> "NetworkState":
        """Return the links over `nodes`, in their order, restricted and scaled again if larger."""
        if nodes.equals(self.nodes):
            return self._replace(nodes=nodes, naming="labels")
        naming = self.naming
        if naming == "none" or (
            naming == "numbers" and np.all(labels.locate(nodes, self.nodes, name) < 0)
        ):
            if len(nodes) != len(self.nodes):
                raise InputError(
                    f"y has {len(nodes)} nodes and {name} has {len(self.nodes)}, with no labels "
                    "to match them by. Give both the same nodes, or label them."
                )
            return self._replace(nodes=nodes, naming="labels")

        remedy: list[object] = [", or pass ", Option("drop_unknown", True, "y without them")]
        if naming == "edges":
            declare = Option("allow_isolates", True, "nodes= to Network.from_edges")
            remedy += ["; if they have no edges, pass ", declare]
        order = labels.align(nodes, self.nodes, name, remedy=remedy)
        if len(order) < len(self.nodes):
            left_out = self.nodes.delete(order)
            alike = labels.other_cases(left_out, nodes)
            warn(
                NetworkWarning(
                    f"{len(left_out)} of the nodes of {name} are not in y and were left out: "
                    f"{labels.listing(left_out)}."
                    + (f" In another letter case, y has {labels.listing(alike)}." if alike else "")
                    + (" The other weights were normalised again." if self.normalize else "")
                )
            )
        points = None if self.coordinates is None else self.coordinates[order]
        kept = self.mapped(lambda raw: raw[order][:, order].sorted_indices())
        return kept._replace(nodes=nodes, naming="labels", coordinates=points)
