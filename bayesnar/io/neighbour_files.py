"""Networks in the formats of GeoDa and PySAL (GAL, GWT) and of Gephi and networkx (GraphML)."""

import re
from pathlib import PurePosixPath
from typing import Any, NamedTuple
from xml.etree import ElementTree

import pandas as pd

from bayesnar.data import labels
from bayesnar.exceptions import FileWarning, InputError, Option, warn
from bayesnar.io.tables.opening import Source
from bayesnar.io.tables.table import Table
from bayesnar.support.resources import optional


class EdgeTable(NamedTuple):
    """A table with ``source`` and ``target``, whether it is directed, and the nodes."""

    table: Table
    directed: bool
    nodes: list[str]
    has_parallels: bool = False


def read_edge_table(source: Source) -> EdgeTable | None:
    """Return the edges of a file in one of these formats, or None for any other."""
    suffix = PurePosixPath(source.opened.name).suffix.lower()
    content = source.opened.content
    if suffix == ".graphml" or re.match(rb"\W*(<\?xml[^>]*>\s*)?<graphml", content[:300]):
        return _graphml(source)
    if suffix not in (".gal", ".gwt", ".kwt"):
        return None
    text = source.utf8.decode()
    lines = [(number, line.split()) for number, line in enumerate(text.splitlines(), 1)]
    lines = [(number, words) for number, words in lines if words]
    first = lines[0][1] if lines else []
    count = first[0] if len(first) == 1 else "".join(first[1:2])
    if not count.isdecimal() or (len(first) > 1 and first[0] != "0" and len(first) < 4):
        raise InputError(
            f"{source.path} does not begin as a {suffix[1:].upper()} file does: with the number of "
            "nodes, or with 0, that number, a layer's name and the name of its key."
        )
    if suffix == ".gal":
        return _gal(source, lines[1:], int(count))
    for number, words in lines[1:]:
        if len(words) != 3:
            raise InputError(f"{source.path}, line {number}: expected two nodes and a number.")
    rows = [(number, [other, unit, value]) for number, (unit, other, value) in lines[1:]]
    nodes = list(dict.fromkeys(row[1] for _, row in rows))
    listed = len({end for _, row in rows for end in row[:2]})
    if listed != int(count):
        text = f"{source.path} announces {count} nodes and lists {listed}. Is it cut short? "
        warn(FileWarning(text, "Name any without neighbours in ", Option("nodes"), "."))
    return EdgeTable(
        _table(source, ["source", "target", "value"], rows), directed=True, nodes=nodes
    )


def _table(source: Source, header: list[str], rows: list[tuple[int, list[Any]]]) -> Table:
    lines = [line for line, _ in rows]
    cells = [row for _, row in rows]
    frame = pd.DataFrame(cells, index=lines, columns=range(len(header)), dtype=object)
    return Table(source.path, header, frame, decimal=source.decimal or ".")


def _gal(source: Source, lines: list[tuple[int, list[str]]], count: int) -> EdgeTable:
    """Each node has a line with its name and number of neighbours, and one that lists them."""
    remaining = iter(lines)
    rows = list[tuple[int, list[Any]]]()
    nodes = []
    for number, words in remaining:
        if len(words) != 2 or not words[1].isdecimal():
            raise InputError(
                f"{source.path}, line {number}: expected a node and its number of neighbours, but "
                f"found {labels.listing(words)}. Names in a GAL file cannot hold spaces."
            )
        nodes.append(words[0])
        line, neighbours = next(remaining, (number, [])) if int(words[1]) else (number, [])
        if len(neighbours) != int(words[1]):
            raise InputError(
                f"{source.path}, line {line}: {words[0]!r} should have {words[1]} neighbours, and "
                f"{len(neighbours)} are listed."
            )
        rows += [(line, [neighbour, words[0]]) for neighbour in neighbours]
    if len(nodes) != count:
        raise InputError(
            f"{source.path} announces {count} nodes and lists {len(nodes)}. Is it cut short?"
        )
    return EdgeTable(_table(source, ["source", "target"], rows), directed=True, nodes=nodes)


def _graphml(source: Source) -> EdgeTable:
    networkx = optional("networkx", "files", "Reading GraphML")
    if b"<!ENTITY" in source.opened.content:
        raise InputError(f"{source.path} defines XML entities, which GraphML has no use for.")
    try:
        graph = networkx.parse_graphml(_of_one_kind(source.opened.content))
    except (ElementTree.ParseError, networkx.NetworkXError, ValueError, LookupError) as error:
        raise InputError(f"{source.path} is not a readable GraphML file: {error}.") from None
    # igraph numbers its nodes n0, n1, ... and keeps their names as an attribute.
    names = {node: node for node in graph}
    if all(re.fullmatch(r"n\d+", node) for node in graph):
        for attribute in ("label", "name"):
            given = {node: data.get(attribute) for node, data in graph.nodes(data=True)}
            if len(set(given.values()) - {None}) == len(graph):
                names = {node: labels.key(name) for node, name in given.items()}
    defaults = graph.graph.get("edge_default", {})
    edges = [(u, v, defaults | data) for u, v, data in graph.edges(data=True)]
    attributes = list(dict.fromkeys(name for *_, data in edges for name in data if name != "id"))
    frame = pd.DataFrame(
        [[names[u], names[v], *map(data.get, attributes)] for u, v, data in edges],
        columns=["source", "target", *attributes],
    )
    rows = list(enumerate(frame.to_numpy(object).tolist(), 1))
    table = _table(source, list(frame), rows)
    return EdgeTable(table, graph.is_directed(), list(names.values()), graph.is_multigraph())


def _of_one_kind(content: bytes) -> bytes:
    """Write each edge of a graph that mixes the two kinds as directed, since networkx takes one."""
    root = ElementTree.fromstring(content)
    for graph in root.iterfind(".//{*}graph"):
        usual = "true" if graph.get("edgedefault") == "directed" else "false"
        edges = {edge: edge.attrib.pop("directed", usual) for edge in graph.iterfind("{*}edge")}
        if set(edges.values()) - {usual}:
            graph.set("edgedefault", "directed")
            for edge in [each for each, directed in edges.items() if directed in ("false", "0")]:
                ends = {"source": edge.get("target", ""), "target": edge.get("source", "")}
                ElementTree.SubElement(graph, edge.tag, ends).extend(edge)
    return bytes(ElementTree.tostring(root))
