"""From a model's options to its checked specification."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from bayesnar.data import arguments
from bayesnar.data.network import Network, all_on_nodes
from bayesnar.data.panel import Panel, refuse_degenerate
from bayesnar.data.pooling import read_groups, read_pooling
from bayesnar.data.scales import read_scale
from bayesnar.exceptions import InputError, warn
from bayesnar.noise.choices import read_errors
from bayesnar.spec.grouping import learn_groups
from bayesnar.spec.specification import Specification
from bayesnar.terms.mean import LAGS, Mean


def specify(
    panel: Panel,
    networks: dict[Any, Network],
    errors: Any,
    pooling: Any,
    groups: Any,
    transform: Any,
    **terms: Any,
) -> Specification:
    """Check the options against a panel, and raise the warnings that the model calls for."""
    panel = panel.on_scale(read_scale(transform))
    refuse_degenerate(panel)
    networks = all_on_nodes(networks, panel.nodes)
    mean = Mean.read(periods=len(panel.y), **terms)
    structure = read_errors(errors, panel.nodes, networks)
    levels = read_pooling(pooling, mean.pooling, groups is not None)
    learned = isinstance(groups, Integral)
    if learned and "group" not in levels.values():
        levels |= dict.fromkeys(LAGS, "group") | (pooling or {})
    given = None
    if groups is not None:
        given = read_groups(np.zeros(len(panel.nodes)) if learned else groups, panel.nodes)
    spec = Specification(panel, networks, mean, levels, given, structure)
    spec.check()
    if learned:
        spec = _with_learned_groups(spec, arguments.count(groups, "groups", most=len(panel.nodes)))
    for warning in spec.caveats():
        warn(warning)
    return spec


def _with_learned_groups(spec: Specification, count: int) -> Specification:
    """Return the model with `count` groups learned from its own data."""
    if not any(spec.pooling[block] == "group" for block in spec.blocks):
        raise InputError("Groups can be learned only if a block of the model is pooled by group.")
    return replace(spec, groups=learn_groups(spec, count))


def rebuilt(spec: Specification) -> Specification:
    """Check a model whose data were cut, and learn its groups again from what is left."""
    refuse_degenerate(spec.panel)
    spec.check()
    if spec.groups is None or not spec.groups.learned:
        return spec
    return _with_learned_groups(spec, len(spec.groups.labels))
