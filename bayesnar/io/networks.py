"""Networks from files of edges, of a matrix, or of coordinates."""

import re
from dataclasses import replace
from typing import Any, Literal, Unpack

import pandas as pd

from bayesnar.data import arguments, labels
from bayesnar.data.network.edges import DIRECTION_NAMES
from bayesnar.data.network.network import Network
from bayesnar.exceptions import FileWarning, InputError, Option, Phrase, warn
from bayesnar.io.matrices import read_weights
from bayesnar.io.neighbour_files import EdgeTable, read_edge_table
from bayesnar.io.tables.header_footer import fold, is_number
from bayesnar.io.tables.numbers import holds_strengths, read_numbers, read_strengths
from bayesnar.io.tables.opening import FileOptions, Source
from bayesnar.io.tables.table import NODE_NAMES, Spelling, Table, text_label
from bayesnar.support.aliases import FilePath, Label, Labels

# The usual names of the two ends. A neighbour influences the unit whose neighbour it is.
_SOURCE, _TARGET = zip(
    ("source", "target"),
    ("from", "to"),
    ("origin", "destination"),
    ("src", "dst"),
    ("node1", "node2"),
    ("iso_o", "iso_d"),
    ("neighbor geoid", "county geoid"),
    ("fipsneighbor", "fipscounty"),
    ("neighbor", "focal"),
    ("origin", "dest"),
    strict=True,
)
_PAIRED = re.compile(
    r"i j|u v|(\D+)1 \1[2]|(from|source)(.+) (to|target)\3|(.+)(from|source) \5(to|target)"
)
_DIRECTED = re.compile(rb"^[#%] *directed\b[ \w]*", re.IGNORECASE | re.MULTILINE)
_WEIGHT = ("weight", "weights")
_DISTANCE = ("distance", "km", "distance_km", "dist")
_LATITUDE = ("latitude", "lat")
_LONGITUDE = ("longitude", "lon", "long", "lng")


def read_edges(
    path: FilePath,
    *,
    source: Label | None = None,
    target: Label | None = None,
    weight: Label | None = None,
    distance: Label | None = None,
    directed: bool = False,
    nodes: Labels | None = None,
    time: Label | None = None,
    **options: Unpack[FileOptions],
) -> Network:
    """Read a network from a file with one edge in each row.

    Parameters
    ----------
    path
        A table in any format that `read_series` takes, or a GAL, GWT or GraphML file.
    source, target
        The columns of the two ends. The source influences the target. By default they are
        ``source`` and ``target``, ``from`` and ``to``, or the like.
    weight, distance
        A column of weights, or of distances d, which give the weight 1/d. By default a column named
        ``weight``, ``distance`` or ``km`` is used, if there is one.
    directed
        If False, every edge runs both ways. A file that says which edges are directed is taken at
        its word.
    nodes
        Further nodes, which have no edge.
    time
        The column of periods, for a network that changes.
    **options
        ``missing``, ``encoding``, ``decimal`` and ``sheet``, as in `read_series`.

    Returns
    -------
    Network
        With rows that sum to one, and labels as text.

    Examples
    --------
    >>> from pathlib import Path
    >>> import bayesnar as bn
    >>> _ = Path("edges.csv").write_text("from,to,km\\nLodi,Milan,30\\nComo,Milan,45")
    >>> bn.io.read_edges("edges.csv").to_frame()
    source  Lodi  Milan  Como
    target
    Lodi     0.0    1.0   0.0
    Milan    0.6    0.0   0.4
    Como     0.0    1.0   0.0
    """
    file = Source.open(path, **options)
    directed = arguments.flag(directed, "directed")
    edge_table = read_edge_table(file)
    if edge_table is None:
        table = file.table([source, target, *_SOURCE, *_TARGET])
        if source is None and target is None:
            table = _with_named_ends(table)
        is_text = table.separator is not None
        directed = directed or (is_text and _says_directed(file))
        edge_table = EdgeTable(table, directed=directed, nodes=[])
    return _from_list(
        edge_table,
        source=source,
        target=target,
        weight=weight,
        distance=distance,
        nodes=nodes,
        time=time,
    )


def _says_directed(file: Source) -> bool:
    """Say whether a comment above the list calls it directed."""
    if found := _DIRECTED.search(file.utf8[:2000]):
        text = f"{file.path} says {found[0].decode().strip()!r}, so its edges run from source to "
        warn(
            FileWarning(text, "target only. To confirm that, pass ", Option("directed", True), ".")
        )
    return bool(found)


def _with_named_ends(table: Table) -> Table:
    """Name the two ends of a list that has no header, or one such as from_id and to_id."""
    if table.find(None, _SOURCE, "source") is not None or len(table.header) < 2:
        return table
    if len(table.header) > 3 and len(table) == len(table.header) - 1:
        text = f"{table.path} has no column 'source', and is square. For a matrix, use "
        raise InputError(text, Option("matrix", python="read_matrix"), ".")
    first, second, *others = table.header
    is_edge = bool(
        {first, second}
        & {text_label(cell) for end in (0, 1) for cell in table.column(end).unique()}
    )
    if not is_edge and _PAIRED.fullmatch(f"{fold(first)} {fold(second)}"):
        return replace(table, header=["source", "target", *others])
    if len(others) > 1 or not is_edge:
        return table
    used = ["source", "target", "weight"][: len(table.header)]
    if others and not is_number(others[0]):
        return table
    warn(
        FileWarning(
            f"{table.path} has no header, so its columns were read as {labels.listing(used)}. Add "
            "one to be sure."
        )
    )
    return replace(table.without_header(), header=used)


def _from_list(
    edge_table: EdgeTable,
    *,
    source: Any = None,
    target: Any = None,
    weight: Any = None,
    distance: Any = None,
    nodes: Any = None,
    time: Any = None,
) -> Network:
    table = edge_table.table
    ends = table.require(source, _SOURCE, "source"), table.require(target, _TARGET, "target")
    frame = pd.DataFrame({"source": table.names(ends[0]), "target": table.names(ends[1])})
    frame = frame.astype(object)
    when = {} if time is None else {"time": table.require(time, (), "time")}
    used = _strength_column(edge_table, (*ends, *when.values()), weight, distance)
    for name, place in when.items():
        frame[name] = table.column(place).to_numpy(object)
    for name, place in used.items():
        frame[name] = read_strengths(table, [place], gaps=False)[:, 0]
    for place in table.others(*ends, *used.values()):
        if table.header[place].casefold() in DIRECTION_NAMES:
            frame[table.header[place]] = table.column(place).to_numpy(object)

    if edge_table.has_parallels:  # Their weights add up, as they do in networkx.
        weights = 1 / frame["distance"] if "distance" in used else frame.get("weight", 1.0)
        keys = [name for name in frame if name not in used]
        frame = frame.assign(weight=weights).groupby(keys, sort=False).weight.sum().reset_index()
        used = {"weight": len(keys)}

    ends_in_order = frame[["source", "target"]].to_numpy().ravel()
    names = labels.encode(pd.Series([*edge_table.nodes, *ends_in_order], dtype=object), "An end")[1]
    labels.warn_of_near_duplicates(names, table.path, FileWarning)
    spelling = Spelling(names)
    extra = [] if nodes is None else [node for node in nodes if not spelling.knows(node)]
    columns: dict[str, Any] = {name: name for name in used | when}
    return Network.from_edges(
        frame, directed=edge_table.directed, nodes=[*names, *extra], **columns
    )


def _strength_column(
    edge_table: EdgeTable, taken: tuple[int, ...], weight: Any, distance: Any
) -> dict[str, int]:
    """Return the column of weights or of distances, under that name, if there is one."""
    table = edge_table.table
    chosen = weight is not None or distance is not None
    either = Phrase(Option("weight"), " or ", Option("distance"), ".")
    found = {
        "weight": table.find(weight, () if chosen else _WEIGHT, "weight"),
        "distance": table.find(distance, () if chosen else _DISTANCE, "distance"),
    }
    used = {name: place for name, place in found.items() if place is not None}
    if len(used) > 1:
        raise InputError(f"{table.path} has both weights and distances. Choose one with ", either)
    spare = [
        place
        for place in table.others(*taken)
        if holds_strengths(table, place) and fold(table.header[place]) not in ("id", "directed")
    ]
    if used or not spare:
        return used
    if edge_table.nodes and table.header[2:] == ["value"]:
        if table.cells.iloc[:, 2].nunique() > 1:
            warn(
                FileWarning(
                    f"The numbers of {table.path} were read as weights, but GeoDa writes distances "
                    "there. Say which they are with ",
                    Option("weight", "value"),
                    " or ",
                    Option("distance", "value"),
                    ".",
                )
            )
        return {"weight": 2}
    unused = labels.listing(table.header[place] for place in spare)
    text = f"All edges of {table.path} get one weight: {unused} is not used. "
    warn(FileWarning(text, "To use a column, name it with ", either))
    return {}


def read_matrix(
    path: FilePath,
    *,
    holds: Literal["weights", "distances"] | None = None,
    **options: Unpack[FileOptions],
) -> Network:
    """Read a network from a square table of weights or distances.

    Parameters
    ----------
    path
        A table whose header names the nodes; a first column may name them too. Row i holds the
        weights of the nodes that influence node i. They may be true or false, and an empty cell
        means no edge.
    holds
        With ``"distances"``, a distance d gives the weight 1/d. By default the numbers are weights,
        unless the corner cell calls them distances, and a warning says if there is doubt.
    **options
        ``missing``, ``encoding``, ``decimal`` and ``sheet``, as in `read_series`.

    Returns
    -------
    Network
        With rows that sum to one, and labels as text.

    Examples
    --------
    >>> from pathlib import Path
    >>> import bayesnar as bn
    >>> _ = Path("weights.csv").write_text("Lodi,Milan,Como\\n0,1,0\\n1,0,1\\n0,1,0")
    >>> bn.io.read_matrix("weights.csv").to_frame()
    source  Lodi  Milan  Como
    target
    Lodi     0.0    1.0   0.0
    Milan    0.5    0.0   0.5
    Como     0.0    1.0   0.0
    """
    file = Source.open(path, **options)
    edge_table = read_edge_table(file)
    if edge_table is None:
        return Network.from_matrix(read_weights(file.table(), holds))
    numbers = edge_table.table.header[2:]
    if holds is not None:
        arguments.choice(holds, "holds", ["weights", "distances"])
    if holds is None or (holds == "weights" and not numbers):
        return _from_list(edge_table)
    if len(numbers) != 1:
        raise InputError(
            f"{path} gives its edges {labels.listing(numbers) or 'no numbers'}. Leave ",
            Option("holds"),
            " out, or name a column with ",
            Option("edges", python="read_edges"),
            ".",
        )
    return _from_list(edge_table, **{holds.removesuffix("s"): numbers[0]})


def read_coordinates(
    path: FilePath,
    *,
    label: Label | None = None,
    latitude: Label | None = None,
    longitude: Label | None = None,
    cutoff_km: float | None = None,
    k: int | None = None,
    **options: Unpack[FileOptions],
) -> Network:
    """Read a table of places, and link them with the weight 1/distance.

    Parameters
    ----------
    path
        A table with a row for each node, in any format that `read_series` takes.
    label
        The column of the nodes' names. By default one such as ``node`` or ``station``, or else the
        first that holds no coordinate.
    latitude, longitude
        The columns of degrees. By default those with these names, or ``lat`` and ``lon``.
    cutoff_km
        Keep only the neighbours within this many kilometres.
    k
        Keep only each node's k nearest neighbours.
    **options
        ``missing``, ``encoding``, ``decimal`` and ``sheet``, as in `read_series`.

    Returns
    -------
    Network
        As `Network.from_coordinates` builds it.

    Examples
    --------
    >>> from pathlib import Path
    >>> import bayesnar as bn
    >>> text = "station,lat,lon\\nLodi,45.3,9.5\\nMilan,45.5,9.2\\nComo,45.8,9.1"
    >>> _ = Path("places.csv").write_text(text)
    >>> bn.io.read_coordinates("places.csv", cutoff_km=40)
    Network(3 nodes, 4 directed edges, 0 without neighbours)
    """
    table = Source.open(path, **options).table([latitude, label, *_LATITUDE, *NODE_NAMES])
    columns = [
        table.require(latitude, _LATITUDE, "latitude"),
        table.require(longitude, _LONGITUDE, "longitude"),
    ]
    named = table.find(label, NODE_NAMES, "label")
    if named is None:
        named = (table.others(*columns) or [table.require(None, NODE_NAMES, "label")])[0]
    points = read_numbers(table, columns, gaps=False)
    return Network.from_coordinates(
        latitude=points[:, 0],
        longitude=points[:, 1],
        nodes=list(table.names(named)),
        cutoff_km=cutoff_km,
        k=k,
    )
