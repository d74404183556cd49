"""The edges of a networkx graph."""

from numbers import Real
from typing import Any

import pandas as pd

from bayesnar.data import labels
from bayesnar.exceptions import InputError, NetworkWarning, Option, warn


def is_networkx(graph: Any) -> bool:
    """Say whether this is a graph of networkx, without importing that."""
    return hasattr(graph, "is_multigraph") and hasattr(graph, "adj")


def is_libpysal(graph: Any) -> bool:
    """Say whether this is a ``Graph`` or ``W`` of libpysal, without importing that."""
    kind = type(graph)
    return hasattr(kind, "unique_ids") or (hasattr(kind, "id_order") and hasattr(graph, "sparse"))


def edge_table(graph: Any, weight: str | None) -> tuple[pd.DataFrame, list[Any]]:
    """Return the edges, with the weights of parallel ones added up, and the nodes."""
    if not is_networkx(graph):
        raise InputError(f"Expected a networkx graph; got {type(graph).__name__}.")
    _warn_of_missing_weights([data for *_, data in graph.edges(data=True)], weight)
    # A grid's nodes are pairs, which no column of a table can be named by.
    names = {node: str(node) if isinstance(node, tuple) else node for node in graph.nodes}
    totals: dict[tuple[Any, Any], float] = {}
    for source, target, data in graph.edges(data=True):
        pair = (names[source], names[target])
        value = data.get(weight, 1.0)
        try:
            totals[pair] = totals.get(pair, 0.0) + float(value)
        except (TypeError, ValueError):
            raise InputError(
                f"The {weight} of the edge from {labels.show(source)} to {labels.show(target)} is "
                f"{labels.show(value)}, which is not a number."
            ) from None
    rows = [(*pair, total) for pair, total in totals.items()]
    frame = pd.DataFrame(rows, columns=["source", "target", "weight"], dtype=object)
    return frame, list(names.values())


def _warn_of_missing_weights(edges: list[dict[Any, Any]], weight: str | None) -> None:
    lacking = sum(weight not in data for data in edges)
    if weight is None or not lacking:
        return
    if lacking < len(edges):
        text = f"{lacking} of the graph's {len(edges)} edges have no {weight!r}, and get weight 1."
        warn(NetworkWarning(text))
        return
    numeric = [name for data in edges for name, value in data.items() if isinstance(value, Real)]
    if numeric or weight != "weight":
        offered = labels.listing(dict.fromkeys(numeric)) or "no numbers"
        warn(
            NetworkWarning(
                f"No edge of the graph has {weight!r}, so all get one weight. The edges have "
                f"{offered}; choose with ",
                Option("weight"),
                " in Network.from_networkx, where None means equal weights.",
            )
        )
