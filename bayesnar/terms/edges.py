"""A coefficient for each edge.

Every other term has the same regressors at each node. So has this one: its s-th regressor is the
past of each node's s-th candidate source, and a node with fewer sources has no coefficient there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayesnar.core.dynamics.network_weights import Selector
from bayesnar.core.dynamics.regressors import Past
from bayesnar.data import labels
from bayesnar.data.network.matching import as_network
from bayesnar.data.network.network import Network, NetworkLike
from bayesnar.data.network.state import NetworkState
from bayesnar.exceptions import InputError
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.aliases import Label, Pooling
from bayesnar.support.arrays import IntArray
from bayesnar.support.faces import behind
from bayesnar.support.resources import require_memory
from bayesnar.terms.base import Term
from bayesnar.terms.lags import read_lags

PAIR = "pair"
"""The dimension. Neither xarray, ArviZ nor PyMC takes a block with the name of its dimension."""
_NUMBERS_FOR_A_COEFFICIENT = 100
"""What a fit holds for each, with its labels, in units of a float."""


class EdgeList(NamedTuple):
    """The places of each edge's two nodes, ordered by target and then by source."""

    sources: IntArray
    targets: IntArray

    @property
    def slots(self) -> IntArray:
        """Each edge's number among those of its target."""
        return np.arange(self.targets.size) - np.searchsorted(self.targets, self.targets)

    def ends(self, nodes: pd.Index) -> dict[str, tuple[str, pd.Index]]:
        """Return the further coordinates of the block: each edge's two nodes."""
        return {"source": (PAIR, nodes[self.sources]), "target": (PAIR, nodes[self.targets])}

    def places(self, lags: int) -> tuple[IntArray, IntArray]:
        """Return each coefficient's regressor within the block, and its node, over (edge, lag)."""
        return self.slots[:, None] * lags + np.arange(lags), self.targets[:, None]

    def as_network(self, nodes: pd.Index) -> Network:
        """Return them with weights of 1."""
        ones = np.ones(self.sources.size)
        raw = sparse.csr_array((ones, (self.targets, self.sources)), (len(nodes),) * 2)
        return Network(NetworkState(raw, nodes, normalize=False, naming="labels"))


@dataclass(frozen=True, eq=False)
class Edges(Term):
    """A signed effect for each edge, learned from the data. Pass it in ``NAR(terms=[...])``.

    A fit takes the lasso, and a posterior a horseshoe prior, so that most edges end near zero.
    Beside a given network, they hold the departures from ``b`` times its weights. The block is
    ``edge``, over (``pair``, ``edge_lag``), and ``pair`` has the coordinates ``source`` and
    ``target``.

    Parameters
    ----------
    candidates
        The edges that may exist: a `Network`, anything that `NAR` takes for one, or a list of
        (source, target) tuples. By default, all pairs of nodes.
    lags
        The lags at which they act. A number q stands for all lags from 1 to q.
    name, pooling
        Unlike another term's, these cannot be changed.

    Examples
    --------
    >>> import bayesnar as bn
    >>> y = bn.Process(bn.Network.banded(4, 1), a=0.3, b=0.6).simulate(400, seed=1)
    >>> fit = bn.NAR(y, None, terms=[bn.Edges()]).fit()
    >>> fit.params.edge.dims
    ('pair', 'edge_lag')
    >>> fit.network(fdr=0.01)
    Network(4 nodes, 6 directed edges, 0 without neighbours)
    """

    candidates: NetworkLike | Sequence[tuple[Label, Label]] | None = None
    lags: int | Sequence[int] = 1
    pooling: Pooling = field(default="node", kw_only=True)

    def __post_init__(self) -> None:
        if self.name not in ("", "edge"):
            raise InputError("The block of bn.Edges is always named 'edge'. Leave name= out.")
        self.__dict__.update(name="edge", lags=read_lags(self.lags, "lags"))
        if not self.lags:
            raise InputError("Edges needs at least one lag.")

    def fitted_to(self, data: Inputs) -> Self:
        # Keep the candidates as a network on the model's nodes.
        given: Any = self.candidates
        if given is None:
            return self
        if isinstance(given, list | tuple) and all(isinstance(each, tuple) for each in given):
            if any(len(each) != 2 for each in given):
                raise InputError("Each of the candidates must be a (source, target) tuple.")
            sources, targets = ([each[end] for each in given] for end in (0, 1))
        else:
            state = behind(as_network(given))
            if state.naming in ("none", "numbers"):
                state = state.on_nodes(data.nodes, "the candidates")
            targets, sources = (state.nodes[each] for each in state.raw.nonzero())
        found = _listed(_places(sources, data.nodes), _places(targets, data.nodes), len(data.nodes))
        if not found.sources.size:
            raise InputError("The candidates hold no edge between two different nodes.")
        return replace(self, candidates=found.as_network(data.nodes))

    def parameter(self, data: Inputs) -> Parameter:
        names = np.array([str(each) for each in data.nodes], dtype=object)
        sources, targets = candidates_of(self, data.nodes)
        pairs = pd.Index(names[sources] + " → " + names[targets], dtype=object)
        return Parameter(self.name, {PAIR: pairs, "edge_lag": np.array(lags_of(self))})

    def regressors(self, data: Inputs) -> list[Past]:
        edges = candidates_of(self, data.nodes)
        slots = edges.slots
        table = np.full((slots.max(initial=-1) + 1, len(data.nodes)), -1)
        table[slots, edges.targets] = edges.sources
        return [Past(lag, each) for each in map(Selector, table) for lag in lags_of(self)]


def lags_of(term: Edges) -> tuple[int, ...]:
    """Return a term's lags, in rising order."""
    return read_lags(term.lags, "lags")


def candidates_of(term: Edges, nodes: pd.Index) -> EdgeList:
    """Return a term's candidates among some nodes."""
    size = len(nodes)
    if term.candidates is None:
        require_memory(
            _NUMBERS_FOR_A_COEFFICIENT * size**2 * len(lags_of(term)),
            f"Learning all {size * (size - 1):,} pairs of {size:,} nodes",
            "Name fewer candidates, such as each node's 50 nearest: bn.Edges(candidates).",
        )
        return _listed(*np.divmod(np.arange(size**2), size), size)
    state = behind(as_network(term.candidates))
    targets, sources = (nodes.get_indexer(state.nodes)[each] for each in state.raw.nonzero())
    present = (sources >= 0) & (targets >= 0)
    return _listed(sources[present], targets[present], size)


def _places(named: Any, nodes: pd.Index) -> IntArray:
    codes, names = pd.factorize(pd.Series(list(named), dtype=object))
    return labels.pick(list(names), nodes, "candidates")[codes] if len(names) else codes


def _listed(sources: IntArray, targets: IntArray, size: int) -> EdgeList:
    keys = np.unique((targets * size + sources)[sources != targets])
    return EdgeList(keys % size, keys // size)
