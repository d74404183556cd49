"""The immutable, sparse, labelled network."""

import os
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from bayesnar.data import arguments, edge_times, edges, graphs, labels
from bayesnar.data.stages import stage_weights
from bayesnar.data.timeline import as_times
from bayesnar.data.values import as_floats, first_axis_labels
from bayesnar.exceptions import InputError, NetworkWarning, Option, silenced, warn
from bayesnar.plots import Figure
from bayesnar.plots.network import Chart, plot_network
from bayesnar.support.aliases import MatrixLike, Named
from bayesnar.support.arrays import FloatArray, Sparse
from bayesnar.support.faces import Face, behind
from bayesnar.support.resources import MAX_NODES, require_memory

Naming = Literal["none", "numbers", "labels", "edges"]


class History(NamedTuple):
    """The weights from each of some rising times on."""

    times: pd.Index
    raws: tuple[Sparse, ...]


class Links(NamedTuple):
    """A network's weights as they were given, and where its labels came from.

    If it has a `history`, `raw` is the mean of those weights.
    """

    raw: Sparse
    nodes: pd.Index
    normalize: bool
    naming: Naming
    coordinates: FloatArray | None = None
    history: History | None = None

    def mapped(self, function: Callable[[Sparse], Sparse]) -> "Links":
        """Return the links with a function applied to the weights of every period."""
        history = self.history and History(
            self.history.times, tuple(map(function, self.history.raws))
        )
        return self._replace(raw=function(self.raw), history=history)


class Network(Face[Links]):
    """Who influences whom: entry (i, j) is the weight of node j in node i's equation.

    Build one with a ``from_*`` method or `banded`. Rows are scaled to sum to one unless
    ``normalize=False``, and a node without neighbours keeps a zero row. Self-loops are dropped
    with a warning; negative weights are refused.

    Examples
    --------
    >>> bn.Network.banded(3, 1).to_frame()
    source    0    1    2
    target
    0       0.0  1.0  0.0
    1       0.5  0.0  0.5
    2       0.0  1.0  0.0
    """

    @classmethod
    def _build(
        cls,
        weights: Any,
        nodes: pd.Index | None,
        normalize: bool,
        naming: Naming = "labels",
        coordinates: FloatArray | None = None,
    ) -> "Network":
        arguments.count(weights.shape[0], "The number of nodes", most=MAX_NODES)
        if nodes is None:
            nodes, naming = pd.Index(np.arange(weights.shape[0])), "none"
        raw = edges.checked(weights, nodes)
        return cls(Links(raw, nodes, arguments.flag(normalize, "normalize"), naming, coordinates))

    @classmethod
    def from_matrix(cls, matrix: Any, *, nodes: Any = None, normalize: bool = True) -> "Network":
        """Build a network from a square array, SciPy sparse matrix, labelled table or graph.

        Parameters
        ----------
        matrix
            Row i holds the weights of the nodes that influence node i.
        nodes
            Labels for the rows. Without any, the network is matched to data by position.
        normalize
            Scale each row to sum to one.

        Examples
        --------
        >>> bn.Network.from_matrix([[0, 1], [0, 0]], nodes=["led", "leader"]).isolates.tolist()
        ['leader']
        """
        if graphs.is_networkx(matrix) or graphs.is_libpysal(matrix):
            build = cls.from_networkx if graphs.is_networkx(matrix) else cls.from_libpysal
            whole = build(matrix, normalize=normalize)
            return whole if nodes is None else on_nodes(whole, labels.as_labels(nodes, "nodes"))
        if isinstance(matrix, list | tuple):
            matrix = as_floats(matrix, "The network", gaps=False)
        weights, names = edges.square(matrix, "The network")
        if nodes is not None:
            wanted = labels.as_labels(nodes, "nodes")
            order = edges.relabel(wanted, names, weights.shape[0], "the matrix")
            weights, names = sparse.csr_array(weights)[order][:, order], wanted
        return cls._build(weights, names, normalize)

    @classmethod
    def from_edges(
        cls,
        frame: Any,
        *,
        source: Any = "source",
        target: Any = "target",
        weight: Any = None,
        distance: Any = None,
        directed: bool = False,
        nodes: Any = None,
        normalize: bool = True,
        time: Any = None,
    ) -> "Network":
        """Build a network from a table with one edge a row.

        An edge that is repeated with one weight counts once; with two weights it is refused.

        Parameters
        ----------
        frame
            A pandas, polars or Arrow table.
        source, target
            The columns of the two ends. The source influences the target.
        weight, distance
            A column of weights, or of distances d, which give weight 1/d. By default, all are 1.
        directed
            If False, every edge runs both ways.
        nodes
            All the nodes, including those without an edge.
        normalize
            Scale each row to sum to one.
        time
            A column that gives each edge's period, for a network that changes. y[t] then responds
            to W[t − l] y[t − l], and a period without edges of its own keeps the last network.

        Examples
        --------
        >>> rivers = pd.DataFrame({"source": ["Ticino", "Adda"], "target": ["Po", "Po"]})
        >>> bn.Network.from_edges(rivers, directed=True)
        Network(3 nodes, 2 directed edges, 2 without neighbours)
        """
        directed = arguments.flag(directed, "directed")
        columns = source, target, weight, distance, directed
        if time is None:
            return cls._build(*edges.from_table(frame, *columns, nodes), normalize, "edges")
        unweighted, times, parts = edge_times.by_time(frame, time, weight, distance)
        # All periods together give the nodes, and each warning once.
        names = cls._build(*edges.from_table(unweighted, *columns, nodes), True).nodes
        with silenced():
            built = [edges.from_table(part, *columns, names) for part in parts]
            return changing(times, [cls._build(*each, normalize, "edges") for each in built])

    @classmethod
    def from_coordinates(
        cls,
        latitude: Any,
        longitude: Any,
        *,
        nodes: Any = None,
        cutoff_km: float | None = None,
        k: int | None = None,
        decay: float = 1.0,
        normalize: bool = True,
    ) -> "Network":
        """Build a network with weight 1/distance along great circles.

        Parameters
        ----------
        latitude, longitude
            Degrees. A Series or DataArray brings its labels.
        nodes
            Labels for unlabelled coordinates.
        cutoff_km
            Keep only the neighbours within this distance.
        k
            Keep only each node's k nearest neighbours, which makes the network directed.
        decay
            Use weight 1/distance**decay; 0 gives equal weights.
        normalize
            Scale each row to sum to one, after the cut-off.

        Examples
        --------
        >>> bn.Network.from_coordinates([45.0, 45.1, 47.0], [9.0, 9.0, 9.0], cutoff_km=50)
        Network(3 nodes, 2 directed edges, 1 without neighbours)
        """
        points, names = edges.read_coordinates(latitude, longitude, nodes)
        if cutoff_km is not None:
            cutoff_km = arguments.number(cutoff_km, "cutoff_km", above=0)
        if k is not None:
            k = arguments.count(k, "k", most=len(points) - 1)
        shown = pd.RangeIndex(len(points)) if names is None else names
        decay = arguments.number(decay, "decay", least=0)
        weights = edges.from_points(points, shown, cutoff_km, k, decay)
        return cls._build(weights, names, normalize, coordinates=points)

    @classmethod
    def from_networkx(
        cls, graph: Any, *, weight: str | None = "weight", normalize: bool = True
    ) -> "Network":
        """Build a network from a networkx graph, where an edge u → v lets u influence v.

        `weight` names the edges' attribute, or is None for equal weights. Parallel edges add up.
        """
        frame, nodes = graphs.edge_table(graph, weight)
        return cls.from_edges(
            frame,
            weight="weight",
            directed=graph.is_directed(),
            nodes=nodes,
            normalize=normalize,
        )

    @classmethod
    def from_libpysal(cls, graph: Any, *, normalize: bool = True) -> "Network":
        """Build a network from a libpysal ``Graph`` or ``W``, whose focal unit is our row."""
        for attribute in ("unique_ids", "id_order"):
            if hasattr(graph, attribute) and hasattr(graph, "sparse"):
                nodes = getattr(graph, attribute)
                return cls.from_matrix(graph.sparse, nodes=nodes, normalize=normalize)
        raise InputError(f"Expected a libpysal Graph or W; got {type(graph).__name__}.")

    @classmethod
    def banded(cls, n: int, width: int, *, normalize: bool = True) -> "Network":
        """Link nodes 0 to n − 1 in a line to `width` neighbours on each side.

        Data whose nodes bear none of these numbers are matched to it by position.
        """
        n = arguments.count(n, "n", most=MAX_NODES)
        width = min(arguments.count(width, "width", 0), n - 1)
        require_memory(10.0 * n * width, "This band", "Choose a smaller width.")
        shifts = [shift for shift in range(-width, width + 1) if shift]
        weights = sparse.csr_array((n, n))
        if shifts:
            weights = sparse.diags_array([1.0] * len(shifts), offsets=shifts, shape=(n, n))
        return cls._build(weights, pd.Index(np.arange(n)), normalize, "numbers")

    @cached_property
    def _weights(self) -> Sparse:
        weights = self._inner.raw.copy()
        if self._inner.normalize:
            weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
        return weights

    @property
    def nodes(self) -> pd.Index:
        """The labels of the nodes."""
        return self._inner.nodes.copy(name="node", deep=True)

    @property
    def isolates(self) -> pd.Index:
        """The nodes that no other node influences."""
        return self.nodes[np.diff(self._inner.raw.indptr) == 0]

    @property
    def times(self) -> pd.Index | None:
        """The periods that have edges of their own, if the network changes."""
        return self._inner.history and self._inner.history.times.copy(name="time", deep=True)

    def at(self, time: Any) -> "Network":
        """Return the network that holds at one time.

        Examples
        --------
        >>> edges = pd.DataFrame({"source": ["u", "v"], "target": ["v", "w"], "year": [2001, 2005]})
        >>> bn.Network.from_edges(edges, time="year").at(2003).isolates.tolist()
        ['w']
        """
        if self._inner.history is None:
            return self
        times = self._inner.history.times
        return periods_of(self)[
            edge_times.in_force(times, as_times([time], "time", times), None)[0]
        ]

    def to_sparse(self) -> Sparse:
        """Return the weights as a SciPy CSR array; if they change, those of the mean network."""
        return self._weights.copy()

    def to_frame(self) -> pd.DataFrame:
        """Return the weights as a labelled square table, which `from_matrix` takes back."""
        require_memory(len(self) ** 2, "A dense table of this network", "Use to_sparse().")
        return pd.DataFrame(
            self._weights.toarray(), self.nodes.rename("target"), self.nodes.rename("source")
        )

    def stage(self, r: int) -> "Network":
        """Return the network of the nodes exactly `r` hops away, as GNAR defines it.

        An edge of weight w has length 1/w, and a node's weight is one over the shortest total
        length of an r-hop path to it.

        Examples
        --------
        >>> bn.Network.banded(3, 1).stage(2).isolates.tolist()
        [1]
        """
        r = arguments.count(r, "r")
        own = self._inner
        return self if r == 1 else Network(own.mapped(lambda raw: stage_weights(raw, r)))

    def plot(self, values: Any = None, *, ax: Any = None) -> Figure:
        """Draw the network, on a map if it has coordinates, coloured by `values` if given."""
        if values is not None:
            own, numbers = first_axis_labels(values), as_floats(values, "values")
            if own is not None:
                own = labels.as_labels(own, "values")
                numbers = numbers[
                    labels.align(self._inner.nodes, own, "values", owner="the network")
                ]
            if numbers.size != len(self):
                raise InputError(
                    f"values must hold one number for each of the {len(self)} nodes; got "
                    f"{numbers.shape}."
                )
            values = pd.Series(numbers.ravel(), name=str(getattr(values, "name", None) or "value"))
        return plot_network(
            Chart(self._inner.nodes, self._weights, self._inner.coordinates), values, ax
        )

    def __len__(self) -> int:
        return len(self._inner.nodes)

    def __repr__(self) -> str:
        history = self._inner.history
        over = f" over {labels.counted(len(history.times), 'period')}" if history else ""
        return (
            f"Network({len(self)} nodes, {self._inner.raw.nnz} directed edges{over}, "
            f"{len(self.isolates)} without neighbours)"
        )


NetworkLike: TypeAlias = Network | MatrixLike
"""A `Network`, or anything that `Network.from_matrix` takes."""
Networks: TypeAlias = NetworkLike | Named[NetworkLike]
"""One network, or a dict of named networks."""


def changing(times: pd.Index, networks: list[Network]) -> Network:
    """Return the network that becomes each of `networks`, on the same nodes, at its time."""
    raws = tuple(behind(each).raw for each in networks)
    mean = sparse.csr_array(sum(raws) / len(raws))
    return Network(behind(networks[0])._replace(raw=mean, history=History(times, raws)))


def periods_of(network: Network) -> list[Network]:
    """Return each of the networks that one goes through."""
    own = behind(network)
    raws = own.history.raws if own.history else [own.raw]
    return [Network(own._replace(raw=raw, history=None)) for raw in raws]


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
    """Return the network over `nodes`, in their order, restricted and scaled again if larger."""
    if nodes.equals((own := behind(network)).nodes):
        return Network(own._replace(nodes=nodes, naming="labels"))
    naming = own.naming
    if naming == "none" or (
        naming == "numbers" and np.all(labels.locate(nodes, own.nodes, name) < 0)
    ):
        if len(nodes) != len(network):
            raise InputError(
                f"y has {len(nodes)} nodes and {name} has {len(network)}, with no labels to match "
                "them by. Give both the same nodes, or label them."
            )
        return Network(own._replace(nodes=nodes, naming="labels"))

    remedy: list[object] = [", or pass ", Option("drop_unknown", True, "y without them")]
    if naming == "edges":
        declare = Option("allow_isolates", True, "nodes= to Network.from_edges")
        remedy += ["; if they have no edges, pass ", declare]
    order = labels.align(nodes, own.nodes, name, remedy=remedy)
    if len(order) < len(network):
        left_out = own.nodes.delete(order)
        alike = labels.other_cases(left_out, nodes)
        warn(
            NetworkWarning(
                f"{len(left_out)} of the nodes of {name} are not in y and were left out: "
                f"{labels.listing(left_out)}."
                + (f" In another letter case, y has {labels.listing(alike)}." if alike else "")
                + (" The other weights were normalised again." if own.normalize else "")
            )
        )
    points = None if own.coordinates is None else own.coordinates[order]
    own = own.mapped(lambda raw: raw[order][:, order].sorted_indices())
    return Network(own._replace(nodes=nodes, naming="labels", coordinates=points))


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
