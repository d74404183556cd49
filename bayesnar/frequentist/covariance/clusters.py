"""Clusters of nodes: named by the user, or patches of neighbours on a short, wide panel."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from bayesnar.core.regression.layout import Layout
from bayesnar.data import arguments
from bayesnar.data.panel.pooling import read_groups
from bayesnar.exceptions import InputError, Option
from bayesnar.frequentist.covariance.time_blocks import USUAL_BLOCKS
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray, Sparse

_FEWEST_NODES = 40
"""With fewer, patches are as few as the periods that they would replace."""
_PATCHES = 20, 100
_NODES_PER_PATCH = 5
"""The fewest and the most patches, and their size between those."""


@dataclass(frozen=True, eq=False)
class Clusters:
    """Each node's cluster, and a word for what they are. Any `periods` are clusters too."""

    codes: IntArray
    kind: str
    periods: int | None = None

    def __len__(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def df(self) -> int:
        """The degrees of freedom of a variance that is measured on them."""
        return min(len(self), self.periods or len(self)) - 1

    def sums(self, by_node: FloatArray) -> FloatArray:
        """Sum values by node into values by cluster."""
        return np.bincount(self.codes, by_node, len(self))

    def spanning(self, layout: Layout) -> BoolArray:
        """Mark the free coefficients that several clusters share. No other has a variance here."""
        reaches = layout.index >= 0
        codes = np.broadcast_to(self.codes, reaches.shape)[reaches]
        pairs = np.unique(layout.index[reaches] * len(self) + codes)
        return np.bincount(pairs // len(self), minlength=layout.size) > 1

    def __str__(self) -> str:
        periods = f" and {self.periods:,} periods" if self.periods else ""
        return f"{len(self):,} {self.kind}{periods}"


def read_clusters(given: Any, spec: Specification) -> Clusters:
    """Check the ``clusters=`` of a fit, and refuse a model that they say nothing of."""
    nodes = len(spec.nodes)
    if given is None or isinstance(given, str):
        name = arguments.choice(given or "node", "clusters, if a word,", ["node", "two-way"])
        periods = len(spec.design.periods) if name == "two-way" else None
        clusters = Clusters(np.arange(nodes), "nodes", periods)
    elif isinstance(given, Clusters):  # Those of another fit, whose periods may differ.
        clusters = replace(given, periods=given.periods and len(spec.design.periods))
    elif isinstance(given, Integral):
        clusters = patches(spec, arguments.count(given, "clusters, if a number,", 2, nodes))
    else:
        clusters = Clusters(read_groups(given, spec.nodes, "clusters").codes, "groups")
    if len(clusters) < 2:
        raise InputError("clusters puts every node in one cluster. It needs at least two.")
    if not clusters.spanning(spec.layout).any():
        raise InputError(
            "Clusters measure only the coefficients that several of them share, and this model "
            "has none. Share a and b with ",
            Option("pooling", {"a": "shared", "b": "shared"}),
            ", or use ",
            Option("cov", "jackknife"),
            ".",
        )
    return clusters


def is_short_and_wide(spec: Specification, blocks: Any = None) -> bool:
    """Say whether patches of nodes stand in for blocks of time, unless a number was asked for."""
    layout = spec.layout
    slopes = layout.levels[: len(layout.levels) - spec.regressors.constant]
    return (
        blocks in (None, "auto")
        and set(slopes) == {"shared"}
        and len(spec.design.periods) < USUAL_BLOCKS
        and layout.nodes >= _FEWEST_NODES
        and bool(spec.networks)
    )


def usual_patches(nodes: int) -> int:
    """Return the number of patches that suits so many nodes."""
    return min(int(np.clip(nodes // _NODES_PER_PATCH, *_PATCHES)), max(nodes // 2, 2))


def patches(spec: Specification, count: int | None = None) -> Clusters:
    """Cut the networks into so many patches of about equal size, by halving them again and again.

    Each cut is in the Cuthill-McKee order, which runs from one end of a network to the other.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    if not spec.networks:
        raise InputError("The model has no network to cut into patches. Name each node's cluster.")
    nodes = len(spec.nodes)
    links: Any = sum(each.to_sparse() for each in spec.networks.values())
    graph: Sparse = sparse.csr_array(links + links.T)
    codes = np.zeros(nodes, dtype=int)

    def cut(members: IntArray, first: int, parts: int) -> None:
        if parts == 1:
            codes[members] = first
            return
        order = members[reverse_cuthill_mckee(graph[members][:, members], symmetric_mode=True)]
        middle = members.size * (parts // 2) // parts
        cut(order[:middle], first, parts // 2)
        cut(order[middle:], first + parts // 2, parts - parts // 2)

    cut(np.arange(nodes), 0, count or usual_patches(nodes))
    return Clusters(codes, "patches of neighbouring nodes")
