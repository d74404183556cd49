"""Networks from files of edges, of a matrix, or of coordinates."""

from typing import Any

import pandas as pd

from bayesnar.data import labels
from bayesnar.data.network import Network
from bayesnar.data.tables.numbers import read_numbers
from bayesnar.data.tables.table import NODE_NAMES, Table, respell
from bayesnar.exceptions import FileWarning, InputError, warn

_SOURCE, _TARGET = ("source", "from", "origin"), ("target", "to", "destination")
_LATITUDE, _LONGITUDE = ("latitude", "lat"), ("longitude", "lon", "long", "lng")


def read_edges(
    path: Any,
    *,
    source: Any = None,
    target: Any = None,
    weight: Any = None,
    distance: Any = None,
    directed: bool = False,
    nodes: Any = None,
    **options: Any,
) -> Network:
    """Read an edge list, as `Network.from_edges` does.

    By default the ends are ``source`` and ``target``, or ``from`` and ``to``, and a column named
    ``weight``, ``distance`` or ``km`` is used. `nodes` adds nodes that have no edge.

    Examples
    --------
    >>> bn.io.write_table(pd.DataFrame({"from": ["Lodi"], "to": ["Como"]}), "edges.csv")
    >>> bn.io.read_edges("edges.csv").nodes.tolist()
    ['Lodi', 'Como']
    """
    table = Table.read(path, [source, *_SOURCE], **options)
    ends = table.require(source, _SOURCE, "source"), table.require(target, _TARGET, "target")
    chosen = weight is not None or distance is not None
    found = {
        "weight": table.find(weight, [] if chosen else ["weight", "weights"], "weight"),
        "distance": table.find(
            distance, [] if chosen else ["distance", "km", "distance_km"], "distance"
        ),
    }
    used = {name: place for name, place in found.items() if place is not None}
    if len(used) > 1:
        raise InputError(
            f"{path} has both weights and distances. Choose one with weight= or distance=."
        )
    if not used and (spare := table.others(*ends)):
        warn(
            FileWarning(
                f"All edges of {path} get one weight: "
                f"{labels.listing(table.header[place] for place in spare)} is not used. To use a "
                "column, name it with weight= or distance=."
            )
        )
    frame = pd.DataFrame({"source": table.names(ends[0]), "target": table.names(ends[1])})
    for name, place in used.items():
        frame[name] = read_numbers(table, [place], gaps=False)[:, 0]
    if nodes is not None:
        listed = labels.encode(frame[["source", "target"]].stack(), "An end")[1]
        extra = pd.Index(list(nodes))
        nodes = [*listed, *extra[labels.locate(respell(extra, listed), listed, str(path)) < 0]]
    columns: dict[str, Any] = {name: name for name in used}
    return Network.from_edges(frame, directed=directed, nodes=nodes, **columns)


def read_matrix(path: Any, **options: Any) -> Network:
    """Read a square table whose header names the nodes. A first column may name them too.

    Row i holds the weights of the nodes that influence node i.

    Examples
    --------
    >>> bn.io.write_table(bn.Network.banded(3, 1).to_frame(), "weights.csv")
    >>> bn.io.read_matrix("weights.csv")
    Network(3 nodes, 4 directed edges, 0 without neighbours)
    """
    table = Table.read(path, **options)
    size, width = table.cells.shape
    if width not in (size, size + 1):
        raise InputError(
            f"{path} has {size} rows under a header of {width} columns. A matrix needs a header "
            "that names the nodes, and one row for each."
        )
    columns = list(range(width - size, width))
    names = [table.header[place] for place in columns]
    rows = list(table.names(0)) if width > size else names
    return Network.from_matrix(
        pd.DataFrame(read_numbers(table, columns, gaps=False), rows, respell(names, rows))
    )


def read_coordinates(
    path: Any,
    *,
    label: Any = None,
    latitude: Any = None,
    longitude: Any = None,
    cutoff_km: float | None = None,
    k: int | None = None,
    **options: Any,
) -> Network:
    """Read ``latitude`` and ``longitude``, and link the nodes by `Network.from_coordinates`.

    `label` names the column of nodes; by default one such as ``node`` or ``station``, or else the
    first other one.

    Examples
    --------
    >>> places = pd.DataFrame({"lat": [45.3, 45.8], "lon": [9.5, 9.1]}, ["Lodi", "Como"])
    >>> bn.io.write_table(places, "places.csv")
    >>> bn.io.read_coordinates("places.csv", k=1).nodes.tolist()
    ['Lodi', 'Como']
    """
    table = Table.read(path, [latitude, *_LATITUDE], **options)
    columns = [
        table.require(latitude, _LATITUDE, "latitude"),
        table.require(longitude, _LONGITUDE, "longitude"),
    ]
    named = table.find(label, NODE_NAMES, "label")
    if named is None:
        named = (table.others(*columns) or [table.require(None, NODE_NAMES, "label")])[0]
    points = read_numbers(table, columns, gaps=False)
    return Network.from_coordinates(*points.T, nodes=table.names(named), cutoff_km=cutoff_km, k=k)
