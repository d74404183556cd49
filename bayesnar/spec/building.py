"""From a model's options to its checked specification."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from bayesnar.core.dynamics.links import LINKS
from bayesnar.data import arguments
from bayesnar.data.network.matching import all_on_nodes
from bayesnar.data.network.network import Network
from bayesnar.data.panel.counts import refuse_other_than_counts
from bayesnar.data.panel.panel import Panel, refuse_degenerate
from bayesnar.data.panel.pooling import read_groups, read_pooling
from bayesnar.data.panel.transforms import read_scale
from bayesnar.exceptions import InputError, Option, warn
from bayesnar.noise.choices import read_errors
from bayesnar.noise.counts import Counts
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
    family: Any,
    link: Any,
    time_effects: Any = False,
    **terms: Any,
) -> Specification:
    """Check the options against a panel, and raise the warnings that the model calls for."""
    link = read_link(family, link, panel.exposure)
    if family is not None:
        errors = Counts(family, errors)
        _check_counts(panel, transform, groups, terms["intercept"])
    panel = panel.on_scale(read_scale(transform))
    refuse_degenerate(panel, family is not None)
    networks = all_on_nodes(networks, panel.nodes)
    effects = arguments.flag(time_effects, "time_effects")
    mean = replace(Mean.read(periods=len(panel.y), **terms), link=link, time_effects=effects)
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


def read_link(family: Any, link: Any, exposure: Any) -> str | None:
    """Return the link of a family, and refuse what only counts can have if there is none."""
    if family is not None:
        return arguments.choice("identity" if link is None else link, "link", LINKS)
    for name, given in (("link", link), ("exposure", exposure)):
        if given is not None:
            raise InputError(Option(name), " is for counts. Name their ", Option("family"), " too.")
    return None


def _check_counts(panel: Panel, transform: Any, groups: Any, intercept: Any) -> None:
    if transform is not None:
        raise InputError(
            "Counts take no ", Option("transform"), ". See ", Option("link", "log"), "."
        )
    if isinstance(groups, Integral):
        raise InputError("Groups cannot be learned from counts. Name them, or pool in part.")
    if intercept is False:
        raise InputError("Counts need an intercept, which gives the cases that follow no others.")
    refuse_other_than_counts(panel.original, panel.timeline.index, panel.nodes)


def _with_learned_groups(spec: Specification, count: int) -> Specification:
    """Return the model with `count` groups learned from its own data."""
    if not spec.is_plain:
        raise InputError(
            "Groups cannot be learned beside a same-period term or time effects, which tie the "
            "nodes' regressions together. Name the groups, or pool in part."
        )
    if not any(spec.pooling[block] == "group" for block in spec.blocks):
        raise InputError("Groups can be learned only if a block of the model is pooled by group.")
    return replace(spec, groups=learn_groups(spec, count))


def rebuilt(spec: Specification) -> Specification:
    """Check a model whose data were cut, and learn its groups again from what is left."""
    refuse_degenerate(spec.panel, not spec.structure.additive)
    spec.check()
    if spec.groups is None or not spec.groups.learned:
        return spec
    return _with_learned_groups(spec, len(spec.groups.labels))
