"""Take what a user gives as a network, and match it to the nodes of the data."""

import os
from typing import Any

import pandas as pd

from bayesnar.data import labels
from bayesnar.data.network.network import Network
from bayesnar.exceptions import InputError
from bayesnar.support.faces import behind


def as_network(network: Any) -> Network:
    """Return `network`, built from a graph or a matrix if need be."""
    if isinstance(network, str | os.PathLike):
        raise InputError(
            f"The network is the text {labels.show(str(network))}. If that names a file, read it "
            "with bn.io.read_edges, read_matrix or read_coordinates."
        )
    return network if isinstance(network, Network) else Network.from_matrix(network)


def named_nodes(network: Network) -> pd.Index:
    """Return the labels that the network was given: none, if it is matched by position."""
    return network.nodes[:0] if behind(network).naming == "none" else network.nodes


def on_nodes(network: Network, nodes: pd.Index, name: str = "the network") -> Network:
    """Return the network over `nodes`, as `NetworkState.on_nodes` finds it."""
    return Network(behind(network).on_nodes(nodes, name))


def as_networks(network: Any) -> dict[Any, Network]:
    """Return named networks; a lone one has the name None."""
    if not isinstance(network, dict):
        return {None: as_network(network)}
    if not network:
        raise InputError("The dict of networks is empty. Give at least one.")
    labels.as_labels(list(network), "the networks")
    return {name: as_network(each) for name, each in network.items()}


def all_on_nodes(networks: dict[Any, Network], nodes: pd.Index) -> dict[Any, Network]:
    """Put each of several networks on `nodes`."""
    return {
        name: on_nodes(each, nodes, "the network" if name is None else f"the network {name!r}")
        for name, each in networks.items()
    }
