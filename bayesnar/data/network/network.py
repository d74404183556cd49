"""The immutable, sparse, labelled network."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from bayesnar.data import arguments, labels
from bayesnar.data.network import edge_times, edges, graphs
from bayesnar.data.network.stages import stage_weights
from bayesnar.data.network.state import History, Naming, NetworkState
from bayesnar.data.timeline import as_times
from bayesnar.data.values import as_floats, first_axis_labels
from bayesnar.exceptions import InputError, silenced
from bayesnar.plots import Figure
from bayesnar.plots.network import Chart, plot_network, plot_weights
from bayesnar.support.aliases import (
    Axes,
    Label,
    Labels,
    MatrixLike,
    Named,
    NetworkxGraph,
    PysalGraph,
    TableLike,
    Vector,
)
from bayesnar.support.arrays import FloatArray, Sparse
from bayesnar.support.faces import Face, behind
from bayesnar.support.resources import MAX_NODES, optional, require_memory


class Network(Face[NetworkState]):
    """Who influences whom: entry (i, j) is the weight of node j in node i's equation.

    This is the matrix W of the model. Build one with `from_edges`, `from_coordinates`,
    `from_matrix`, `from_networkx`, `from_libpysal` or `banded`, or read one with `bayesnar.io`.

    Rows are scaled to sum to one unless ``normalize=False``, so that W y is the neighbours'
    weighted mean. A node without neighbours keeps a row of zeros. An edge from a node to itself is
    dropped with a warning, and negative weights are refused. Only a result's ``network()`` has any.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.from_matrix([[0, 1, 3], [1, 0, 0], [0, 0, 0]], nodes=["u", "v", "w"])
    >>> network.to_frame()
    source    u     v     w
    target
    u       0.0  0.25  0.75
    v       1.0  0.00  0.00
    w       0.0  0.00  0.00
    >>> network.nodes.tolist(), network.isolates.tolist()
    (['u', 'v', 'w'], ['w'])
    """

    @classmethod
    def _build(
        cls,
        weights: Any,
        nodes: pd.Index | None,
        *,
        normalize: bool,
        naming: Naming = "labels",
        coordinates: FloatArray | None = None,
    ) -> "Network":
        arguments.count(weights.shape[0], "The number of nodes", most=MAX_NODES)
        if nodes is None:
            nodes = pd.Index(np.arange(weights.shape[0]))
            naming = "none"
        raw = edges.checked(weights, nodes)
        normalize = arguments.flag(normalize, "normalize")
        return cls(
            NetworkState(raw, nodes, normalize=normalize, naming=naming, coordinates=coordinates)
        )

    @classmethod
    def from_matrix(
        cls, matrix: MatrixLike, *, nodes: Labels | None = None, normalize: bool = True
    ) -> "Network":
        """Build a network from a square array, SciPy sparse matrix, labelled table or graph.

        Parameters
        ----------
        matrix
            Row i holds the weights of the nodes that influence node i.
        nodes
            Labels for the rows. Without any, the network is matched to data by position.
        normalize
            Scale each row to sum to one.

        Returns
        -------
        Network
            With one node for each row.

        Examples
        --------
        >>> import bayesnar as bn
        >>> bn.Network.from_matrix([[0, 1], [0, 0]], nodes=["follower", "leader"]).to_frame()
        source    follower  leader
        target
        follower       0.0     1.0
        leader         0.0     0.0
        """
        if graphs.is_networkx(matrix) or graphs.is_libpysal(matrix):
            build: Any = cls.from_networkx if graphs.is_networkx(matrix) else cls.from_libpysal
            whole = build(matrix, normalize=normalize)
            if nodes is None:
                return whole
            return Network(behind(whole).on_nodes(labels.as_labels(nodes, "nodes")))
        if isinstance(matrix, list | tuple):
            matrix = as_floats(matrix, "The network", gaps=False)
        weights, names = edges.square(matrix, "The network")
        if nodes is not None:
            wanted = labels.as_labels(nodes, "nodes")
            order = edges.relabel(wanted, names, weights.shape[0], "the matrix")
            weights = sparse.csr_array(weights)[order][:, order]
            names = wanted
        return cls._build(weights, names, normalize=normalize)

    @classmethod
    def from_edges(
        cls,
        frame: TableLike,
        *,
        source: Label = "source",
        target: Label = "target",
        weight: Label | None = None,
        distance: Label | None = None,
        directed: bool = False,
        nodes: Labels | None = None,
        normalize: bool = True,
        time: Label | None = None,
    ) -> "Network":
        """Build a network from a table with one edge in each row.

        An edge that is repeated with the same weight counts once. With two weights it is refused.

        Parameters
        ----------
        frame
            A pandas, polars or Arrow table.
        source, target
            The columns of the two ends. The source influences the target.
        weight, distance
            A column of weights, or of distances d, which give the weight 1/d. By default every edge
            has weight 1.
        directed
            If False, every edge runs both ways.
        nodes
            All the nodes, including those without an edge.
        normalize
            Scale each row to sum to one.
        time
            A column that gives each edge's period, for a network that changes. y[t] then responds
            to W[t − l] y[t − l] at lag l, and a period without edges of its own keeps the last
            network.

        Returns
        -------
        Network
            On `nodes`, or else on the nodes that the edges name.

        Examples
        --------
        >>> import pandas as pd
        >>> import bayesnar as bn
        >>> rivers = pd.DataFrame({"source": ["Ticino", "Adda"], "target": ["Po", "Po"]})
        >>> bn.Network.from_edges(rivers, directed=True).to_frame()
        source  Ticino   Po  Adda
        target
        Ticino     0.0  0.0   0.0
        Po         0.5  0.0   0.5
        Adda       0.0  0.0   0.0
        """
        directed = arguments.flag(directed, "directed")

        def build(table: Any, nodes: Any) -> Network:
            weights, names = edges.from_table(
                table,
                source=source,
                target=target,
                weight=weight,
                distance=distance,
                directed=directed,
                nodes=nodes,
            )
            return cls._build(weights, names, normalize=normalize, naming="edges")

        if time is None:
            return build(frame, nodes)
        unweighted, times, parts = edge_times.by_time(frame, time, weight, distance)
        # All periods together give the nodes, and each warning once.
        all_nodes = build(unweighted, nodes).nodes
        with silenced():
            return changing(times, [build(part, all_nodes) for part in parts])

    @classmethod
    def from_coordinates(
        cls,
        latitude: Vector,
        longitude: Vector,
        *,
        nodes: Labels | None = None,
        cutoff_km: float | None = None,
        k: int | None = None,
        decay: float = 1.0,
        normalize: bool = True,
    ) -> "Network":
        """Link places by their distance on the globe, with more weight on nearer ones.

        Parameters
        ----------
        latitude, longitude
            In degrees, one for each node. A Series or DataArray brings its labels.
        nodes
            Labels for unlabelled coordinates.
        cutoff_km
            Keep only the neighbours within this many kilometres.
        k
            Keep only each node's k nearest neighbours, which makes the network directed.
        decay
            The weight is ``1 / distance**decay``, so 0 gives equal weights.
        normalize
            Scale each row to sum to one, after the cut-off.

        Returns
        -------
        Network
            It keeps the coordinates, so its figures are maps.

        Examples
        --------
        >>> import bayesnar as bn
        >>> air = bn.datasets.load("lombardy_air")
        >>> bn.Network.from_coordinates(air.latitude, air.longitude, k=5)
        Network(88 nodes, 440 directed edges, 0 without neighbours)
        """
        points, names = edges.read_coordinates(latitude, longitude, nodes)
        if cutoff_km is not None:
            cutoff_km = arguments.number(cutoff_km, "cutoff_km", above=0)
        if k is not None:
            k = arguments.count(k, "k", most=len(points) - 1)
        shown = pd.RangeIndex(len(points)) if names is None else names
        decay = arguments.number(decay, "decay", least=0)
        weights = edges.from_points(points, shown, cutoff_km, k, decay)
        return cls._build(weights, names, normalize=normalize, coordinates=points)

    @classmethod
    def from_networkx(
        cls, graph: NetworkxGraph, *, weight: str | None = "weight", normalize: bool = True
    ) -> "Network":
        """Build a network from a networkx graph.

        Parameters
        ----------
        graph
            An edge u → v lets u influence v, and an undirected edge runs both ways. Parallel edges
            add up.
        weight
            The attribute of the edges that holds their weights, or None for equal weights.
        normalize
            Scale each row to sum to one.

        Returns
        -------
        Network
            On the graph's nodes, in its order.

        Examples
        --------
        >>> import networkx as nx
        >>> import bayesnar as bn
        >>> bn.Network.from_networkx(nx.cycle_graph(5))
        Network(5 nodes, 10 directed edges, 0 without neighbours)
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
    def from_libpysal(cls, graph: PysalGraph, *, normalize: bool = True) -> "Network":
        """Build a network from the spatial weights of libpysal.

        Parameters
        ----------
        graph
            A ``Graph`` or a ``W``. Each focal unit is influenced by its neighbours.
        normalize
            Scale each row to sum to one.

        Returns
        -------
        Network
            Labelled with the units' identifiers.

        Examples
        --------
        >>> from libpysal.weights import lat2W
        >>> import bayesnar as bn
        >>> bn.Network.from_libpysal(lat2W(3, 3))
        Network(9 nodes, 24 directed edges, 0 without neighbours)
        """
        for attribute in ("unique_ids", "id_order"):
            if hasattr(graph, attribute) and hasattr(graph, "sparse"):
                nodes = getattr(graph, attribute)
                return cls.from_matrix(graph.sparse, nodes=nodes, normalize=normalize)
        raise InputError(f"Expected a libpysal Graph or W; got {type(graph).__name__}.")

    @classmethod
    def banded(cls, n: int, width: int, *, normalize: bool = True) -> "Network":
        """Put nodes on a line, and link each to its nearest ones. This suits simulations.

        Parameters
        ----------
        n
            The number of nodes.
        width
            The number of neighbours on each side.
        normalize
            Scale each row to sum to one.

        Returns
        -------
        Network
            On the nodes 0 to n − 1. Data whose nodes bear none of these numbers are matched to it
            by position.

        Examples
        --------
        >>> import bayesnar as bn
        >>> bn.Network.banded(4, 1).to_frame()
        source    0    1    2    3
        target
        0       0.0  1.0  0.0  0.0
        1       0.5  0.0  0.5  0.0
        2       0.0  0.5  0.0  0.5
        3       0.0  0.0  1.0  0.0
        """
        n = arguments.count(n, "n", most=MAX_NODES)
        width = min(arguments.count(width, "width", 0), n - 1)
        require_memory(10.0 * n * width, "This band", "Choose a smaller width.")
        shifts = [shift for shift in range(-width, width + 1) if shift]
        weights = sparse.csr_array((n, n))
        if shifts:
            weights = sparse.diags_array([1.0] * len(shifts), offsets=shifts, shape=(n, n))
        return cls._build(weights, pd.Index(np.arange(n)), normalize=normalize, naming="numbers")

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
        """The periods that have edges of their own; None unless the network changes.

        Examples
        --------
        >>> import pandas as pd
        >>> import bayesnar as bn
        >>> edges = pd.DataFrame({"source": ["u", "u"], "target": ["v", "w"], "year": [2020, 2021]})
        >>> bn.Network.from_edges(edges, time="year").times.tolist()
        [2020, 2021]
        """
        history = self._inner.history
        return None if history is None else history.times.copy(name="time", deep=True)

    def at(self, time: Label) -> "Network":
        """Return the network that holds at one time.

        Parameters
        ----------
        time
            A date or a number, as in the column of times that `from_edges` was given.

        Returns
        -------
        Network
            That of the last period, up to `time`, that has edges. A network that does not change
            returns itself.

        Examples
        --------
        >>> import pandas as pd
        >>> import bayesnar as bn
        >>> edges = pd.DataFrame({"source": ["u", "v"], "target": ["v", "w"], "year": [2001, 2005]})
        >>> network = bn.Network.from_edges(edges, time="year")
        >>> network.times.tolist()
        [2001, 2005]
        >>> network.at(2003).isolates.tolist()
        ['w']
        """
        if self._inner.history is None:
            return self
        times = self._inner.history.times
        return periods_of(self)[
            edge_times.in_force(times, as_times([time], "time", times), None)[0]
        ]

    def to_sparse(self) -> sparse.csr_array:
        """Return the weights as a sparse matrix, which suits a network of any size.

        Returns
        -------
        scipy.sparse.csr_array
            Of shape (node, node), in the order of `nodes`. If the network changes, these are the
            weights of its mean over the periods.

        Examples
        --------
        >>> import bayesnar as bn
        >>> bn.Network.banded(3, 1).to_sparse().toarray()
        array([[0. , 1. , 0. ],
               [0.5, 0. , 0.5],
               [0. , 1. , 0. ]])
        """
        return self._weights.copy()

    def to_frame(self) -> pd.DataFrame:
        """Return the weights as a labelled square table, which `from_matrix` takes back.

        Returns
        -------
        pandas.DataFrame
            With a row for each ``target``, and a column for each ``source`` that may influence it.

        Examples
        --------
        >>> import bayesnar as bn
        >>> bn.Network.banded(3, 1).to_frame()
        source    0    1    2
        target
        0       0.0  1.0  0.0
        1       0.5  0.0  0.5
        2       0.0  1.0  0.0
        """
        require_memory(len(self) ** 2, "A dense table of this network", "Use to_sparse().")
        return pd.DataFrame(
            self._weights.toarray(), self.nodes.rename("target"), self.nodes.rename("source")
        )

    def to_networkx(self) -> Any:
        """Return a networkx ``DiGraph``, whose edges run from source to target with a ``weight``.

        Returns
        -------
        networkx.DiGraph
            With all the nodes, under their labels.

        Examples
        --------
        >>> import bayesnar as bn
        >>> bn.Network.banded(3, 1).to_networkx().edges[0, 1]
        {'weight': 0.5}
        """
        networkx = optional("networkx", "files", "to_networkx")
        graph = networkx.from_scipy_sparse_array(self._weights.T, create_using=networkx.DiGraph)
        return networkx.relabel_nodes(graph, dict(enumerate(self.nodes.tolist())))

    def plot_matrix(self) -> Figure:
        """Draw the weights as colours, with a row for each target and a column for each source.

        Returns
        -------
        matplotlib.figure.Figure
            A cell without an edge is white.

        Examples
        --------
        >>> import bayesnar as bn
        >>> figure = bn.Network.banded(4, 1).plot_matrix()
        """
        return plot_weights(self.to_frame())

    def stage(self, r: int) -> "Network":
        """Return the network of the nodes that are exactly `r` edges away.

        Weights follow the R package GNAR: an edge of weight w has length 1/w, and a node's weight
        is one over the shortest total length of a path of r edges to it.

        Parameters
        ----------
        r
            The number of edges: 1 for the neighbours, 2 for the neighbours' neighbours.

        Returns
        -------
        Network
            On the same nodes. Give a model several stages as a dict of networks.

        Examples
        --------
        >>> import bayesnar as bn
        >>> bn.Network.banded(3, 1).stage(2).to_frame()
        source    0    1    2
        target
        0       0.0  0.0  1.0
        1       0.0  0.0  0.0
        2       1.0  0.0  0.0
        """
        r = arguments.count(r, "r")
        return self if r == 1 else Network(self._inner.mapped(lambda raw: stage_weights(raw, r)))

    def plot(self, values: Vector | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw the network, on a map if it has coordinates.

        Parameters
        ----------
        values
            One number for each node, to colour it by. Labelled values are matched by label.
        ax
            Matplotlib axes to draw in; by default, a new figure's.

        Returns
        -------
        matplotlib.figure.Figure
            The nodes as points, and the edges as lines.

        Examples
        --------
        >>> import bayesnar as bn
        >>> air = bn.datasets.load("lombardy_air")
        >>> network = bn.Network.from_coordinates(air.latitude, air.longitude, k=5)
        >>> figure = network.plot(air.no2.mean("time"))
        >>> figure.savefig("stations.png")
        """
        if values is not None:
            given_labels = first_axis_labels(values)
            numbers = as_floats(values, "values")
            if given_labels is not None:
                given_labels = labels.as_labels(given_labels, "values")
                numbers = numbers[
                    labels.align(self._inner.nodes, given_labels, "values", owner="the network")
                ]
            if numbers.size != len(self):
                raise InputError(
                    f"values must hold one number for each of the {len(self)} nodes; got "
                    f"{numbers.shape}."
                )
            values = pd.Series(numbers.ravel(), name=str(getattr(values, "name", None) or "value"))
        state = self._inner
        chart = Chart(state.nodes, self._weights, state.coordinates, state.learned_on is not None)
        return plot_network(chart, values, ax)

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
    state = behind(network)
    raws = state.history.raws if state.history else [state.raw]
    return [Network(state._replace(raw=raw, history=None)) for raw in raws]
