"""Read matrices, edge lists and coordinates as checked, unscaled weights."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bayesnar.data import frames, labels
from bayesnar.data.network import geography
from bayesnar.data.values import as_floats, by_node, first_axis_labels
from bayesnar.exceptions import InputError, NetworkWarning, Option, Phrase, warn
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray, Sparse

DIRECTION_NAMES = ("type", "direction", "directed", "edge type", "edge_type")
TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_DIRECTED = {"directed": True, "undirected": False, "mutual": False}
_SAME_SPOT_KM = 1e-6


def checked(weights: Any, nodes: pd.Index) -> Sparse:
    """Return a new CSR array of finite, positive weights without self-loops."""
    entries = sparse.coo_array(weights, dtype=float, copy=True)
    entries.sum_duplicates()
    bad = np.flatnonzero(~np.isfinite(entries.data) | (entries.data < 0))
    if bad.size:
        edge = _edge(nodes, entries.col[bad[0]], entries.row[bad[0]])
        raise InputError(
            f"The weight of {edge} is {entries.data[bad[0]]:g}. Weights must be finite and not "
            "negative; put opposing ties in a second network, which gets its own b."
        )
    present = entries.data > 0
    loops = present & (entries.row == entries.col)
    if loops.any():
        warn(
            NetworkWarning(
                f"Self-loops were dropped at {labels.listing(nodes[entries.row[loops]])}: a node's "
                "own past enters through a."
            )
        )
    keep = present & ~loops
    return sparse.csr_array(
        (entries.data[keep], (entries.row[keep], entries.col[keep])), shape=entries.shape
    )


def square(matrix: Any, name: str) -> tuple[Any, pd.Index | None]:
    """Return a square matrix with its columns in the order of its rows, and their labels."""
    matrix = frames.as_frame(matrix)
    if isinstance(matrix, pd.DataFrame) and matrix.shape[1] == len(matrix) + 1:
        matrix = _with_row_names(matrix)
    if isinstance(matrix, xr.DataArray) and matrix.ndim == 2 and len(matrix.indexes) == 2:
        matrix = matrix.to_pandas()
    if np.ndim(matrix) != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        hint = (
            " For a table of edges, use Network.from_edges." if hasattr(matrix, "columns") else ""
        )
        got = f"shape {np.shape(matrix)}" if np.ndim(matrix) else type(matrix).__name__
        raise InputError(f"{name} must be a square matrix; got {got}.{hint}")
    if sparse.issparse(matrix):
        return matrix, None
    values = as_floats(matrix, name, gaps=False)
    if not isinstance(matrix, pd.DataFrame) or frames.column_labels(matrix) is None:
        return values, None
    rows = labels.as_labels(matrix.index, f"the rows of {name}")
    columns = labels.as_labels(matrix.columns, f"the columns of {name}")
    counted = isinstance(matrix.index, pd.RangeIndex)
    if frames.row_labels(matrix) is None or (
        counted and np.all(labels.locate(rows, columns, name) < 0)
    ):
        return values, columns
    return values[:, labels.align(rows, columns, "its columns", owner=f"{name}'s rows")], rows


def _with_row_names(matrix: pd.DataFrame) -> pd.DataFrame:
    """Make an index of the first or last column, if it repeats the names of the others."""
    for place in (0, -1):
        rest = matrix.drop(columns=matrix.columns[place])
        if set(map(labels.key, matrix.iloc[:, place])) == set(map(labels.key, rest.columns)):
            return rest.set_axis(pd.Index(matrix.iloc[:, place]))
    return matrix


def _marked_directed(frame: pd.DataFrame) -> BoolArray | None:
    """Return which edges a column such as Gephi's ``Type`` calls directed, if there is one."""
    for name, column in frame.items():
        heading = labels.key(name).casefold()
        if heading in DIRECTION_NAMES:
            words = [labels.key(cell).casefold() for cell in column]
            known = _DIRECTED | TRUTH if heading == "directed" else _DIRECTED
            if known.keys() >= set(words):
                return np.array([known[word] for word in words], dtype=bool)
    return None


def _warn_of_unused_columns(frame: pd.DataFrame, ends: tuple[Any, Any]) -> None:
    for name, column in frame.items():
        option = labels.key(name).casefold()
        if option in ("weight", "distance") and name not in ends and column.nunique() > 1:
            text = f"All edges get one weight: the column {name!r} is not used. Pass "
            warn(NetworkWarning(text, Option(option, name), ", or drop the column."))


def from_table(
    frame: Any,
    *,
    source: Any,
    target: Any,
    weight: Any,
    distance: Any,
    directed: bool,
    nodes: Any,
) -> tuple[Sparse, pd.Index]:
    """Return the weights and nodes of an edge list."""
    if weight is not None and distance is not None:
        either = Phrase(Option("weight"), " or ", Option("distance"))
        raise InputError("Give ", either, ", not both: a distance d means weight 1/d.")
    frame = frames.as_frame(frame)
    ends = [labels.column(frame, source, "source"), labels.column(frame, target, "target")]
    interleaved = pd.Series(
        np.column_stack([end.to_numpy(object) for end in ends]).ravel(), frame.index.repeat(2)
    )
    codes, names = labels.encode(interleaved, "An end of an edge")
    if nodes is not None:
        declared = labels.as_labels(nodes, "nodes")
        codes = labels.align(names, declared, "nodes=", owner="the edge list")[codes]
        names = declared
    if names.empty:
        raise InputError("The edge list is empty. Pass nodes= for a network without edges.")
    sources = codes[::2]
    targets = codes[1::2]

    values: FloatArray = np.ones(len(frame))
    if weight is not None:
        values = as_floats(labels.column(frame, weight, "weight"), "The weight", gaps=False)
    elif distance is not None:
        lengths = as_floats(labels.column(frame, distance, "distance"), "The distance", gaps=False)
        lengths[sources == targets] = 1.0
        values = _inverse(lengths, sources, targets, names, least=0.0)
    else:
        _warn_of_unused_columns(frame, (source, target))
    if not directed:
        marked = _marked_directed(frame)
        both = np.ones(len(frame), dtype=bool) if marked is None else ~marked
        if not both.all():
            warn(
                NetworkWarning(
                    f"The list calls {np.sum(~both)} of its {len(both)} edges directed, so these "
                    "run from source to target only. To confirm that for all, pass ",
                    Option("directed", True),
                    ".",
                )
            )
        reverse_sources = targets[both]
        reverse_targets = sources[both]
        sources = np.r_[sources, reverse_sources]
        targets = np.r_[targets, reverse_targets]
        values = np.r_[values, values[both]]

    _, first, which = np.unique(
        targets * len(names) + sources, return_index=True, return_inverse=True
    )
    clash = np.flatnonzero(~np.isclose(values, values[first][which], rtol=1e-9, atol=0))
    if clash.size:
        other = Phrase(", or pass ", Option("directed", True), " if the two directions differ")
        raise InputError(
            f"The list gives {_edge(names, sources[clash[0]], targets[clash[0]])} more than once, "
            "with different weights. Merge its rows",
            "" if directed else other,
            ". If the network changes, name the column of periods with ",
            Option("time"),
            ".",
        )
    shape = (len(names), len(names))
    return sparse.coo_array((values[first], (targets[first], sources[first])), shape), names


def read_coordinates(latitude: Any, longitude: Any, nodes: Any) -> tuple[FloatArray, Any]:
    """Return (latitude, longitude) rows in degrees, and their labels if they have any."""
    given_labels = first_axis_labels(latitude)
    if given_labels is None:
        given_labels = first_axis_labels(longitude)
    if np.ndim(latitude) != 1 or np.shape(latitude) != np.shape(longitude) or not len(latitude):
        raise InputError(
            "latitude and longitude must be two lists of one length; got shapes "
            f"{np.shape(latitude)} and {np.shape(longitude)}."
        )
    names = None if given_labels is None else labels.as_labels(given_labels, "the coordinates")
    order = pd.RangeIndex(len(latitude)) if names is None else names
    coordinates = np.column_stack(
        [by_node(latitude, order, "latitude"), by_node(longitude, order, "longitude")]
    )
    if nodes is not None:
        wanted = labels.as_labels(nodes, "nodes")
        coordinates = coordinates[relabel(wanted, names, len(coordinates), "the coordinates")]
        order = wanted
        names = wanted
    outside = np.flatnonzero((np.abs(coordinates) > (90, 360)).any(axis=1))
    if outside.size:
        raise InputError(
            f"The coordinates of {labels.listing(order[outside])} are not degrees: latitude lies "
            "within ±90 and longitude within ±360. Are they swapped, or projected?"
        )
    return coordinates, names


def relabel(wanted: pd.Index, given_labels: pd.Index | None, size: int, source: str) -> IntArray:
    """Return where `nodes=` finds its rows: by label, or by position if they have no names."""
    numbered = given_labels is not None and given_labels.dtype.kind == "i"
    if given_labels is None or (
        numbered and np.any(labels.locate(wanted, given_labels, source) < 0)
    ):
        if len(wanted) != size:
            raise InputError(f"nodes= has {len(wanted)} labels, for {size} nodes in {source}.")
        return np.arange(size)
    return labels.align(wanted, given_labels, source, owner="nodes=")


def from_points(
    coordinates: FloatArray, nodes: pd.Index, cutoff_km: float | None, k: int | None, decay: float
) -> Sparse:
    """Return inverse-distance weights between points."""
    rows, columns, km = geography.neighbours(coordinates, cutoff_km, k)
    weights = _inverse(km, columns, rows, nodes, least=_SAME_SPOT_KM) if decay else np.ones(km.size)
    return sparse.coo_array((weights**decay, (rows, columns)), (len(nodes), len(nodes)))


def _inverse(
    lengths: FloatArray, sources: IntArray, targets: IntArray, nodes: pd.Index, least: float
) -> FloatArray:
    bad = np.flatnonzero(lengths <= least)
    if bad.size:
        raise InputError(
            f"The length of {_edge(nodes, sources[bad[0]], targets[bad[0]])} is "
            f"{lengths[bad[0]]:.3g}, so 1/distance is no weight. If two nodes share a spot, merge "
            "them, move one a little, or use equal weights."
        )
    return 1 / lengths


def _edge(nodes: pd.Index, source: int, target: int) -> str:
    return f"the edge from {labels.show(nodes[source])} to {labels.show(nodes[target])}"
