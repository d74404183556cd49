"""Read which coefficients are shared, and which node is in which group."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data import arguments, frames, labels
from bayesnar.data.values import first_axis_labels
from bayesnar.exceptions import InputError
from bayesnar.support.arrays import IntArray


@dataclass(frozen=True, eq=False)
class Groups:
    """The groups' labels, and each node's position among them."""

    labels: pd.Index
    codes: IntArray
    learned: bool = False


def read_pooling(pooling: Any, defaults: dict[str, str], has_groups: bool) -> dict[str, str]:
    """Return the level of every block of coefficients."""
    if pooling is not None and not isinstance(pooling, Mapping):
        raise InputError(f"pooling must be a dict such as {{'b': 'shared'}}; got {pooling!r}.")
    levels = {**defaults, **(pooling or {})}
    for block, level in levels.items():
        arguments.choice(block, "A key of pooling", defaults)
        arguments.choice(level, f"pooling[{block!r}]", ["node", "partial", "group", "shared"])
        if level == "group" and not has_groups:
            raise InputError(f"{block} is pooled by group, but no groups were given. Pass groups=.")
    return levels


def read_groups(groups: Any, nodes: pd.Index, name: str = "groups") -> Groups:
    """Return the group of each node, from a dict, a Series, a DataArray or a list."""
    groups = frames.indexed_by_node(groups, nodes)
    if isinstance(groups, pd.DataFrame) and groups.shape[1] == 1:
        groups = groups.iloc[:, 0]
    if isinstance(groups, Mapping):
        groups = pd.Series(groups)
    if np.ndim(groups) != 1:
        raise InputError(f"{name} must give one group for each node; got {type(groups).__name__}.")
    given_labels = first_axis_labels(groups)
    values = np.array(groups.values if isinstance(groups, xr.DataArray) else groups, dtype=object)
    if given_labels is not None:
        values = values[labels.align(nodes, labels.as_labels(given_labels, name), name)]
    elif len(values) != len(nodes):
        raise InputError(f"{name} has {len(values)} entries, but there are {len(nodes)} nodes.")
    codes, names = labels.encode(pd.Series(values, nodes), "The group")
    order = np.argsort(names if names.dtype.kind in "if" else names.map(labels.key))
    return Groups(names[order].rename("group"), np.argsort(order)[codes])
